//! Random plans of one group, with the least latencies worked out apart from the emulator.

use fastrand::Rng;
use serde_json::{Value, json};

pub struct RandomPlan {
    pub json: String,
    /// Each span's id and nodes.
    pub spans: Vec<[String; 3]>,
    /// For each flow, in the plan's order, the least hitless latency of its receiver, in microseconds. Under G1+N
    /// it is that of the slowest receiver on the flow's tree.
    pub least_latency_us: Vec<f64>,
}

impl RandomPlan {
    /// The same plan with every end starting at random, whether or not that suits its tree.
    pub fn staggered(self, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut file: Value = serde_json::from_str(&self.json).unwrap();
        file["version"] = json!(3);
        for connection in file["connections"].as_array_mut().unwrap() {
            connection["start_us"] = json!([(); 2].map(|()| f64::from(rng.u32(..4_000).saturating_sub(1_000)) / 10.0));
        }
        Self { json: file.to_string(), least_latency_us: Vec::new(), ..self }
    }

    /// Half of all seeds give a plan that is staggered.
    pub fn maybe_staggered(self, seed: u64) -> Self {
        if seed / 2 % 2 == 1 { self.staggered(seed) } else { self }
    }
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

    RandomPlan {
        json: plan_file(&spans, &made, rule).to_string(),
        spans: span_names(&spans),
        least_latency_us: least_latencies(&spans, &made),
    }
}

/// A plan of one group for any coded scheme but CPP. Under 1+1 each connection has a group instead.
///
/// Its protection paths lie on a random tree, which for 1+N is a line. Under diversity coding all lead to its top.
pub fn random_coded_plan(rng: &mut Rng, connections: usize, scheme: &str) -> RandomPlan {
    match scheme {
        "1+n-ring" => return random_ring_plan(rng, connections),
        "extended-diversity" => return random_extended_plan(rng, connections),
        _ => {}
    }
    let tree_nodes = rng.usize(2..=connections + 5);
    let mut spans = Vec::new();
    for node in 1..tree_nodes {
        let parent = if scheme == "1+n" { node - 1 } else { rng.usize(..node) };
        spans.push(Span { nodes: [parent, node], km: random_km(rng) });
    }
    let mut made = Vec::new();
    for _ in 0..connections {
        let b = if scheme == "diversity" { 0 } else { rng.usize(..tree_nodes) };
        let a = (b + rng.usize(1..tree_nodes)) % tree_nodes;
        made.push(Connection { nodes: [a, b], primary: vec![spans.len()], protection: tree_path(&spans, a, b) });
        spans.push(Span { nodes: if rng.bool() { [a, b] } else { [b, a] }, km: random_km(rng) });
    }

    let mut file = plan_file(&spans, &made, "strict");
    file["version"] = json!(2);
    file["scheme"] = json!(scheme);
    if scheme == "1+1" {
        let group = |id| json!({"id": format!("g{id}"), "connections": [format!("c{id}")]});
        file["groups"] = (0..connections).map(group).collect();
    }
    if scheme == "diversity" {
        for connection in file["connections"].as_array_mut().unwrap() {
            connection["one_way"] = json!(true);
        }
    }
    let least_latency_us = match scheme {
        "1+1" => made.chunks(1).flat_map(|alone| least_latencies(&spans, alone)).collect(),
        "1+n" => least_latencies(&spans, &made),
        "g1+n" => rooted_latencies(&spans, &made),
        _ => one_way_latencies(&spans, &made),
    };
    RandomPlan { json: file.to_string(), spans: span_names(&spans), least_latency_us }
}

/// A plan of one group for 1+n-ring, with each primary on a span of its own.
fn random_ring_plan(rng: &mut Rng, connections: usize) -> RandomPlan {
    let nodes = rng.usize(3..=connections + 4);
    let mut spans =
        Vec::from_iter((0..nodes).map(|node| Span { nodes: [node, (node + 1) % nodes], km: random_km(rng) }));
    let mut made = Vec::new();
    for _ in 0..connections {
        let a = rng.usize(..nodes - 1);
        let b = rng.usize(a + 1..nodes);
        made.push(Connection { nodes: [a, b], primary: vec![spans.len()], protection: (a..b).collect() });
        spans.push(Span { nodes: [a, b], km: random_km(rng) });
    }
    let mut file = plan_file(&spans, &made, "strict");
    (file["version"], file["scheme"]) = (json!(3), json!("1+n-ring"));
    file["groups"][0]["ring"] = (0..nodes).map(span_name).collect();
    RandomPlan { json: file.to_string(), spans: span_names(&spans), least_latency_us: Vec::new() }
}

/// A plan of one group for extended-diversity. Each flow links a new sum to an earlier one, and joins each at random.
fn random_extended_plan(rng: &mut Rng, flows: usize) -> RandomPlan {
    // Sum `n` goes from node `2n + 1` by node `2n + 2` to node 0, over spans `2n` and `2n + 1`.
    let trunk = |sum: usize| [[2 * sum + 1, 2 * sum + 2], [2 * sum + 2, 0]];
    let mut spans = Vec::from_iter((0..=flows).flat_map(trunk).map(|nodes| Span { nodes, km: random_km(rng) }));
    let mut made = Vec::new();
    for flow in 0..flows {
        let source = 2 * flows + 3 + flow;
        let mut sums = [rng.usize(..=flow), flow + 1];
        rng.shuffle(&mut sums);
        let [primary, protection] = sums.map(|sum| {
            let joins_at = 2 * sum + rng.usize(..2);
            spans.push(Span { nodes: [source, joins_at + 1], km: random_km(rng) });
            [spans.len() - 1].into_iter().chain(joins_at..2 * sum + 2).collect()
        });
        made.push(Connection { nodes: [source, 0], primary, protection });
    }
    let mut file = plan_file(&spans, &made, "strict");
    (file["version"], file["scheme"]) = (json!(3), json!("extended-diversity"));
    file["connections"].as_array_mut().unwrap().iter_mut().for_each(|connection| connection["one_way"] = json!(true));
    RandomPlan { json: file.to_string(), spans: span_names(&spans), least_latency_us: Vec::new() }
}

fn span_names(spans: &[Span]) -> Vec<[String; 3]> {
    let names = spans.iter().enumerate().map(|(id, span)| {
        let [a, b] = span.nodes.map(node_name);
        [span_name(id), a, b]
    });
    names.collect()
}

fn micros(spans: &[Span], path: &[usize]) -> f64 {
    path.iter().map(|&span| spans[span].km * 4.9).sum()
}

/// For each connection, all those on its coding tree.
fn tree_mates(connections: &[Connection]) -> Vec<Vec<&Connection>> {
    let trees = coding_trees(connections);
    let on_tree = |tree| connections.iter().zip(&trees).filter(|(_, label)| *label == tree).map(|(it, _)| it).collect();
    trees.iter().map(on_tree).collect()
}

/// A destination waits for the slowest path of its tree, and for nothing else.
fn one_way_latencies(spans: &[Span], connections: &[Connection]) -> Vec<f64> {
    let slower_path = |it: &&Connection| micros(spans, &it.primary).max(micros(spans, &it.protection));
    tree_mates(connections).iter().map(|mates| mates.iter().map(slower_path).fold(0.0, f64::max)).collect()
}

/// For each flow, the latency of its tree's slowest end under G1+N, with every node of the tree tried as the root.
fn rooted_latencies(spans: &[Span], connections: &[Connection]) -> Vec<f64> {
    let of_tree = |mates: &Vec<&Connection>| {
        if let [alone] = mates[..] {
            return micros(spans, &alone.primary).max(micros(spans, &alone.protection));
        }
        let with_root = |root: usize| {
            let mut up = 0.0_f64;
            let mut down = 0.0_f64;
            for connection in mates {
                for node in connection.nodes {
                    let way = micros(spans, &tree_path(spans, node, root));
                    up = up.max(micros(spans, &connection.primary) + way);
                    down = down.max(way);
                }
            }
            up + down
        };
        let nodes = mates.iter().flat_map(|it| &it.protection).flat_map(|&span| spans[span].nodes);
        nodes.map(with_root).fold(f64::MAX, f64::min)
    };
    tree_mates(connections).iter().flat_map(|mates| [of_tree(mates); 2]).collect()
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
    let micros = |path: &[usize]| micros(spans, path);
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
