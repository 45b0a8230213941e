//! The rules that a plan's paths must keep under its scheme.

mod cycles;
mod groups;
pub mod risks;
mod shapes;
mod wavelengths;

use std::collections::HashSet;

use super::violation::{Kind, Violation};
use super::{Connection, ConnectionId, Plan, Scheme, SpanId};

pub fn violations(plan: &Plan) -> Vec<Violation> {
    let mut found: Vec<_> = plan.connections.values().filter_map(|connection| own_overlap(plan, connection)).collect();
    if !plan.scheme.reroutes() {
        for group in plan.groups.values() {
            // Extended diversity coding sums its primaries too, and has a rule of its own for that.
            if plan.scheme != Scheme::ExtendedDiversity {
                found.extend(groups::violations(plan, group));
            }
            found.extend(shapes::violations(plan, group));
        }
    }
    if plan.scheme.assigns_wavelengths() {
        found.extend(wavelengths::violations(plan));
    }
    found.extend(cycles::violations(plan));
    found
}

/// A connection's protection must keep off its own primary.
fn own_overlap(plan: &Plan, connection: &Connection) -> Option<Violation> {
    let primary: HashSet<_> = connection.primary.iter().map(|hop| hop.span).collect();
    let protection = connection.protection.iter().map(|hop| hop.span);
    let shared = span_names(plan, protection.filter(|span| primary.contains(span)));
    if shared.is_empty() {
        return None;
    }
    let problem = format!("its primary and its protection both take {}", quoted(&shared));
    let mend = "route them over different spans";
    Some(Violation::new(Kind::NotDisjoint, ("connection", &connection.name), problem, mend).spans(shared))
}

fn span_names(plan: &Plan, spans: impl Iterator<Item = SpanId>) -> Vec<&str> {
    spans.map(|span| plan.spans[span].name.as_str()).collect()
}

fn connection_names<'a, 'b>(plan: &'a Plan, ids: impl IntoIterator<Item = &'b ConnectionId>) -> Vec<&'a str> {
    ids.into_iter().map(|&id| plan.connections[id].name.as_str()).collect()
}

fn quoted(names: &[&str]) -> String {
    names.iter().map(|name| format!("{name:?}")).collect::<Vec<_>>().join(", ")
}
