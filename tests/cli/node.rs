//! `node`, as processes on loopback. Each test waits for what a node says, and not for a time.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, UdpSocket};
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::host::{configure, in_own_namespace};
use crate::json::{count, items};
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
        self.start_at("1M", nodes, flags)
    }

    fn start_at(&self, rate: &str, nodes: &str, flags: &str) -> Node {
        let line = format!(
            "node two-connections --node {nodes} --rate {rate} --allowance 300ms --duration 2min --json {flags}"
        );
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
    let junction = network.start("A", "--clock-offset 100ms --io io_uring");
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
fn a_node_that_stalls_sheds_rounds_and_they_are_not_counted_as_lost() {
    let network = Network::new(7);
    let (sink, source) = (network.start("D1,S2,D2,A,B", ""), network.start("S1", ""));
    sink.until("c1@D1 is up");
    signal(&source.process, "STOP");
    sink.until("c1@D1 is down");
    signal(&source.process, "CONT");
    sink.until("c1@D1 is up");

    let report = sink.stop();
    let flow = items(&report["flows"]).iter().find(|flow| flow["to"] == "D1").unwrap();
    let [sent, delivered, lost, shed] = ["sent", "delivered", "lost", "shed"].map(|key| count(&flow[key]));
    assert!(shed > 0 && sent == delivered + lost, "{flow}");
    let report = source.stop();
    assert!(report["achieved_rate_bps"].as_u64().is_some_and(|bps| bps < 1_000_000), "{report}");
}

#[test]
fn nodes_of_a_rerouting_scheme_and_of_one_with_adders_restore_a_dark_primary() {
    for (test, scheme) in [(8, "1:1"), (9, "spp"), (10, "g1+n")] {
        // The two processes disagree on the primary's ports, so nothing crosses it.
        let [near, far] = [7_110, 7_120].map(|port| {
            let network = Network::new(test);
            let [s1, d1] = [port, port + 1].map(|port| SocketAddr::from((network.ip, port)));
            let mut peers = File::options().append(true).open(&network.peers).unwrap();
            write!(peers, "[spans.S1-D1]\nS1 = '{s1}'\nD1 = '{d1}'").unwrap();
            network
        });
        let flags = format!("--scheme {scheme}");
        let (_rest, sink) = (near.start("S1,S2,D2,A,B", &flags), far.start("D1", &flags));
        sink.until("c1@D1 is recovering");
        let totals = &sink.stop()["totals"];
        assert!(count(&totals["recovered"]) > 0 && totals["recovered"] == totals["delivered"], "{scheme}: {totals}");
    }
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
    await_packets(&output, &packets);
}

#[track_caller]
fn await_packets(file: &Path, packets: &[Vec<u8>]) {
    let length = pcap(packets).len() as u64;
    let is_whole = |_| {
        std::thread::sleep(Duration::from_millis(100));
        std::fs::metadata(file).is_ok_and(|file| file.len() == length)
    };
    assert!((0..600).any(is_whole), "packets are missing");
    assert!(read_pcap(&std::fs::read(file).unwrap()) == packets);
}

#[test]
fn a_slow_primary_starves_no_other_line_and_its_first_error_is_told() {
    in_own_namespace(|| {
        // Only what S1 sends to D1 is shaped. Its queue holds more than an unprivileged socket may have in flight.
        let shaping = "ip link set lo up
            tc qdisc add dev lo root handle 1: htb
            tc class add dev lo parent 1: classid 1:1 htb rate 100kbit
            tc qdisc add dev lo parent 1:1 pfifo limit 100000
            tc filter add dev lo parent 1: protocol ip u32 match ip sport 7100 0xffff match ip dport 7101 0xffff flowid 1:1";
        if !configure(shaping) {
            return;
        }
        let network = Network::new(0);
        let folder = tempfile::tempdir().unwrap();
        let [input, output] = ["in.pcap", "out.pcap"].map(|name| folder.path().join(name));
        // More than the largest send buffer that this host allows, in about six seconds.
        let socket = socket2::Socket::from(std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
        socket.set_send_buffer_size(32 << 20).unwrap();
        let many = (socket.send_buffer_size().unwrap() / 3_000).max(2_000);
        let rate = format!("{}M", many / 200);
        let packets: Vec<_> = (0..many).map(|number| vec![number as u8 | 1; 4_000]).collect();
        std::fs::write(&input, pcap(&packets)).unwrap();

        let rest = network.start_at(&rate, "D1,S2,D2,A,B", &format!("--pcap-out c1@D1={}", output.display()));
        rest.until("c2@D2 is up");
        let source = network.start_at(&rate, "S1", &format!("--pcap-in c1@S1={}", input.display()));
        await_packets(&output, &packets);
        let report = source.stop();
        assert!(count(&report["udp"]["datagrams"]["unsent"]) > 0, "{}", report["udp"]);
        assert!(report["warnings"].to_string().contains("to node D1"), "{}", report["warnings"]);
    });
}

#[test]
fn a_send_that_fails_is_told_with_its_cause() {
    in_own_namespace(|| {
        if configure("ip link set lo up; ip address add 192.0.2.1 dev lo") {
            let peers = "[nodes]\nS1 = '192.0.2.1:7100'\nD1 = '192.0.2.2:7100'\nA = '192.0.2.3:7100'";
            let line = "node two-connections --peers peers.toml --node S1 --rate 1M --duration 100ms";
            let exit = oxcard_with(&[("peers.toml", peers.as_bytes())], line);
            assert!(exit.stderr.contains("to node D1 at 192.0.2.2:7100: Network is unreachable"), "{exit:?}");
            assert!(exit.stdout.lines().next().unwrap().contains("never heard"), "{exit:?}");
        }
    });
}

#[test]
fn link_local_addresses_carry_a_connection() {
    in_own_namespace(|| {
        let link = "ip link set lo up
            ip link add near type veth peer name far
            ip link set near up mtu 9000
            ip link set far up mtu 9000
            ip address add fe80::1/64 dev near nodad
            ip address add fe80::2/64 dev far nodad";
        if !configure(link) {
            return;
        }
        let network = Network::new(0);
        let mut peers = File::options().append(true).open(&network.peers).unwrap();
        write!(peers, "[spans.S1-D1]\nS1 = '[fe80::1%near]:7100'\nD1 = '[fe80::2%far]:7100'").unwrap();
        let ends = ["S1", "D1"].map(|node| network.start(node, ""));
        for end in ends {
            end.until("is unprotected");
            assert_eq!(end.stop()["udp"]["never_heard"].as_array().unwrap().len(), 1, "only its junction is absent");
        }
    });
}

#[test]
fn a_node_spreads_its_ports_over_its_workers() {
    let network = Network::new(6);
    let rest = network.start("D1,S2,D2,A,B", "--workers 3");
    let _source = network.start("S1", "");
    rest.until("c1@D1 is up");
    let report = rest.stop();
    let ports: Vec<_> = items(&report["placement"]).iter().map(|worker| items(&worker["ports"]).len()).collect();
    assert_eq!((ports, &report["totals"]["corrupt"]), (vec![2, 2, 1], &0.into()));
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

/// Clocks 200 ppm apart would take minutes to pass an allowance that a busy host can keep to. So this looks at what
/// the allowance loses by: the latency that a fast node sees from a slow one, which grows by 0.2 ms each second.
#[test]
fn a_fast_node_follows_a_slow_one() {
    let clock = |node: &&str| format!("[[fault]]\nkind = 'clock'\nnode = '{node}'\nppm = -200\n");
    let scenario = NamedTempFile::new().unwrap();
    std::fs::write(&scenario, ["S1", "S2", "D2", "A", "B"].iter().map(clock).collect::<String>()).unwrap();
    let pair = |test, sync: &str| {
        let network = Network::new(test);
        let flags = format!("--scenario {} --sync {sync} --delivery immediate", scenario.path().display());
        (network.start_at("20M", "D1", &flags), network.start_at("20M", "S1,S2,D2,A,B", &flags), network)
    };
    let pairs = [pair(30, "follow"), pair(31, "free")];
    pairs.iter().for_each(|(fast, ..)| drop(fast.until("c1@D1 is up")));
    std::thread::sleep(Duration::from_secs(12));
    let [following, free] =
        pairs.map(|(fast, _slow, _network)| fast.stop()["flows"][0]["measured_latency_us"]["p50"].as_f64().unwrap());
    assert!(free - following > 600.0, "{following} µs against {free}");
}
