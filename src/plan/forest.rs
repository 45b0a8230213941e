//! The shape of a group's protection: which span ends are joined, and where signals are coded together.
//!
//! Two span ends at a node are joined only when a protection path runs through both. A ring that no path crosses at
//! some node therefore opens there, which is the paper's separation point.

use std::collections::BTreeMap;

use petgraph::graph::{EdgeIndex, EdgeReference, NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::{Dfs, EdgeRef, Walker};

use super::{ConnectionId, FlowId, Group, Hop, NodeId, Plan, Side, SpanId};

#[derive(Clone, Copy, Debug)]
pub enum Vertex {
    End(FlowId),
    /// Span ends that are joined at this node.
    Joint(NodeId),
}

/// Ends and joints, linked by spans. An end hangs from its joint by a link with no span.
pub struct Forest {
    /// Each span's edge runs from its A side to its B side.
    graph: UnGraph<Vertex, Option<SpanId>>,
}

/// The way from one port to a neighbouring one, through any joints that merely pass the light on.
pub struct Neighbour {
    pub port: NodeIndex,
    pub hops: Vec<Hop>,
    /// The edge by which the way reaches `port`.
    last_edge: EdgeIndex,
}

/// Which span ends of a group are joined to one another. A span end is known by the hop that arrives at it.
struct SpanEnds {
    /// The group's protection spans, numbered in the order in which its paths first take them.
    numbers: BTreeMap<SpanId, usize>,
    joined: UnionFind<usize>,
}

impl SpanEnds {
    fn of<'a>(paths: impl Iterator<Item = &'a [Hop]> + Clone) -> Self {
        let mut numbers = BTreeMap::new();
        for hop in paths.clone().flatten() {
            let next = numbers.len();
            numbers.entry(hop.span).or_insert(next);
        }
        let mut ends = Self { joined: UnionFind::new(numbers.len() * 2), numbers };
        for pair in paths.flat_map(|path| path.windows(2)) {
            // The path arrives at a node by one span's end, and leaves by the next one's.
            let arriving = ends.index(pair[0]);
            let leaving = ends.index(pair[1].reversed());
            ends.joined.union(arriving, leaving);
        }
        ends
    }

    fn index(&self, hop: Hop) -> usize {
        self.numbers[&hop.span] * 2 + hop.towards as usize
    }

    /// A number for the joint at which `hop` arrives, which is the same for all the span ends that are joined there.
    fn joint(&self, hop: Hop) -> usize {
        self.joined.find(self.index(hop))
    }
}

impl Forest {
    pub fn of(plan: &Plan, group: &Group) -> Self {
        let protection = |connection: ConnectionId| &plan.connections[connection].protection[..];
        let span_ends = SpanEnds::of(group.connections.iter().map(|&connection| protection(connection)));

        let mut graph = UnGraph::default();
        let mut joints = BTreeMap::new();
        // The vertex of the joint at which a hop arrives. It is added to the graph when it is first asked for.
        let mut joint_after = |graph: &mut UnGraph<_, _>, hop: Hop| {
            let node = plan.spans[hop.span].nodes[hop.towards];
            *joints.entry(span_ends.joint(hop)).or_insert_with(|| graph.add_node(Vertex::Joint(node)))
        };
        for &connection in &group.connections {
            let path = protection(connection);
            let (Some(first), Some(&last)) = (path.first(), path.last()) else { continue };
            for (from, hop) in [(Side::A, first.reversed()), (Side::B, last)] {
                let end = graph.add_node(Vertex::End(FlowId { connection, from }));
                let joint = joint_after(&mut graph, hop);
                graph.add_edge(end, joint, None);
            }
        }
        for &span in span_ends.numbers.keys() {
            let [a, b] = Side::BOTH.map(|towards| joint_after(&mut graph, Hop { span, towards }));
            graph.add_edge(a, b, Some(span));
        }
        Self { graph }
    }

    /// The spans of each independent cycle, in order round it. A true forest has none.
    pub fn cycles(&self) -> Vec<Vec<SpanId>> {
        /// Tracing one costs a search of the whole group, and a few are enough to act on.
        const MOST_TRACED: usize = 128;
        // The edges are copied one by one into a graph of the same vertices. An edge whose vertices are connected there
        // already closes a cycle with the path between them, and is left out.
        let mut acyclic = self.graph.filter_map(|_, _| Some(()), |_, _| None::<Option<SpanId>>);
        let mut connected = UnionFind::new(self.graph.node_count());
        let mut cycles = Vec::new();
        for edge in self.graph.edge_references() {
            let were_apart = connected.union(edge.source(), edge.target());
            if were_apart {
                acyclic.add_edge(edge.source(), edge.target(), *edge.weight());
            } else if cycles.len() < MOST_TRACED {
                let mut spans = spans_between(&acyclic, edge.source(), edge.target());
                spans.extend(*edge.weight());
                cycles.push(spans);
            }
        }
        cycles
    }

    /// The ports of each tree: its ends in the group's order, then its junctions.
    pub fn trees(&self) -> Vec<Vec<NodeIndex>> {
        // In an undirected graph, the strongly connected components are simply the connected ones.
        let mut trees = petgraph::algo::kosaraju_scc(&self.graph);
        for ports in &mut trees {
            ports.retain(|&vertex| self.is_port(vertex));
            ports.sort_by_key(|&port| (matches!(self.graph[port], Vertex::Joint(_)), port));
        }
        trees.sort();
        trees
    }

    pub fn vertex(&self, port: NodeIndex) -> Vertex {
        self.graph[port]
    }

    /// The ports next to `port`.
    pub fn neighbours(&self, port: NodeIndex) -> impl Iterator<Item = Neighbour> {
        self.graph.edges(port).map(|edge| self.follow(edge))
    }

    /// The ports next to `neighbour`, but for the way by which it was reached.
    pub fn beyond(&self, neighbour: &Neighbour) -> impl Iterator<Item = Neighbour> {
        let onward = self.graph.edges(neighbour.port).filter(|edge| edge.id() != neighbour.last_edge);
        onward.map(|edge| self.follow(edge))
    }

    /// Every joint of the tree that has `vertex`, with its node. Those that merely pass the light on are among them.
    pub fn joints_reached_from(&self, vertex: NodeIndex) -> Vec<(NodeIndex, NodeId)> {
        let as_joint = |vertex| match self.graph[vertex] {
            Vertex::Joint(node) => Some((vertex, node)),
            Vertex::End(_) => None,
        };
        Dfs::new(&self.graph, vertex).iter(&self.graph).filter_map(as_joint).collect()
    }

    /// Goes along `edge`, and on through any joints that are not ports, until it comes to a port.
    fn follow<'a>(&'a self, mut edge: EdgeReference<'a, Option<SpanId>>) -> Neighbour {
        let mut hops = Vec::new();
        loop {
            if let Some(span) = *edge.weight() {
                // `edge` is turned to face the way that we go, but the graph still has it from side A to side B.
                let is_a_to_b = self.graph.edge_endpoints(edge.id()) == Some((edge.source(), edge.target()));
                hops.push(Hop { span, towards: if is_a_to_b { Side::B } else { Side::A } });
            }
            let here = edge.target();
            if self.is_port(here) {
                return Neighbour { port: here, hops, last_edge: edge.id() };
            }
            edge = self.graph.edges(here).find(|onward| onward.id() != edge.id()).expect("it has two edges");
        }
    }

    /// A joint with only two edges has nothing to XOR, so light crosses it untouched and it needs no port.
    fn is_port(&self, vertex: NodeIndex) -> bool {
        self.graph.edges(vertex).take(3).count() != 2
    }
}

/// The spans of the one path between two connected vertices of a graph that has no cycle.
fn spans_between(acyclic: &UnGraph<(), Option<SpanId>>, from: NodeIndex, to: NodeIndex) -> Vec<SpanId> {
    let found = petgraph::algo::astar(acyclic, from, |vertex| vertex == to, |_| 1, |_| 0);
    let (_, vertices) = found.expect("they are connected");
    let edges = vertices.windows(2).filter_map(|pair| acyclic.find_edge(pair[0], pair[1]));
    edges.filter_map(|edge| acyclic[edge]).collect()
}
