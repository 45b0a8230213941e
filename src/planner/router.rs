//! Cheapest paths, and cheapest pairs of span-disjoint paths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::{Cost, Exit, Graph};
use crate::plan::{Hop, NodeId, SpanId, Table};

/// A connection's paths, each from its side A to its side B. An unprotected one has no protection hops.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub primary: Vec<Hop>,
    pub protection: Vec<Hop>,
}

/// `path` from its far end.
pub fn reversed(path: &[Hop]) -> Vec<Hop> {
    path.iter().rev().map(|hop| hop.reversed()).collect()
}

/// Dijkstra's algorithm, with buffers that last: a search calls it millions of times, and mostly to learn that no
/// path is cheap enough.
pub struct Router<'a> {
    graph: &'a Graph,
    /// The cheapest way to each node that the present search has found.
    reached: Table<NodeId, Arrival>,
    /// The nodes that it has reached. Only these need resetting for the next search.
    touched: Vec<NodeId>,
    frontier: BinaryHeap<Reverse<(Cost, NodeId)>>,
    /// How many exits it has looked at, plus what its callers add for their own work in the same units.
    ///
    /// The searches measure their effort by this and not by the clock, so that a seed gives one plan on any host.
    pub work: u64,
}

#[derive(Clone, Copy)]
struct Arrival {
    cost: Cost,
    /// The last hop of the way there. The node at which the search starts has none.
    by: Option<Hop>,
}

impl<'a> Router<'a> {
    const UNREACHED: Arrival = Arrival { cost: Cost::UNBOUNDED, by: None };

    pub fn new(graph: &'a Graph) -> Self {
        let reached = graph.exits.values().map(|_| Self::UNREACHED).collect();
        Self { graph, reached, touched: Vec::new(), frontier: BinaryHeap::new(), work: 0 }
    }

    /// The cheapest path and its price, if that is under `below`. An exit with no `price` is closed.
    #[inline]
    pub fn cheapest(
        &mut self,
        [from, to]: [NodeId; 2],
        below: Cost,
        price: impl Fn(Exit) -> Option<Cost>,
    ) -> Option<(Vec<Hop>, Cost)> {
        self.start_at(from);
        while let Some(Reverse((cost, node))) = self.frontier.pop() {
            if node == to {
                return Some((self.path_to(to), cost));
            }
            if cost > self.reached[node].cost {
                // A cheaper way to this node was found after this entry was queued.
                continue;
            }
            let exits = &self.graph.exits[node];
            self.work += exits.len() as u64;
            for &exit in exits {
                let Some(price) = price(exit) else { continue };
                let onward = cost + price;
                let to_beat = below.min(self.reached[exit.to].cost).min(self.reached[to].cost);
                if onward < to_beat {
                    self.reach(exit.to, onward, Some(exit.hop));
                }
            }
        }
        None
    }

    /// Finds the [`Self::distance`] over `open` hops from `from` to every node that is nearer than `below`.
    pub fn explore(&mut self, from: NodeId, below: Cost, open: impl Fn(Hop) -> bool) {
        self.start_at(from);
        while let Some(Reverse((cost, node))) = self.frontier.pop() {
            if cost > self.reached[node].cost {
                continue;
            }
            let exits = &self.graph.exits[node];
            self.work += exits.len() as u64;
            for exit in exits.iter().filter(|exit| open(exit.hop)) {
                if cost + exit.cost < below.min(self.reached[exit.to].cost) {
                    self.reach(exit.to, cost + exit.cost, Some(exit.hop));
                }
            }
        }
    }

    /// How far `node` is, just after [`Self::explore`]. It is [`Cost::UNBOUNDED`] if that did not reach it.
    pub fn distance(&self, node: NodeId) -> Cost {
        self.reached[node].cost
    }

    /// The shortest path over the hops that are `open`.
    pub fn shortest(&mut self, ends: [NodeId; 2], open: impl Fn(Hop) -> bool) -> Option<Vec<Hop>> {
        self.cheapest(ends, Cost::UNBOUNDED, |exit| open(exit.hop).then_some(exit.cost)).map(|(path, _)| path)
    }

    /// The two span-disjoint paths of least total length, the shorter as primary (Suurballe's algorithm).
    ///
    /// The shortest path may block every second path although a disjoint pair exists. So the second search may run
    /// backwards along the first path, which cancels those hops, and the two paths are then drawn from what is left.
    /// If a single span separates the ends, there is only a primary.
    pub fn pair(&mut self, ends: [NodeId; 2]) -> Option<Route> {
        self.pair_over(ends, |_| true)
    }

    /// The same over the spans that are `open`.
    pub fn pair_over(&mut self, ends: [NodeId; 2], open: impl Fn(SpanId) -> bool) -> Option<Route> {
        let graph = self.graph;
        let first = self.shortest(ends, |hop| open(hop.span))?;
        // Cancelling a hop has a negative cost, which Dijkstra's algorithm cannot take. Pricing each hop relative to
        // the first search's distances makes cancelling free and leaves no price negative. That search stopped at the
        // far end, so any node beyond it counts as being that far.
        let farthest = graph.cost(&first);
        let distance: Table<NodeId, _> = self.reached.values().map(|arrival| arrival.cost.min(farthest)).collect();
        let second = self.cheapest(ends, Cost::UNBOUNDED, |exit| {
            if first.contains(&exit.hop.reversed()) {
                Some(Cost::ZERO)
            } else if first.contains(&exit.hop) || !open(exit.hop.span) {
                None
            } else {
                Some(exit.cost + distance[graph.origin(exit.hop)] - distance[exit.to])
            }
        });
        let Some((second, _)) = second else { return Some(Route { primary: first, protection: Vec::new() }) };

        let both = [first, second].concat();
        let kept = |hop: Hop| both.contains(&hop) && !both.contains(&hop.reversed());
        let primary = self.shortest(ends, kept)?;
        let protection = self.shortest(ends, |hop| kept(hop) && !primary.contains(&hop))?;
        Some(Route { primary, protection })
    }

    #[inline]
    fn start_at(&mut self, from: NodeId) {
        for node in self.touched.drain(..) {
            self.reached[node] = Self::UNREACHED;
        }
        self.frontier.clear();
        self.reach(from, Cost::ZERO, None);
    }

    #[inline]
    fn reach(&mut self, node: NodeId, cost: Cost, by: Option<Hop>) {
        self.reached[node] = Arrival { cost, by };
        self.touched.push(node);
        self.frontier.push(Reverse((cost, node)));
    }

    fn path_to(&self, node: NodeId) -> Vec<Hop> {
        let mut path = Vec::new();
        let mut here = node;
        while let Some(hop) = self.reached[here].by {
            path.push(hop);
            here = self.graph.origin(hop);
        }
        path.reverse();
        path
    }
}
