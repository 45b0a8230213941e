//! Turns a plan file's names into ids and its span lists into paths, noting all that does not fit.
//!
//! A path that cannot be followed is left empty, so the rules can still be tried on the rest of the plan.

mod cycles;
mod keys;
mod risks;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::file::{ConnectionEntry, GroupEntry, NodeEntry, PlanFile, SpanEntry};
use super::ids::Id;
use super::violation::{Kind, Violation};
use super::{
    Connection, ConnectionId, CycleId, Group, GroupId, Hop, MOST_PER_GROUP, Node, NodeId, OwnTraffic, Plan, Risks,
    Service, Side, Span, SpanId, Table, Wavelength,
};
use crate::base::input;
use crate::base::units::{Km, Time};

/// Each suggestion reads every name in the plan, so a file full of unknown names gets only this many.
const MOST_SUGGESTIONS: usize = 20;

/// The noun and the name of whatever is being resolved.
type Place<'a> = (&'static str, &'a str);

/// The hops through a list of spans, or the span at which the walk goes wrong and how.
type Walk = Result<Vec<Hop>, (SpanId, String)>;

pub fn resolve(file: &PlanFile, default_name: &str) -> (Plan, Vec<Violation>) {
    let plan = Plan {
        name: file.name.as_deref().unwrap_or(default_name).to_owned(),
        scheme: file.scheme(),
        nodes: Table::default(),
        spans: Table::default(),
        risks: Arc::new(Risks::new(&Table::default(), &Table::default(), Vec::new())),
        connections: Table::default(),
        groups: Table::default(),
        cycles: Table::default(),
        part: file.part.clone(),
    };
    let mut resolver = Resolver {
        plan,
        nodes: Names::new("node"),
        spans: Names::new("span"),
        connections: Names::new("connection"),
        groups: Names::new("group"),
        cycles: Names::new("cycle"),
        grouped: HashMap::new(),
        violations: Vec::new(),
    };
    resolver.check_keys(file);
    for node in &file.nodes {
        resolver.add_node(node);
    }
    for span in &file.spans {
        resolver.add_span(span);
    }
    resolver.add_risks(file);
    for connection in &file.connections {
        resolver.add_connection(connection);
    }
    for group in file.groups.iter().flatten() {
        resolver.add_group(group);
    }
    if !resolver.plan.scheme.reroutes() {
        for connection in &file.connections {
            resolver.check_membership(connection);
        }
    }
    for cycle in &file.cycles {
        resolver.add_cycle(cycle);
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

    /// Gives `name` the next id. If it has one already, that is a violation, and the name keeps its first id.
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
    cycles: Names<'a, CycleId>,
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
        let nodes = [&span.a, &span.b].map(|name| self.find_or_add_node(name));
        self.plan.spans.push(Span {
            name: span.id.clone(),
            nodes,
            length: Km(span.km),
            most_wavelengths: span.wavelengths,
        });
    }

    /// A file need not list its nodes, so a span that names a new one defines it.
    fn find_or_add_node(&mut self, name: &'a str) -> NodeId {
        if let Some(&id) = self.nodes.ids.get(name) {
            return id;
        }
        self.nodes.define(name, &mut self.violations);
        self.plan.nodes.push(Node { name: name.to_owned(), lat: None, lon: None })
    }

    fn add_connection(&mut self, entry: &'a ConnectionEntry) {
        let place = self.connections.define(&entry.id, &mut self.violations);
        let mut connection = Connection {
            one_way: entry.one_way,
            wavelengths: entry.wavelengths.iter().copied().map(Wavelength).collect(),
            starts: entry.start_us.map(|starts| starts.map(Time::from_reported)),
            service: Service {
                rate: entry.rate,
                max_latency: entry.max_latency_us.map(Time::from_reported),
                is_left_unprotected: entry.unprotected,
            },
            exposed_to: entry.exposed_to.iter().filter_map(|label| self.find_risk(place, label)).collect(),
            ..Connection::new(entry.id.clone(), [NodeId(0); 2], Vec::new(), Vec::new())
        };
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

    /// The hops over the spans called `names`, or `None` after noting why they are no path between `ends`.
    fn path(&mut self, place: Place, role: &str, names: &[String], ends: [NodeId; 2]) -> Option<Vec<Hop>> {
        let spans = self.find_spans(place, names)?;
        let walk = self.follow(&spans, ends);
        self.hops_or_note(walk, place, role, "list each span once, in order from a to b")
    }

    fn find_spans(&mut self, place: Place, names: &[String]) -> Option<Vec<SpanId>> {
        // Every name is looked up before any failure counts, so that each unknown one is reported.
        let found: Vec<_> = names.iter().map(|name| self.spans.find(name, place, &mut self.violations)).collect();
        found.into_iter().collect()
    }

    fn hops_or_note(&mut self, walk: Walk, place: Place, role: &str, mend: &str) -> Option<Vec<Hop>> {
        match walk {
            Ok(hops) => Some(hops),
            Err((span, problem)) => {
                let violation = Violation::new(Kind::BrokenPath, place, format!("its {role} {problem}"), mend);
                self.violations.push(violation.spans([self.plan.spans[span].name.as_str()]));
                None
            }
        }
    }

    fn follow(&self, spans: &[SpanId], [from, to]: [NodeId; 2]) -> Walk {
        let node = |id: NodeId| &self.plan.nodes[id].name;
        let mut here = from;
        let mut seen = HashSet::new();
        let mut hops = Vec::new();
        for &id in spans {
            let span = &self.plan.spans[id];
            if !seen.insert(id) {
                return Err((id, format!("takes span {:?} twice", span.name)));
            }
            let Some(entered) = Side::BOTH.into_iter().find(|&side| span.nodes[side] == here) else {
                return Err((id, format!("is at {:?}, which span {:?} does not touch", node(here), span.name)));
            };
            let towards = entered.other();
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
        for &id in &connections {
            let Connection { name, service, .. } = &mut self.plan.connections[id];
            if let Some(own) = service.rate.filter(|&own| Some(own) != group.rate) {
                let problem = format!("its rate is {own}, and that of its group {:?} is not", group.id);
                let mend = "give the rate to the group, and group only connections of one rate";
                self.violations.push(Violation::new(Kind::MixedRates, ("connection", name), problem, mend));
            }
            service.rate = service.rate.or(group.rate);
        }
        let traffic = OwnTraffic { rate: group.rate, frame_bytes: group.frame_bytes };
        let ring = if group.ring.is_empty() { Vec::new() } else { self.ring(place, &group.ring).unwrap_or_default() };
        self.plan.groups.push(Group { name: group.id.clone(), rule: group.rule, connections, traffic, ring });
    }

    /// A connection must be in a group if it has a protection path, and only then.
    fn check_membership(&mut self, connection: &ConnectionEntry) {
        let place = ("connection", connection.id.as_str());
        let is_protected = !connection.protection.is_empty();
        match self.grouped.get(connection.id.as_str()) {
            None if is_protected => {
                let problem = "it has a protection path and no group";
                self.note(Kind::Membership, place, problem, "add it to a group; one of its own gives 1+1");
            }
            Some(group) if !is_protected => {
                let problem = format!("it is in group {group:?} with no protection path");
                self.note(Kind::Membership, place, problem, "give it one, or take it out of the group");
            }
            _ => {}
        }
    }
}
