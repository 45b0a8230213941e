//! Shared path protection (SPP): disjoint pairs whose protection paths share wavelengths wherever no single cut needs
//! both. Wavelength conversion is free, so a span's spare capacity is the most that any one cut switches onto it.

use std::sync::Arc;

use super::cooling::CoolingSchedule;
use super::graph::{Cost, SpanSet};
use super::problem::{Failure, Problem};
use super::reroute::{self, Sharing, Solution, sharing_price};
use super::router::Route;
use super::workspace::Workspace;
use crate::plan::{ConnectionId, Hop, SpanId, Table};

pub type Routes = Table<ConnectionId, Arc<Route>>;

/// The spare capacity that `routes` need.
pub fn spare(problem: &Problem, routes: &Routes) -> Cost {
    let working: Cost = routes.values().map(|route| problem.graph.cost(&route.primary)).sum();
    total(problem, routes) - working
}

/// The working and spare capacity that `routes` need.
pub fn total(problem: &Problem, routes: &Routes) -> Cost {
    Solution::new(SharedCapacity::new(problem), routes.clone()).sharing.cost
}

/// Routes of low total capacity. The search starts from the 1+1 pairs, or from the `given` routes if they are cheaper
/// and keep any bound on latency. `progress` is told the share done.
pub fn solve(
    problem: &Problem,
    given: Option<&Routes>,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Routes {
    let solution = |routes| Solution::new(SharedCapacity::new(problem), routes);
    let mut start = solution(problem.pairs());
    if let Some(given) = given
        && given.iter().all(|(id, route)| problem.admits(id, route))
        && total(problem, given) < start.sharing.cost
    {
        start = solution(given.clone());
    }
    reroute::improve(problem, start, Cost::ZERO, schedule, progress).placements
}

/// `routes` with shorter protection paths, where those need no more capacity.
pub fn shorten(problem: &Problem, routes: Routes, schedule: CoolingSchedule) -> Routes {
    let start = Solution::new(SharedCapacity::new(problem), routes);
    reroute::shorten(problem, start, Cost::ZERO, schedule).placements
}

/// The capacity that a set of routes needs under SPP, kept up to date as routes are added and removed.
#[derive(Clone)]
struct SharedCapacity<'a> {
    problem: &'a Problem,
    /// For each failure, the load that it puts on other spans, sorted by span.
    switched: Table<Failure, Vec<Load>>,
    /// For each span, an entry for each of its spare wavelengths. Entry `n` counts the failures that need more than `n`
    /// wavelengths of the span, so the last wavelength can be given up when its count falls to zero.
    wavelengths: Table<SpanId, Vec<u32>>,
    /// Working and spare capacity together.
    cost: Cost,
}

/// The connections that one failure switches onto `span`, which each ask for a wavelength there.
#[derive(Clone)]
struct Load {
    span: SpanId,
    connections: Vec<ConnectionId>,
    /// How many of them are to survive the failure.
    promised: u32,
}

impl Load {
    /// Those that are not to survive matter only in that they could take the wavelength of one that is.
    fn needs(&self) -> usize {
        if self.promised > 0 { self.connections.len() } else { 0 }
    }
}

impl<'a> SharedCapacity<'a> {
    fn new(problem: &'a Problem) -> Self {
        Self {
            problem,
            switched: (0..problem.failure_count()).map(|_| Vec::new()).collect(),
            wavelengths: problem.graph.costs.values().map(|_| Vec::new()).collect(),
            cost: Cost::ZERO,
        }
    }

    /// Calls `change` on the load that each failure of the primary puts on each span of the protection, and tells it
    /// whether `id` is to survive that failure. The spare wavelengths and the cost follow.
    fn change_loads(&mut self, id: ConnectionId, route: &Route, change: impl Fn(&mut Load, bool)) {
        for (failure, is_promised) in self.problem.failures(id, &route.primary) {
            let loads = &mut self.switched[failure];
            for &Hop { span, .. } in &route.protection {
                let index = loads.binary_search_by_key(&span, |load| load.span).unwrap_or_else(|index| {
                    loads.insert(index, Load { span, connections: Vec::new(), promised: 0 });
                    index
                });
                let before = loads[index].needs();
                change(&mut loads[index], is_promised);
                let after = loads[index].needs();

                let needing = &mut self.wavelengths[span];
                let spare_before = needing.len();
                needing.resize(spare_before.max(after), 0);
                (before..after).for_each(|wavelength| needing[wavelength] += 1);
                (after..before).for_each(|wavelength| needing[wavelength] -= 1);
                while needing.pop_if(|failures| *failures == 0).is_some() {}
                self.cost += Cost(self.problem.graph.costs[span].0 * (needing.len() as i64 - spare_before as i64));
            }
        }
    }

    /// Fills `full` with the spans on which some failure of `primary` uses every spare wavelength already. Connection
    /// `id` on that primary cannot share a wavelength there. Returns about the work that this took.
    fn find_full_spans(&self, id: ConnectionId, primary: &[Hop], full: &mut SpanSet) -> u64 {
        full.clear();
        let mut work = 0;
        for (failure, is_promised) in self.problem.failures(id, primary) {
            for load in &self.switched[failure] {
                if (is_promised || load.promised > 0) && load.connections.len() >= self.wavelengths[load.span].len() {
                    full.insert(load.span);
                }
            }
            work += self.switched[failure].len() as u64 / 4;
        }
        work
    }
}

impl Sharing for SharedCapacity<'_> {
    type Placement = Arc<Route>;

    fn cost(&self) -> Cost {
        self.cost
    }

    fn add(&mut self, id: ConnectionId, route: &Arc<Route>) {
        self.cost += self.problem.graph.cost(&route.primary);
        self.change_loads(id, route, |load, is_promised| {
            load.connections.push(id);
            load.promised += u32::from(is_promised);
        });
    }

    fn remove(&mut self, id: ConnectionId, route: &Arc<Route>) {
        self.cost -= self.problem.graph.cost(&route.primary);
        self.change_loads(id, route, |load, is_promised| {
            load.connections.retain(|&other| other != id);
            load.promised -= u32::from(is_promised);
        });
    }

    fn protect(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        primary: &[Hop],
        below: Cost,
    ) -> Option<(Arc<Route>, Cost)> {
        workspace.keep_off(id, primary);
        let Workspace { problem, router, spare: full, own, .. } = workspace;
        router.work += self.find_full_spans(id, primary, full);
        let (protection, price) = router.cheapest(problem.demands[id].ends, below, |exit| {
            let span = exit.hop.span;
            if own.has(span) {
                return None;
            }
            let can_share = !full.has(span) && !self.wavelengths[span].is_empty();
            Some(if can_share { sharing_price(exit.cost) } else { exit.cost })
        })?;
        Some((Arc::new(Route { primary: primary.to_vec(), protection }), price))
    }

    /// One connection from each failure that fills the span.
    fn holders(&self, workspace: &mut Workspace, span: SpanId) -> Vec<ConnectionId> {
        workspace.router.work += self.switched.len() as u64;
        let mut holders = Vec::new();
        for loads in self.switched.values() {
            let Ok(index) = loads.binary_search_by_key(&span, |load| load.span) else { continue };
            let load = &loads[index];
            if load.needs() == self.wavelengths[span].len() && !load.connections.iter().any(|id| holders.contains(id)) {
                holders.push(workspace.rng.pick(&load.connections));
            }
        }
        holders
    }
}
