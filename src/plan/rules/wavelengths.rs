//! The rules for wavelengths that are assigned beforehand, under hot standby and PXT.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::{connection_names, quoted, span_names};
use crate::plan::joins::LinkEnd;
use crate::plan::violation::{Kind, Violation};
use crate::plan::{ConnectionId, Joins, Plan, Scheme, SpanId, Wavelength};

pub fn violations(plan: &Plan) -> Vec<Violation> {
    // A connection with too few wavelengths, or too many, has been reported for that.
    let assigned = || {
        let whole = plan.connections.iter().filter(|(_, it)| it.wavelengths.len() == it.protection.len());
        whole.map(|(id, _)| id)
    };
    let mut found = clashes(plan, assigned());
    if plan.scheme == Scheme::Pxt {
        found.extend(branches(plan, assigned()));
    }
    found
}

/// No one cut may send two connections to the same wavelength.
fn clashes(plan: &Plan, assigned: impl Iterator<Item = ConnectionId>) -> Vec<Violation> {
    let mut sharers: BTreeMap<(SpanId, Wavelength), Vec<ConnectionId>> = BTreeMap::new();
    for id in assigned {
        for link in plan.connections[id].spare_links() {
            sharers.entry(link).or_default().push(id);
        }
    }
    let mut found = Vec::new();
    // The same connections often share a run of spans, and need only be found sound once.
    let mut sound = HashSet::new();
    for (&(span, Wavelength(number)), ids) in &sharers {
        if ids.len() == 1 || sound.contains(ids) {
            continue;
        }
        let Some((cut, pair)) = hit_together(plan, ids) else {
            sound.insert(ids);
            continue;
        };
        let connections = connection_names(plan, &pair);
        let cut = plan.spans[cut].name.as_str();
        let problem = format!("{} share its wavelength {number}, and a cut of {cut:?} hits both", quoted(&connections));
        let mend = "give one of them another wavelength on this span";
        let violation = Violation::new(Kind::SharedWavelength, ("span", &plan.spans[span].name), problem, mend);
        found.push(violation.connections(connections).spans([cut]));
    }
    found
}

/// The first span that the primaries of two of `ids` take, and those two.
fn hit_together(plan: &Plan, ids: &[ConnectionId]) -> Option<(SpanId, [ConnectionId; 2])> {
    let mut taken_by = HashMap::new();
    for &id in ids {
        for hop in &plan.connections[id].primary {
            if let Some(first) = taken_by.insert(hop.span, id) {
                return Some((hop.span, [first, id]));
            }
        }
    }
    None
}

/// A pre-cross-connected trail never branches.
fn branches(plan: &Plan, assigned: impl Iterator<Item = ConnectionId>) -> Vec<Violation> {
    let describe = |end: &LinkEnd| format!("wavelength {} of {:?}", end.wavelength.0, plan.spans[end.hop.span].name);
    let mut found = Vec::new();
    for (end, onward) in Joins::of(plan, assigned).branches() {
        let ways: Vec<_> = onward
            .iter()
            .map(|(other, &id)| format!("to {} for {:?}", describe(other), plan.connections[id].name))
            .collect();
        let problem = format!("a trail branches here: {} is joined {}", describe(&end), ways.join(", and "));
        let mend = "give one of them a wavelength of its own there, or set the plan's scheme to \"hot-standby\"";
        let node = &plan.nodes[plan.node_after(end.hop)].name;
        let spans: BTreeSet<_> = [&end].into_iter().chain(onward.keys()).map(|end| end.hop.span).collect();
        let connections = connection_names(plan, BTreeSet::from_iter(onward.values()));
        let violation = Violation::new(Kind::Branch, ("node", node), problem, mend);
        found.push(violation.connections(connections).spans(span_names(plan, spans.into_iter())));
    }
    found
}
