//! The shape that each coded scheme asks of a group, beyond what CPP asks.

use std::collections::{BTreeMap, BTreeSet};

use super::{connection_names, quoted, span_names};
use crate::plan::violation::{Kind, Violation};
use crate::plan::{ConnectionId, Group, Hop, Joins, Plan, Rule, Scheme, Side};

pub fn violations(plan: &Plan, group: &Group) -> Vec<Violation> {
    let mut found = Vec::from_iter(relaxed(plan, group));
    match plan.scheme {
        Scheme::OnePlusOne => found.extend(shared(plan, group)),
        Scheme::OnePlusN => found.extend(branches(plan, group)),
        Scheme::Diversity => match several_destinations(plan, group) {
            Some(violation) => found.push(violation),
            None => found.extend(partings(plan, group)),
        },
        _ => {}
    }
    found
}

fn relaxed(plan: &Plan, group: &Group) -> Option<Violation> {
    if group.rule == Rule::Strict || plan.scheme == Scheme::CppRelaxed {
        return None;
    }
    let problem = format!("it is relaxed, and scheme \"{}\" has only strict groups", plan.scheme);
    let mend = "set its rule to \"strict\", or the plan's scheme to \"cpp-relaxed\"";
    Some(Violation::new(Kind::GroupShape, ("group", &group.name), problem, mend))
}

/// Under 1+1 nothing is shared.
fn shared(plan: &Plan, group: &Group) -> Option<Violation> {
    if group.connections.len() <= 1 {
        return None;
    }
    let problem = format!("it has {} connections, and a 1+1 group has one", group.connections.len());
    let mend = "give each connection a group of its own";
    let violation = Violation::new(Kind::GroupShape, ("group", &group.name), problem, mend);
    Some(violation.connections(connection_names(plan, &group.connections)))
}

/// Under 1+N the protection is a trail.
fn branches(plan: &Plan, group: &Group) -> Vec<Violation> {
    let mut found = Vec::new();
    for (end, onward) in Joins::of(plan, group.connections.iter().copied()).branches() {
        let node = &plan.nodes[plan.node_after(end.hop)].name;
        let spans = span_names(plan, [&end].into_iter().chain(onward.keys()).map(|end| end.hop.span));
        let problem = format!("its protection branches at {node:?}, over {}, and 1+N needs a trail", quoted(&spans));
        let mend = "split the group, or set the plan's scheme to \"g1+n\" or \"cpp\", which take trees";
        let connections = connection_names(plan, BTreeSet::from_iter(onward.values()));
        let violation = Violation::new(Kind::Branch, ("group", &group.name), problem, mend);
        found.push(violation.connections(connections).spans(spans));
    }
    found
}

/// Diversity coding decodes where all the primaries of a group arrive.
fn several_destinations(plan: &Plan, group: &Group) -> Option<Violation> {
    let mut first_to = BTreeMap::new();
    for &id in &group.connections {
        // A connection whose nodes are unknown has no primary, and has been reported for that.
        let connection = &plan.connections[id];
        if !connection.primary.is_empty() {
            first_to.entry(connection.nodes[Side::B]).or_insert(id);
        }
    }
    if first_to.len() <= 1 {
        return None;
    }
    let goes = |(&node, &id)| format!("{:?} goes to {:?}", plan.connections[id].name, plan.nodes[node].name);
    let listed: Vec<_> = first_to.iter().map(goes).collect();
    let problem = format!("it has more than one destination: {}", listed.join(", "));
    let mend = "group only connections that have the same b";
    let violation = Violation::new(Kind::GroupShape, ("group", &group.name), problem, mend);
    Some(violation.connections(connection_names(plan, first_to.values())))
}

/// Under diversity coding, paths that share a fibre have been summed, and no node on the way can take them apart.
fn partings(plan: &Plan, group: &Group) -> Vec<Violation> {
    // For each hop, the hops that follow it, or `None` where a path ends, with the first connection that goes so.
    let mut onward: BTreeMap<Hop, BTreeMap<Option<Hop>, ConnectionId>> = BTreeMap::new();
    for &id in &group.connections {
        let path = &plan.connections[id].protection;
        for (place, &hop) in path.iter().enumerate() {
            onward.entry(hop).or_default().entry(path.get(place + 1).copied()).or_insert(id);
        }
    }
    let mut found = Vec::new();
    for (&hop, ways) in onward.iter().filter(|(_, ways)| ways.len() > 1) {
        let connections = connection_names(plan, BTreeSet::from_iter(ways.values()));
        let span = plan.spans[hop.span].name.as_str();
        let node = &plan.nodes[plan.node_after(hop)].name;
        let problem = format!(
            "the protection paths of {} are summed on span {span:?} and part at {node:?}",
            quoted(&connections)
        );
        let mend = "route them the same way from there to the destination, or split the group";
        let violation = Violation::new(Kind::Branch, ("group", &group.name), problem, mend);
        found.push(violation.connections(connections).spans([span]));
    }
    found
}
