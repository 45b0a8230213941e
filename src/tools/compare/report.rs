//! The report of `compare`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::bounds::{Curves, Infeasible};
use crate::base::units::{PayloadSize, Rate, Time};
use crate::plan::{Scheme, SpanLoad};
use crate::planner::{Design, Request};
use crate::report::contradiction::first_broken;
use crate::report::{FlowReport, Report, Verdict};
use crate::scenario::Settings;
use crate::tools::availability::Outages;

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CompareReport {
    pub version: u32,
    pub command: String,
    /// Whether every scheme kept its own promise under every cut.
    pub verdict: Verdict,
    pub network: String,
    pub nodes: usize,
    /// Each was cut once under each scheme, unless it carried no primary.
    pub spans: Vec<String>,
    /// So was each of these, which the plans claim to survive.
    #[serde(default)]
    pub risks: Vec<String>,
    pub assumptions: Assumptions,
    #[serde(default)]
    pub search: Option<Search>,
    /// How the input was read.
    pub notes: Vec<String>,
    pub schemes: Vec<SchemeResult>,
    /// The schemes that have no plan within the bound, and so were not run.
    #[serde(default)]
    pub infeasible: Vec<Infeasible>,
    /// Set if several bounds were given. All else is for the loosest.
    #[serde(default)]
    pub curves: Option<Curves>,
}

/// What the planner was asked for.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Search {
    pub seed: u64,
    pub effort: f64,
    pub max_latency_us: Option<f64>,
    #[serde(default)]
    pub max_added_latency_us: Option<f64>,
    pub keep_paths: bool,
    #[serde(default)]
    pub stagger: bool,
}

impl Search {
    pub(super) fn of(request: &Request) -> Self {
        let &Request { seed, effort, bounds, keep_paths, stagger, .. } = request;
        let [max_latency_us, max_added_latency_us] = [bounds.total, bounds.added].map(|bound| bound.map(Time::micros));
        Self { seed, effort, max_latency_us, max_added_latency_us, keep_paths, stagger }
    }
}

/// The traffic, and the times that the rerouting schemes' equipment takes.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Assumptions {
    pub rate_bps: u64,
    pub frame_bytes: usize,
    pub period_us: f64,
    pub detect_us: f64,
    pub per_node_us: f64,
    pub switch_us: f64,
    pub cross_connect_us: f64,
    /// Cuts a year in each 1,000 km, and how long each lasts.
    #[serde(default)]
    pub cut_rate: f64,
    #[serde(default)]
    pub repair_us: f64,
}

/// Counts are sums over all the cuts.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SchemeResult {
    pub scheme: Scheme,
    pub working_km: f64,
    pub spare_km: f64,
    pub total_km: f64,
    /// The part of `working_km` whose traffic had no way round a cut, and so takes no spare.
    pub unprotected_km: f64,
    pub sent: u64,
    pub lost: u64,
    /// Those of `lost` that had no way round their cut.
    pub lost_unprotected: u64,
    pub corrupt: u64,
    /// Over every flow that a cut hit and that had a way round it, with immediate delivery.
    pub gap_us: Gap,
    /// The most that hitless delivery adds to make the gap 0. Null for a scheme that cannot, or that reroutes.
    pub added_latency_us: Option<f64>,
    /// The same for a scheme that reroutes, with `--resend`.
    #[serde(default)]
    pub resend_latency_us: Option<f64>,
    /// The mean over all flows of whichever of those two it has.
    #[serde(default)]
    pub mean_added_latency_us: Option<f64>,
    pub messages: u64,
    /// Switches and cross-connects that were set.
    pub switched: u64,
    /// One for each span whose cut hit a flow that had a way round it.
    pub cuts: Vec<CutResult>,
    /// The same for the risks.
    #[serde(default)]
    pub risk_cuts: Vec<CutResult>,
    /// Minutes a year, as the mean over its connections of what `availability` gives, and the error of that.
    #[serde(default)]
    pub downtime_min: Option<f64>,
    #[serde(default)]
    pub downtime_error_min: Option<f64>,
    /// Each span's.
    #[serde(default)]
    pub wavelengths: Vec<SpanLoad>,
    /// Each broken promise, in a sentence.
    pub failures: Vec<String>,
}

#[derive(Serialize, Deserialize, JsonSchema, Default)]
pub struct Gap {
    pub mean: f64,
    pub max: f64,
}

/// The flow with the longest gap under one cut.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct CutResult {
    /// Its position in the report's `spans`, or among `risk_cuts` in its `risks`.
    pub span: u32,
    pub connection: String,
    pub to: String,
    pub gap_us: f64,
    /// How long its client sent the frames that never came. The rest of the gap is frames that came late.
    pub lost_us: f64,
}

impl CompareReport {
    pub fn contradiction(&self) -> Option<&'static str> {
        let any_scheme = |is_wrong: fn(&SchemeResult) -> bool| self.schemes.iter().any(is_wrong);
        let shows_failure = any_scheme(|scheme| scheme.corrupt > 0 || !scheme.failures.is_empty());
        // Of the coded schemes, only a relaxed one may lose a protected frame to a single cut.
        let breaks_promise =
            any_scheme(|it| !it.scheme.reroutes() && it.scheme != Scheme::CppRelaxed && it.lost_protected() > 0);
        first_broken([
            (self.verdict == Verdict::Pass && (shows_failure || breaks_promise), "it shows a failure, yet passes"),
            (any_scheme(|it| it.lost > it.sent || it.lost_unprotected > it.lost), "a scheme's counts do not add up"),
        ])
    }
}

impl Assumptions {
    pub(super) fn new(flags: &Settings, rate: Rate, payload: PayloadSize, outages: Outages) -> Self {
        let timers = flags.switch_times();
        Self {
            rate_bps: rate.bps(),
            frame_bytes: payload.bytes(),
            period_us: rate.period(payload).length().micros(),
            detect_us: timers.detect.micros(),
            per_node_us: timers.per_node.micros(),
            switch_us: timers.switch.micros(),
            cross_connect_us: timers.cross_connect.micros(),
            cut_rate: outages.cut_rate,
            repair_us: outages.repair.as_secs_f64() * 1e6,
        }
    }
}

impl SchemeResult {
    /// Its lengths, before any cut.
    pub(super) fn of_design(&Design { scheme, ref plan, ref summary, .. }: &Design) -> Self {
        let working_km = plan.working().0;
        let spare_km = plan.spare().0;
        Self {
            scheme,
            working_km,
            spare_km,
            total_km: working_km + spare_km,
            unprotected_km: 0.0,
            sent: 0,
            lost: 0,
            lost_unprotected: 0,
            corrupt: 0,
            gap_us: Gap::default(),
            added_latency_us: None,
            resend_latency_us: None,
            mean_added_latency_us: None,
            messages: 0,
            switched: 0,
            cuts: Vec::new(),
            risk_cuts: Vec::new(),
            downtime_min: None,
            downtime_error_min: None,
            wavelengths: summary.wavelengths.clone(),
            failures: Vec::new(),
        }
    }

    /// The most that it adds to a flow in order to be hitless, by whichever means.
    pub fn hitless_adds_us(&self) -> Option<f64> {
        self.added_latency_us.or(self.resend_latency_us)
    }

    /// The frames lost by flows that had a way round their cut.
    pub fn lost_protected(&self) -> u64 {
        self.lost.saturating_sub(self.lost_unprotected)
    }

    /// Adds the `run` in which `span` was cut.
    pub(super) fn add_counts(&mut self, span: &str, run: &Report) {
        self.sent += run.totals.sent;
        self.lost += run.totals.lost;
        self.lost_unprotected += run.losses.no_protection;
        self.corrupt += run.totals.corrupt;
        self.messages += run.messages;
        self.switched += run.switched;
        self.add_failures(span, run);
    }

    pub(super) fn add_failures(&mut self, span: &str, run: &Report) {
        if run.verdict == Verdict::Fail {
            let what = run.failures.first().map_or("its counts do not add up".to_owned(), ToString::to_string);
            self.failures.push(format!("{} with {span} cut: {what}", self.scheme));
        }
    }
}

impl Gap {
    pub(super) fn of(gaps_us: &[f64]) -> Self {
        let mean = gaps_us.iter().sum::<f64>() / gaps_us.len().max(1) as f64;
        Self { mean, max: gaps_us.iter().copied().fold(0.0, f64::max) }
    }
}

impl CutResult {
    pub(super) fn of_worst(place: usize, flows: &[&FlowReport], run: &Report) -> Option<Self> {
        let worst = flows.iter().max_by(|a, b| a.disruption_us.total_cmp(&b.disruption_us))?;
        Some(Self {
            span: place as u32,
            connection: worst.connection.clone(),
            to: worst.to.clone(),
            gap_us: worst.disruption_us,
            lost_us: worst.counts.lost as f64 * run.settings.period_us,
        })
    }
}
