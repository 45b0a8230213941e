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
    let tree_nodes = rng.usize(2..=connections + 5);
    // Span `n - 1` joins node `n` to its parent.
    let mut spans: Vec<_> =
        (1..tree_nodes).map(|node| Span { nodes: [rng.usize(..node), node], km: random_km(rng) }).collect();
    // The tree spans that a primary has taken. No second primary may take one.
    let mut taken = Vec::new();
    let mut made = Vec::new();
    for index in 0..connections {
        let a = rng.usize(..tree_nodes);
        let b = (a + rng.usize(1..tree_nodes)) % tree_nodes;
        let protection = tree_path(&spans, a, b);

        let mut primary = Vec::new();
        let mut here = a;
        let is_free =
            |span: &usize| spans[*span].nodes.contains(&a) && !protection.contains(span) && !taken.contains(span);
        if rule == "relaxed"
            && let Some(span) = (0..tree_nodes - 1).find(is_free)
        {
            let [parent, child] = spans[span].nodes;
            here = if parent == a { child } else { parent };
            taken.push(span);
            primary.push(span);
        }
        // Half of the primaries pass through a node of their own.
        let stops = if rng.bool() { vec![tree_nodes + index, b] } else { vec![b] };
        for next in stops {
            let nodes = if rng.bool() { [here, next] } else { [next, here] };
            primary.push(spans.len());
            spans.push(Span { nodes, km: random_km(rng) });
            here = next;
        }
        made.push(Connection { nodes: [a, b], primary, protection });
    }

    let names = spans.iter().enumerate().map(|(id, span)| {
        let [a, b] = span.nodes.map(node_name);
        [span_name(id), a, b]
    });
    RandomPlan {
        json: plan_file(&spans, &made, rule).to_string(),
        spans: names.collect(),
        least_latency_us: least_latencies(&spans, &made),
    }
}

/// One span in four has no length, which tests the order of steps that fall at the same instant.
fn random_km(rng: &mut Rng) -> f64 {
    if rng.u8(..4) == 0 { 0.0 } else { f64::from(rng.u16(1..300)) / 10.0 }
}

fn node_name(node: usize) -> String {
    format!("n{node}")
}

fn span_name(span: usize) -> String {
    format!("s{span}")
}

fn plan_file(spans: &[Span], connections: &[Connection], rule: &str) -> Value {
    let path = |path: &[usize]| Value::from_iter(path.iter().copied().map(span_name));
    let ids: Vec<_> = (0..connections.len()).map(|id| format!("c{id}")).collect();
    let spans = spans.iter().enumerate().map(|(id, span)| {
        let [a, b] = span.nodes.map(node_name);
        json!({"id": span_name(id), "a": a, "b": b, "km": span.km})
    });
    let connections = connections.iter().zip(&ids).map(|(connection, id)| {
        let [a, b] = connection.nodes.map(node_name);
        let primary = path(&connection.primary);
        let protection = path(&connection.protection);
        json!({"id": id, "a": a, "b": b, "primary": primary, "protection": protection})
    });
    json!({
        "version": 1,
        "spans": Value::from_iter(spans),
        "connections": Value::from_iter(connections),
        "groups": [{"id": "g", "rule": rule, "connections": ids}],
    })
}

/// The tree's spans from `a` to `b`. A parent's number is below its child's, so the higher node always steps up.
fn tree_path(spans: &[Span], mut a: usize, mut b: usize) -> Vec<usize> {
    let mut from_a = Vec::new();
    let mut from_b = Vec::new();
    while a != b {
        if a > b {
            from_a.push(a - 1);
            a = spans[a - 1].nodes[0];
        } else {
            from_b.push(b - 1);
            b = spans[b - 1].nodes[0];
        }
    }
    from_a.into_iter().chain(from_b.into_iter().rev()).collect()
}

/// A label for each connection, which is the same for those on one coding tree. Two protection paths are coded together
/// just when a chain of shared spans links them.
fn coding_trees(connections: &[Connection]) -> Vec<usize> {
    let mut labels: Vec<_> = (0..connections.len()).collect();
    for (i, one) in connections.iter().enumerate() {
        for (j, other) in connections.iter().enumerate() {
            if other.protection.iter().any(|span| one.protection.contains(span)) {
                let old = labels[i];
                let new = labels[j];
                for label in labels.iter_mut().filter(|label| **label == old) {
                    *label = new;
                }
            }
        }
    }
    labels
}

fn least_latencies(spans: &[Span], connections: &[Connection]) -> Vec<f64> {
    let trees = coding_trees(connections);
    let micros = |path: &[usize]| path.iter().map(|&span| spans[span].km * 4.9).sum::<f64>();
    let latency_at = |index: usize, side: usize| {
        let own = &connections[index];
        // Every other end on the tree waits for its primary, and its parity must then cross the tree to this end.
        let mut arrivals = Vec::new();
        for (other, connection) in connections.iter().enumerate() {
            for other_side in [0, 1] {
                if trees[other] == trees[index] && (other, other_side) != (index, side) {
                    let across_tree = tree_path(spans, connection.nodes[other_side], own.nodes[side]);
                    arrivals.push(micros(&connection.primary) + micros(&across_tree));
                }
            }
        }
        if arrivals.len() == 1 {
            // Alone on its tree it is 1+1, whose copy is sent at once.
            micros(&own.primary).max(micros(&own.protection))
        } else {
            arrivals.into_iter().fold(0.0, f64::max)
        }
    };
    // A connection's first flow is received at its side B.
    (0..connections.len()).flat_map(|index| [latency_at(index, 1), latency_at(index, 0)]).collect()
}
