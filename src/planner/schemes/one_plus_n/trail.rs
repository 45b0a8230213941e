//! A group's trail: one walk that takes no span twice and visits both ends of every member. It may be a ring.

use std::ops::Range;

use crate::plan::{Hop, NodeId};
use crate::planner::graph::{Cost, Graph};
use crate::planner::router::reversed;
use crate::planner::workspace::Workspace;

/// It may pass through a node more than once. A *position* is an index into its nodes.
///
/// The methods that route take no span of the workspace's `working` set, and overwrite its `spare` set.
#[derive(Clone)]
pub struct Trail {
    pub hops: Vec<Hop>,
    /// One more than there are hops: hop `i` runs from node `i` to node `i + 1`.
    nodes: Vec<NodeId>,
    /// It must go on ending where it begins, at a node that is one of those to be kept.
    is_ring: bool,
}

/// A way to bring a node onto a trail.
#[derive(Clone, Copy)]
enum Change {
    Prepend,
    Append,
    /// Leave the trail at one position, and come back to it at a later one.
    Divert {
        from: usize,
        to: usize,
    },
}

impl Trail {
    /// `hops` must not be empty.
    pub fn new(graph: &Graph, hops: Vec<Hop>) -> Self {
        let arrivals = hops.iter().map(|hop| graph.network.spans[hop.span].nodes[hop.towards]);
        Self { nodes: [graph.origin(hops[0])].into_iter().chain(arrivals).collect(), hops, is_ring: false }
    }

    /// The ring of `hops`, turned to begin at a hub among the `ends`, which must all be on it.
    ///
    /// Nothing is carried from the hub to the next end, so the hub is the end that this stretch is longest after.
    pub fn ring(graph: &Graph, mut hops: Vec<Hop>, ends: &[NodeId]) -> Self {
        let stops: Vec<_> = (0..hops.len()).filter(|&place| ends.contains(&graph.origin(hops[place]))).collect();
        let stretch_after = |&stop: &usize| {
            let onward =
                hops[stop + 1..].iter().chain(&hops[..stop]).take_while(|&&hop| !ends.contains(&graph.origin(hop)));
            onward.chain([&hops[stop]]).map(|hop| graph.costs[hop.span]).sum::<Cost>()
        };
        let hub = stops.into_iter().max_by_key(stretch_after).expect("the ends are on it");
        hops.rotate_left(hub);
        Self { is_ring: true, ..Self::new(graph, hops) }
    }

    /// The positions of the visits to `ends` that have fewest hops between them. Both must be on the trail.
    fn positions(&self, ends: [NodeId; 2]) -> [usize; 2] {
        let visits = |node| (0..self.nodes.len()).filter(move |&position| self.nodes[position] == node);
        let pairs = visits(ends[0]).flat_map(|a| visits(ends[1]).map(move |b| [a, b]));
        pairs.min_by_key(|[a, b]| a.abs_diff(*b)).expect("the trail visits both ends of each member")
    }

    /// The hops that lie between `ends`.
    pub fn stretch(&self, ends: [NodeId; 2]) -> Range<usize> {
        let [a, b] = self.positions(ends);
        a.min(b)..a.max(b)
    }

    /// The way along the trail from the first of `ends` to the second.
    pub fn path(&self, ends: [NodeId; 2]) -> Vec<Hop> {
        let stretch = self.stretch(ends);
        let runs_forwards = self.nodes[stretch.start] == ends[0];
        if runs_forwards { self.hops[stretch].to_vec() } else { reversed(&self.hops[stretch]) }
    }

    /// The positions at which the connections with these `ends` meet the trail, in order.
    fn stops(&self, ends: &[[NodeId; 2]]) -> Vec<usize> {
        let mut stops: Vec<_> = ends.iter().flat_map(|&ends| self.positions(ends)).collect();
        stops.sort_unstable();
        stops.dedup();
        stops
    }

    /// The trail cut back to the outermost of `ends`, with the shortest open way from each stop to the next.
    pub fn tightened(&self, workspace: &mut Workspace, ends: &[[NodeId; 2]]) -> Self {
        let Workspace { problem, router, working, spare, .. } = workspace;
        let mut stops = self.stops(ends);
        if self.is_ring {
            stops = [vec![0], stops, vec![self.hops.len()]].concat();
            stops.dedup();
        }
        let last = stops[stops.len() - 1];
        let mut hops = Vec::new();
        for pair in stops.windows(2) {
            let present = &self.hops[pair[0]..pair[1]];
            spare.set(hops.iter().chain(&self.hops[pair[1]..last]));
            let shorter =
                router.cheapest([self.nodes[pair[0]], self.nodes[pair[1]]], problem.graph.cost(present), |exit| {
                    (!working.has(exit.hop.span) && !spare.has(exit.hop.span)).then_some(exit.cost)
                });
            hops.extend(shorter.as_ref().map_or(present, |(path, _)| path));
        }
        Self { is_ring: self.is_ring, ..Self::new(&problem.graph, hops) }
    }

    /// The trail with `node` on it, if that adds less than `below` to its length. It still visits all of `kept`.
    pub fn visiting(self, workspace: &mut Workspace, node: NodeId, kept: &[NodeId], below: Cost) -> Option<Self> {
        if self.nodes.contains(&node) {
            return Some(self);
        }
        let graph = &workspace.problem.graph;
        let length = graph.cost(&self.hops);
        let mut best = None;
        let mut to_beat = below;
        for (least, change) in self.changes(workspace, node, kept, below) {
            if least >= to_beat {
                break;
            }
            if let Some(hops) = self.changed(workspace, node, change, to_beat) {
                to_beat = graph.cost(&hops) - length;
                best = Some(hops);
            }
        }
        best.map(|hops| Self { is_ring: self.is_ring, ..Self::new(graph, hops) })
    }

    /// The changes that may add less than `below`, each with about the least that it can add, cheapest first.
    fn changes(&self, workspace: &mut Workspace, node: NodeId, kept: &[NodeId], below: Cost) -> Vec<(Cost, Change)> {
        let Workspace { problem, router, working, spare, .. } = workspace;
        // A diversion may skip any run of hops that has no kept node within it.
        let mut skippable = Vec::new();
        for from in 0..self.hops.len() {
            let mut skipped = Cost::ZERO;
            for to in from + 1..self.nodes.len() {
                skipped += problem.graph.costs[self.hops[to - 1].span];
                skippable.push((from, to, skipped));
                if kept.contains(&self.nodes[to]) {
                    break;
                }
            }
        }
        router.work += 2 * skippable.len() as u64;

        let most_skipped = skippable.iter().map(|&(_, _, skipped)| skipped).max().unwrap_or_default();
        spare.set(&self.hops);
        router.explore(node, below + most_skipped, |hop| !working.has(hop.span) && !spare.has(hop.span));
        let distance = |position: usize| router.distance(self.nodes[position]);

        let mut changes = Vec::new();
        if !self.is_ring {
            changes.extend([(distance(0), Change::Prepend), (distance(self.hops.len()), Change::Append)]);
        }
        for (from, to, skipped) in skippable {
            changes.push((distance(from) + distance(to) - skipped, Change::Divert { from, to }));
        }
        changes.retain(|&(least, _)| least < below);
        changes.sort_by_key(|&(least, _)| least);
        changes
    }

    /// The hops after `change`, if it can be routed and adds less than `below`.
    fn changed(&self, workspace: &mut Workspace, node: NodeId, change: Change, below: Cost) -> Option<Vec<Hop>> {
        let Workspace { problem, router, working, spare, .. } = workspace;
        let mut route = |ends, below, taken: [&[Hop]; 3]| {
            spare.set(taken.into_iter().flatten());
            router.cheapest(ends, below, |exit| {
                (!working.has(exit.hop.span) && !spare.has(exit.hop.span)).then_some(exit.cost)
            })
        };
        match change {
            Change::Prepend => {
                let (way, _) = route([node, self.nodes[0]], below, [&self.hops, &[], &[]])?;
                Some([&way[..], &self.hops].concat())
            }
            Change::Append => {
                let (way, _) = route([self.nodes[self.hops.len()], node], below, [&self.hops, &[], &[]])?;
                Some([&self.hops[..], &way].concat())
            }
            Change::Divert { from, to } => {
                let before = &self.hops[..from];
                let after = &self.hops[to..];
                let below = below + problem.graph.cost(&self.hops[from..to]);
                let (out, spent) = route([self.nodes[from], node], below, [before, after, &[]])?;
                let (back, _) = route([node, self.nodes[to]], below - spent, [before, after, &out])?;
                Some([before, &out, &back, after].concat())
            }
        }
    }
}
