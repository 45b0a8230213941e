//! Keeping each connection by itself within `--max-latency`. Larger groups are held to it as they are formed.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use super::graph::Graph;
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
    // Each primary leads on to those that shun one more of its spans.
    let (mut open, mut seen) =
        (BinaryHeap::from([Reverse((Default::default(), Vec::<SpanId>::new()))]), HashSet::new());
    while let Some(Reverse((_, shunned))) = open.pop().filter(|_| seen.len() < MOST_TRIED) {
        let primary = router.shortest(ends, |hop| !shunned.contains(&hop.span));
        let Some(primary) = primary.filter(|primary| seen.insert(primary.clone())) else { continue };
        open.extend(primary.iter().map(|hop| Reverse((graph.cost(&primary), [&shunned[..], &[hop.span]].concat()))));
        let protection = router.shortest(ends, |hop| primary.iter().all(|taken| taken.span != hop.span));
        known.extend(protection.map(|protection| Route { primary, protection }));
    }
    let rank = |route: &Route| {
        let working = graph.cost(&route.primary);
        (alone(&graph.network, route).max(most), working + graph.cost(&route.protection), working)
    };
    known.into_iter().min_by_key(rank).expect("one pair is known")
}

/// Refuses the slowest of these connections if it breaks the bound.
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
    let (paths, or) =
        if kept { ("its given paths", ", or leave out --keep-paths") } else { ("the quickest paths found", "") };
    let problem =
        format!("connection {:?}, {a:?} to {b:?}, takes {latency} even by itself, on {paths}", connection.name);
    Err(Error::new(problem).at("--max-latency").mend(format!("allow {}us or more{or}", latency.micros().ceil())))
}
