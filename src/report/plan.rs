//! What `plan` made, beside 1+1 and shared path protection.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contradiction::first_broken;
use super::{Cell, Columns, Describe, Document, exposure, first_few, format_micros};
use crate::base::units::{Km, Time, counted};
use crate::plan::{PlanFile, Rule, Scheme, SpanLoad};
use crate::planner::{Capacity, Design, Request, Steps, Summary};

/// The time within which carriers expect traffic to be restored. A hitless plan that delays every frame by more than
/// this is worth a warning.
const CARRIER_LIMIT: Time = Time::from_micros(50_000);

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct PlanReport {
    version: u32,
    command: String,
    pub plan: String,
    /// The file that was written.
    pub output: Option<String>,
    /// The scheme that was asked for. Without it, that is CPP under `rule`.
    scheme: Option<Scheme>,
    rule: Rule,
    seed: u64,
    effort: f64,
    /// A signal ended the search, so the plan is only the best that had been found.
    #[serde(default)]
    interrupted: bool,
    nodes: usize,
    spans: usize,
    connections: usize,
    relaxed_groups: usize,
    #[serde(flatten)]
    pub summary: Summary,
    /// How the input was read.
    pub notes: Vec<String>,
    /// The plan that was made.
    pub network: PlanFile,
}

impl PlanReport {
    pub fn new(design: Design, request: &Request, notes: Vec<String>, output: Option<String>) -> Self {
        let Design { scheme, plan, summary, interrupted } = design;
        Self {
            version: super::VERSION,
            command: "plan".to_owned(),
            plan: plan.name.clone(),
            output,
            scheme: Some(scheme),
            rule: if scheme == Scheme::CppRelaxed { Rule::Relaxed } else { Rule::Strict },
            seed: request.seed,
            effort: request.effort,
            interrupted,
            nodes: plan.nodes.len(),
            spans: plan.spans.len(),
            connections: plan.connections.len(),
            relaxed_groups: plan.groups.values().filter(|group| group.rule == Rule::Relaxed).count(),
            summary,
            notes,
            network: PlanFile::of(&plan),
        }
    }

    /// What the user should know before building on the plan.
    pub fn warnings(&self) -> Vec<String> {
        let cbc_failure = self.summary.exact.iter().find_map(|proof| proof.cbc_failure.as_ref());
        let fallback = cbc_failure.map(|reason| format!("microlp took over from cbc, after {reason}"));
        let overfull = self.summary.wavelengths.iter().filter_map(SpanLoad::warning);
        fallback.into_iter().chain(self.latency_warning()).chain(overfull).collect()
    }

    fn latency_warning(&self) -> Option<String> {
        let latency = self.summary.written.hitless_latency_us.unwrap_or(0.0);
        if latency <= CARRIER_LIMIT.micros() {
            return None;
        }
        let alone = self.summary.one_plus_one.hitless_latency_us.unwrap_or(0.0);
        let advice = if alone <= CARRIER_LIMIT.micros() {
            "--max-latency 50ms bounds it, at some cost in fibre".to_owned()
        } else {
            format!("--max-latency bounds it, though even 1+1 takes {} on its cheapest paths", format_micros(alone))
        };
        Some(format!("the hitless latency reaches {}, which is over 50 ms; {advice}", format_micros(latency)))
    }

    pub fn contradiction(&self) -> Option<&'static str> {
        // Each of the three is rounded to the metre.
        let is_missummed = |row: &Capacity| (row.working_km + row.spare_km - row.total_km).abs() > 0.01;
        let claims_stopped_proof = self.summary.exact.iter().any(|proof| proof.optimal && proof.stopped_by.is_some());
        first_broken([
            (self.summary.rows().any(|(_, row)| is_missummed(row)), "a total is not its working and spare km"),
            (self.connections != self.network.connections.len(), "its plan has not the connections that it counts"),
            (claims_stopped_proof, "it claims a proof that was stopped"),
        ])
    }

    fn headline(&self) -> String {
        let network = [(self.nodes, "node"), (self.spans, "span"), (self.connections, "connection")];
        let stopped = if self.interrupted { "; interrupted, so this is only the best plan so far" } else { "" };
        format!("{}: {}{stopped}", self.plan, network.map(|(count, noun)| counted(count, noun)).join(", "))
    }

    fn capacities(&self) -> Columns {
        let columns = [
            ("", "stage"),
            ("working km", "working_km"),
            ("spare km", "spare_km"),
            ("total km", "total_km"),
            ("SCaP", "scap"),
            ("groups", "groups"),
            ("hitless latency", "hitless_latency_us"),
            ("most added", "added_latency_us"),
            ("mean added", "mean_added_latency_us"),
        ];
        let mut table = Columns::sheet("capacity", 1, &columns);
        for (name, scheme) in self.summary.rows() {
            let lengths = [scheme.working_km, scheme.spare_km, scheme.total_km].map(Cell::km);
            let rest = [
                scheme.scap.map(|scap| Cell::number(scap, format!("{:.1} %", scap * 100.0))),
                scheme.groups.map(|groups| Cell::count(groups as u64)),
                scheme.hitless_latency_us.map(Cell::micros),
                scheme.added_latency_us.map(Cell::micros),
                scheme.mean_added_latency_us.map(Cell::micros),
            ];
            table.named_row(&[name], lengths.into_iter().chain(rest.map(Cell::or_dash)));
        }
        table
    }

    fn remarks(&self) -> Columns {
        let mut rows = Columns::labelled();
        rows.entry("scheme", self.scheme.map(|scheme| scheme.to_string()));
        rows.entry("input", self.notes.iter().cloned());
        let Steps { longest_link, next_longest, separation_point, reroute, one_plus_one } =
            self.summary.cycle_elimination;
        let steps = [
            (longest_link, "lost the longest link"),
            (next_longest, "lost a shorter link"),
            (separation_point, "open at a separation point"),
            (reroute, "opened by a reroute"),
            (one_plus_one, "opened by falling back to 1+1"),
        ];
        let steps: Vec<_> =
            steps.iter().filter(|(count, _)| *count > 0).map(|(count, how)| format!("{count} {how}")).collect();
        if !steps.is_empty() {
            rows.entry("cycles", [format!("in the conversion, {}", steps.join(", "))]);
        }
        if let Some(proof) = &self.summary.exact {
            let candidates = counted(proof.candidates, "candidate group");
            let bound = proof.bound_km.map_or(String::new(), |km| format!("; none takes less than {}", Km(km)));
            let outcome = match &proof.stopped_by {
                None => format!("the conversion is optimal, proved by {} over {candidates}", proof.solver),
                Some(reason) => format!("not proved optimal: stopped by {reason} with {candidates}{bound}"),
            };
            rows.entry("exact", [outcome]);
        }
        if self.relaxed_groups > 0 {
            let groups = counted(self.relaxed_groups, "group");
            rows.entry("relaxed", [format!("{groups}, in which a cut of a shared span loses frames")]);
        }
        let unprotected = &self.summary.unprotected;
        if !unprotected.is_empty() {
            let names = unprotected.iter().map(|it| format!("{} ({} to {})", it.connection, it.a, it.b));
            rows.entry("unprotected", [counted(unprotected.len(), "connection") + " with no protection:"]);
            rows.entry("", first_few(names));
        }
        exposure::describe(&self.summary.exposure, &self.summary.wavelengths, &mut rows);
        rows.entry("written", [self.output.clone().unwrap_or("nothing; -o FILE saves the plan".to_owned())]);
        rows
    }
}

impl Describe for PlanReport {
    fn document(&self) -> Document {
        let loads = exposure::load_table(&self.summary.wavelengths);
        Document::new(None, self.headline()).with(self.capacities()).with(self.remarks()).with_detail(loads)
    }
}
