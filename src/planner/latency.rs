//! Keeping each connection by itself within the bounds on latency. Larger groups are held to them as they are formed.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use super::Request;
use super::graph::{Cost, Graph};
use super::router::{Route, Router};
use crate::base::error::{Error, Result};
use crate::base::units::Time;
use crate::plan::{Connection, LatencyBounds, NodeId, Plan, Resend, Scheme, Service, SpanId, SwitchTimes};

/// Finding the pair whose longer path is least is NP-hard, so only this many primaries are tried.
const MOST_TRIED: usize = 200;

/// The flags that an error names if a scheme cannot keep its bound: that on the whole latency, and that on what is added.
pub const BOUND_FLAGS: [&str; 2] = ["--max-latency", "--max-added-latency"];

const OWN_BOUND: &str = "a demand's own latency bound";
pub const SURVIVE_NODES: &str = "--survive nodes";
/// All that one scheme may be unable to keep where others can.
pub const REQUIREMENTS: [&str; 4] = [BOUND_FLAGS[0], BOUND_FLAGS[1], OWN_BOUND, SURVIVE_NODES];

/// The user's bounds, and all else that says whether a design keeps them.
#[derive(Clone, Copy)]
pub struct Limit {
    pub bounds: LatencyBounds,
    pub stagger: bool,
    /// What a connection adds by itself is the same under all coded schemes, and differs among those that reroute.
    scheme: Scheme,
    switch_times: SwitchTimes,
}

impl Limit {
    pub fn new(scheme: Scheme, request: &Request) -> Self {
        Self { bounds: request.bounds, stagger: request.stagger, scheme, switch_times: request.switch_times }
    }

    /// The limit on a connection that asks for this `service`.
    pub fn of(self, service: Service) -> Self {
        Self { bounds: self.bounds.and(service.max_latency), ..self }
    }

    /// What an error calls the bound on the whole latency of that connection.
    pub fn name_of_total(self, service: Service) -> &'static str {
        if self.of(service).bounds == self.bounds { BOUND_FLAGS[0] } else { OWN_BOUND }
    }

    /// The latency of the longer path of `route`, and the latency that hitless delivery adds to it with nothing shared.
    fn figures(&self, plan: &Plan, route: &Route) -> [Time; 2] {
        let Route { primary, protection } = route;
        let added = match self.scheme {
            // A p-cycle goes round single spans, and has no use for the protection path.
            Scheme::PCycle => Time::ZERO,
            _ if self.bounds.added.is_none() => Time::ZERO,
            scheme if scheme.reroutes() => Resend::most_added(plan, scheme, [primary, protection], &self.switch_times),
            _ => plan.delay(protection) - plan.delay(primary),
        };
        [alone(plan, route), added]
    }

    /// By how much `route` breaks each bound.
    fn excess(&self, plan: &Plan, route: &Route) -> [Time; 2] {
        let [total, added] = self.figures(plan, route);
        [total - self.bounds.total.unwrap_or(total), added - self.bounds.added.unwrap_or(added)]
    }

    pub fn admits(&self, plan: &Plan, route: &Route) -> bool {
        self.bounds == LatencyBounds::NONE || self.excess(plan, route) == [Time::ZERO; 2]
    }
}

/// The hitless latency of `route` as 1+1.
pub fn alone(plan: &Plan, route: &Route) -> Time {
    plan.delay(&route.primary).max(plan.delay(&route.protection))
}

/// The cheapest pair within the `limit`, or else the nearest to it, among `known` ones and those of the shortest primaries.
pub fn pair_within(
    graph: &Graph,
    router: &mut Router,
    ends: [NodeId; 2],
    mut known: Vec<Route>,
    limit: Limit,
) -> Route {
    // Each entry is a set of spans to avoid, and gives the shortest path that avoids them. That path leads to further
    // entries, which each avoid one of its spans too. Entries that come from shorter paths are tried first.
    let mut queue: BinaryHeap<Reverse<(Cost, Vec<SpanId>)>> = BinaryHeap::from([Reverse((Cost::ZERO, Vec::new()))]);
    let mut tried = HashSet::new();
    while tried.len() < MOST_TRIED {
        let Some(Reverse((_, avoided))) = queue.pop() else { break };
        let Some(primary) = router.shortest(ends, |hop| !avoided.contains(&hop.span)) else { continue };
        if !tried.insert(primary.clone()) {
            continue;
        }
        for hop in &primary {
            let mut also_avoided = avoided.clone();
            also_avoided.push(hop.span);
            queue.push(Reverse((graph.cost(&primary), also_avoided)));
        }
        if let Some(protection) = router.shortest(ends, |hop| primary.iter().all(|taken| taken.span != hop.span)) {
            // The shorter path is the primary. The other way round would add nothing, and be no quicker.
            let mut paths = [primary, protection];
            paths.sort_by_key(|path| graph.cost(path));
            let [primary, protection] = paths;
            known.push(Route { primary, protection });
        }
    }
    // All pairs within the bound count as equally quick, so among them the cheapest wins, and then the shorter primary.
    let rank = |route: &Route| {
        let working = graph.cost(&route.primary);
        (limit.excess(&graph.network, route), working + graph.cost(&route.protection), working)
    };
    known.into_iter().min_by_key(rank).expect("one pair is known")
}

/// Refuses the connection that is furthest over the `limit`, if any is. `kept` says that the routes are the user's own.
pub fn check<'a>(
    plan: &Plan,
    routes: impl Iterator<Item = (&'a Connection, &'a Route)>,
    limit: Limit,
    kept: bool,
) -> Result<()> {
    let excess = |&(connection, route): &(&Connection, &Route)| limit.of(connection.service).excess(plan, route);
    let too_slow = routes.filter(|(connection, route)| !limit.of(connection.service).admits(plan, route));
    let Some((connection, route)) = too_slow.max_by_key(excess) else { return Ok(()) };
    let broken = usize::from(excess(&(connection, route))[0] == Time::ZERO);
    let bound = [limit.name_of_total(connection.service), BOUND_FLAGS[1]][broken];
    let (verb, latency) = (["takes", "adds"][broken], limit.figures(plan, route)[broken]);
    let [a, b] = connection.nodes.map(|node| &plan.nodes[node].name);
    let paths = if kept { "its given paths" } else { "the quickest paths found" };
    let or = if kept { ", or leave out --keep-paths" } else { "" };
    let problem =
        format!("connection {:?}, {a:?} to {b:?}, {verb} {latency} even by itself, on {paths}", connection.name);
    Err(Error::new(problem).at(bound).mend(format!("allow {}us or more{or}", latency.micros().ceil())))
}
