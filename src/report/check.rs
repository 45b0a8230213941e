//! What `check` found in a plan.

use serde::Serialize;

use super::{Columns, Describe, Document, exposure, format_micros};
use crate::base::units::{Km, Time, counted};
use crate::plan::{EndConfig, Exposure, Plan, Reading, Rule, Scheme, SpanLoad, Tree, Violation};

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
    scheme: Scheme,
    /// Every valid plan runs. Scripts written for earlier releases still read this.
    runnable: bool,
    nodes: usize,
    spans: usize,
    connections: usize,
    /// How many connections a single cut can take down. `unprotected` lists them.
    without_protection: usize,
    unprotected: Vec<Unprotected>,
    groups: usize,
    relaxed_groups: usize,
    trees: usize,
    ports: usize,
    cycles: usize,
    /// Summed over the spans. Only rerouting schemes have them.
    spare_wavelengths: usize,
    working_km: f64,
    spare_km: f64,
    /// Only a coded scheme has this.
    hitless_latency_us: Option<f64>,
    #[serde(flatten)]
    exposure: Exposure,
    /// Each span's.
    wavelengths: Vec<SpanLoad>,
    /// Each span that is past its room for wavelengths, and each flow of a coded scheme that is past its bound on latency.
    warnings: Vec<String>,
}

/// A connection, and the spans of its primary that the plan has no way round.
#[derive(Serialize)]
struct Unprotected {
    connection: String,
    spans: Vec<String>,
}

impl Unprotected {
    fn all(plan: &Plan) -> Vec<Self> {
        let mut found = Vec::new();
        for (id, spans) in plan.unprotected_spans().iter().filter(|(_, spans)| !spans.is_empty()) {
            let spans = spans.iter().map(|&span| plan.spans[span].name.clone()).collect();
            found.push(Self { connection: plan.connections[id].name.clone(), spans });
        }
        found
    }
}

impl CheckReport {
    pub fn warnings(&self) -> &[String] {
        self.summary.as_ref().map_or(&[], |summary| &summary.warnings)
    }

    /// No span has room for more than `most_wavelengths`.
    pub fn new(reading: Reading, most_wavelengths: Option<u32>) -> Self {
        let (summary, violations) = match reading {
            Reading::Plan(plan) => (Some(Summary::new(&plan, most_wavelengths)), Vec::new()),
            Reading::Invalid(violations) => (None, violations),
        };
        Self { version: super::VERSION, command: "check", valid: violations.is_empty(), violations, summary }
    }
}

impl Summary {
    fn new(plan: &Plan, most_wavelengths: Option<u32>) -> Self {
        let trees = if plan.scheme.reroutes() { Vec::new() } else { Tree::all(plan, Time::ZERO) };
        let unprotected = Unprotected::all(plan);
        let wavelengths = plan.loads(most_wavelengths);
        let too_slow = |end: &EndConfig| {
            let bound = end.max_latency.filter(|&bound| end.hitless_latency() > bound)?;
            let (name, latency) = (plan.end_name(end.sends), end.hitless_latency());
            Some(format!("the hitless latency at {name:?} is {latency}, and its bound is {bound}"))
        };
        let late = trees.iter().flat_map(Tree::receivers).filter_map(too_slow);
        Self {
            plan: plan.name.clone(),
            scheme: plan.scheme,
            runnable: true,
            nodes: plan.nodes.len(),
            spans: plan.spans.len(),
            connections: plan.connections.len(),
            without_protection: unprotected.len(),
            unprotected,
            groups: plan.groups.len(),
            relaxed_groups: plan.groups.values().filter(|group| group.rule == Rule::Relaxed).count(),
            trees: trees.iter().filter(|tree| tree.group.is_some()).count(),
            ports: trees.iter().map(|tree| tree.ports().count()).sum(),
            cycles: plan.cycles.len(),
            spare_wavelengths: plan.spare_wavelengths().values().map(|&count| count as usize).sum(),
            working_km: plan.working().0,
            spare_km: plan.spare().0,
            hitless_latency_us: trees.iter().map(Tree::hitless_latency).max().map(Time::micros),
            exposure: Exposure::of(plan),
            warnings: wavelengths.iter().filter_map(SpanLoad::warning).chain(late).collect(),
            wavelengths,
        }
    }
}

impl Describe for CheckReport {
    fn document(&self) -> Document {
        let Some(summary) = &self.summary else { return Document::new(None, "it is not a valid plan") };
        let mut rows = Columns::labelled();
        rows.entry("scheme", [summary.scheme.to_string()]);
        rows.entry("network", [summary.network()]);
        rows.entry(if summary.scheme.reroutes() { "rerouting" } else { "coding" }, [summary.protection()]);
        rows.entry("capacity", [format!("{} working, {} spare", Km(summary.working_km), Km(summary.spare_km))]);
        if let Some(latency) = summary.hitless_latency_us {
            rows.entry("latency", [format!("{} at worst with hitless delivery", format_micros(latency))]);
        }
        rows.entry("unprotected", summary.unprotected_lines());
        exposure::describe(&summary.exposure, &summary.wavelengths, &mut rows);
        Document::new(None, format!("{} is a valid plan", summary.plan)).with(rows)
    }
}

impl Summary {
    fn network(&self) -> String {
        let lack = if self.scheme == Scheme::PCycle { "with an unprotected span" } else { "with no protection path" };
        let connections = counted(self.connections, "connection") + &aside(self.without_protection, lack);
        format!("{}, {}, {connections}", counted(self.nodes, "node"), counted(self.spans, "span"))
    }

    fn protection(&self) -> String {
        let wavelengths = counted(self.spare_wavelengths, "spare wavelength");
        if self.scheme == Scheme::PCycle {
            format!("{}, with {wavelengths} over all spans", counted(self.cycles, "cycle"))
        } else if self.scheme.reroutes() {
            format!("{wavelengths} over all spans")
        } else {
            let groups = counted(self.groups, "group") + &aside(self.relaxed_groups, "relaxed");
            format!("{groups}, {}, {}", counted(self.trees, "tree"), counted(self.ports, "port"))
        }
    }

    fn unprotected_lines(&self) -> Vec<String> {
        const SHOWN: usize = 10;
        let line = |it: &Unprotected| format!("{} on {}", it.connection, it.spans.join(", "));
        let mut lines: Vec<_> = self.unprotected.iter().take(SHOWN).map(line).collect();
        if self.unprotected.len() > SHOWN {
            lines.push(format!("and {} more, which --json lists", self.unprotected.len() - SHOWN));
        }
        lines
    }
}

/// " (2 relaxed)", or nothing for none.
fn aside(count: usize, what: &str) -> String {
    if count > 0 { format!(" ({count} {what})") } else { String::new() }
}
