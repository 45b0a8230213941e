//! The shape that each coded scheme asks of a group, beyond what CPP asks.

use std::collections::{BTreeMap, BTreeSet};

use super::{connection_names, quoted, span_names};
use crate::plan::code::{Code, Flaw};
use crate::plan::violation::{Kind, Violation};
use crate::plan::{ConnectionId, Group, Hop, Joins, Plan, Rule, Scheme, Side};

pub fn violations(plan: &Plan, group: &Group) -> Vec<Violation> {
    let mut found = Vec::from_iter(relaxed(plan, group));
    match plan.scheme {
        Scheme::OnePlusOne => found.extend(shared(plan, group)),
        Scheme::OnePlusN => found.extend(branches(plan, group)),
        Scheme::OnePlusNRing => found.extend(off_the_ring(plan, group)),
        Scheme::Diversity | Scheme::ExtendedDiversity => match several_destinations(plan, group) {
            Some(violation) => found.push(violation),
            None if plan.scheme == Scheme::Diversity => found.extend(partings(plan, group)),
            None => found.extend(not_a_code(plan, group)),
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

/// Under 1+N on a ring, every protection path keeps to its group's ring. A connection alone needs none, and is 1+1.
fn off_the_ring(plan: &Plan, group: &Group) -> Vec<Violation> {
    let place = ("group", group.name.as_str());
    if group.ring.is_empty() {
        let mend = "list its spans under \"ring\", or give each connection a group of its own";
        let violation = Violation::new(Kind::GroupShape, place, "it has several connections and no ring", mend);
        return Vec::from_iter((group.connections.len() > 1).then_some(violation));
    }
    let ring: BTreeSet<_> = group.ring.iter().map(|hop| hop.span).collect();
    let astray = |&id: &ConnectionId| {
        let connection = &plan.connections[id];
        let span = plan.spans[connection.protection.iter().find(|hop| !ring.contains(&hop.span))?.span].name.as_str();
        let problem = format!("the protection of {:?} leaves the ring by {span:?}", connection.name);
        let violation = Violation::new(Kind::GroupShape, place, problem, "route it along the ring");
        Some(violation.connections([connection.name.as_str()]).spans([span]))
    };
    group.connections.iter().filter_map(astray).collect()
}

/// Under extended diversity coding, a group's paths must make a [`Code`].
fn not_a_code(plan: &Plan, group: &Group) -> Option<Violation> {
    let paths = |&id: &ConnectionId| [&plan.connections[id].primary[..], &plan.connections[id].protection[..]];
    // A path that could not be followed is empty, and has been reported.
    let whole: Vec<_> = group.connections.iter().copied().filter(|id| !paths(id).contains(&&[][..])).collect();
    let names = |places: &[usize]| connection_names(plan, places.iter().map(|&place| &whole[place]));
    let place = ("group", group.name.as_str());
    Some(match Code::of(whole.iter().map(paths)).err()? {
        Flaw::Parting { flows, span } => {
            let (connections, span) = (names(&flows), plan.spans[span].name.as_str());
            let problem = format!("paths of {} share span {span:?}, and go on by different ways", quoted(&connections));
            let mend = "route them the same way from there to the destination, or split the group";
            Violation::new(Kind::Branch, place, problem, mend).connections(connections).spans([span])
        }
        Flaw::Cycle { flow } => {
            let connections = names(&[flow]);
            let problem = format!(
                "the two paths of {} end in sums that other flows link already, so a cut would leave too few to decode",
                quoted(&connections)
            );
            let mend = "bring one of its paths to the destination over spans of its own, or split the group";
            Violation::new(Kind::Cycle, place, problem, mend).connections(connections)
        }
    })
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
