//! What `check` found in a plan.

use std::fmt;

use serde::Serialize;

use super::format_micros;
use super::table::Columns;
use crate::base::error::printable;
use crate::base::units::{Km, Time, counted};
use crate::plan::{Plan, Reading, Rule, Tree, Violation};

#[derive(Serialize)]
pub struct CheckReport {
    version: u32,
    command: &'static str,
    pub valid: bool,
    pub violations: Vec<Violation>,
    #[serde(flatten)]
    summary: Option<Summary>,
}

#[derive(Serialize)]
struct Summary {
    plan: String,
    /// It has coding groups, or needs none. Otherwise it is a shared path protection solution.
    runnable: bool,
    nodes: usize,
    spans: usize,
    connections: usize,
    without_protection: usize,
    groups: usize,
    relaxed_groups: usize,
    trees: usize,
    ports: usize,
    working_km: f64,
    spare_km: f64,
    hitless_latency_us: f64,
}

impl CheckReport {
    pub fn new(reading: Reading) -> Self {
        let (summary, violations) = match reading {
            Reading::Plan(plan) => (Some(Summary::new(&plan, !plan.scheme.reroutes())), Vec::new()),
            Reading::Invalid(violations) => (None, violations),
        };
        Self { version: super::VERSION, command: "check", valid: violations.is_empty(), violations, summary }
    }
}

impl Summary {
    fn new(plan: &Plan, runnable: bool) -> Self {
        let trees = Tree::all(plan, Time::ZERO);
        Self {
            plan: plan.name.clone(),
            runnable,
            nodes: plan.nodes.len(),
            spans: plan.spans.len(),
            connections: plan.connections.len(),
            without_protection: plan.connections.values().filter(|connection| connection.protection.is_empty()).count(),
            groups: plan.groups.len(),
            relaxed_groups: plan.groups.values().filter(|group| group.rule == Rule::Relaxed).count(),
            trees: trees.iter().filter(|tree| tree.group.is_some()).count(),
            ports: trees.iter().map(|tree| tree.ports().count()).sum(),
            working_km: plan.working().0,
            spare_km: plan.spare().0,
            hitless_latency_us: trees.iter().map(Tree::latency).max().unwrap_or_default().micros(),
        }
    }
}

impl fmt::Display for CheckReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Some(summary) = &self.summary else { return Ok(()) };
        let kind = if summary.runnable {
            "plan"
        } else {
            "shared path protection solution; it needs coding groups before it can run"
        };
        writeln!(f, "{} is a valid {kind}\n", printable(&summary.plan))?;
        let aside = |count: usize, what: &str| if count > 0 { format!(" ({count} {what})") } else { String::new() };
        let connections =
            counted(summary.connections, "connection") + &aside(summary.without_protection, "with no protection path");
        let mut rows = Columns::labelled();
        rows.entry(
            "network",
            [format!("{}, {}, {connections}", counted(summary.nodes, "node"), counted(summary.spans, "span"))],
        );
        if summary.runnable {
            let groups = counted(summary.groups, "group") + &aside(summary.relaxed_groups, "relaxed");
            rows.entry(
                "coding",
                [format!("{groups}, {}, {}", counted(summary.trees, "tree"), counted(summary.ports, "port"))],
            );
            rows.entry("capacity", [format!("{} working, {} spare", Km(summary.working_km), Km(summary.spare_km))]);
            rows.entry(
                "latency",
                [format!("{} at worst with hitless delivery", format_micros(summary.hitless_latency_us))],
            );
        }
        write!(f, "{rows}")
    }
}
