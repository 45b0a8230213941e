//! Shared path protection (SPP): disjoint pairs whose protection paths share wavelengths wherever no single cut needs
//! both. Wavelength conversion is free, so a span's spare capacity is the most that any one cut switches onto it.

use std::sync::Arc;

use rayon::prelude::*;

use super::cooling::CoolingSchedule;
use super::graph::{Cost, Graph};
use super::problem::{Problem, RoutedDemand};
use super::router::{Route, Router};
use super::workspace::Workspace;
use crate::base::hash::mix_all;
use crate::plan::{ConnectionId, Hop, SpanId, Table};

const CHAINS: u64 = 2;
const MOST_REMOVED: u64 = 8;

pub type Routes = Table<ConnectionId, Arc<Route>>;

/// The spare capacity that `routes` need.
pub fn spare(graph: &Graph, routes: &Routes) -> Cost {
    SharedCapacity::of(graph, routes).cost - routes.values().map(|route| graph.cost(&route.primary)).sum()
}

/// Routes of low total capacity. `progress` is told the share done.
pub fn solve(problem: &Problem, schedule: CoolingSchedule, progress: &mut dyn FnMut(f64)) -> Routes {
    let pairs: Routes = problem.demands.values().map(|demand| demand.pair.clone()).collect();
    let protected: Vec<_> = pairs.ids().filter(|&id| !pairs[id].protection.is_empty()).collect();
    let mut router = Router::new(&problem.graph);
    let choices = problem.demands.values().map(|demand| primaries(&mut router, &problem.graph, demand)).collect();
    let chain = |number| Chain {
        workspace: Workspace::new(problem, mix_all([schedule.seed, number])),
        choices: &choices,
        capacity: SharedCapacity::of(&problem.graph, &pairs),
        routes: pairs.clone(),
    };
    let mut chains: Vec<_> = (0..CHAINS).map(chain).collect();
    let mut best = (chains[0].capacity.cost, pairs);
    for epoch in (0..CoolingSchedule::EPOCHS).filter(|_| !protected.is_empty()) {
        chains.par_iter_mut().for_each(|chain| {
            while chain.workspace.router.work < schedule.work / CHAINS / CoolingSchedule::EPOCHS * (epoch + 1) {
                chain.step(&protected, schedule.threshold(epoch));
            }
        });
        for chain in &chains {
            if chain.capacity.cost < best.0 {
                best = (chain.capacity.cost, chain.routes.clone());
            }
        }
        progress((epoch + 1) as f64 / CoolingSchedule::EPOCHS as f64);
    }
    best.1
}

/// The primaries worth trying, shortest first: the shortest path, its detours round each span, and the 1+1 pair.
fn primaries(router: &mut Router, graph: &Graph, demand: &RoutedDemand) -> Vec<Vec<Hop>> {
    let detours =
        demand.shortest.iter().filter_map(|shunned| router.shortest(demand.ends, |hop| hop.span != shunned.span));
    let mut paths = Vec::new();
    for path in [&demand.shortest, &demand.pair.primary, &demand.pair.protection].into_iter().cloned().chain(detours) {
        if !path.is_empty() && !paths.contains(&path) {
            paths.push(path);
        }
    }
    paths.sort_by_key(|path| graph.cost(path));
    paths
}

/// What each cut would switch onto each span.
struct SharedCapacity<'a> {
    graph: &'a Graph,
    /// For each span that may be cut, the spans that take its traffic and how many wavelengths each, in order.
    switched: Table<SpanId, Vec<(SpanId, usize)>>,
    /// For each span's spare wavelengths, how many cuts need that one.
    wavelengths: Table<SpanId, Vec<u32>>,
    /// Working and spare.
    cost: Cost,
}

impl<'a> SharedCapacity<'a> {
    fn of(graph: &'a Graph, routes: &Routes) -> Self {
        let (switched, wavelengths) = (graph.costs.values(), graph.costs.values());
        let mut capacity = Self {
            graph,
            switched: switched.map(|_| Vec::new()).collect(),
            wavelengths: wavelengths.map(|_| Vec::new()).collect(),
            cost: Cost::ZERO,
        };
        routes.values().for_each(|route| capacity.add(route));
        capacity
    }

    fn add(&mut self, route: &Route) {
        self.cost += self.graph.cost(&route.primary);
        self.each_load(route, |load, wavelengths| {
            if wavelengths.len() == *load {
                wavelengths.push(0);
            }
            wavelengths[*load] += 1;
            *load += 1;
        });
    }

    fn remove(&mut self, route: &Route) {
        self.cost -= self.graph.cost(&route.primary);
        self.each_load(route, |load, wavelengths| {
            *load -= 1;
            wavelengths[*load] -= 1;
            wavelengths.pop_if(|needed| *needed == 0);
        });
    }

    /// Lets `change` at the load of each cut of the primary on each span of the protection, and keeps the cost.
    fn each_load(&mut self, route: &Route, change: impl Fn(&mut usize, &mut Vec<u32>)) {
        for &Hop { span, .. } in &route.protection {
            let (before, wavelengths) = (self.wavelengths[span].len(), &mut self.wavelengths[span]);
            for cut in &route.primary {
                let loads = &mut self.switched[cut.span];
                let place = loads.binary_search_by_key(&span, |load| load.0).unwrap_or_else(|place| {
                    loads.insert(place, (span, 0));
                    place
                });
                change(&mut loads[place].1, wavelengths);
            }
            self.cost += Cost(self.graph.costs[span].0 * (wavelengths.len() as i64 - before as i64));
        }
    }
}

struct Chain<'a> {
    workspace: Workspace<'a>,
    choices: &'a Table<ConnectionId, Vec<Vec<Hop>>>,
    capacity: SharedCapacity<'a>,
    routes: Routes,
}

impl Chain<'_> {
    /// Reroutes a few of the `protected`, and undoes that if it is worse by more than some share of `threshold`.
    fn step(&mut self, protected: &[ConnectionId], threshold: Cost) {
        let rng = &mut self.workspace.rng;
        let most = self.capacity.cost + Cost(rng.below(threshold.0 as u64) as i64);
        let mut removed: Vec<(ConnectionId, Arc<Route>)> = Vec::new();
        for _ in 0..=rng.below(MOST_REMOVED) {
            let id = rng.pick(protected);
            if removed.iter().all(|(other, _)| *other != id) {
                self.capacity.remove(&self.routes[id]);
                removed.push((id, self.routes[id].clone()));
            }
        }
        for &(id, _) in &removed {
            let route = self.cheapest(id).map_or_else(|| self.routes[id].clone(), Arc::new);
            self.workspace.router.work += (4 * route.primary.len() * route.protection.len()) as u64;
            self.capacity.add(&route);
            self.routes[id] = route;
        }
        if self.capacity.cost > most {
            for (id, route) in removed {
                self.capacity.remove(&self.routes[id]);
                self.capacity.add(&route);
                self.routes[id] = route;
            }
        }
    }

    fn cheapest(&mut self, id: ConnectionId) -> Option<Route> {
        let Workspace { problem, router, spare: full, own, .. } = &mut self.workspace;
        let (mut best, mut below) = (None, Cost::UNBOUNDED);
        for primary in &self.choices[id] {
            let working = problem.graph.cost(primary);
            if working >= below {
                break;
            }
            own.set(primary);
            full.clear();
            for &(span, load) in primary.iter().flat_map(|cut| &self.capacity.switched[cut.span]) {
                if load == self.capacity.wavelengths[span].len() {
                    full.insert(span);
                }
            }
            router.work += primary.iter().map(|cut| self.capacity.switched[cut.span].len() as u64 / 4).sum::<u64>();
            let found = router.cheapest(problem.demands[id].ends, below - working, |exit| {
                let span = exit.hop.span;
                // A shared wavelength is nearly free, but a short path leaves more of them for others.
                let shares = !full.has(span) && !self.capacity.wavelengths[span].is_empty();
                (!own.has(span)).then_some(if shares { Cost(exit.cost.0 / 32 + 1) } else { exit.cost })
            });
            let prompt =
                |path: &[Hop]| problem.max_latency.is_none_or(|most| problem.graph.network.delay(path) <= most);
            if let Some((protection, spare)) = found.filter(|(protection, _)| prompt(primary) && prompt(protection)) {
                (best, below) = (Some(Route { primary: primary.clone(), protection }), working + spare);
            }
        }
        best
    }
}
