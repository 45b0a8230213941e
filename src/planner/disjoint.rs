//! The cheapest pair of paths among those that share the fewest risks.
//!
//! Finding a pair that shares no risk is NP-hard, so this is a branch and bound. A *branch* bars some spans to each path,
//! and tolerates some risks. Its bound is the shortest path that each may take, with no regard for the other. Where those
//! two share a span, one of them must give it up. Where they share a risk, one must give that up, or it is tolerated.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use super::graph::{Cost, Graph};
use super::latency::Limit;
use super::router::{Route, Router};
use crate::plan::{Hop, NodeId, RiskId, SpanId};

/// After this many branches, the best pair so far is taken. Networks of up to a few dozen nodes need far fewer.
const MOST_BRANCHES: usize = 5_000;

/// How many risks a pair shares, and then its length. The least is the best.
type Rank = (usize, Cost);

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Branch {
    barred: [BTreeSet<SpanId>; 2],
    tolerated: Vec<RiskId>,
}

/// A branch, with its bound and its two shortest paths.
type Waiting = (Rank, Branch, [Vec<Hop>; 2]);

struct Search<'a, 'g> {
    graph: &'a Graph,
    router: &'a mut Router<'g>,
    ends: [NodeId; 2],
    limit: Limit,
    best: (Rank, Route),
    waiting: BinaryHeap<Reverse<Waiting>>,
}

/// The best pair between `ends` that keeps the `limit`. `cheapest` is the best of those that share no span.
pub fn fewest_risks(graph: &Graph, router: &mut Router, ends: [NodeId; 2], cheapest: Route, limit: Limit) -> Route {
    let risks = &graph.network.risks;
    let shared = risks.shared(ends, [&cheapest.primary, &cheapest.protection]);
    let parts_the_ends =
        |&risk: &RiskId| router.shortest(ends, |hop| !risks.all[risk].spans.contains(&hop.span)).is_none();
    let unavoidable: Vec<_> = shared.iter().copied().filter(parts_the_ends).collect();
    let least = (unavoidable.len(), graph.cost(&cheapest.primary) + graph.cost(&cheapest.protection));

    let mut search =
        Search { graph, router, ends, limit, best: ((shared.len(), least.1), cheapest), waiting: [].into() };
    if search.best.0 > least {
        search.add(Branch { tolerated: unavoidable, ..Branch::default() });
    }
    for _ in 0..MOST_BRANCHES {
        match search.waiting.pop() {
            Some(Reverse((bound, branch, paths))) if bound.max(least) < search.best.0 => search.split(branch, paths),
            _ => break,
        }
    }
    search.best.1
}

impl Search<'_, '_> {
    fn shortest(&mut self, barred: &BTreeSet<SpanId>) -> Option<Vec<Hop>> {
        let path = self.router.shortest(self.ends, |hop| !barred.contains(&hop.span))?;
        self.limit.bounds.total.is_none_or(|most| self.graph.network.delay(&path) <= most).then_some(path)
    }

    fn add(&mut self, branch: Branch) {
        let [Some(one), Some(other)] = branch.barred.each_ref().map(|barred| self.shortest(barred)) else { return };
        let bound = (branch.tolerated.len(), self.graph.cost(&one) + self.graph.cost(&other));
        self.waiting.push(Reverse((bound, branch, [one, other])));
    }

    fn split(&mut self, branch: Branch, [one, other]: [Vec<Hop>; 2]) {
        // A good pair early on rules out many branches.
        self.pair_up(&one, &branch.tolerated);
        self.pair_up(&other, &branch.tolerated);

        let risks = &self.graph.network.risks;
        let shared_risk = risks.shared(self.ends, [&one, &other]).into_iter().find(|it| !branch.tolerated.contains(it));
        let shared_span = one.iter().map(|hop| hop.span).find(|&span| other.iter().any(|hop| hop.span == span));
        let contested = match (shared_risk, shared_span) {
            (Some(risk), _) => {
                self.add(Branch { tolerated: [&branch.tolerated[..], &[risk]].concat(), ..branch.clone() });
                risks.all[risk].spans.clone()
            }
            (None, Some(span)) => [span].into(),
            (None, None) => return self.consider([one, other]),
        };
        // While both are barred alike, it makes no difference which gives way.
        for path in 0..if branch.barred[0] == branch.barred[1] { 1 } else { 2 } {
            let mut narrower = branch.clone();
            narrower.barred[path].extend(&contested);
            self.add(narrower);
        }
    }

    /// Tries `path` with the shortest other that shares only `tolerated` risks.
    fn pair_up(&mut self, path: &[Hop], tolerated: &[RiskId]) {
        let risks = &self.graph.network.risks;
        let to_avoid = risks.claimed_on(path).into_iter().filter(|&risk| risks.is_promised(risk, self.ends, tolerated));
        let barred = to_avoid.flat_map(|risk| &risks.all[risk].spans).copied().chain(path.iter().map(|hop| hop.span));
        if let Some(other) = self.shortest(&barred.collect()) {
            self.consider([path.to_vec(), other]);
        }
    }

    /// The two `paths` must share no span.
    fn consider(&mut self, mut paths: [Vec<Hop>; 2]) {
        let Self { graph, ends, limit, .. } = *self;
        paths.sort_by_key(|path| graph.cost(path));
        let [primary, protection] = paths;
        let shared = graph.network.risks.shared(ends, [&primary, &protection]).len();
        let rank = (shared, graph.cost(&primary) + graph.cost(&protection));
        let route = Route { primary, protection };
        if rank < self.best.0 && limit.admits(&graph.network, &route) {
            self.best = (rank, route);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Scheme, Survive};
    use crate::planner::Request;
    use crate::planner::prepare::Prepared;
    use crate::planner::tests::{QUICK, random_network, source};

    /// Every path from the end of `path` to `to` that comes to no node twice.
    fn all_paths(graph: &Graph, from: NodeId, to: NodeId, path: &mut Vec<Hop>, found: &mut Vec<Vec<Hop>>) {
        if from == to {
            return found.push(path.clone());
        }
        for exit in &graph.exits[from] {
            if path.iter().all(|&hop| graph.origin(hop) != exit.to) {
                path.push(exit.hop);
                all_paths(graph, exit.to, to, path, found);
                path.pop();
            }
        }
    }

    #[test]
    fn it_finds_what_trying_every_pair_finds() {
        let (mut avoided, mut tolerated) = (0, 0);
        for seed in 0..60 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut table = "a,b,km,duct\n".to_owned();
            for row in random_network(seed, 7).lines().filter(|row| row.ends_with(|c: char| c.is_ascii_digit())) {
                let ducts = Vec::from_iter((0..rng.usize(..3)).map(|_| format!("D{}", rng.u32(..6))));
                table += &format!("{row},{}\n", ducts.join(" "));
            }
            let request = Request { survive: Some([Survive::Risks, Survive::Nodes][seed as usize % 2]), ..QUICK };
            let problem = Prepared::new(source(&table), Scheme::Cpp, &request).unwrap().problem;
            let graph = &problem.graph;
            for demand in problem.demands.values() {
                let rank = |one: &[Hop], other: &[Hop]| {
                    (graph.network.risks.shared(demand.ends, [one, other]).len(), graph.cost(one) + graph.cost(other))
                };
                let mut paths = Vec::new();
                all_paths(graph, demand.ends[0], demand.ends[1], &mut Vec::new(), &mut paths);
                let pairs = paths.iter().flat_map(|one| paths.iter().map(move |other| (one, other)));
                let disjoint = pairs.filter(|(one, other)| one.iter().all(|a| other.iter().all(|b| a.span != b.span)));
                let ranks = Vec::from_iter(disjoint.map(|(one, other)| rank(one, other)));
                let best = *ranks.iter().min().unwrap();
                assert_eq!(rank(&demand.pair.primary, &demand.pair.protection), best, "{table}");
                assert_eq!(demand.exposed_to.len(), best.0);
                avoided += usize::from(ranks.iter().any(|other| other.1 < best.1));
                tolerated += usize::from(best.0 > 0);
            }
        }
        assert!(avoided > 100 && tolerated > 100, "{avoided} {tolerated}");
    }
}
