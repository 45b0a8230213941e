//! The cheapest protection path over the trails that there are, and new wavelengths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Step, Trails, reversed};
use crate::plan::{Hop, NodeId, Table};
use crate::planner::graph::{Cost, SpanSet};
use crate::planner::reroute::sharing_price;
use crate::planner::schemes::spare::Primary;

/// The path that is sought.
pub struct Wanted<'a> {
    pub ends: [NodeId; 2],
    pub primary: Primary<'a>,
    /// The spans of the primary, and those that share a risk with it.
    pub closed: &'a SpanSet,
    /// The only hops that may be taken, if the path is given.
    pub only: Option<&'a [Hop]>,
}

/// The steps of the cheapest path found, and its price, if that is under `below`. Its effort is added to `work`.
pub(super) fn cheapest(trails: &Trails, wanted: Wanted, below: Cost, work: &mut u64) -> Option<(Vec<Step>, Cost)> {
    let reached = trails.spare.graph.exits.values().map(|_| None).collect();
    let mut search = PathSearch { trails, wanted, below, reached, frontier: BinaryHeap::new(), work: 0 };
    let found = search.run();
    *work += search.work;
    found
}

/// The cheapest way that is known to a node, where a path is free to choose how it goes on.
#[derive(Clone, Copy)]
struct Arrival {
    price: Cost,
    /// The first step of the last stretch of the way, which follows one trail from there. The start has none.
    by: Option<Step>,
}

/// Dijkstra's algorithm for one protection path. Its edges are *stretches*: a new wavelength, or a trail as far as its
/// end. A stretch that would come to a node twice is left out, so the path found is not always the cheapest of all.
struct PathSearch<'a> {
    trails: &'a Trails<'a>,
    wanted: Wanted<'a>,
    /// The price that a path must be under to be of interest.
    below: Cost,
    reached: Table<NodeId, Option<Arrival>>,
    frontier: BinaryHeap<Reverse<(Cost, NodeId)>>,
    /// In the router's units.
    work: u64,
}

impl PathSearch<'_> {
    fn run(&mut self) -> Option<(Vec<Step>, Cost)> {
        let [from, to] = self.wanted.ends;
        self.work += self.reached.len() as u64 / 4;
        self.reach(from, Cost::ZERO, None);
        let mut visited = Vec::new();
        while let Some(Reverse((price, node))) = self.frontier.pop() {
            if self.reached[node].is_some_and(|arrival| arrival.price < price) {
                continue;
            }
            if node == to {
                let mut steps: Vec<_> = self.stretches_to(to).collect();
                steps.reverse();
                return Some((steps.into_iter().flat_map(|(first, end)| self.stretch(first, end)).collect(), price));
            }
            visited.clear();
            visited.push(from);
            for (first, end) in self.stretches_to(node) {
                visited.extend(self.stretch(first, end).map(|(hop, _)| self.head(hop)));
            }
            self.leave(node, price, &mut visited);
        }
        None
    }

    /// Tries each stretch that starts at `node`. The way there has come through the `visited` nodes.
    fn leave(&mut self, node: NodeId, price: Cost, visited: &mut Vec<NodeId>) {
        let trails = self.trails;
        let behind = visited.len();
        for exit in &trails.spare.graph.exits[node] {
            let span = exit.hop.span;
            self.work += 2;
            if !self.is_open(exit.hop) || visited.contains(&exit.to) {
                continue;
            }
            if self.improves(exit.to, price + exit.cost) {
                self.reach(exit.to, price + exit.cost, Some((exit.hop, trails.spare.unused(span))));
            }
            self.work += trails.spare.count(span) as u64 / 6;
            let primary = self.wanted.primary;
            for wavelength in trails.spare.shareable(span, &primary) {
                let first = (exit.hop, wavelength);
                let is_end_of_trail = trails.after(reversed(first)).is_none();
                if is_end_of_trail || node == self.wanted.ends[0] {
                    self.follow(first, price, visited);
                    visited.truncate(behind);
                }
            }
        }
    }

    /// Follows a trail from `first` to its end or to the path's last node, unless something on the way forbids it.
    fn follow(&mut self, first: Step, mut price: Cost, visited: &mut Vec<NodeId>) {
        let spare = &self.trails.spare;
        let mut step = first;
        loop {
            self.work += 1;
            let node = self.head(step.0);
            price += sharing_price(spare.graph.costs[step.0.span]);
            let Some(next @ (hop, wavelength)) = self.trails.after(step).filter(|_| node != self.wanted.ends[1]) else {
                if self.improves(node, price) {
                    self.reach(node, price, Some(first));
                }
                return;
            };
            visited.push(node);
            if !self.is_open(hop)
                || !spare.can_share(hop.span, wavelength, &self.wanted.primary)
                || visited.contains(&self.head(hop))
            {
                return;
            }
            step = next;
        }
    }

    fn is_open(&self, hop: Hop) -> bool {
        !self.wanted.closed.has(hop.span) && self.wanted.only.is_none_or(|path| path.contains(&hop))
    }

    fn improves(&self, node: NodeId, price: Cost) -> bool {
        price < self.below && self.reached[node].is_none_or(|arrival| price < arrival.price)
    }

    fn reach(&mut self, node: NodeId, price: Cost, by: Option<Step>) {
        self.reached[node] = Some(Arrival { price, by });
        self.frontier.push(Reverse((price, node)));
        if node == self.wanted.ends[1] {
            self.below = price;
        }
    }

    /// The node that `hop` leads to.
    fn head(&self, hop: Hop) -> NodeId {
        self.trails.spare.graph.origin(hop.reversed())
    }

    /// The first step and the last node of each stretch on the way to `node`, last stretch first.
    fn stretches_to(&self, mut node: NodeId) -> impl Iterator<Item = (Step, NodeId)> {
        std::iter::from_fn(move || {
            let first = self.reached[node]?.by?;
            let end = std::mem::replace(&mut node, self.trails.spare.graph.origin(first.0));
            Some((first, end))
        })
    }

    /// The steps from `first` along its trail as far as `end`.
    fn stretch(&self, first: Step, end: NodeId) -> impl Iterator<Item = Step> {
        std::iter::successors(Some(first), move |&step| self.trails.after(step).filter(|_| self.head(step.0) != end))
    }
}
