//! p-cycles: rings of spare wavelengths that protect each span of the primaries by itself.
//!
//! With the primaries fixed, each span has a load of working wavelengths, and the design is a covering problem: buy
//! the cheapest copies of [`ring`]s that protect every load. The [`candidates`] come from its linear [`relaxation`],
//! and [`cover`] chooses whole copies of them. From there a [`joint`] search changes the primaries too.

mod bypass;
mod candidates;
mod cover;
mod joint;
mod relaxation;
mod ring;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use self::bypass::Bypass;
use self::candidates::Candidates;
use self::joint::{Options, Path};
use self::ring::{Mesh, Ring};
use crate::base::error::{Error, Result};
use crate::base::units::Time;
use crate::plan::{
    Connection, ConnectionId, Cycle, CycleId, Detour, Hop, Plan, RiskId, Scheme, Side, Span, SpanId, Survive,
    SwitchTimes, Table,
};
use crate::planner::latency::{Limit, SURVIVE_NODES};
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
    if input.risks.survive() == Survive::Nodes {
        let problem = "p-cycles go round one span from one of its nodes to the other, so they cannot survive a node";
        return Err(Error::new(problem).at(SURVIVE_NODES).mend("choose a scheme that protects whole paths"));
    }
    let graph = &problem.graph;
    let mut router = Router::new(graph);
    let bypasses: Table<SpanId, _> = input.spans.ids().map(|span| Bypass::of(graph, &mut router, span)).collect();
    let by_added = DetourBound::of(input, request);
    let is_usable =
        |hop: &Hop| bypasses[hop.span].way.as_ref().is_none_or(|way| input.delay(way) <= by_added.0[hop.span]);

    let kept = given.as_ref().filter(|_| request.keep_paths);
    let routed = |(id, connection): (ConnectionId, &Connection)| {
        let mut primary = kept.map_or(&problem.demands[id].shortest, |routes| &routes[id].primary).clone();
        if connection.service.is_left_unprotected {
            return Ok(connection.rerouted(primary, Vec::new()));
        }
        if let Some(unusable) = primary.iter().find(|hop| !is_usable(hop)) {
            let other = router.shortest(connection.nodes, |hop| is_usable(&hop)).filter(|_| kept.is_none());
            primary = other.ok_or_else(|| DetourBound::refusal(input, connection, unusable.span))?;
        }
        // A span with no safe way round is left out, unless the connection is exposed to that risk on any paths.
        let is_safe = |hop: &Hop| bypasses[hop.span].unavoidable.iter().all(|it| connection.exposed_to.contains(it));
        if kept.is_none() && !primary.iter().all(is_safe) {
            primary = router.shortest(connection.nodes, |hop| is_usable(&hop) && is_safe(&hop)).unwrap_or(primary);
        }
        Ok(connection.rerouted(primary, Vec::new()))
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
    let needed: Vec<_> = in_use.filter_map(|(span, _)| Some((span, bypasses[span].way.clone()?))).collect();
    if needed.is_empty() {
        return Ok(with_exposures(plan, &bypasses));
    }

    let by_total = longest_detours(&plan, &users, &needed, problem.limit)?;
    let longest_detours = by_total.iter().map(|(span, &most)| most.min(by_added.0[span])).collect();
    let mesh = Mesh { graph, longest_detours, bypasses: &bypasses };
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
        let mut options = options(&plan, &mesh, &candidates, is_usable, problem.limit);
        let choice = options.choose(rings, request);
        for (id, &place) in choice.paths.iter().filter(|&(id, _)| !input.connections[id].service.is_left_unprotected) {
            plan.connections[id].primary.clone_from(&options.paths[id][place].hops);
        }
        rings = choice.rings;
    }
    plan.cycles = assign(&mesh, &rings, &users_of_spans(&plan));
    Ok(with_exposures(plan, &bypasses))
}

/// The risks that no rings can save a connection on `primary` from.
fn exposure(primary: &[Hop], bypasses: &Table<SpanId, Bypass>) -> BTreeSet<RiskId> {
    primary.iter().flat_map(|hop| &bypasses[hop.span].unavoidable).copied().collect()
}

fn with_exposures(mut plan: Plan, bypasses: &Table<SpanId, Bypass>) -> Plan {
    for id in plan.connections.ids() {
        let connection = &mut plan.connections[id];
        if !connection.service.is_left_unprotected {
            connection.exposed_to = exposure(&connection.primary, bypasses).into_iter().collect();
        }
    }
    plan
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

/// The connections that are to be protected, and whose primaries take each span.
fn users_of_spans(plan: &Plan) -> Table<SpanId, Vec<ConnectionId>> {
    let mut users: Table<SpanId, Vec<ConnectionId>> = plan.spans.values().map(|_| Vec::new()).collect();
    for (id, connection) in plan.connections.iter().filter(|(_, it)| !it.service.is_left_unprotected) {
        for hop in &connection.primary {
            users[hop.span].push(id);
        }
    }
    users
}

/// The `candidates`, and each connection's primary in `plan` with its next shortest paths. Every hop of those must be
/// usable, they must run no further risk, and they must keep the `limit` by any way round that a ring may offer.
fn options<'a>(
    plan: &Plan,
    mesh: &Mesh<'a>,
    candidates: &'a Candidates,
    is_usable: impl Fn(&Hop) -> bool,
    limit: Limit,
) -> Options<'a> {
    let Mesh { graph, bypasses, .. } = *mesh;
    let is_bridge: Table<SpanId, bool> = bypasses.values().map(|bypass| bypass.way.is_none()).collect();
    let is_allowed = |connection: &Connection, path: &[Hop]| {
        let restored = |hop: &Hop| match is_bridge[hop.span] {
            true => plan.delay(path),
            false => plan.delay(path) - plan.delay(&[*hop]) + mesh.longest_detours[hop.span],
        };
        let most = limit.of(connection.service).bounds.total.unwrap_or(Time::NEVER);
        path.iter().all(|hop| is_usable(hop) && restored(hop) <= most)
            && exposure(path, bypasses).is_subset(&exposure(&connection.primary, bypasses))
    };
    let paths = |connection: &Connection| match connection.service.is_left_unprotected {
        true => vec![Path::NONE],
        false => joint::short_paths(graph, connection.nodes, &connection.primary, |path| is_allowed(connection, path)),
    };
    let paths = plan.connections.values().map(paths).collect();
    Options { graph, paths, rings: candidates.rings.iter().collect(), is_bridge }
}

/// How long a way round each span may take, so that every connection that it restores keeps the `limit`. It is an
/// error if even one of the shortest `bypasses` takes longer.
fn longest_detours(
    plan: &Plan,
    users: &Table<SpanId, Vec<ConnectionId>>,
    bypasses: &[(SpanId, Vec<Hop>)],
    limit: Limit,
) -> Result<Table<SpanId, Time>> {
    let mut longest: Table<SpanId, _> = users.values().map(|_| Time::NEVER).collect();
    let mut too_slow = Vec::new();
    for (span, way) in bypasses {
        for connection in users[*span].iter().map(|&id| &plan.connections[id]) {
            let Some(most) = limit.of(connection.service).bounds.total else { continue };
            let elsewhere = plan.delay(&connection.primary) - plan.spans[*span].length.delay();
            longest[*span] = longest[*span].min(most - elsewhere);
            too_slow.extend(Some((elsewhere + plan.delay(way), *span, connection)).filter(|it| it.0 > most));
        }
    }
    let Some((latency, span, connection)) = too_slow.into_iter().max_by_key(|it| (it.0, it.1)) else {
        return Ok(longest);
    };
    let (name, span) = (&connection.name, &plan.spans[span].name);
    let problem =
        format!("with p-cycles, connection {name:?} takes {latency} even by the shortest way round span {span:?}");
    let mend = format!("allow {}us or more", latency.micros().ceil());
    Err(Error::new(problem).at(limit.name_of_total(connection.service)).mend(mend))
}

/// Gives each of a span's `users` its own detour. Where the `rings` offer more than are needed, the shortest are used.
fn assign(mesh: &Mesh, rings: &[&Ring], users: &Table<SpanId, Vec<ConnectionId>>) -> Table<CycleId, Cycle> {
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
            offered.extend(ring.detours(mesh, span).into_iter().map(|route| (cycle, route)));
        }
        offered.sort_by_cached_key(|(_, route)| mesh.graph.network.delay(route));
        for (&connection, (cycle, route)) in users.iter().zip(offered) {
            cycles[cycle].detours.push(Detour { connection, span, route });
        }
    }
    cycles
}
