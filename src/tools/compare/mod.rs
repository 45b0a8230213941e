//! `compare`: cuts every span under each protection scheme, and sets the results side by side.
//!
//! Each cut is a run of its own, with immediate delivery, of only the connections that it bears on. Every figure but the
//! lengths comes from the frames that those runs delivered.

mod bounds;
pub mod page;
mod report;

use std::collections::{BTreeSet, HashSet};
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::thread;

use crossbeam::channel;
use crossbeam::queue::SegQueue;

pub use self::bounds::{design, sort_out};
pub use self::report::CompareReport;
use self::report::{Assumptions, CutResult, Gap, SchemeResult, Search};
use crate::base::error::{Error, Result};
use crate::base::host::{self, Core};
use crate::base::stop;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::fault::{Fault, Faults};
use crate::plan::{FlowId, Plan, Scheme, SpanId, Table};
use crate::planner::{Design, Request};
use crate::port::DeliveryMode;
use crate::report::{FlowReport, Report, VERSION, Verdict};
use crate::runtime;
use crate::scenario::{Cut, Scenario, Settings, Setup};

/// Small frames make a fine clock for little work. A gap is measured to one frame period.
const PAYLOAD_BYTES: u32 = 64;
const PERIOD: Time = Time::from_micros(20);

/// Runs each of `designs`, which answer the `request`, through every cut. `flags` hold the user's timers and traffic, and `notes` say how the input
/// was read. `progress` is told the share of all the frames that has been sent.
pub fn compare(
    designs: &[Design],
    request: &Request,
    flags: &Settings,
    notes: Vec<String>,
    mut progress: impl FnMut(f64),
) -> Result<CompareReport> {
    let payload = flags.frame_bytes.or(PayloadSize::new(PAYLOAD_BYTES)).expect("that size is allowed");
    let rate = flags.rate.unwrap_or(Rate::from_bps((payload.bytes() as f64 * 8.0 / PERIOD.secs()).round() as u64));
    let flags = Settings { frame_bytes: Some(payload), rate: Some(rate), ..flags.clone() };

    let trials = designs.iter().map(|design| Trial::new(design, &flags, rate.period(payload).length()));
    let trials = trials.collect::<Result<Vec<_>>>()?;
    let all_frames: f64 = trials.iter().flat_map(|trial| trial.frames.values()).sum();
    let mut sent = 0.0;
    let mut count_sent = |frames| {
        sent += frames;
        progress(sent / all_frames);
    };
    let schemes = trials.iter().map(|trial| trial.cut_every_span(&mut count_sent)).collect::<Result<Vec<_>>>()?;
    let network = &designs[0].plan;
    Ok(CompareReport {
        version: VERSION,
        command: "compare".to_owned(),
        verdict: Verdict::of(schemes.iter().all(|scheme| scheme.failures.is_empty())),
        network: network.name.clone(),
        nodes: network.nodes.len(),
        spans: network.spans.values().map(|span| span.name.clone()).collect(),
        assumptions: Assumptions::new(&flags, rate, payload),
        search: Some(Search::of(request)),
        notes,
        schemes,
        infeasible: Vec::new(),
        curves: None,
    })
}

fn refuse_if_stopped() -> Result<()> {
    if stop::is_requested() { Err(Error::new("interrupted before every span was cut")) } else { Ok(()) }
}

/// The runs of one scheme.
struct Trial<'a> {
    scheme: Scheme,
    plan: &'a Plan,
    flags: &'a Settings,
    /// By then every primary is full of frames, so a cut meets a network in its steady state.
    cut_at: Time,
    /// The whole plan under a cut of its first span. The runs differ from it only in their span and their connections.
    template: Setup,
    /// How many frames the run of each span's cut sends.
    frames: Table<SpanId, f64>,
}

/// The whole of `plan`, with `span` cut for good `at` that instant.
fn setup(plan: &Plan, flags: &Settings, span: SpanId, at: Time, delivery: DeliveryMode) -> Result<Setup> {
    let cut = Cut::Span { span: plan.spans[span].name.clone(), at, lasts: Time::NEVER };
    Scenario::default().setup(plan, &Settings { cut: vec![cut], delivery: Some(delivery), ..flags.clone() })
}

/// For each span, how many frames of `setup` are sent by the trees, or the rerouted flows, that have a primary on it.
fn frames_by_span(plan: &Plan, setup: &Setup) -> Table<SpanId, f64> {
    let trees = setup.trees.iter().map(|tree| Vec::from_iter(tree.ends.iter().map(|end| end.sends)));
    let rerouted = setup.rerouting.iter().flat_map(|rerouting| rerouting.flows()).map(|flow| vec![flow]);
    let primary = |flow: &FlowId| plan.connections[flow.connection].primary.iter().map(|hop| hop.span);
    let mut frames: Table<SpanId, f64> = plan.spans.ids().map(|_| 0.0).collect();
    for flows in trees.chain(rerouted) {
        for span in BTreeSet::from_iter(flows.iter().flat_map(primary)) {
            frames[span] += flows.len() as f64 * setup.round_count() as f64;
        }
    }
    frames
}

impl<'a> Trial<'a> {
    fn new(design: &'a Design, flags: &'a Settings, period: Time) -> Result<Self> {
        refuse_if_stopped()?;
        let plan = &design.plan;
        let longest_primary = plan.connections.values().map(|connection| plan.delay(&connection.primary)).max();
        let cut_at = longest_primary.unwrap_or_default() + period * 4;
        let template = setup(plan, flags, SpanId(0), cut_at, DeliveryMode::Immediate)?;
        Ok(Self { scheme: design.scheme, plan, flags, cut_at, frames: frames_by_span(plan, &template), template })
    }

    /// `count_sent` is told the frames of each run when that has finished.
    fn cut_every_span(&self, count_sent: impl FnMut(f64)) -> Result<SchemeResult> {
        let mut result = SchemeResult::of_plan(self.scheme, self.plan);
        let mut gaps_us = Vec::new();
        let spans: Vec<_> = self.plan.spans.ids().filter(|&span| !self.connections_on(span).is_empty()).collect();
        for (span, report) in self.run_cuts(&spans, count_sent)? {
            let hit = self.connections_on(span);
            // A flow with no way round this span never comes back, so it has no gap to speak of.
            let is_restorable = |flow: &&FlowReport| hit.contains(&*flow.connection) && flow.losses.no_protection == 0;
            let restorable: Vec<_> = report.flows.iter().filter(is_restorable).collect();
            gaps_us.extend(restorable.iter().map(|flow| flow.disruption_us));
            // A flow takes one of the span's two fibres.
            let stranded = report.flows.iter().filter(|flow| flow.losses.no_protection > 0).count();
            result.unprotected_km += self.plan.spans[span].length.0 * stranded as f64 / 2.0;
            result.add_counts(&self.plan.spans[span].name, &report);
            result.cuts.extend(CutResult::of_worst(span, &restorable, &report));
        }
        result.gap_us = Gap::of(&gaps_us);
        if let Some(added_us) = self.hitless_latencies(&mut result)? {
            let Gap { mean, max } = Gap::of(&added_us);
            result.mean_added_latency_us = Some(mean);
            *(if self.scheme.reroutes() { &mut result.resend_latency_us } else { &mut result.added_latency_us }) =
                Some(max);
        }
        Ok(result)
    }

    /// A run for each of `spans`, in their order. Each core takes the next cut as soon as it is free.
    fn run_cuts(&self, spans: &[SpanId], mut count_sent: impl FnMut(f64)) -> Result<Vec<(SpanId, Report)>> {
        let mut cores = host::cores(self.flags.cores.as_ref())?;
        cores.truncate(self.flags.workers.map_or(usize::MAX, usize::from));
        let waiting = SegQueue::new();
        for &span in spans {
            waiting.push(span);
        }
        let (tell, finished) = channel::unbounded();
        let mut runs = Vec::new();
        thread::scope(|scope| {
            for core in cores {
                let (waiting, tell) = (&waiting, tell.clone());
                scope.spawn(move || {
                    while let Some(span) = waiting.pop() {
                        let _ = tell.send(self.run_cut(span, core).map(|report| (span, report)));
                    }
                });
            }
            drop(tell);
            for run in finished {
                count_sent(run.as_ref().map_or(0.0, |&(span, _)| self.frames[span]));
                runs.push(run);
            }
        });
        let mut runs = runs.into_iter().collect::<Result<Vec<_>>>()?;
        runs.sort_by_key(|&(span, _)| span);
        Ok(runs)
    }

    fn run_cut(&self, span: SpanId, core: Core) -> Result<Report> {
        refuse_if_stopped()?;
        let cuts = self.template.faults.all().iter().map(|&cut| Fault { span, ..cut }).collect();
        let mut setup = Setup { faults: Faults::new(self.plan, cuts), ..self.template.clone() };
        setup.keep_only_hit_by(self.plan, span);
        self.run(&Setup { cores: vec![core], workers: Some(NonZeroUsize::MIN), ..setup })
    }

    /// What hitless delivery adds to each flow, if it does hide the cut with the longest gap. A rerouting scheme resends for
    /// that. `None` if a coded scheme lost frames that it protects, since no waiting brings those back.
    fn hitless_latencies(&self, result: &mut SchemeResult) -> Result<Option<Vec<f64>>> {
        let Some(worst) = result.cuts.iter().max_by(|a, b| a.gap_us.total_cmp(&b.gap_us)) else { return Ok(None) };
        if !self.scheme.reroutes() && result.lost_protected() > 0 {
            return Ok(None);
        }
        let span = SpanId(worst.span);
        let flags = Settings { resend: self.scheme.reroutes(), ..self.flags.clone() };
        let report = self.run(&setup(self.plan, &flags, span, self.cut_at, DeliveryMode::Hitless)?)?;
        result.add_failures(&self.plan.spans[span].name, &report);
        let is_hidden = report.flows.iter().all(|flow| flow.disruption_us == 0.0 || flow.losses.no_protection > 0);
        Ok(is_hidden.then(|| report.flows.iter().map(|flow| flow.added_latency_us).collect()))
    }

    /// The names of the connections whose primaries take `span`.
    fn connections_on(&self, span: SpanId) -> HashSet<&str> {
        let hit = self.plan.connections.values().filter(|it| it.primary.iter().any(|hop| hop.span == span));
        hit.map(|connection| connection.name.as_str()).collect()
    }

    fn run(&self, setup: &Setup) -> Result<Report> {
        let watch = |_| if stop::is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        let outcome = runtime::execute(self.plan, setup, watch)?;
        refuse_if_stopped()?;
        Ok(Report::new(self.plan, setup, &outcome))
    }
}
