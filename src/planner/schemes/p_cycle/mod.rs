//! p-cycles: rings of spare wavelengths that protect each span of the primaries by itself.
//!
//! With the primaries fixed, each span has a load of working wavelengths, and the design is a covering problem: buy
//! the cheapest copies of [`ring`]s that protect every load. The [`candidates`] come from its linear [`relaxation`],
//! and [`cover`] chooses whole copies of them. From there a [`joint`] search changes the primaries too.

mod candidates;
mod cover;
mod joint;
mod relaxation;
mod ring;
#[cfg(test)]
mod tests;

use self::candidates::Candidates;
use self::joint::Options;
use self::ring::{Mesh, Ring};
use crate::base::error::{Error, Result};
use crate::base::units::Time;
use crate::plan::{
    Connection, ConnectionId, Cycle, CycleId, Detour, Hop, Plan, Scheme, Side, Span, SpanId, SwitchTimes, Table,
};
use crate::planner::graph::Graph;
use crate::planner::prepare::Prepared;
use crate::planner::router::Router;
use crate::planner::{BOUND_FLAGS, Request};

/// A number of wavelengths for each span.
type Loads = Table<SpanId, i64>;

/// The part of the time that finding candidates is expected to take.
const CANDIDATES_SHARE: f64 = 0.3;

/// Primaries start on their shortest paths, unless the input's are to be kept. A bridge stays unprotected.
pub fn design(prepared: &Prepared, request: &Request, progress: &mut dyn FnMut(f64)) -> Result<Plan> {
    let Prepared { problem, input, given } = prepared;
    let graph = &problem.graph;
    let mut router = Router::new(graph);
    let bypass = |(id, span): (SpanId, &Span)| router.shortest(span.nodes, |hop| hop.span != id);
    let bypasses: Table<SpanId, Option<Vec<Hop>>> = input.spans.iter().map(bypass).collect();
    let by_added = DetourBound::of(input, request);
    let is_usable = |hop: &Hop| bypasses[hop.span].as_ref().is_none_or(|way| input.delay(way) <= by_added.0[hop.span]);

    let kept = given.as_ref().filter(|_| request.keep_paths);
    let routed = |(id, connection): (ConnectionId, &Connection)| {
        let mut primary = kept.map_or(&problem.demands[id].shortest, |routes| &routes[id].primary).clone();
        if let Some(unusable) = primary.iter().find(|hop| !is_usable(hop)) {
            let other = router.shortest(connection.nodes, |hop| is_usable(&hop)).filter(|_| kept.is_none());
            primary = other.ok_or_else(|| DetourBound::refusal(input, connection, unusable.span))?;
        }
        Ok(Connection { primary, protection: Vec::new(), wavelengths: Vec::new(), ..connection.clone() })
    };
    let connections = input.connections.iter().map(routed).collect::<Result<Table<ConnectionId, _>>>()?;

    let mut plan = Plan {
        scheme: Scheme::PCycle,
        connections,
        groups: Table::default(),
        cycles: Table::default(),
        ..input.clone()
    };

    let users = users_of_spans(&plan);

    // The shortest way round each span that is in use and is no bridge.
    let in_use = users.iter().filter(|(_, users)| !users.is_empty());
    let needed: Vec<_> = in_use.filter_map(|(span, _)| Some((span, bypasses[span].clone()?))).collect();
    if needed.is_empty() {
        return Ok(plan);
    }

    let by_total = longest_detours(&plan, &users, &needed, request.bounds.total)?;
    let longest_detours =
        by_total.iter().map(|(span, most)| most.unwrap_or(Time::NEVER).min(by_added.0[span])).collect();
    let mesh = Mesh { graph, longest_detours };
    let mut loads: Loads = users.values().map(|_| 0).collect();
    let mut smallest = Vec::new();
    for (span, mut hops) in needed {
        loads[span] = users[span].len() as i64;
        hops.push(Hop { span, towards: Side::A });
        smallest.push(Ring::new(&mesh, hops));
    }
    let candidates = Candidates::find(&mesh, &loads, smallest, request, &mut |done| progress(done * CANDIDATES_SHARE));
    let mut rings = cover::choose(graph, &candidates, &loads, request);
    if kept.is_none() {
        let is_bridge = bypasses.values().map(Option::is_none).collect();
        let mut options = options(&plan, &mesh, &candidates, is_bridge, is_usable, request.bounds.total);
        let choice = options.choose(rings, request);
        for (id, &place) in choice.paths.iter() {
            plan.connections[id].primary.clone_from(&options.paths[id][place].hops);
        }
        rings = choice.rings;
    }
    plan.cycles = assign(graph, &rings, &users_of_spans(&plan));
    Ok(plan)
}

/// For each span, how long a way round it may take if resending is to keep within the bound on added latency.
struct DetourBound(Table<SpanId, Time>);

impl DetourBound {
    /// Resending adds the way round, the quicker way for word of the cut to come back, and the time that the ends take.
    fn of(plan: &Plan, request: &Request) -> Self {
        let SwitchTimes { detect, per_node, switch, .. } = request.switch_times;
        let longest = |span: &Span| {
            let Some(added) = request.bounds.added else { return Time::NEVER };
            let for_fibre = added - (detect + per_node + switch);
            (for_fibre - span.length.delay()).max(for_fibre / 2)
        };
        Self(plan.spans.values().map(longest).collect())
    }

    fn refusal(plan: &Plan, connection: &Connection, span: SpanId) -> Error {
        let (connection, span) = (&connection.name, &plan.spans[span].name);
        let problem = format!(
            "with p-cycles, connection {connection:?} needs a span such as {span:?}, which has no way round that is short enough"
        );
        Error::new(problem).at(BOUND_FLAGS[1]).mend("allow more")
    }
}

/// The connections whose primaries take each span.
fn users_of_spans(plan: &Plan) -> Table<SpanId, Vec<ConnectionId>> {
    let mut users: Table<SpanId, Vec<ConnectionId>> = plan.spans.values().map(|_| Vec::new()).collect();
    for (id, connection) in plan.connections.iter() {
        for hop in &connection.primary {
            users[hop.span].push(id);
        }
    }
    users
}

/// The `candidates`, and each connection's primary in `plan` with its next shortest paths. Every hop of those must be
/// usable, and they must take no more than `most` by the longest way round any of their spans that a ring may offer.
fn options<'a>(
    plan: &Plan,
    mesh: &Mesh<'a>,
    candidates: &'a Candidates,
    is_bridge: Table<SpanId, bool>,
    is_usable: impl Fn(&Hop) -> bool,
    most: Option<Time>,
) -> Options<'a> {
    let graph = mesh.graph;
    let is_quick_enough = |path: &[Hop]| {
        let restored = |hop: &Hop| match is_bridge[hop.span] {
            true => plan.delay(path),
            false => plan.delay(path) - plan.delay(&[*hop]) + mesh.longest_detours[hop.span],
        };
        path.iter().all(|hop| is_usable(hop) && restored(hop) <= most.unwrap_or(Time::NEVER))
    };
    let paths =
        |connection: &Connection| joint::short_paths(graph, connection.nodes, &connection.primary, is_quick_enough);
    let paths = plan.connections.values().map(paths).collect();
    Options { graph, paths, rings: candidates.rings.iter().collect(), is_bridge }
}

/// How long a way round each span may take, so that every connection that it restores keeps within `most`. It is an
/// error if even one of the shortest `bypasses` takes longer.
fn longest_detours(
    plan: &Plan,
    users: &Table<SpanId, Vec<ConnectionId>>,
    bypasses: &[(SpanId, Vec<Hop>)],
    most: Option<Time>,
) -> Result<Table<SpanId, Option<Time>>> {
    let mut longest: Table<SpanId, _> = users.values().map(|_| None).collect();
    let Some(most) = most else { return Ok(longest) };
    // The longest that any primary over `span` takes on its other spans.
    let elsewhere = |span: SpanId| {
        let slowest = users[span].iter().map(|&id| plan.delay(&plan.connections[id].primary)).max();
        slowest.unwrap_or_default() - plan.spans[span].length.delay()
    };
    let slowest = bypasses.iter().map(|(span, route)| (elsewhere(*span) + plan.delay(route), *span)).max();
    if let Some((latency, span)) = slowest.filter(|&(latency, _)| latency > most) {
        let span = &plan.spans[span].name;
        let problem =
            format!("with p-cycles, a connection takes {latency} even by the shortest way round span {span:?}");
        return Err(Error::new(problem)
            .at(BOUND_FLAGS[0])
            .mend(format!("allow {}us or more", latency.micros().ceil())));
    }
    for &(span, _) in bypasses {
        longest[span] = Some(most - elsewhere(span));
    }
    Ok(longest)
}

/// Gives each of a span's `users` its own detour. Where the `rings` offer more than are needed, the shortest are used.
fn assign(graph: &Graph, rings: &[&Ring], users: &Table<SpanId, Vec<ConnectionId>>) -> Table<CycleId, Cycle> {
    let mut cycles: Table<CycleId, Cycle> = Table::default();
    let mut protectors: Table<SpanId, Vec<(CycleId, &Ring)>> = users.values().map(|_| Vec::new()).collect();
    for (number, &ring) in (1..).zip(rings) {
        let cycle = cycles.push(Cycle { name: format!("p{number}"), ring: ring.hops.clone(), detours: Vec::new() });
        for &(span, _) in &ring.protects {
            protectors[span].push((cycle, ring));
        }
    }
    for (span, users) in users.iter() {
        let mut offered = Vec::new();
        for &(cycle, ring) in &protectors[span] {
            offered.extend(ring.detours(graph, span).into_iter().map(|route| (cycle, route)));
        }
        offered.sort_by_cached_key(|(_, route)| graph.network.delay(route));
        for (&connection, (cycle, route)) in users.iter().zip(offered) {
            cycles[cycle].detours.push(Detour { connection, span, route });
        }
    }
    cycles
}
