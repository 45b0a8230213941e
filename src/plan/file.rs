//! The plan file as it is written: names, not yet checked against one another.

use serde::{Deserialize, Serialize};

use super::{MOST_CONNECTIONS, Rule};
use crate::error::{Error, Result};
use crate::input;

const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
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

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a node: an object with id, lat and lon")]
pub struct NodeEntry {
    pub id: String,
    pub lat: Option<f64>,
    pub lon: Option<f64>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a span: an object with id, a, b and km")]
pub struct SpanEntry {
    pub id: String,
    pub a: String,
    pub b: String,
    pub km: f64,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a connection: an object with id, a, b, primary and protection")]
pub struct ConnectionEntry {
    pub id: String,
    pub a: String,
    pub b: String,
    pub primary: Vec<String>,
    #[serde(default)]
    pub protection: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a group: an object with id, rule and connections")]
pub struct GroupEntry {
    pub id: String,
    #[serde(default)]
    pub rule: Rule,
    pub connections: Vec<String>,
}

impl PlanFile {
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
