//! The rerouting schemes on seeded random networks: a ring with chords, and connections on random paths.

use std::collections::{HashMap, VecDeque};

use fastrand::Rng;
use oxcard::{Plan, Verdict};
use serde_json::{Value, json};

use super::SCHEMES;
use crate::support::{fault, run_plan};

/// Span `n` joins node `n` to the next round the ring. The chords come after those.
struct Network {
    nodes: usize,
    spans: Vec<[usize; 2]>,
}

/// A connection's ends, and the spans of its two paths.
struct Connection {
    ends: [usize; 2],
    primary: Vec<usize>,
    protection: Vec<usize>,
}

fn names(spans: &[usize]) -> Value {
    spans.iter().map(|span| format!("s{span}")).collect()
}

impl Network {
    fn random(rng: &mut Rng) -> Self {
        let nodes = rng.usize(4..9);
        let mut spans: Vec<_> = (0..nodes).map(|node| [node, (node + 1) % nodes]).collect();
        for _ in 0..nodes / 2 {
            let a = rng.usize(..nodes - 2);
            let chord = [a, rng.usize(a + 2..nodes)];
            if chord != [0, nodes - 1] && !spans.contains(&chord) {
                spans.push(chord);
            }
        }
        Self { nodes, spans }
    }

    fn across(&self, span: usize, node: usize) -> usize {
        self.spans[span][0] + self.spans[span][1] - node
    }

    /// A path of the fewest hops that keeps off the `avoided` spans.
    fn path(&self, [from, to]: [usize; 2], avoided: &[usize]) -> Option<Vec<usize>> {
        let mut seen = vec![from];
        let mut queue = VecDeque::from([(from, Vec::new())]);
        while let Some((node, path)) = queue.pop_front() {
            if node == to {
                return Some(path);
            }
            for span in (0..self.spans.len()).filter(|span| self.spans[*span].contains(&node)) {
                let next = self.across(span, node);
                if !avoided.contains(&span) && !seen.contains(&next) {
                    seen.push(next);
                    queue.push_back((next, [&path[..], &[span]].concat()));
                }
            }
        }
        None
    }

    fn connection(&self, rng: &mut Rng) -> Option<Connection> {
        let a = rng.usize(..self.nodes);
        let ends = [a, (a + rng.usize(1..self.nodes)) % self.nodes];
        let primary = self.path(ends, &[])?;
        Some(Connection { ends, protection: self.path(ends, &primary)?, primary })
    }

    /// For each connection, the lowest wavelength on each hop that it may share. `trails` may not branch.
    fn wavelengths(&self, connections: &[Connection], trails: bool) -> Vec<Vec<usize>> {
        let mut sharers: HashMap<(usize, usize), Vec<usize>> = HashMap::new();
        let mut joins = HashMap::new();
        let mut all = Vec::new();
        for (index, connection) in connections.iter().enumerate() {
            let hops = &connection.protection;
            let may_share = |span, number| {
                let primaries = sharers.get(&(span, number));
                primaries.is_none_or(|spans| !spans.iter().any(|span| connection.primary.contains(span)))
            };
            let mut needed = Vec::new();
            let mut node = connection.ends[0];
            for pair in hops.windows(2) {
                node = self.across(pair[0], node);
                needed.extend([((node, pair[0]), pair[1]), ((node, pair[1]), pair[0])]);
            }
            let numbers: Vec<_> = if trails {
                let continues =
                    |number| needed.iter().all(|(end, to)| joins.get(&(*end, number)).is_none_or(|it| it == to));
                let fits = |&number: &usize| continues(number) && hops.iter().all(|&span| may_share(span, number));
                let number = (0..=index).find(fits).unwrap();
                joins.extend(needed.iter().map(|&(end, to)| ((end, number), to)));
                vec![number; hops.len()]
            } else {
                hops.iter().map(|&span| (0..=index).find(|&number| may_share(span, number)).unwrap()).collect()
            };
            for (&span, &number) in hops.iter().zip(&numbers) {
                sharers.entry((span, number)).or_default().extend(&connection.primary);
            }
            all.push(numbers);
        }
        all
    }

    /// Copies of the ring. Each protects one wavelength of each span on it, and two of each chord.
    fn cycles(&self, connections: &[Connection]) -> Value {
        let mut protects: Vec<Vec<Value>> = Vec::new();
        for (span, &[a, b]) in self.spans.iter().enumerate() {
            let forwards: Vec<_> = (a..b).collect();
            let backwards: Vec<_> =
                (0..a).rev().chain((0..self.nodes).rev()).take((a + self.nodes - b) % self.nodes).collect();
            let arcs = if span < self.nodes { vec![backwards] } else { vec![forwards, backwards] };
            let users = (0..connections.len()).filter(|&index| connections[index].primary.contains(&span));
            for (turn, index) in users.enumerate() {
                protects.resize(protects.len().max(turn / arcs.len() + 1), Vec::new());
                let route = names(&arcs[turn % arcs.len()]);
                let detour = json!({"connection": format!("c{index}"), "span": format!("s{span}"), "route": route});
                protects[turn / arcs.len()].push(detour);
            }
        }
        let ring = names(&Vec::from_iter(0..self.nodes));
        let cycle = |(index, protects)| json!({"id": format!("r{index}"), "spans": ring, "protects": protects});
        protects.into_iter().enumerate().map(cycle).collect()
    }

    fn plan(&self, scheme: &str, rng: &mut Rng) -> Plan {
        let connections: Vec<_> = std::iter::repeat_with(|| self.connection(rng)).flatten().take(7).collect();
        let wavelengths = self.wavelengths(&connections, scheme == "pxt");
        let node = |node: usize| format!("n{node}");
        let span = |(index, &[a, b]): (usize, &[usize; 2])| json!({"id": format!("s{index}"), "a": node(a), "b": node(b), "km": rng.u32(0..60)});
        let mut file = json!({"version": 2, "scheme": scheme});
        file["spans"] = self.spans.iter().enumerate().map(span).collect();
        let entry = |(index, connection): (usize, &Connection)| {
            let [a, b] = connection.ends.map(node);
            let mut entry = json!({"id": format!("c{index}"), "a": a, "b": b, "primary": names(&connection.primary)});
            if scheme != "p-cycle" {
                entry["protection"] = names(&connection.protection);
            }
            if matches!(scheme, "hot-standby" | "pxt") {
                entry["wavelengths"] = json!(wavelengths[index]);
            }
            entry
        };
        file["connections"] = connections.iter().enumerate().map(entry).collect();
        if scheme == "p-cycle" {
            file["cycles"] = self.cycles(&connections);
        }
        Plan::from_json(&file.to_string()).unwrap_or_else(|error| panic!("{error}\n{file}"))
    }
}

/// A frame every 32 µs, and equipment of random speed.
fn settings(rng: &mut Rng) -> String {
    let mut settings = format!("frame_bytes = 64\nrate = '16M'\nseed = {}\n", rng.u32(..));
    let most_micros =
        [("detect", 90), ("per_node", 90), ("switch", 90), ("cross_connect", 2_000), ("wait_to_restore", 2_000)];
    for (key, most) in most_micros.into_iter().chain([("jitter_margin", 40)]) {
        let micros = if rng.u8(..4) == 0 { 0 } else { rng.u32(..most) };
        settings += &format!("{key} = '{micros}us'\n");
    }
    settings
}

/// `OXCARD_CASES` asks for more than the usual number of seeds.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("OXCARD_CASES").map_or(usual, |cases| cases.parse().unwrap())
}

#[test]
fn every_single_cut_is_restored() {
    for seed in seeds(8) {
        for scheme in SCHEMES {
            let rng = &mut Rng::with_seed(seed);
            let report = run_plan(&Network::random(rng).plan(scheme, rng), &settings(rng));
            let context = format!("seed {seed}, {scheme}: {report}");
            assert_eq!((report.verdict, report.refused), (Verdict::Pass, 0), "{context}");
            assert_eq!(report.losses.switching, report.totals.lost, "{context}");
            assert!(report.flows.iter().all(|flow| flow.counts.recovered > 0), "{context}");
        }
    }
}

#[test]
fn resending_hides_every_cut_of_one_fibre_or_both() {
    for seed in seeds(8) {
        for scheme in SCHEMES {
            let rng = &mut Rng::with_seed(seed);
            let network = Network::random(rng);
            let plan = network.plan(scheme, rng);
            let mut scenario = settings(rng) + "resend = true\n";
            let fibres = network.spans.iter().enumerate().flat_map(|(span, [a, b])| {
                [String::new(), format!(", towards = 'n{a}'"), format!(", towards = 'n{b}'")].map(|it| (span, it))
            });
            for (turn, (span, towards)) in fibres.enumerate() {
                let keys =
                    format!("at = '{}us', for = '{}us'{towards}", 25_000 * turn + rng.usize(..99), rng.u32(100..4_000));
                scenario += &fault("cut", &format!("s{span}"), &keys);
            }
            let report = run_plan(&plan, &scenario);
            let context = format!("seed {seed}, {scheme}: {report}\n{scenario}");
            assert_eq!((report.verdict, report.totals.lost), (Verdict::Pass, 0), "{context}");
            assert!(
                report.flows.iter().all(|flow| flow.counts.recovered > 0 && flow.disruption_us == 0.0),
                "{context}"
            );
        }
    }
}

#[test]
fn any_mix_of_faults_is_explained_and_delivers_nothing_wrong() {
    let mut refused = 0;
    for seed in seeds(60) {
        for scheme in SCHEMES {
            let rng = &mut Rng::with_seed(seed);
            let network = Network::random(rng);
            let plan = network.plan(scheme, rng);
            let mut scenario = settings(rng) + &format!("duration = '45ms'\nresend = {}\n", seed % 2 == 1);
            for _ in 0..rng.u8(1..6) {
                let span = rng.usize(..network.spans.len());
                let (kind, mut keys) = match rng.u8(..12) {
                    0 => ("flap", format!("down = '{}us', up = '{}us', ", rng.u32(1..900), rng.u32(1..2_000))),
                    1 => ("loss", "probability = 0.5, ".to_owned()),
                    2 => ("bit-errors", "ber = 2e-3, ".to_owned()),
                    3 => ("jitter", format!("max = '{}us', ", rng.u32(1..900))),
                    4 => ("duplicate", "probability = 0.5, ".to_owned()),
                    5 => ("reorder", "probability = 0.5, depth = 3, ".to_owned()),
                    _ => ("cut", String::new()),
                };
                if rng.u8(..3) == 0 {
                    keys += &format!("towards = 'n{}', ", network.spans[span][rng.usize(..2)]);
                }
                let longest_us = [100, 2_000, 12_000, 60_000][rng.usize(..4)];
                keys += &format!("at = '{}us', for = '{}us'", rng.u32(..14_000), rng.u32(1..longest_us));
                scenario += &fault(kind, &format!("s{span}"), &keys);
            }
            let report = run_plan(&plan, &scenario);
            assert_eq!(report.verdict, Verdict::Pass, "seed {seed}, {scheme}: {report}\n{scenario}");
            refused += report.refused;
        }
    }
    assert!(refused > 0, "no two cuts competed");
}
