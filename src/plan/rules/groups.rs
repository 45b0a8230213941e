//! The paper's conditions for decoding: disjoint paths (section III, relaxed in III-D) and no cycle (III-B).

use std::collections::{BTreeMap, BTreeSet};

use super::{connection_names, quoted, span_names};
use crate::plan::violation::{Kind, Violation};
use crate::plan::{Connection, ConnectionId, Forest, Group, Hop, MOST_PER_GROUP, Plan, Rule, Scheme, SpanId};

pub fn violations(plan: &Plan, group: &Group) -> Vec<Violation> {
    let mut found = Vec::new();
    let primaries = users(plan, group, |connection| &connection.primary);
    let mut protections = users(plan, group, |connection| &connection.protection);
    // All of a ring protects every connection.
    protections.extend(group.ring.iter().map(|hop| (hop.span, group.connections.clone())));
    for (&span, working) in &primaries {
        found.extend(shared_primary(plan, group, span, working));
        if let Some(spare) = protections.get(&span) {
            found.extend(primary_on_protection(plan, group, span, working, spare));
        }
    }
    // A group that is too large has been reported for that, and searching it for cycles could take very long.
    // Sums that go one way, to a destination or round a ring, never come back to where they were made.
    if group.connections.len() <= MOST_PER_GROUP && !plan.scheme.is_one_way() && group.ring.is_empty() {
        found.extend(Forest::of(plan, group).cycles().iter().map(|spans| cycle(plan, group, spans, &protections)));
    }
    found
}

/// The connections of `group` whose `path` takes each span.
fn users(plan: &Plan, group: &Group, path: fn(&Connection) -> &[Hop]) -> BTreeMap<SpanId, Vec<ConnectionId>> {
    let mut users: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for &id in &group.connections {
        for hop in path(&plan.connections[id]) {
            users.entry(hop.span).or_default().push(id);
        }
    }
    users
}

/// Rule 1: no two primaries of a group share a span. `working` are the connections whose primaries take `span`.
fn shared_primary(plan: &Plan, group: &Group, span: SpanId, working: &[ConnectionId]) -> Option<Violation> {
    if working.len() <= 1 {
        return None;
    }
    let span = plan.spans[span].name.as_str();
    let working = connection_names(plan, working);
    let problem = format!("rule 1: the primaries of {} share span {span:?}", quoted(&working));
    let violation =
        Violation::new(Kind::SharedPrimary, ("group", &group.name), problem, "put them in different groups");
    Some(violation.connections(working).spans([span]))
}

/// Rule 2: in a strict group, no primary takes a protection span. `spare` are the connections protected over `span`.
fn primary_on_protection(
    plan: &Plan,
    group: &Group,
    span: SpanId,
    working: &[ConnectionId],
    spare: &[ConnectionId],
) -> Option<Violation> {
    // A connection that only crosses itself has been reported by `own_overlap`.
    let crosses_another = working.len() > 1 || working != spare || !group.ring.is_empty();
    if group.rule != Rule::Strict || !crosses_another {
        return None;
    }
    let span = plan.spans[span].name.as_str();
    let working = connection_names(plan, working);
    let spare = connection_names(plan, spare);
    let problem = format!(
        "rule 2: span {span:?} carries the primary of {} and the protection of {}",
        quoted(&working),
        quoted(&spare)
    );
    let mend = match plan.scheme {
        Scheme::Cpp | Scheme::CppRelaxed => {
            "put them in different groups, or set the group's rule to \"relaxed\", which is not hitless"
        }
        _ => "put them in different groups",
    };
    let at_fault: BTreeSet<_> = working.into_iter().chain(spare).collect();
    let violation = Violation::new(Kind::PrimaryOnProtection, ("group", &group.name), problem, mend);
    Some(violation.connections(at_fault).spans([span]))
}

fn cycle(plan: &Plan, group: &Group, spans: &[SpanId], protections: &BTreeMap<SpanId, Vec<ConnectionId>>) -> Violation {
    let on_it: BTreeSet<_> = spans.iter().flat_map(|span| &protections[span]).collect();
    let connections = connection_names(plan, on_it);
    let spans = span_names(plan, spans.iter().copied());
    let problem = format!("the protection paths of {} form a cycle over {}", quoted(&connections), quoted(&spans));
    let mend = "reroute the paths on one of those spans round the rest of the cycle, or split the group";
    Violation::new(Kind::Cycle, ("group", &group.name), problem, mend).connections(connections).spans(spans)
}
