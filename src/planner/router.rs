//! Cheapest paths, and cheapest pairs of span-disjoint paths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::{Cost, Exit, Graph};
use crate::plan::{Hop, NodeId, Table};

/// A connection's paths, each from its side A to its side B. An unprotected one has no protection hops.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub primary: Vec<Hop>,
    pub protection: Vec<Hop>,
}

/// Dijkstra's algorithm, with buffers that last: a search calls it millions of times, and mostly to learn that no
/// path is cheap enough.
pub struct Router<'a> {
    graph: &'a Graph,
    /// The least cost to each node so far, and the hop that reached it.
    reached: Table<NodeId, (Cost, Option<Hop>)>,
    touched: Vec<NodeId>,
    frontier: BinaryHeap<Reverse<(Cost, NodeId)>>,
    /// Exits looked at. The searches measure their effort by this and not by the clock.
    pub work: u64,
}

impl<'a> Router<'a> {
    const UNREACHED: (Cost, Option<Hop>) = (Cost::UNBOUNDED, None);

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
        self.touched.drain(..).for_each(|node| self.reached[node] = Self::UNREACHED);
        self.frontier.clear();
        self.reach(from, Cost::ZERO, None);
        while let Some(Reverse((cost, node))) = self.frontier.pop() {
            if node == to {
                return Some((self.path_to(to), cost));
            } else if cost > self.reached[node].0 {
                continue;
            }
            let exits = &self.graph.exits[node];
            self.work += exits.len() as u64;
            for &exit in exits {
                let Some(onward) = price(exit).map(|price| cost + price) else { continue };
                if onward < below.min(self.reached[exit.to].0).min(self.reached[to].0) {
                    self.reach(exit.to, onward, Some(exit.hop));
                }
            }
        }
        None
    }

    /// The shortest path over the hops that are `open`.
    pub fn shortest(&mut self, ends: [NodeId; 2], open: impl Fn(Hop) -> bool) -> Option<Vec<Hop>> {
        self.cheapest(ends, Cost::UNBOUNDED, |exit| open(exit.hop).then_some(exit.cost)).map(|(path, _)| path)
    }

    /// The two span-disjoint paths of least total length, the shorter as primary (Suurballe's algorithm).
    ///
    /// The second path may undo hops of the first, so a shortest path that blocks every other is no trap. Across a
    /// bridge there is only a primary.
    pub fn pair(&mut self, ends: [NodeId; 2]) -> Option<Route> {
        let first = self.shortest(ends, |_| true)?;
        // Prices relative to the first search's distances make undoing a hop free and leave none negative.
        let (graph, farthest) = (self.graph, self.graph.cost(&first));
        let distance: Table<NodeId, _> = self.reached.values().map(|&(cost, _)| cost.min(farthest)).collect();
        let second = self.cheapest(ends, Cost::UNBOUNDED, |exit| {
            if first.contains(&exit.hop.reversed()) {
                return Some(Cost::ZERO);
            }
            (!first.contains(&exit.hop)).then(|| exit.cost + distance[graph.origin(exit.hop)] - distance[exit.to])
        });
        let Some((second, _)) = second else { return Some(Route { primary: first, protection: Vec::new() }) };

        let both = [first, second].concat();
        let kept = |hop: Hop| both.contains(&hop) && !both.contains(&hop.reversed());
        let primary = self.shortest(ends, kept)?;
        let protection = self.shortest(ends, |hop| kept(hop) && !primary.contains(&hop))?;
        Some(Route { primary, protection })
    }

    #[inline]
    fn reach(&mut self, node: NodeId, cost: Cost, by: Option<Hop>) {
        self.reached[node] = (cost, by);
        self.touched.push(node);
        self.frontier.push(Reverse((cost, node)));
    }

    fn path_to(&self, node: NodeId) -> Vec<Hop> {
        let before = |&hop: &Hop| self.reached[self.graph.origin(hop)].1;
        let mut path: Vec<_> = std::iter::successors(self.reached[node].1, before).collect();
        path.reverse();
        path
    }
}
