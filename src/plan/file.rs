//! The plan file as it is written: names, not yet checked against one another.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Hop, MOST_CONNECTIONS, NodeId, Plan, Rule};
use crate::base::error::{Error, Result};
use crate::base::input;

const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a plan: an object with version, spans, connections and groups")]
pub struct PlanFile {
    pub version: u32,
    pub name: Option<String>,
    #[serde(default)]
    pub nodes: Vec<NodeEntry>,
    pub spans: Vec<SpanEntry>,
    pub connections: Vec<ConnectionEntry>,
    pub groups: Option<Vec<GroupEntry>>,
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
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a connection: an object with id, a, b, primary and protection")]
pub struct ConnectionEntry {
    pub id: String,
    pub a: String,
    pub b: String,
    pub primary: Vec<String>,
    #[serde(default)]
    pub protection: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a group: an object with id, rule and connections")]
pub struct GroupEntry {
    pub id: String,
    #[serde(default)]
    pub rule: Rule,
    pub connections: Vec<String>,
}

/// Writes the file as JSON with one entry on each line, which keeps a file both short and easy to compare.
impl fmt::Display for PlanFile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fn section<T: Serialize>(f: &mut fmt::Formatter, key: &str, entries: &[T]) -> fmt::Result {
            let lines: Vec<_> = entries.iter().map(|entry| format!("\n    {}", serde_json::json!(entry))).collect();
            write!(f, ",\n  \"{key}\": [{}\n  ]", lines.join(","))
        }
        write!(f, "{{\n  \"version\": {}", self.version)?;
        if let Some(name) = &self.name {
            write!(f, ",\n  \"name\": {}", serde_json::json!(name))?;
        }
        if !self.nodes.is_empty() {
            section(f, "nodes", &self.nodes)?;
        }
        section(f, "spans", &self.spans)?;
        section(f, "connections", &self.connections)?;
        if let Some(groups) = &self.groups {
            section(f, "groups", groups)?;
        }
        writeln!(f, "\n}}")
    }
}

impl PlanFile {
    pub fn of(plan: &Plan) -> Self {
        let ends = |nodes: [NodeId; 2]| nodes.map(|node| plan.nodes[node].name.clone());
        let path = |hops: &[Hop]| hops.iter().map(|hop| plan.spans[hop.span].name.clone()).collect();
        let placed = plan.nodes.values().filter(|node| node.lat.is_some() || node.lon.is_some());
        let spans = plan.spans.values().map(|span| {
            let [a, b] = ends(span.nodes);
            SpanEntry { id: span.name.clone(), a, b, km: span.length.0 }
        });
        let connections = plan.connections.values().map(|connection| {
            let [a, b] = ends(connection.nodes);
            ConnectionEntry {
                id: connection.name.clone(),
                a,
                b,
                primary: path(&connection.primary),
                protection: path(&connection.protection),
            }
        });
        let groups = plan.groups.values().map(|group| {
            let connections = group.connections.iter().map(|&id| plan.connections[id].name.clone()).collect();
            GroupEntry { id: group.name.clone(), rule: group.rule, connections }
        });
        Self {
            version: VERSION,
            name: Some(plan.name.clone()),
            nodes: placed.map(|node| NodeEntry { id: node.name.clone(), lat: node.lat, lon: node.lon }).collect(),
            spans: spans.collect(),
            connections: connections.collect(),
            groups: Some(groups.collect()),
        }
    }

    pub fn plan(&self) -> Result<Plan> {
        Plan::from_json(&self.to_string())
    }

    pub fn parse(text: &str) -> Result<Self> {
        input::check_version(serde_json::from_str(text).ok(), VERSION)?;
        let file: Self = input::parse_json(text)?;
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
