//! The lab: `two-connections` as six processes, each in a network namespace, with a veth pair for each span.
//!
//! c1 has a TAP device at both ends, and carries `ping` and `iperf3`. c2 carries the test pattern at the full rate.

mod namespace;

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{BufRead, BufReader, Write as _};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};

use clap::ValueEnum;

use self::namespace::{Namespace, Process};
use super::median;
use super::report::udp::{LabFigures, TrafficFigures};
use crate::base::error::{Error, Result};
use crate::base::units::{PayloadSize, Rate};
use crate::line::udp::Backend;

pub const PLAN: &str = "two-connections";
/// The span at place `n` has the addresses 10.77.`n`.1 and 10.77.`n`.2. The first is c1's primary.
const SPANS: [[&str; 2]; 7] =
    [["S1", "D1"], ["S2", "D2"], ["S1", "A"], ["S2", "A"], ["A", "B"], ["B", "D1"], ["B", "D2"]];
/// c1's ends, and the address of the TAP device at each.
const CLIENTS: [(&str, &str); 2] = [("S1", "192.168.77.1"), ("D1", "192.168.77.2")];
/// Room for the headers of IP, UDP and a frame, and an envelope.
const HEADERS: usize = 100;
const PINGS: u64 = 200;
/// The time for the nodes to greet each other, or to notice a cut.
const SETTLING: Duration = Duration::from_millis(400);
/// The unit of the times in /proc, on every architecture that Rust runs on.
const TICKS_A_SECOND: f64 = 100.0;

/// What runs as the nodes.
#[derive(Clone)]
pub enum Program {
    Oxcard(Backend),
    /// It takes the arguments of `oxcard node`.
    Peer(PathBuf),
}

impl Program {
    fn name(&self) -> String {
        match self {
            Self::Oxcard(backend) => format!("oxcard, {}", backend.name()),
            Self::Peer(path) => path.file_name().unwrap_or_default().display().to_string(),
        }
    }
}

struct Lab {
    /// Before the namespaces, so that they end first.
    nodes: Vec<Process>,
    namespaces: BTreeMap<&'static str, Namespace>,
    /// The text of the peers file.
    peers: String,
}

/// Says why not, unless this host can make a lab.
pub fn check_host() -> Result<()> {
    let namespace = Namespace::new()?;
    let probes = ["ping -V", "iperf3 --version", "ip tuntap add client mode tap", "ip link add type veth"];
    probes.into_iter().try_for_each(|line| namespace.run(line).map(drop))
}

/// Measures `program` with each flow at `rate`: first healthy, and then with c1's primary down.
pub fn measure(program: &Program, rate: Rate, payload: PayloadSize) -> Result<LabFigures> {
    let mut lab = Lab::new(payload)?;
    lab.start(program, rate, payload)?;
    let healthy = lab.traffic()?;
    lab.near().run(&format!("ip link set {} down", SPANS[0].join("-")))?;
    let cut = lab.traffic()?;
    if lab.nodes.iter_mut().any(|node| !matches!(node.0.try_wait(), Ok(None))) {
        return Err(Error::new(format!("a node of {} at {rate} ended early", program.name())));
    }
    Ok(LabFigures { program: program.name(), rate_bps: rate.bps(), frame_bytes: payload.bytes(), healthy, cut })
}

impl Lab {
    fn new(payload: PayloadSize) -> Result<Self> {
        let mut namespaces = BTreeMap::new();
        for &node in SPANS.as_flattened() {
            if !namespaces.contains_key(node) {
                namespaces.insert(node, Namespace::new()?);
            }
        }
        let mtu = (payload.bytes() + HEADERS).clamp(1_500, 65_535);
        let mut peers = String::new();
        for (number, ends @ [a, b]) in SPANS.into_iter().enumerate() {
            namespaces[a]
                .run(&format!("ip link add {a}-{b} type veth peer name {a}-{b} netns {}", namespaces[b].id()))?;
            let _ = writeln!(peers, "[spans.{a}-{b}]");
            for (host, node) in (1..).zip(ends) {
                namespaces[node].run(&format!("ip address add 10.77.{number}.{host}/24 dev {a}-{b}"))?;
                namespaces[node].run(&format!("ip link set {a}-{b} up mtu {mtu}"))?;
                let _ = writeln!(peers, "{node} = '10.77.{number}.{host}:7000'");
            }
        }
        for (node, address) in CLIENTS {
            namespaces[node].run("ip tuntap add client mode tap")?;
            namespaces[node].run(&format!("ip address add {address}/24 dev client"))?;
            namespaces[node].run("ip link set client up")?;
        }
        Ok(Self { nodes: Vec::new(), namespaces, peers })
    }

    fn near(&self) -> &Namespace {
        &self.namespaces[CLIENTS[0].0]
    }

    fn start(&mut self, program: &Program, rate: Rate, payload: PayloadSize) -> Result<()> {
        let own_path = std::env::current_exe().map_err(|cause| Error::new(format!("cannot find oxcard: {cause}")))?;
        for (&node, namespace) in &self.namespaces {
            let path: &Path = if let Program::Peer(path) = program { path } else { &own_path };
            let mut command = namespace.command(path);
            command.args(["node", PLAN, "--node", node, "--peers", "/dev/stdin", "--delivery", "immediate"]);
            command.args([
                "--rate",
                &format!("{}M", rate.bps() as f64 / 1e6),
                "--frame-bytes",
                &payload.bytes().to_string(),
            ]);
            if let Program::Oxcard(backend) = program {
                command.args(["--io", backend.to_possible_value().expect("it has a name").get_name()]);
            }
            if CLIENTS.iter().any(|&(client, _)| client == node) {
                command.args(["--tap", &format!("c1@{node}=client")]);
            }
            let mut process =
                Process::start(command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()))?;
            // A peer may know the addresses already, and not read them.
            let _ = process.0.stdin.take().expect("it is piped").write_all(self.peers.as_bytes());
            self.nodes.push(process);
        }
        self.near().run(&format!("ping -c 1 -i 0.1 -w 5 {}", CLIENTS[1].1)).map(drop)
    }

    fn traffic(&self) -> Result<TrafficFigures> {
        std::thread::sleep(SETTLING);
        let replies = self.near().run(&format!("ping -c {PINGS} -i 0.005 -W 1 {}", CLIENTS[1].1))?;
        let trips_us = round_trips_us(&replies);
        let pings_lost = PINGS.saturating_sub(trips_us.len() as u64);

        let (started, before) = (Instant::now(), self.processor_seconds());
        let tcp_bps = self.tcp_bps()?;
        let cores = (self.processor_seconds() - before) / started.elapsed().as_secs_f64();
        Ok(TrafficFigures { tcp_bps, ping_us: (!trips_us.is_empty()).then(|| median(trips_us)), pings_lost, cores })
    }

    /// What the receiver gets over two seconds, or zero if TCP cannot get through.
    fn tcp_bps(&self) -> Result<u64> {
        let (node, address) = CLIENTS[1];
        let mut server = self.namespaces[node].command("iperf3");
        server.args(["--server", "--one-off", "--forceflush", "--bind", address]);
        let mut server = Process::start(server.stdout(Stdio::piped()).stderr(Stdio::null()))?;
        let mut said = BufReader::new(server.0.stdout.take().expect("it is piped")).lines();
        said.find(|line| line.as_ref().is_ok_and(|line| line.contains("listening")));

        let report =
            self.near().run(&format!("timeout 10 iperf3 --client {address} --time 2 --json")).unwrap_or_default();
        let report: serde_json::Value = serde_json::from_str(&report).unwrap_or_default();
        Ok(report["end"]["sum_received"]["bits_per_second"].as_f64().unwrap_or(0.0) as u64)
    }

    /// What the nodes have used so far, in their own code and in the kernel.
    fn processor_seconds(&self) -> f64 {
        let ticks = |node: &Process| {
            let stat = std::fs::read_to_string(format!("/proc/{}/stat", node.0.id())).ok()?;
            // `utime` and `stime` are the 12th and 13th fields after the program's name.
            stat.rsplit_once(") ")?
                .1
                .split(' ')
                .skip(11)
                .take(2)
                .map(|field| field.parse::<f64>().ok())
                .sum::<Option<f64>>()
        };
        self.nodes.iter().filter_map(ticks).sum::<f64>() / TICKS_A_SECOND
    }
}

/// The times in the output of `ping`, but for those of duplicate replies.
fn round_trips_us(output: &str) -> Vec<f64> {
    let millis = |line: &str| line.strip_suffix(" ms")?.split_once("time=")?.1.parse::<f64>().ok();
    output.lines().filter_map(millis).map(|millis| millis * 1e3).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_first_replies_count_as_round_trips() {
        let output = "64 bytes from 192.168.77.2: icmp_seq=1 ttl=64 time=0.500 ms
64 bytes from 192.168.77.2: icmp_seq=1 ttl=64 time=0.700 ms (DUP!)
From 192.168.77.1 icmp_seq=2 Destination Host Unreachable
64 bytes from 192.168.77.2: icmp_seq=3 ttl=64 time=12 ms
3 packets transmitted, 2 received, 33% packet loss, time 10ms
rtt min/avg/max/mdev = 0.500/6.250/12.000/5.750 ms";
        assert_eq!(round_trips_us(output), [500.0, 12_000.0]);
    }
}
