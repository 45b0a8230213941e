//! Random plans of one group, with the least latencies worked out apart from the emulator.

use fastrand::Rng;
use serde_json::{Value, json};

pub struct RandomPlan {
    pub json: String,
    /// Each span's id and nodes.
    pub spans: Vec<[String; 3]>,
    /// For each flow, in the plan's order, the least hitless latency of its receiver, in microseconds.
    pub least_latency_us: Vec<f64>,
}

struct Span {
    nodes: [usize; 2],
    km: f64,
}

struct Connection {
    nodes: [usize; 2],
    primary: Vec<usize>,
    protection: Vec<usize>,
}

/// Protection paths on a random tree, which fall into a forest where they do not meet. Each primary has spans of its
/// own, but under the relaxed rule may first take a tree span that its own protection does not.
pub fn random_plan(rng: &mut Rng, connections: usize, rule: &str) -> RandomPlan {
    let nodes = rng.usize(2..=connections + 5);
    let km = |rng: &mut Rng| if rng.u8(..4) == 0 { 0.0 } else { f64::from(rng.u16(1..300)) / 10.0 };
    // Span `n - 1` joins node `n` to its parent.
    let mut spans: Vec<_> = (1..nodes).map(|node| Span { nodes: [rng.usize(..node), node], km: km(rng) }).collect();
    let mut borrowed = Vec::new();
    let connections: Vec<_> = (0..connections)
        .map(|index| {
            let a = rng.usize(..nodes);
            let b = (a + rng.usize(1..nodes)) % nodes;
            let protection = tree_path(&spans, a, b);
            let (mut primary, mut here) = (Vec::new(), a);
            let free = |span: &usize| {
                spans[*span].nodes.contains(&a) && !protection.contains(span) && !borrowed.contains(span)
            };
            if let Some(span) = (0..nodes - 1).find(free).filter(|_| rule == "relaxed") {
                here = spans[span].nodes.iter().sum::<usize>() - a;
                borrowed.push(span);
                primary.push(span);
            }
            for next in rng.bool().then_some(nodes + index).into_iter().chain([b]) {
                primary.push(spans.len());
                spans.push(Span { nodes: if rng.bool() { [here, next] } else { [next, here] }, km: km(rng) });
                here = next;
            }
            Connection { nodes: [a, b], primary, protection }
        })
        .collect();

    let node = |node: usize| format!("n{node}");
    let path = |path: &[usize]| Value::from_iter(path.iter().map(|span| format!("s{span}")));
    let names: Vec<_> =
        spans.iter().zip(0..).map(|(span, id)| [format!("s{id}"), node(span.nodes[0]), node(span.nodes[1])]).collect();
    let connection = |(c, id): (&Connection, usize)| json!({"id": format!("c{id}"), "a": node(c.nodes[0]), "b": node(c.nodes[1]), "primary": path(&c.primary), "protection": path(&c.protection)});
    let file = json!({
        "version": 1,
        "spans": Value::from_iter(names.iter().zip(&spans).map(|([id, a, b], span)| json!({"id": id, "a": a, "b": b, "km": span.km}))),
        "connections": Value::from_iter(connections.iter().zip(0..).map(connection)),
        "groups": [{"id": "g", "rule": rule, "connections": Value::from_iter((0..connections.len()).map(|id| format!("c{id}")))}],
    });
    RandomPlan { json: file.to_string(), spans: names, least_latency_us: least_latencies(&spans, &connections) }
}

/// A parent's number is below its child's, so the higher node always steps up.
fn tree_path(spans: &[Span], mut a: usize, mut b: usize) -> Vec<usize> {
    let (mut up, mut down) = (Vec::new(), Vec::new());
    while a != b {
        let (node, path) = if a > b { (&mut a, &mut up) } else { (&mut b, &mut down) };
        path.push(*node - 1);
        *node = spans[*node - 1].nodes[0];
    }
    up.into_iter().chain(down.into_iter().rev()).collect()
}

/// On a tree, two protection paths are coded together just when a chain of shared spans links them.
fn least_latencies(spans: &[Span], connections: &[Connection]) -> Vec<f64> {
    let mut tree: Vec<_> = (0..connections.len()).collect();
    for (i, one) in connections.iter().enumerate() {
        for (j, _) in connections
            .iter()
            .enumerate()
            .filter(|(_, other)| other.protection.iter().any(|span| one.protection.contains(span)))
        {
            let (from, to) = (tree[i], tree[j]);
            tree.iter_mut().filter(|label| **label == from).for_each(|label| *label = to);
        }
    }
    let micros = |path: &[usize]| path.iter().map(|&span| spans[span].km * 4.9).sum::<f64>();
    let latency = |index: usize, side: usize| {
        let own = &connections[index];
        let others = (0..connections.len())
            .filter(|&other| tree[other] == tree[index])
            .flat_map(|other| [(other, 0), (other, 1)]);
        let arrivals: Vec<_> = others
            .filter(|&end| end != (index, side))
            .map(|(other, its)| {
                micros(&connections[other].primary)
                    + micros(&tree_path(spans, connections[other].nodes[its], own.nodes[side]))
            })
            .collect();
        if arrivals.len() == 1 {
            micros(&own.primary).max(micros(&own.protection))
        } else {
            arrivals.into_iter().fold(0.0, f64::max)
        }
    };
    (0..connections.len()).flat_map(|index| [latency(index, 1), latency(index, 0)]).collect()
}
