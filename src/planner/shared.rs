//! Shared path protection (SPP): disjoint pairs whose protection paths share wavelengths wherever no single cut needs
//! both. Wavelength conversion is free, so a span's spare capacity is the most that any one cut switches onto it.

use std::sync::Arc;

use rayon::prelude::*;

use super::cooling::CoolingSchedule;
use super::graph::{Cost, Graph, SpanSet};
use super::problem::{Problem, RoutedDemand};
use super::router::{Route, Router};
use super::workspace::Workspace;
use crate::base::hash::mix_all;
use crate::plan::{ConnectionId, Hop, SpanId, Table};

/// Independent searches from the same start, which run in parallel. The best result of any of them is taken.
const CHAINS: u64 = 2;
/// The most connections that one move reroutes.
const MOST_REMOVED: u64 = 8;
/// Sharing a spare wavelength needs no new capacity. It is still priced at its length over this, because a short
/// protection path leaves more wavelengths for other connections to share.
const SHARING_DISCOUNT: i64 = 32;

pub type Routes = Table<ConnectionId, Arc<Route>>;

/// The spare capacity that `routes` need.
pub fn spare(graph: &Graph, routes: &Routes) -> Cost {
    let working: Cost = routes.values().map(|route| graph.cost(&route.primary)).sum();
    SharedCapacity::of(graph, routes).cost - working
}

/// Routes of low total capacity, found by threshold annealing from the 1+1 pairs. `progress` is told the share done.
pub fn solve(problem: &Problem, schedule: CoolingSchedule, progress: &mut dyn FnMut(f64)) -> Routes {
    let pairs: Routes = problem.demands.values().map(|demand| demand.pair.clone()).collect();
    let protected: Vec<_> = pairs.ids().filter(|&id| !pairs[id].protection.is_empty()).collect();
    if protected.is_empty() {
        return pairs;
    }
    let mut router = Router::new(&problem.graph);
    let primaries =
        problem.demands.values().map(|demand| primaries_to_try(&mut router, &problem.graph, demand)).collect();
    let new_chain = |number| Chain {
        workspace: Workspace::new(problem, mix_all([schedule.seed, number])),
        primaries: &primaries,
        capacity: SharedCapacity::of(&problem.graph, &pairs),
        routes: pairs.clone(),
    };
    let mut chains: Vec<_> = (0..CHAINS).map(new_chain).collect();

    let work_per_epoch = schedule.work / CHAINS / CoolingSchedule::EPOCHS;
    let mut best_cost = chains[0].capacity.cost;
    let mut best_routes = pairs;
    for epoch in 0..CoolingSchedule::EPOCHS {
        chains.par_iter_mut().for_each(|chain| {
            while chain.workspace.router.work < work_per_epoch * (epoch + 1) {
                chain.try_move(&protected, schedule.threshold(epoch));
            }
        });
        for chain in &chains {
            if chain.capacity.cost < best_cost {
                best_cost = chain.capacity.cost;
                best_routes = chain.routes.clone();
            }
        }
        progress((epoch + 1) as f64 / CoolingSchedule::EPOCHS as f64);
    }
    best_routes
}

/// The primaries worth trying, shortest first: the shortest path, its detours round each span, and the 1+1 pair.
fn primaries_to_try(router: &mut Router, graph: &Graph, demand: &RoutedDemand) -> Vec<Vec<Hop>> {
    let mut candidates = vec![demand.shortest.clone(), demand.pair.primary.clone(), demand.pair.protection.clone()];
    for avoided in &demand.shortest {
        candidates.extend(router.shortest(demand.ends, |hop| hop.span != avoided.span));
    }
    let mut paths = Vec::new();
    for path in candidates {
        if !path.is_empty() && !paths.contains(&path) {
            paths.push(path);
        }
    }
    paths.sort_by_key(|path| graph.cost(path));
    paths
}

/// The capacity that a set of routes needs under SPP, kept up to date as routes are added and removed.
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

/// The wavelengths that one cut switches onto `span`.
#[derive(Clone, Copy)]
struct Load {
    span: SpanId,
    wavelengths: usize,
}

impl<'a> SharedCapacity<'a> {
    fn of(graph: &'a Graph, routes: &Routes) -> Self {
        let mut capacity = Self {
            graph,
            switched: graph.costs.values().map(|_| Vec::new()).collect(),
            wavelengths: graph.costs.values().map(|_| Vec::new()).collect(),
            cost: Cost::ZERO,
        };
        for route in routes.values() {
            capacity.add(route);
        }
        capacity
    }

    fn add(&mut self, route: &Route) {
        self.cost += self.graph.cost(&route.primary);
        self.change_loads(route, |load, cuts_needing| {
            if cuts_needing.len() == *load {
                cuts_needing.push(0);
            }
            cuts_needing[*load] += 1;
            *load += 1;
        });
    }

    fn remove(&mut self, route: &Route) {
        self.cost -= self.graph.cost(&route.primary);
        self.change_loads(route, |load, cuts_needing| {
            *load -= 1;
            cuts_needing[*load] -= 1;
            cuts_needing.pop_if(|cuts| *cuts == 0);
        });
    }

    /// Calls `change` for each pair of a span of the primary, which may be cut, and a span of the protection, which
    /// then takes its traffic. It is given that cut's load on the protection span, and that span's entry in
    /// `wavelengths`. The cost follows any spare wavelengths that it adds or gives up.
    fn change_loads(&mut self, route: &Route, change: impl Fn(&mut usize, &mut Vec<u32>)) {
        for &Hop { span, .. } in &route.protection {
            let cuts_needing = &mut self.wavelengths[span];
            let spare_before = cuts_needing.len();
            for cut in &route.primary {
                let loads = &mut self.switched[cut.span];
                let index = match loads.binary_search_by_key(&span, |load| load.span) {
                    Ok(index) => index,
                    Err(index) => {
                        loads.insert(index, Load { span, wavelengths: 0 });
                        index
                    }
                };
                change(&mut loads[index].wavelengths, cuts_needing);
            }
            let spare_added = cuts_needing.len() as i64 - spare_before as i64;
            self.cost += Cost(self.graph.costs[span].0 * spare_added);
        }
    }

    /// Fills `full` with the spans on which some cut of `primary` uses every spare wavelength already. A connection
    /// with that primary cannot share a wavelength there.
    fn find_full_spans(&self, primary: &[Hop], full: &mut SpanSet) {
        full.clear();
        for cut in primary {
            for load in &self.switched[cut.span] {
                if load.wavelengths == self.wavelengths[load.span].len() {
                    full.insert(load.span);
                }
            }
        }
    }
}

/// One run of the search, on one thread.
struct Chain<'a> {
    workspace: Workspace<'a>,
    /// The primaries that each connection may take, shortest first.
    primaries: &'a Table<ConnectionId, Vec<Vec<Hop>>>,
    /// What `routes` need.
    capacity: SharedCapacity<'a>,
    routes: Routes,
}

impl Chain<'_> {
    /// Reroutes a few of the `protected`, and undoes that if it is worse by more than a random share of `threshold`.
    fn try_move(&mut self, protected: &[ConnectionId], threshold: Cost) {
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
        for (id, old_route) in &removed {
            let route = match self.cheapest_route(*id) {
                Some(route) => Arc::new(route),
                None => old_route.clone(),
            };
            // About what adding and removing the route takes, in the router's units of work.
            self.workspace.router.work += (4 * route.primary.len() * route.protection.len()) as u64;
            self.capacity.add(&route);
            self.routes[*id] = route;
        }
        if self.capacity.cost > most {
            for (id, old_route) in removed {
                self.capacity.remove(&self.routes[id]);
                self.capacity.add(&old_route);
                self.routes[id] = old_route;
            }
        }
    }

    /// The route that adds least capacity for `id`, which must have been removed from it.
    fn cheapest_route(&mut self, id: ConnectionId) -> Option<Route> {
        let Workspace { problem, router, spare: full, own, .. } = &mut self.workspace;
        let is_quick_enough =
            |path: &[Hop]| problem.max_latency.is_none_or(|most| problem.graph.network.delay(path) <= most);
        let mut best = None;
        let mut best_cost = Cost::UNBOUNDED;
        for primary in &self.primaries[id] {
            let working = problem.graph.cost(primary);
            if working >= best_cost {
                break;
            }
            own.set(primary);
            self.capacity.find_full_spans(primary, full);
            // About what that took, in the router's units of work.
            router.work += primary.iter().map(|cut| self.capacity.switched[cut.span].len() as u64 / 4).sum::<u64>();

            let found = router.cheapest(problem.demands[id].ends, best_cost - working, |exit| {
                let span = exit.hop.span;
                if own.has(span) {
                    return None;
                }
                let can_share = !full.has(span) && !self.capacity.wavelengths[span].is_empty();
                Some(if can_share { Cost(exit.cost.0 / SHARING_DISCOUNT + 1) } else { exit.cost })
            });
            let Some((protection, spare)) = found else { continue };
            if is_quick_enough(primary) && is_quick_enough(&protection) {
                best = Some(Route { primary: primary.clone(), protection });
                best_cost = working + spare;
            }
        }
        best
    }
}
