//! Turns a plan file's names into ids and its span lists into paths, noting all that does not fit.
//!
//! A path that cannot be followed is left empty, so the rules can still be tried on the rest of the plan.

use std::collections::{HashMap, HashSet};

use super::file::{ConnectionEntry, GroupEntry, NodeEntry, PlanFile, SpanEntry};
use super::ids::Id;
use super::violation::{Kind, Violation};
use super::{
    Connection, ConnectionId, Group, GroupId, Hop, MOST_PER_GROUP, Node, NodeId, Plan, Side, Span, SpanId, Table,
};
use crate::base::input;
use crate::base::units::Km;

/// Each suggestion reads every name in the plan, so a file full of strangers gets only so many.
const MOST_SUGGESTIONS: usize = 20;

/// The noun and the name of whatever is being resolved.
type Place<'a> = (&'static str, &'a str);

pub fn resolve(file: &PlanFile, default_name: &str) -> (Plan, Vec<Violation>) {
    let plan = Plan {
        name: file.name.as_deref().unwrap_or(default_name).to_owned(),
        nodes: Table::default(),
        spans: Table::default(),
        connections: Table::default(),
        groups: Table::default(),
    };
    let mut resolver = Resolver {
        plan,
        nodes: Names::new("node"),
        spans: Names::new("span"),
        connections: Names::new("connection"),
        groups: Names::new("group"),
        grouped: HashMap::new(),
        violations: Vec::new(),
    };
    file.nodes.iter().for_each(|node| resolver.add_node(node));
    file.spans.iter().for_each(|span| resolver.add_span(span));
    file.connections.iter().for_each(|connection| resolver.add_connection(connection));
    if let Some(groups) = &file.groups {
        groups.iter().for_each(|group| resolver.add_group(group));
        file.connections.iter().for_each(|connection| resolver.check_membership(connection));
    }
    (resolver.plan, resolver.violations)
}

/// The names of one kind of thing, in the order of their ids.
struct Names<'a, I> {
    noun: &'static str,
    ids: HashMap<&'a str, I>,
    in_order: Vec<&'a str>,
}

impl<'a, I: Id> Names<'a, I> {
    fn new(noun: &'static str) -> Self {
        Self { noun, ids: HashMap::new(), in_order: Vec::new() }
    }

    fn define(&mut self, name: &'a str, violations: &mut Vec<Violation>) -> Place<'a> {
        let place = (self.noun, name);
        if name.trim().is_empty() {
            violations.push(Violation::new(Kind::BadValue, place, "its id is blank", "give it a name"));
        }
        if self.ids.contains_key(name) {
            violations.push(Violation::new(
                Kind::DuplicateId,
                place,
                "its id is used twice",
                "rename or remove one of them",
            ));
        }
        self.ids.entry(name).or_insert(I::from_index(self.in_order.len()));
        self.in_order.push(name);
        place
    }

    fn find(&self, name: &str, place: Place, violations: &mut Vec<Violation>) -> Option<I> {
        let id = self.ids.get(name).copied();
        if id.is_none() {
            let mend = match violations.len() {
                ..MOST_SUGGESTIONS => input::choices(name, self.in_order.iter().copied()),
                _ => format!("name one of the plan's {}s", self.noun),
            };
            violations.push(Violation::new(Kind::UnknownName, place, format!("unknown {} {name:?}", self.noun), mend));
        }
        id
    }
}

struct Resolver<'a> {
    plan: Plan,
    nodes: Names<'a, NodeId>,
    spans: Names<'a, SpanId>,
    connections: Names<'a, ConnectionId>,
    groups: Names<'a, GroupId>,
    /// The group that each connection is in.
    grouped: HashMap<&'a str, &'a str>,
    violations: Vec<Violation>,
}

impl<'a> Resolver<'a> {
    fn note(&mut self, kind: Kind, place: Place, problem: impl Into<String>, mend: &str) {
        self.violations.push(Violation::new(kind, place, problem, mend));
    }

    fn add_node(&mut self, node: &'a NodeEntry) {
        let place = self.nodes.define(&node.id, &mut self.violations);
        if node.lat.is_some_and(|lat| lat.abs() > 90.0) || node.lon.is_some_and(|lon| lon.abs() > 360.0) {
            self.note(
                Kind::BadValue,
                place,
                "it is not on the globe",
                "give lat and lon in degrees, or leave them out",
            );
        }
        self.plan.nodes.push(Node { name: node.id.clone(), lat: node.lat, lon: node.lon });
    }

    fn add_span(&mut self, span: &'a SpanEntry) {
        let place = self.spans.define(&span.id, &mut self.violations);
        if !(0.0..=Km::LONGEST.0).contains(&span.km) {
            self.note(
                Kind::BadValue,
                place,
                format!("its length is {:?} km", span.km),
                "give a length from 0 to 100,000 km",
            );
        }
        if span.a == span.b {
            self.note(Kind::BadValue, place, format!("it joins {:?} to itself", span.a), "give it two different nodes");
        }
        let nodes = [&span.a, &span.b].map(|name| {
            self.nodes.ids.get(name.as_str()).copied().unwrap_or_else(|| {
                self.nodes.define(name, &mut self.violations);
                self.plan.nodes.push(Node { name: name.clone(), lat: None, lon: None })
            })
        });
        self.plan.spans.push(Span { name: span.id.clone(), nodes, length: Km(span.km) });
    }

    fn add_connection(&mut self, entry: &'a ConnectionEntry) {
        let place = self.connections.define(&entry.id, &mut self.violations);
        let mut connection =
            Connection { name: entry.id.clone(), nodes: [NodeId(0); 2], primary: Vec::new(), protection: Vec::new() };
        if entry.primary.is_empty() {
            self.note(Kind::BrokenPath, place, "its primary is empty", "list the spans from a to b");
        }
        match [&entry.a, &entry.b].map(|name| self.nodes.find(name, place, &mut self.violations)) {
            [Some(a), Some(b)] if a == b => {
                self.note(
                    Kind::BadValue,
                    place,
                    format!("it joins {:?} to itself", entry.a),
                    "give it two different nodes",
                );
            }
            [Some(a), Some(b)] => {
                connection.nodes = [a, b];
                connection.primary = self.path(place, "primary", &entry.primary, [a, b]).unwrap_or_default();
                connection.protection = self.path(place, "protection", &entry.protection, [a, b]).unwrap_or_default();
            }
            _ => {}
        }
        self.plan.connections.push(connection);
    }

    fn path(&mut self, place: Place, role: &str, names: &[String], ends: [NodeId; 2]) -> Option<Vec<Hop>> {
        let found: Vec<_> = names.iter().map(|name| self.spans.find(name, place, &mut self.violations)).collect();
        let spans: Vec<_> = found.into_iter().collect::<Option<_>>()?;
        let broken = |(span, problem): (SpanId, String)| {
            Violation::new(
                Kind::BrokenPath,
                place,
                format!("its {role} {problem}"),
                "list each span once, in order from a to b",
            )
            .spans([self.plan.spans[span].name.as_str()])
        };
        self.follow(&spans, ends).map_err(broken).map_err(|violation| self.violations.push(violation)).ok()
    }

    /// The hops through `spans`, or the span at which the walk goes wrong and how.
    fn follow(&self, spans: &[SpanId], [from, to]: [NodeId; 2]) -> Result<Vec<Hop>, (SpanId, String)> {
        let node = |id: NodeId| &self.plan.nodes[id].name;
        let (mut here, mut seen, mut hops) = (from, HashSet::new(), Vec::new());
        for &id in spans {
            let span = &self.plan.spans[id];
            if !seen.insert(id) {
                return Err((id, format!("takes span {:?} twice", span.name)));
            }
            let entered = Side::BOTH.into_iter().find(|&side| span.nodes[side] == here);
            let towards = entered
                .ok_or_else(|| (id, format!("is at {:?}, which span {:?} does not touch", node(here), span.name)))?
                .other();
            here = span.nodes[towards];
            hops.push(Hop { span: id, towards });
        }
        match spans.last() {
            Some(&last) if here != to => Err((last, format!("ends at {:?}, not at {:?}", node(here), node(to)))),
            _ => Ok(hops),
        }
    }

    fn add_group(&mut self, group: &'a GroupEntry) {
        let place = self.groups.define(&group.id, &mut self.violations);
        if group.connections.len() > MOST_PER_GROUP {
            let problem =
                format!("it has {} connections, and the limit is {MOST_PER_GROUP} per group", group.connections.len());
            self.note(Kind::GroupTooLarge, place, problem, "split the group");
        }
        let mut connections = Vec::new();
        for name in &group.connections {
            let Some(id) = self.connections.find(name, place, &mut self.violations) else { continue };
            match self.grouped.insert(name, &group.id) {
                None => connections.push(id),
                Some(first) => {
                    let problem = format!("it is listed in group {first:?} and again in group {:?}", group.id);
                    self.note(Kind::Membership, ("connection", name), problem, "list it once");
                }
            }
        }
        self.plan.groups.push(Group { name: group.id.clone(), rule: group.rule, connections });
    }

    fn check_membership(&mut self, connection: &ConnectionEntry) {
        let (problem, mend) = match (self.grouped.get(connection.id.as_str()), connection.protection.is_empty()) {
            (None, false) => {
                ("it has a protection path and no group".to_owned(), "add it to a group; one of its own gives 1+1")
            }
            (Some(group), true) => (
                format!("it is in group {group:?} with no protection path"),
                "give it one, or take it out of the group",
            ),
            _ => return,
        };
        self.note(Kind::Membership, ("connection", &connection.id), problem, mend);
    }
}
