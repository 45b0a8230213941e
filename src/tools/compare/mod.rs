//! `compare`: cuts every span, and every risk that the plans claim, under each protection scheme, and sets the results side by side.
//!
//! Each cut is a run of its own, with immediate delivery, of only the connections that it bears on. Every figure but the
//! lengths comes from the frames that those runs delivered.

mod bounds;
#[cfg(feature = "cli")]
pub mod page;
mod report;
mod text;

use std::collections::{BTreeSet, HashSet};

pub use self::bounds::{design, sort_out};
use self::report::{Assumptions, CutResult, Gap, Search};
pub use self::report::{CompareReport, SchemeResult};
use super::availability::{self, Outages};
use super::batch;
use crate::base::error::Result;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::fault::{Fault, Faults};
use crate::plan::{FlowId, Plan, SpanId};
use crate::planner::{Design, Request};
use crate::port::DeliveryMode;
use crate::report::{FlowReport, Report, VERSION, Verdict};
use crate::scenario::{Cut, Scenario, Settings, Setup};

/// Small frames make a fine clock for little work. A gap is measured to one frame period.
const PAYLOAD_BYTES: u32 = 64;
const PERIOD: Time = Time::from_micros(20);

/// A part of the work. Either may take many times as long as the other, so each has its own progress.
#[derive(Clone, Copy)]
pub enum Step {
    /// Each single cut, for the gaps and the latency.
    Cuts,
    /// Each pair of cuts, for the downtime.
    Pairs,
}

/// Runs each of `designs`, which answer the `request`, through every cut and every pair of cuts. `flags` hold the user's
/// timers and traffic, and `notes` say how the input was read. What `progress_of` gives for a step is told the share done.
pub fn compare<P: FnMut(f64)>(
    designs: &[Design],
    request: &Request,
    flags: &Settings,
    outages: Outages,
    notes: Vec<String>,
    progress_of: impl Fn(Step) -> P,
) -> Result<CompareReport> {
    let payload = flags.frame_bytes.or(PayloadSize::new(PAYLOAD_BYTES)).expect("that size is allowed");
    let rate = flags.rate.unwrap_or(Rate::from_bps((payload.bytes() as f64 * 8.0 / PERIOD.secs()).round() as u64));
    let flags = Settings { frame_bytes: Some(payload), rate: Some(rate), ..flags.clone() };

    let trials = designs.iter().map(|design| Trial::new(design, &flags, rate.period(payload).length()));
    let trials = trials.collect::<Result<Vec<_>>>()?;
    let mut schemes = measure_cuts(&trials, progress_of(Step::Cuts))?;
    let mut progress = progress_of(Step::Pairs);
    for (done, (design, result)) in designs.iter().zip(&mut schemes).enumerate() {
        let of_scheme = |share| progress((done as f64 + share) / designs.len() as f64);
        let downtime = availability::measure(&design.plan, outages, &flags, of_scheme)?;
        result.downtime_min = Some(downtime.mean_downtime_min);
        result.downtime_error_min = Some(downtime.error_min);
    }
    let network = &designs[0].plan;
    Ok(CompareReport {
        version: VERSION,
        command: "compare".to_owned(),
        verdict: Verdict::of(schemes.iter().all(|scheme| scheme.failures.is_empty())),
        network: network.name.clone(),
        nodes: network.nodes.len(),
        spans: network.spans.values().map(|span| span.name.clone()).collect(),
        risks: network.risks.claimed().map(|(_, risk)| risk.to_string()).collect(),
        assumptions: Assumptions::new(&flags, rate, payload, outages),
        search: Some(Search::of(request)),
        notes,
        schemes,
        infeasible: Vec::new(),
        curves: None,
    })
}

/// Each scheme's result, but for its downtime. `progress` is told the share of all the frames that has been sent.
fn measure_cuts(trials: &[Trial], mut progress: impl FnMut(f64)) -> Result<Vec<SchemeResult>> {
    let all_frames: f64 = trials.iter().flat_map(|trial| &trial.failures).map(|failure| failure.frames).sum();
    let mut sent = 0.0;
    let mut count_sent = |frames| {
        sent += frames;
        progress(sent / all_frames);
    };
    trials.iter().map(|trial| trial.cut_everything(&mut count_sent)).collect()
}

/// The runs of one scheme.
struct Trial<'a> {
    design: &'a Design,
    plan: &'a Plan,
    flags: &'a Settings,
    /// By then every primary is full of frames, so a cut meets a network in its steady state.
    cut_at: Time,
    /// The whole plan under a cut of its first span. The runs differ from it only in their cuts and their connections.
    template: Setup,
    /// Those that hit some primary.
    failures: Vec<Failure>,
}

/// A span or a risk.
struct Failure {
    /// Among the spans, and after them the risks.
    place: usize,
    name: String,
    spans: BTreeSet<SpanId>,
    /// How many its run sends.
    frames: f64,
}

/// The whole of `plan`, with the span or risk of that `name` cut for good `at` that instant.
fn setup(plan: &Plan, flags: &Settings, name: &str, at: Time, delivery: DeliveryMode) -> Result<Setup> {
    let cut = Cut::Span { span: name.to_owned(), at, lasts: Time::NEVER };
    Scenario::default().setup(plan, &Settings { cut: vec![cut], delivery: Some(delivery), ..flags.clone() })
}

/// How many frames of `setup` are sent by the trees, or the rerouted flows, that have a primary on any of `spans`.
fn frames_hit_by(plan: &Plan, setup: &Setup, spans: &BTreeSet<SpanId>) -> f64 {
    let is_hit = |flow: FlowId| plan.connections[flow.connection].primary.iter().any(|hop| spans.contains(&hop.span));
    let trees = setup.trees.iter().filter(|tree| tree.ends.iter().any(|end| is_hit(end.sends)));
    let rerouted = setup.rerouting.iter().flat_map(|rerouting| rerouting.flows()).filter(|&flow| is_hit(flow));
    (trees.map(|tree| tree.ends.len()).sum::<usize>() + rerouted.count()) as f64 * setup.round_count() as f64
}

impl<'a> Trial<'a> {
    fn new(design: &'a Design, flags: &'a Settings, period: Time) -> Result<Self> {
        batch::refuse_if_stopped()?;
        let plan = &design.plan;
        let longest_primary = plan.connections.values().map(|connection| plan.delay(&connection.primary)).max();
        let cut_at = longest_primary.unwrap_or_default() + period * 4;
        let template = setup(plan, flags, &plan.spans[SpanId(0)].name, cut_at, DeliveryMode::Immediate)?;
        let failure =
            |(place, (name, spans))| Failure { place, name, frames: frames_hit_by(plan, &template, &spans), spans };
        let failures = plan.single_failures().enumerate().map(failure).filter(|it| it.frames > 0.0).collect();
        Ok(Self { design, plan, flags, cut_at, template, failures })
    }

    /// `count_sent` is told the frames of each run when that has finished.
    fn cut_everything(&self, mut count_sent: impl FnMut(f64)) -> Result<SchemeResult> {
        let Self { plan, failures, .. } = self;
        let read = |_: &Failure, setup: &Setup, outcome| Ok(Report::new(plan, setup, &outcome));
        let reports =
            batch::run_all(plan, self.flags, failures, |it| self.setup(it), read, |it| count_sent(it.frames))?;

        let mut result = SchemeResult::of_design(self.design);
        let mut gaps_us = Vec::new();
        let mut worst: Option<(f64, &Failure)> = None;
        for (failure, report) in failures.iter().zip(&reports) {
            let hit = self.connections_on(&failure.spans);
            // A flow with no way round this cut never comes back, so it has no gap to speak of.
            let is_restorable = |flow: &&FlowReport| hit.contains(&*flow.connection) && flow.losses.no_protection == 0;
            let restorable: Vec<_> = report.flows.iter().filter(is_restorable).collect();
            gaps_us.extend(restorable.iter().map(|flow| flow.disruption_us));
            result.add_counts(&failure.name, report);
            let risk = failure.place.checked_sub(plan.spans.len());
            let cut = CutResult::of_worst(risk.unwrap_or(failure.place), &restorable, report);
            if let Some(cut) = cut.as_ref().filter(|cut| worst.is_none_or(|(gap_us, _)| cut.gap_us >= gap_us)) {
                worst = Some((cut.gap_us, failure));
            }
            if risk.is_some() {
                result.risk_cuts.extend(cut);
                continue;
            }
            result.cuts.extend(cut);
            // A flow takes one of the span's two fibres.
            let stranded = report.flows.iter().filter(|flow| flow.losses.no_protection > 0).count();
            result.unprotected_km += plan.spans[SpanId(failure.place as u32)].length.0 * stranded as f64 / 2.0;
        }
        result.gap_us = Gap::of(&gaps_us);
        if let Some((_, worst)) = worst {
            self.add_hitless_latency(worst, &mut result)?;
        }
        Ok(result)
    }

    fn setup(&self, failure: &Failure) -> Setup {
        let cuts = failure.spans.iter().map(|&span| Fault { span, ..self.template.faults.all()[0] }).collect();
        let mut setup = Setup { faults: Faults::new(self.plan, cuts), ..self.template.clone() };
        setup.keep_only_hit_by(self.plan, &failure.spans);
        setup
    }

    /// Adds what hitless delivery adds to the flows, if it does hide the `worst` cut. A rerouting scheme resends for that. A
    /// coded scheme that lost frames which it protects gets no figure, since no waiting brings those back.
    fn add_hitless_latency(&self, worst: &Failure, result: &mut SchemeResult) -> Result<()> {
        let resend = self.plan.scheme.reroutes();
        if !resend && result.lost_protected() > 0 {
            return Ok(());
        }
        let flags = Settings { resend, ..self.flags.clone() };
        let setup = setup(self.plan, &flags, &worst.name, self.cut_at, DeliveryMode::Hitless)?;
        let report = Report::new(self.plan, &setup, &batch::run(self.plan, &setup)?);
        result.add_failures(&worst.name, &report);
        if report.flows.iter().all(|flow| flow.disruption_us == 0.0 || flow.losses.no_protection > 0) {
            let Gap { mean, max } = Gap::of(&Vec::from_iter(report.flows.iter().map(|flow| flow.added_latency_us)));
            result.mean_added_latency_us = Some(mean);
            *(if resend { &mut result.resend_latency_us } else { &mut result.added_latency_us }) = Some(max);
        }
        Ok(())
    }

    /// The names of the connections whose primaries take any of `spans`.
    fn connections_on(&self, spans: &BTreeSet<SpanId>) -> HashSet<&str> {
        let hit = self.plan.connections.values().filter(|it| it.primary.iter().any(|hop| spans.contains(&hop.span)));
        hit.map(|connection| connection.name.as_str()).collect()
    }
}
