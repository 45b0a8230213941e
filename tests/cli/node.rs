//! `node`, as processes on loopback. Each test waits for what a node says, and not for a time.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, UdpSocket};
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::host::best_backend;
use crate::packets::{pcap, read_pcap};
use crate::support::{command, oxcard_with, signal};

const NODES: [&str; 6] = ["S1", "D1", "S2", "D2", "A", "B"];

/// A peers file for `two-connections`, on a loopback address that no other test has.
struct Network {
    peers: NamedTempFile,
    ip: [u8; 4],
}

struct Node {
    process: Child,
    said: Receiver<String>,
}

impl Network {
    fn new(test: u8) -> Self {
        let [low, high, ..] = std::process::id().to_le_bytes();
        let network = Self { peers: NamedTempFile::new().unwrap(), ip: [127, high, low, 10 + test] };
        let nodes = NODES.map(|name| format!("{name} = '{}'\n", network.address(name)));
        std::fs::write(&network.peers, format!("[nodes]\n{}", nodes.concat())).unwrap();
        network
    }

    fn address(&self, name: &str) -> SocketAddr {
        (self.ip, 7_100 + NODES.iter().position(|node| *node == name).unwrap() as u16).into()
    }

    fn start(&self, nodes: &str, flags: &str) -> Node {
        let line =
            format!("node two-connections --node {nodes} --rate 1M --allowance 300ms --duration 2min --json {flags}");
        let mut process = command(&line)
            .arg("--peers")
            .arg(self.peers.path())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(process.stderr.take().unwrap()).lines();
        let (tell, said) = mpsc::channel();
        std::thread::spawn(move || lines.map_while(Result::ok).try_for_each(|line| tell.send(line)));
        Node { process, said }
    }
}

impl Node {
    /// Waits for a line of its standard error that holds `phrase`, and returns the lines before that one.
    #[track_caller]
    fn until(&self, phrase: &str) -> String {
        let mut before = String::new();
        loop {
            match self.said.recv_timeout(Duration::from_secs(60)) {
                Ok(line) if line.contains(phrase) => return before,
                Ok(line) => before += &(line + "\n"),
                Err(_) => panic!("it never said {phrase:?}, only:\n{before}"),
            }
        }
    }

    fn stop(mut self) -> Value {
        signal(&self.process, "TERM");
        let report = serde_json::from_reader(self.process.stdout.take().unwrap()).unwrap();
        assert!(self.process.wait().unwrap().success());
        report
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn nodes_with_clocks_apart_join_in_any_order_and_a_killed_junction_costs_only_the_protection() {
    let network = Network::new(0);
    let sink = network.start("D1", "--clock-offset 100ms");
    sink.until("c1@D1 is down");
    let _sources = network.start("S1,S2,D2,B", "--clock-offset 100ms --slow-by 90ms");
    let junction = network.start("A", "--clock-offset 100ms --io plain");
    sink.until("c1@D1 is up");

    drop(junction);
    let mut meanwhile = sink.until("c1@D1 is unprotected");
    let _junction = network.start("A", "--clock-offset 100ms");
    meanwhile += &sink.until("c1@D1 is up");
    assert!(!meanwhile.contains("down"), "{meanwhile}");
    let report = sink.stop();
    assert_eq!((&report["totals"]["corrupt"], report["flows"].as_array().unwrap().len()), (&0.into(), 1));
}

#[test]
fn a_file_waits_for_the_far_node_and_is_on_its_disk_while_that_runs() {
    let network = Network::new(5);
    let folder = tempfile::tempdir().unwrap();
    let [input, output] = ["in.pcap", "out.pcap"].map(|name| folder.path().join(name));
    let packets = [vec![1; 9_000], vec![2; 60]];
    std::fs::write(&input, pcap(&packets)).unwrap();
    let source = network.start("S1", &format!("--pcap-in c1@S1={}", input.display()));
    source.until("c1@S1 is down");
    let _sink = network.start("D1", &format!("--pcap-out c1@D1={}", output.display()));
    let whole = || {
        std::thread::sleep(Duration::from_millis(100));
        std::fs::metadata(&output).is_ok_and(|file| file.len() == pcap(&packets).len() as u64)
    };
    assert!((0..600).any(|_| whole()) && read_pcap(&std::fs::read(&output).unwrap()) == packets);
}

#[test]
fn junk_is_counted_and_disturbs_no_flow() {
    let network = Network::new(1);
    // The first stands where junction A would, so it is a known sender.
    let [a, stranger] = [network.address("A"), (network.ip, 0).into()].map(|address| UdpSocket::bind(address).unwrap());
    let ends = network.start("S1,D1", "");
    let mut frame = vec![0; 5_000];
    a.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let length = a.recv(&mut frame).unwrap();
    for junk in [&[][..], b"ox", &[0xff; 2_000], &frame[..length - 1], &frame[..length]] {
        for socket in [&a, &stranger] {
            assert_eq!(socket.send_to(junk, network.address("S1")).unwrap(), junk.len());
        }
    }
    ends.until("c1@S1 is unprotected");
    let report = ends.stop();
    let datagrams = &report["udp"]["datagrams"];
    assert_eq!([&datagrams["malformed"], &datagrams["unknown_sender"], &report["totals"]["lost"]], [5, 5, 0]);
    assert_eq!(report["udp"]["backend"], best_backend());
}

#[test]
fn a_peer_with_other_settings_or_a_clock_far_off_is_named() {
    for (test, flags, phrase) in [
        (2, "--frame-bytes 512", "has a frame size of 512"),
        (3, "--seed 2", "different --rate"),
        (4, "--slow-by 1h", "too late"),
    ] {
        let network = Network::new(test);
        let sink = network.start("D1", "");
        let _source = network.start("S1", flags);
        sink.until(phrase);
        assert_eq!(sink.stop()["totals"]["delivered"], 0);
    }
}

#[test]
fn a_bad_peers_file_or_node_is_refused() {
    for (peers, node, phrase) in [
        ("[nodes]\nS1 = '127.0.0.1:7100'", "S1", "\"D1\" has no address"),
        ("[nodes]\nS9 = '127.0.0.1:7100'", "S1", "line 2"),
        ("[nodes]\nS1 = '0.0.0.0:7100'", "S1", "not one that a peer could send to"),
        ("[nodes]\nS1 = '127.0.0.1'", "S1", "a host and a port"),
        ("[spans.A-B]\nS1 = '127.0.0.1:7100'", "S1", "does not end at"),
        ("version = 2", "S1", "version"),
        ("", "Z", "no node"),
        ("", "S1 --tap c1@D1=tap0", "does not run here"),
    ] {
        let line = format!("node two-connections --peers peers.toml --duration 1ms --node {node}");
        oxcard_with(&[("peers.toml", peers.as_bytes())], &line).assert_refused(&[phrase]);
    }
}
