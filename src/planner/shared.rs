//! Shared path protection (SPP): disjoint pairs whose protection paths share wavelengths wherever no single cut needs
//! both. Wavelength conversion is free, so a span's spare capacity is the most that any one cut switches onto it.

use std::sync::Arc;

use super::cooling::CoolingSchedule;
use super::graph::{Cost, Graph, SpanSet};
use super::problem::Problem;
use super::reroute::{self, Sharing, Solution, sharing_price};
use super::router::Route;
use super::workspace::Workspace;
use crate::plan::{ConnectionId, Hop, SpanId, Table};

pub type Routes = Table<ConnectionId, Arc<Route>>;

/// The spare capacity that `routes` need.
pub fn spare(graph: &Graph, routes: &Routes) -> Cost {
    let working: Cost = routes.values().map(|route| graph.cost(&route.primary)).sum();
    total(graph, routes) - working
}

/// The working and spare capacity that `routes` need.
pub fn total(graph: &Graph, routes: &Routes) -> Cost {
    Solution::new(SharedCapacity::new(graph), routes.clone()).sharing.cost
}

/// Routes of low total capacity. The search starts from the 1+1 pairs, or from the `given` routes if they are cheaper
/// and keep any bound on latency. `progress` is told the share done.
pub fn solve(
    problem: &Problem,
    given: Option<&Routes>,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Routes {
    let solution = |routes| Solution::new(SharedCapacity::new(&problem.graph), routes);
    let mut start = solution(problem.pairs());
    if let Some(given) = given
        && given.values().all(|route| problem.admits(route))
        && total(&problem.graph, given) < start.sharing.cost
    {
        start = solution(given.clone());
    }
    reroute::improve(problem, start, Cost::ZERO, schedule, progress).placements
}

/// `routes` with shorter protection paths, where those need no more capacity.
pub fn shorten(problem: &Problem, routes: Routes, schedule: CoolingSchedule) -> Routes {
    let start = Solution::new(SharedCapacity::new(&problem.graph), routes);
    reroute::shorten(problem, start, Cost::ZERO, schedule).placements
}

/// The capacity that a set of routes needs under SPP, kept up to date as routes are added and removed.
#[derive(Clone)]
struct SharedCapacity<'a> {
    graph: &'a Graph,
    /// For each span that may be cut, the load that this puts on other spans, sorted by span.
    switched: Table<SpanId, Vec<Load>>,
    /// For each span, an entry for each of its spare wavelengths. Entry `n` counts the cuts that switch more than `n`
    /// wavelengths onto the span, so the last wavelength can be given up when its count falls to zero.
    wavelengths: Table<SpanId, Vec<u32>>,
    /// Working and spare capacity together.
    cost: Cost,
}

/// The connections that one cut switches onto `span`, which each take a wavelength there.
#[derive(Clone)]
struct Load {
    span: SpanId,
    connections: Vec<ConnectionId>,
}

impl<'a> SharedCapacity<'a> {
    fn new(graph: &'a Graph) -> Self {
        Self {
            graph,
            switched: graph.costs.values().map(|_| Vec::new()).collect(),
            wavelengths: graph.costs.values().map(|_| Vec::new()).collect(),
            cost: Cost::ZERO,
        }
    }

    /// Calls `change` for each pair of a span of the primary, which may be cut, and a span of the protection, which
    /// then takes its traffic. It is given that cut's load on the protection span, and that span's entry in
    /// `wavelengths`. The cost follows any spare wavelengths that it adds or gives up.
    fn change_loads(&mut self, route: &Route, change: impl Fn(&mut Vec<ConnectionId>, &mut Vec<u32>)) {
        for &Hop { span, .. } in &route.protection {
            let cuts_needing = &mut self.wavelengths[span];
            let spare_before = cuts_needing.len();
            for cut in &route.primary {
                let loads = &mut self.switched[cut.span];
                let index = match loads.binary_search_by_key(&span, |load| load.span) {
                    Ok(index) => index,
                    Err(index) => {
                        loads.insert(index, Load { span, connections: Vec::new() });
                        index
                    }
                };
                change(&mut loads[index].connections, cuts_needing);
            }
            let spare_added = cuts_needing.len() as i64 - spare_before as i64;
            self.cost += Cost(self.graph.costs[span].0 * spare_added);
        }
    }

    /// Whether `load` takes every spare wavelength of its span.
    fn is_full(&self, load: &Load) -> bool {
        load.connections.len() == self.wavelengths[load.span].len()
    }

    /// Fills `full` with the spans on which some cut of `primary` uses every spare wavelength already. A connection
    /// with that primary cannot share a wavelength there.
    fn find_full_spans(&self, primary: &[Hop], full: &mut SpanSet) {
        full.clear();
        for cut in primary {
            for load in &self.switched[cut.span] {
                if self.is_full(load) {
                    full.insert(load.span);
                }
            }
        }
    }
}

impl Sharing for SharedCapacity<'_> {
    type Placement = Arc<Route>;

    fn cost(&self) -> Cost {
        self.cost
    }

    fn add(&mut self, id: ConnectionId, route: &Arc<Route>) {
        self.cost += self.graph.cost(&route.primary);
        self.change_loads(route, |load, cuts_needing| {
            if cuts_needing.len() == load.len() {
                cuts_needing.push(0);
            }
            cuts_needing[load.len()] += 1;
            load.push(id);
        });
    }

    fn remove(&mut self, id: ConnectionId, route: &Arc<Route>) {
        self.cost -= self.graph.cost(&route.primary);
        self.change_loads(route, |load, cuts_needing| {
            load.retain(|&other| other != id);
            cuts_needing[load.len()] -= 1;
            cuts_needing.pop_if(|cuts| *cuts == 0);
        });
    }

    fn protect(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        primary: &[Hop],
        below: Cost,
    ) -> Option<(Arc<Route>, Cost)> {
        let Workspace { problem, router, spare: full, own, .. } = workspace;
        own.set(primary);
        self.find_full_spans(primary, full);
        // About what that took, in the router's units of work.
        router.work += primary.iter().map(|cut| self.switched[cut.span].len() as u64 / 4).sum::<u64>();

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

    /// One connection from each cut that fills the span.
    fn holders(&self, workspace: &mut Workspace, span: SpanId) -> Vec<ConnectionId> {
        workspace.router.work += self.switched.len() as u64;
        let mut holders = Vec::new();
        for loads in self.switched.values() {
            let Ok(index) = loads.binary_search_by_key(&span, |load| load.span) else { continue };
            let load = &loads[index];
            if self.is_full(load) && !load.connections.iter().any(|id| holders.contains(id)) {
                holders.push(workspace.rng.pick(&load.connections));
            }
        }
        holders
    }
}
