//! The shape of a group's protection: which span ends are joined, and where signals are coded together.
//!
//! Two span ends at a node are joined only when a protection path runs through both. A ring that no path crosses at
//! some node therefore opens there, which is the paper's separation point.

use std::collections::BTreeMap;

use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::EdgeRef;

use super::{FlowId, Group, Hop, NodeId, Plan, Side, SpanId};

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
}

impl Forest {
    pub fn of(plan: &Plan, group: &Group) -> Self {
        let paths = || group.connections.iter().map(|&id| (id, &plan.connections[id].protection));
        let mut spans = BTreeMap::new();
        for hop in paths().flat_map(|(_, path)| path) {
            let next = spans.len();
            spans.entry(hop.span).or_insert(next);
        }
        let span_end = |hop: Hop| spans[&hop.span] * 2 + hop.towards as usize;
        let mut joined = UnionFind::new(spans.len() * 2);
        for pair in paths().flat_map(|(_, path)| path.windows(2)) {
            joined.union(span_end(pair[0]), span_end(pair[1].reversed()));
        }

        let mut graph = UnGraph::default();
        let mut joints = BTreeMap::new();
        let mut joint_after = |graph: &mut UnGraph<_, _>, hop: Hop| {
            let node = plan.spans[hop.span].nodes[hop.towards];
            *joints.entry(joined.find_mut(span_end(hop))).or_insert_with(|| graph.add_node(Vertex::Joint(node)))
        };
        for (connection, path) in paths() {
            let (Some(first), Some(&last)) = (path.first(), path.last()) else { continue };
            for (from, hop) in [(Side::A, first.reversed()), (Side::B, last)] {
                let end = graph.add_node(Vertex::End(FlowId { connection, from }));
                let joint = joint_after(&mut graph, hop);
                graph.add_edge(end, joint, None);
            }
        }
        for &span in spans.keys() {
            let [a, b] = Side::BOTH.map(|towards| joint_after(&mut graph, Hop { span, towards }));
            graph.add_edge(a, b, Some(span));
        }
        Self { graph }
    }

    /// The spans of each independent cycle, in order round it. A true forest has none.
    pub fn cycles(&self) -> Vec<Vec<SpanId>> {
        /// Tracing one costs a search of the whole group, and a few are enough to act on.
        const MOST_TRACED: usize = 128;
        let mut acyclic = self.graph.filter_map(|_, _| Some(()), |_, _| None::<Option<SpanId>>);
        let mut connected = UnionFind::new(self.graph.node_count());
        let mut cycles = Vec::new();
        for edge in self.graph.edge_references() {
            let (a, b) = (edge.source(), edge.target());
            if connected.union(a, b) {
                acyclic.add_edge(a, b, *edge.weight());
            } else if cycles.len() < MOST_TRACED {
                let (_, way) =
                    petgraph::algo::astar(&acyclic, a, |vertex| vertex == b, |_| 1, |_| 0).expect("they are connected");
                let spans = way.windows(2).filter_map(|pair| acyclic[acyclic.find_edge(pair[0], pair[1])?]);
                cycles.push(spans.chain(*edge.weight()).collect());
            }
        }
        cycles
    }

    /// The ports of each tree: its ends in the group's order, then its junctions.
    pub fn trees(&self) -> Vec<Vec<NodeIndex>> {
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
        self.graph.edges(port).map(|mut edge| {
            let mut hops = Vec::new();
            loop {
                let forwards = self.graph.edge_endpoints(edge.id()) == Some((edge.source(), edge.target()));
                hops.extend(edge.weight().map(|span| Hop { span, towards: if forwards { Side::B } else { Side::A } }));
                if self.is_port(edge.target()) {
                    return Neighbour { port: edge.target(), hops };
                }
                edge =
                    self.graph.edges(edge.target()).find(|onward| onward.id() != edge.id()).expect("it has two edges");
            }
        })
    }

    /// A joint of two has nothing to XOR, so light crosses it untouched and it needs no port.
    fn is_port(&self, vertex: NodeIndex) -> bool {
        self.graph.edges(vertex).take(3).count() != 2
    }
}
