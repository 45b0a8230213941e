//! G1+N's trees: the ends' parities are summed up to a root, and the total is sent back down to every end.
//!
//! The root is one adder. Every other place where branches meet has two: one sums on the way up, and the other repeats
//! the total on the way down.

use petgraph::graph::NodeIndex;

use super::adders::Ports;
use super::{Wiring, backwards};
use crate::base::units::Time;
use crate::plan::forest::{Forest, Neighbour, Vertex};
use crate::plan::tree::{Coding, PortIndex, Tree};
use crate::plan::{FlowId, GroupId, Hop, Side};

/// The ports at one place on the tree: one that sends upwards, and one that takes what comes down.
#[derive(Clone, Copy)]
struct Place {
    up: PortIndex,
    down: PortIndex,
}

impl Wiring<'_> {
    /// The tree of `forest` that has these `vertices` for its ends and junctions.
    pub(super) fn rooted(&mut self, group: GroupId, forest: &Forest, vertices: &[NodeIndex]) -> Tree {
        let mut ports = Ports::default();
        for &vertex in vertices {
            if let Vertex::End(FlowId { connection, from: Side::A }) = forest.vertex(vertex) {
                let ends = self.wire_primary(connection, ports.next());
                ports.ends.extend(ends);
            }
        }
        let joints = forest.joints_reached_from(vertices[0]);
        let is_staggered = ports.ends.iter().any(|end| self.plan.connections[end.sends.connection].starts.is_some());
        let latencies = |&(joint, _): &(NodeIndex, _)| self.latencies(forest, joint, is_staggered);
        let (root, node) = joints.into_iter().min_by_key(latencies).expect("a tree has joints");
        let adder = ports.add_adder(node);
        for branch in forest.neighbours(root) {
            self.wire_branch(forest, &branch, Place { up: adder, down: adder }, &mut ports);
        }
        self.finish_with_adders(group, Coding::Rooted, ports)
    }

    /// Joins the place that `branch` leads to, and all beyond it, to the place `above`.
    fn wire_branch(&mut self, forest: &Forest, branch: &Neighbour, above: Place, ports: &mut Ports) {
        let place = match forest.vertex(branch.port) {
            Vertex::End(flow) => {
                let position = ports.ends.iter().position(|end| end.sends == flow).expect("it is on this tree");
                let end = PortIndex(position as u32);
                Place { up: end, down: end }
            }
            Vertex::Joint(node) => Place { up: ports.add_adder(node), down: ports.add_adder(node) },
        };
        self.add_line(place.up, above.up, backwards(&branch.hops), false);
        self.add_line(above.down, place.down, branch.hops.clone(), false);
        for onward in forest.beyond(branch) {
            self.wire_branch(forest, &onward, place, ports);
        }
    }

    /// With the root at `root`, the largest of the ends' hitless latencies, and then their sum to break a tie.
    /// Staggering makes up for the primaries, so there only the ways to the root count.
    fn latencies(&self, forest: &Forest, root: NodeIndex, is_staggered: bool) -> (Time, Time) {
        let time_over = |hops: &[Hop]| self.plan.delay(hops) + self.jitter_margin * hops.len() as u64;
        let mut total_is_ready = Time::ZERO;
        let mut ways_down = Vec::new();
        let mut branches: Vec<_> = forest.neighbours(root).map(|branch| (branch, Time::ZERO)).collect();
        while let Some((branch, before)) = branches.pop() {
            let way = before + time_over(&branch.hops);
            if let Vertex::End(flow) = forest.vertex(branch.port) {
                let primary = time_over(&self.plan.connections[flow.connection].primary);
                total_is_ready = total_is_ready.max(if is_staggered { way } else { primary + way });
                ways_down.push(way);
            }
            branches.extend(forest.beyond(&branch).map(|onward| (onward, way)));
        }
        let latencies = ways_down.iter().map(|&way| total_is_ready + way);
        (latencies.clone().max().unwrap_or_default(), latencies.sum())
    }
}
