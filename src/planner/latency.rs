//! Keeping each connection by itself within `--max-latency`. Larger groups are held to it as they are formed.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use super::graph::{Cost, Graph};
use super::router::{Route, Router};
use crate::base::error::{Error, Result};
use crate::base::units::Time;
use crate::plan::{Connection, NodeId, Plan, SpanId};

/// Finding the pair whose longer path is least is NP-hard, so only this many primaries are tried.
const MOST_TRIED: usize = 200;

/// The hitless latency of `route` as 1+1.
pub fn alone(plan: &Plan, route: &Route) -> Time {
    plan.delay(&route.primary).max(plan.delay(&route.protection))
}

/// The cheapest pair within `most`, or else the quickest, among `known` ones and those of the shortest primaries.
pub fn pair_within(graph: &Graph, router: &mut Router, ends: [NodeId; 2], mut known: Vec<Route>, most: Time) -> Route {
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
            known.push(Route { primary, protection });
        }
    }
    // All pairs within the bound count as equally quick, so among them the cheapest wins, and then the shorter primary.
    let rank = |route: &Route| {
        let working = graph.cost(&route.primary);
        (alone(&graph.network, route).max(most), working + graph.cost(&route.protection), working)
    };
    known.into_iter().min_by_key(rank).expect("one pair is known")
}

/// Refuses the slowest of these connections if it breaks the bound. `kept` says that the routes are the user's own.
pub fn check<'a>(
    plan: &Plan,
    routes: impl Iterator<Item = (&'a Connection, &'a Route)>,
    most: Time,
    kept: bool,
) -> Result<()> {
    let slowest =
        routes.map(|(connection, route)| (alone(plan, route), connection)).max_by_key(|(latency, _)| *latency);
    let Some((latency, connection)) = slowest.filter(|(latency, _)| *latency > most) else { return Ok(()) };
    let [a, b] = connection.nodes.map(|node| &plan.nodes[node].name);
    let paths = if kept { "its given paths" } else { "the quickest paths found" };
    let or = if kept { ", or leave out --keep-paths" } else { "" };
    let problem =
        format!("connection {:?}, {a:?} to {b:?}, takes {latency} even by itself, on {paths}", connection.name);
    Err(Error::new(problem).at("--max-latency").mend(format!("allow {}us or more{or}", latency.micros().ceil())))
}
