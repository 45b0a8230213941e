//! The plan file as it is written: names, not yet checked against one another.

use std::collections::HashSet;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Cycle, Detour, MOST_CONNECTIONS, NodeId, OwnTraffic, Part, Plan, Risk, Rule, Scheme, Survive};
use crate::base::error::{Error, Result};
use crate::base::input::{self, Words, word};
use crate::base::units::{PayloadSize, Rate, Time};

/// The format of CPP's plans. They need nothing newer, so every release can read them.
const CPP_VERSION: u32 = 1;
/// The format that names its scheme.
const SCHEME_VERSION: u32 = 2;
/// The format of plans that have any of [`PlanFile::newest_key`].
const VERSION: u32 = 3;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a plan: an object with version, spans, connections and groups")]
pub struct PlanFile {
    pub version: u32,
    /// Version 2 names it, and version 3 may. Without it a plan is CPP, or SPP if it has no groups.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
    pub name: Option<String>,
    #[serde(default)]
    pub nodes: Vec<NodeEntry>,
    pub spans: Vec<SpanEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub risks: Vec<RiskEntry>,
    /// What the plan is to survive. Without it, that is each span and each of `risks`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub survive: Option<Survive>,
    pub connections: Vec<ConnectionEntry>,
    pub groups: Option<Vec<GroupEntry>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cycles: Vec<CycleEntry>,
    /// `oxcard split` writes this in the file of each group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part: Option<Box<Part>>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a node: an object with id, lat and lon")]
pub struct NodeEntry {
    pub id: String,
    pub lat: Option<f64>,
    pub lon: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a span: an object with id, a, b and km")]
pub struct SpanEntry {
    pub id: String,
    pub a: String,
    pub b: String,
    pub km: f64,
    /// How many it has room for. A plan that needs more is valid, but gets a warning.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wavelengths: Option<u32>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a risk: an object with id and spans")]
pub struct RiskEntry {
    pub id: String,
    /// They fail together.
    pub spans: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a connection: an object with id, a, b, primary and protection")]
pub struct ConnectionEntry {
    pub id: String,
    pub a: String,
    pub b: String,
    /// Under diversity coding: it carries traffic from a to b only.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub one_way: bool,
    pub primary: Vec<String>,
    #[serde(default)]
    pub protection: Vec<String>,
    /// Under hot standby and PXT: the number of the spare wavelength that it takes on each protection span.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub wavelengths: Vec<u32>,
    /// Under a coded scheme: how many microseconds into each round a and b send their symbols.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start_us: Option<[f64; 2]>,
    /// For a connection in no group. One in a group has the group's.
    #[serde(default, deserialize_with = "word", skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Words>")]
    pub rate: Option<Rate>,
    /// What --max-latency is to the planner, for this connection alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_latency_us: Option<f64>,
    /// The planner is to give it no protection.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unprotected: bool,
    /// What it is not promised to survive, each as "risk:NAME" or "node:NAME".
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exposed_to: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a group: an object with id, rule and connections")]
pub struct GroupEntry {
    pub id: String,
    #[serde(default)]
    pub rule: Rule,
    /// These two are for this group alone. A flag overrides them.
    #[serde(default, deserialize_with = "word", skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Words>")]
    pub rate: Option<Rate>,
    #[serde(default, deserialize_with = "word", skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Words>")]
    pub frame_bytes: Option<PayloadSize>,
    pub connections: Vec<String>,
    /// Under 1+N on a ring: its spans in order, from the hub and back to it. A connection alone may have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ring: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a p-cycle: an object with id, spans and protects")]
pub struct CycleEntry {
    pub id: String,
    /// In order round the ring.
    pub spans: Vec<String>,
    pub protects: Vec<DetourEntry>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a detour: an object with connection, span and route")]
pub struct DetourEntry {
    pub connection: String,
    pub span: String,
    /// Spans of the ring, from the a of the protected span to its b.
    pub route: Vec<String>,
}

impl CycleEntry {
    fn of(plan: &Plan, cycle: &Cycle) -> Self {
        let entry = |detour: &Detour| DetourEntry {
            connection: plan.connections[detour.connection].name.clone(),
            span: plan.spans[detour.span].name.clone(),
            route: plan.span_names(&detour.route),
        };
        let protects = cycle.detours.iter().map(entry).collect();
        Self { id: cycle.name.clone(), spans: plan.span_names(&cycle.ring), protects }
    }
}

/// Writes the file as JSON with one entry on each line, which keeps a file both short and easy to compare.
impl fmt::Display for PlanFile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fn section<T: Serialize>(f: &mut fmt::Formatter, key: &str, entries: &[T]) -> fmt::Result {
            let lines: Vec<_> = entries.iter().map(|entry| format!("\n    {}", serde_json::json!(entry))).collect();
            write!(f, ",\n  \"{key}\": [{}\n  ]", lines.join(","))
        }
        write!(f, "{{\n  \"version\": {}", self.version)?;
        if let Some(scheme) = self.scheme {
            write!(f, ",\n  \"scheme\": \"{scheme}\"")?;
        }
        if let Some(name) = &self.name {
            write!(f, ",\n  \"name\": {}", serde_json::json!(name))?;
        }
        if let Some(survive) = self.survive {
            write!(f, ",\n  \"survive\": {}", serde_json::json!(survive))?;
        }
        if !self.nodes.is_empty() {
            section(f, "nodes", &self.nodes)?;
        }
        section(f, "spans", &self.spans)?;
        if !self.risks.is_empty() {
            section(f, "risks", &self.risks)?;
        }
        section(f, "connections", &self.connections)?;
        if let Some(groups) = &self.groups {
            section(f, "groups", groups)?;
        }
        if !self.cycles.is_empty() {
            section(f, "cycles", &self.cycles)?;
        }
        if let Some(part) = &self.part {
            write!(f, ",\n  \"part\": {}", serde_json::json!(part))?;
        }
        writeln!(f, "\n}}")
    }
}

impl PlanFile {
    pub fn of(plan: &Plan) -> Self {
        let ends = |nodes: [NodeId; 2]| nodes.map(|node| plan.nodes[node].name.clone());
        let placed = plan.nodes.values().filter(|node| node.lat.is_some() || node.lon.is_some());
        let spans = plan.spans.values().map(|span| {
            let [a, b] = ends(span.nodes);
            SpanEntry { id: span.name.clone(), a, b, km: span.length.0, wavelengths: span.most_wavelengths }
        });
        let span_names = |risk: &Risk| risk.spans.iter().map(|&span| plan.spans[span].name.clone()).collect();
        let risks = plan.risks.listed().map(|risk| RiskEntry { id: risk.name.clone(), spans: span_names(risk) });
        let grouped: HashSet<_> = plan.groups.values().flat_map(|group| &group.connections).collect();
        let connections = plan.connections.iter().map(|(id, connection)| {
            let [a, b] = ends(connection.nodes);
            ConnectionEntry {
                id: connection.name.clone(),
                a,
                b,
                one_way: connection.one_way,
                primary: plan.span_names(&connection.primary),
                protection: plan.span_names(&connection.protection),
                wavelengths: connection.wavelengths.iter().map(|wavelength| wavelength.0).collect(),
                start_us: connection.starts.map(|starts| starts.map(Time::micros)),
                rate: connection.service.rate.filter(|_| !grouped.contains(&id)),
                max_latency_us: connection.service.max_latency.map(Time::micros),
                unprotected: connection.service.is_left_unprotected,
                exposed_to: connection.exposed_to.iter().map(|&risk| plan.risks.all[risk].to_string()).collect(),
            }
        });
        let groups = plan.groups.values().map(|group| {
            let connections = group.connections.iter().map(|&id| plan.connections[id].name.clone()).collect();
            let OwnTraffic { rate, frame_bytes } = group.traffic;
            let ring = plan.span_names(&group.ring);
            GroupEntry { id: group.name.clone(), rule: group.rule, rate, frame_bytes, connections, ring }
        });
        let file = Self {
            version: if plan.scheme.is_cpp() { CPP_VERSION } else { SCHEME_VERSION },
            scheme: (!plan.scheme.is_cpp()).then_some(plan.scheme),
            name: Some(plan.name.clone()),
            nodes: placed.map(|node| NodeEntry { id: node.name.clone(), lat: node.lat, lon: node.lon }).collect(),
            spans: spans.collect(),
            risks: risks.collect(),
            survive: Some(plan.risks.survive()).filter(|&survive| survive != plan.risks.usual()),
            connections: connections.collect(),
            groups: (!plan.scheme.reroutes()).then(|| groups.collect()),
            cycles: plan.cycles.values().map(|cycle| CycleEntry::of(plan, cycle)).collect(),
            part: plan.part.clone(),
        };
        let is_newest = file.newest_key().is_some() || !Scheme::ALL.contains(&plan.scheme);
        if is_newest { Self { version: VERSION, ..file } } else { file }
    }

    /// A key that it has, and that only version 3 takes. A plan with none keeps a version that earlier releases read.
    fn newest_key(&self) -> Option<&'static str> {
        let groups = || self.groups.iter().flatten();
        let any_connection = |has: fn(&ConnectionEntry) -> bool| self.connections.iter().any(has);
        let keys = [
            ("risks", !self.risks.is_empty()),
            ("survive", self.survive.is_some()),
            ("spans[].wavelengths", self.spans.iter().any(|span| span.wavelengths.is_some())),
            ("connections[].rate", any_connection(|it| it.rate.is_some())),
            ("connections[].max_latency_us", any_connection(|it| it.max_latency_us.is_some())),
            ("connections[].unprotected", any_connection(|it| it.unprotected)),
            ("connections[].exposed_to", any_connection(|it| !it.exposed_to.is_empty())),
            ("part", self.part.is_some()),
            ("connections[].start_us", any_connection(|it| it.start_us.is_some())),
            ("groups[].ring", groups().any(|group| !group.ring.is_empty())),
            ("groups[].rate", groups().any(|group| group.rate.is_some())),
            ("groups[].frame_bytes", groups().any(|group| group.frame_bytes.is_some())),
        ];
        keys.into_iter().find_map(|(key, is_given)| is_given.then_some(key))
    }

    pub fn plan(&self) -> Result<Plan> {
        Plan::from_json(&self.to_string())
    }

    /// The scheme that it names, or else the one that its groups show. CPP is relaxed only if some group is.
    pub fn scheme(&self) -> Scheme {
        let is_relaxed = self.groups.iter().flatten().any(|group| group.rule == Rule::Relaxed);
        let has_protection = self.connections.iter().any(|connection| !connection.protection.is_empty());
        match self.scheme {
            None if self.groups.is_none() && has_protection => Scheme::Spp,
            None | Some(Scheme::CppRelaxed) if is_relaxed => Scheme::CppRelaxed,
            None | Some(Scheme::CppRelaxed) => Scheme::Cpp,
            Some(scheme) => scheme,
        }
    }

    /// Refuses keys that its version lacks, and a version 2 with no scheme.
    fn check_keys_of_version(&self) -> Result<()> {
        if let Some(key) = self.newest_key().filter(|_| self.version < VERSION) {
            return Err(Error::new(format!("version {} has no such key", self.version))
                .at(key)
                .mend("set \"version\" to 3"));
        }
        match (self.version, self.scheme) {
            (CPP_VERSION, Some(_)) => {
                Err(Error::new("version 1 has no such key").at("scheme").mend("set \"version\" to 2"))
            }
            (SCHEME_VERSION, None) => Err(Error::new("a version 2 plan names its scheme, and this one does not")
                .at("scheme")
                .mend(format!("add \"scheme\" with one of {}", Scheme::ALL.map(Scheme::name).join(", ")))),
            _ => Ok(()),
        }
    }

    pub fn parse(text: &str) -> Result<Self> {
        input::check_version(serde_json::from_str(text).ok(), VERSION)?;
        let file: Self = input::parse_json(text)?;
        file.check_keys_of_version()?;
        match file.connections.len() {
            0 => Err(Error::new("there are none, so there is nothing to carry")
                .at("connections")
                .mend("add a connection")),
            1..=MOST_CONNECTIONS => Ok(file),
            count => Err(Error::new(format!("there are {count}, and the limit is 100,000 connections per plan"))
                .at("connections")
                .mend("split the plan by groups")),
        }
    }
}
