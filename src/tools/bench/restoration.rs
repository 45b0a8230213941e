//! `bench restoration`: cuts at random moments on the real clock, beside a control with no cut.
//!
//! The run is divided into equal windows. Every other one holds a cut, and the one before it is that cut's control: the
//! same flows, watched for as long, on the same host a moment earlier.

use std::ops::ControlFlow;

use super::report::restoration::{Distribution, MILLISECOND, Mode, RestorationReport, SppModel};

use crate::base::error::{Error, Result};
use crate::base::hash::mix_all;
use crate::base::host;
use crate::base::units::{Rate, Time, counted};
use crate::fault::{Fault, Faults};
use crate::plan::{Plan, Scheme, SpanId, Tree};
use crate::report::{Report, ReroutingTimes, VERSION, Verdict};
use crate::runtime::{self, Outcome};
use crate::scenario::{ClockKind, Cut, DeliveryMode, Scenario, Settings, Setup};

const DEFAULT_CUTS: u64 = 1_000;
/// By default there are fewer cuts where that many would take longer than this in each delivery mode.
const DEFAULT_TIME: Time = Time::from_secs(10);

/// Beside a coded scheme, SPP is measured on the same paths, with the timers among its own `spp` flags.
pub fn run(
    plan: &Plan,
    flags: &Settings,
    cuts: Option<u64>,
    spp: &Settings,
    mut progress: impl FnMut(f64),
) -> Result<RestorationReport> {
    let (mut setup, spans) = schedule(plan, flags, |fitting| cuts.unwrap_or(fitting.min(DEFAULT_CUTS)))?;
    let rerouting = setup.rerouting.as_ref().map(|rerouting| ReroutingTimes::of(rerouting.times));
    // A rerouting scheme holds no frame back, so it has only one mode of delivery.
    let is_coded = rerouting.is_none();
    let modes = if is_coded { 3.0 } else { 1.0 };
    let mut warnings = setup.warnings.clone();
    let mut measure = |delivery, modes_done: f64| {
        setup.delivery = delivery;
        let (mode, report) = Mode::measure(plan, &setup, &spans, |share| progress((modes_done + share) / modes))?;
        let new_warnings = Vec::from_iter(report.warnings.iter().filter(|it| !warnings.contains(*it)).cloned());
        warnings.extend(new_warnings);
        Ok::<_, Error>((mode, report.verdict))
    };
    let (hitless, hitless_verdict) = measure(DeliveryMode::Hitless, 0.0)?;
    let (immediate, immediate_verdict) = is_coded.then(|| measure(DeliveryMode::Immediate, 1.0)).transpose()?.unzip();
    let spp = Settings { rate: Some(setup.rate), ..spp.over(&Settings { detect: None, ..flags.clone() }) };
    let spp = is_coded.then(|| measure_spp(plan, &spp, spans.len() as u64, |share| progress((2.0 + share) / modes)));
    let (spp_model, spp_verdict) = spp.transpose()?.unzip();
    Ok(RestorationReport {
        version: VERSION,
        command: "bench restoration".to_owned(),
        verdict: Verdict::of(![Some(hitless_verdict), immediate_verdict, spp_verdict].contains(&Some(Verdict::Fail))),
        processor: host::processor(),
        plan: plan.name.clone(),
        scheme: plan.scheme,
        rerouting,
        kernel: setup.kernel.name().to_owned(),
        rate_bps: setup.rate.bps(),
        frame_bytes: setup.payload.bytes(),
        transport: flags.transport.unwrap_or_default(),
        cuts: spans.len() as u64,
        window_us: (setup.timing.period * setup.window_rounds).micros(),
        hitless,
        immediate,
        spp_model,
        warnings,
    })
}

/// Shared path protection on the paths of `plan`. Its cuts last much longer, so it may get fewer than `most_cuts`.
fn measure_spp(
    plan: &Plan,
    flags: &Settings,
    most_cuts: u64,
    progress: impl FnMut(f64),
) -> Result<(SppModel, Verdict)> {
    // SPP lights both directions of every connection.
    let connections = plan.connections.values().map(|it| it.rerouted(it.primary.clone(), it.protection.clone()));
    let plan = Plan { scheme: Scheme::Cpp, connections: connections.collect(), ..plan.clone() }.under(Scheme::Spp)?;
    let (setup, spans) = schedule(&plan, flags, |fitting| fitting.min(most_cuts))?;
    let (mode, report) = Mode::measure(&plan, &setup, &spans, progress)?;
    let times = flags.switch_times();
    let model = SppModel {
        detection_us: times.detect.micros(),
        per_node_us: times.per_node.micros(),
        cross_connect_us: times.cross_connect.micros(),
        cuts: Some(spans.len() as u64),
        lost: mode.lost,
        cut: mode.cut,
    };
    Ok((model, report.verdict))
}

/// The run, and the span cut in each of its odd windows. `cuts` is told how many would take the default time.
fn schedule(plan: &Plan, flags: &Settings, cuts: impl FnOnce(u64) -> u64) -> Result<(Setup, Vec<SpanId>)> {
    let mut flags = Settings { cut: vec![Cut::None], clock: Some(ClockKind::Real), ..flags.clone() };
    if flags.rate.is_none() {
        // A fifth of the usual rate leaves the host room to catch up after a stall. Over UDP the usual rate is that low
        // already. A frame under 4 KiB costs nearly as much as one of 4 KiB, so the rate falls in proportion to its size.
        let Setup { rate, payload, udp, .. } = Scenario::default().setup(plan, &flags)?;
        let relaxed_bps = if udp.is_some() { rate.bps() } else { rate.bps() / 5 };
        flags.rate = Some(Rate::from_bps(relaxed_bps * payload.bytes().min(4_096) as u64 / 4_096));
    }
    let mut setup = Scenario::default().setup(plan, &flags)?;
    setup.require_one_traffic("a benchmark")?;
    // Each cut stands for a fault on its own, but they come so close together that an end would take them for a flap.
    setup.timing.damps_flaps = false;
    let protected = plan.protected_by_span();
    let candidates: Vec<_> = plan.spans.ids().filter(|&span| !protected[span].is_empty()).collect();
    if candidates.is_empty() {
        return Err(Error::new(format!("plan {:?} protects no connection, so there is nothing to restore", plan.name)));
    }

    // A window holds the rounds in flight when its cut begins, a random wait, the cut, and the settling time.
    let period = setup.timing.period;
    let [in_flight, cut_length, settling] = window_parts(&setup);
    setup.window_rounds = period.rounds_covering(in_flight + cut_length * 2 + settling);
    let window = period * setup.window_rounds;

    let cuts = cuts((DEFAULT_TIME.picos() / 2 / window.picos()).max(1));
    if window * 2 * cuts > Time::LONGEST {
        return Err(Error::new(format!("{} would take over 100 days", counted(cuts as usize, "cut")))
            .mend("lower --cuts or raise --rate"));
    }
    let cut = |turn: u64| {
        let [span, wait] = [0, 1].map(|draw| mix_all([setup.seed, turn, draw]));
        let start = window * (2 * turn + 1) + in_flight + Time::from_picos(wait) % cut_length;
        Fault::cut(candidates[span as usize % candidates.len()], start, start + cut_length)
    };
    setup.faults = Faults::new(plan, (0..cuts).map(cut).collect());
    setup.rounds.end = setup.rounds.start + setup.window_rounds * 2 * cuts;
    let spans = setup.faults.all().iter().map(|fault| fault.span).collect();
    Ok((setup, spans))
}

/// How long a round is in flight, how long a cut lasts, and how long it takes to settle.
///
/// A cut lasts until decoding has surely begun, or frames have come through every backup. The random wait before it is
/// at most as long again.
fn window_parts(setup: &Setup) -> [Time; 3] {
    let timing = setup.timing;
    let period = timing.period;
    let longest = |time: &dyn Fn(&Tree) -> Time| setup.trees.iter().map(time).max().unwrap_or_default();
    let parts = match &setup.rerouting {
        Some(rerouting) => [rerouting.latency(), rerouting.switching() + rerouting.latency(), rerouting.settling()],
        None => [
            longest(&Tree::fibre_latency),
            longest(&|tree| tree.fibre_latency() + timing.longest_poison(tree)),
            longest(&|tree| timing.settling(tree)),
        ],
    };
    let [in_flight, cut_length, settling] = parts.map(|time| time + period * 2);
    let shortest_cut = setup.udp.map_or(period * 16, |udp| period * 2 + udp.detect * 2).max(MILLISECOND / 2);
    [in_flight, cut_length.max(shortest_cut), settling]
}

impl Mode {
    fn measure(plan: &Plan, setup: &Setup, spans: &[SpanId], mut progress: impl FnMut(f64)) -> Result<(Self, Report)> {
        let outcome = runtime::execute(plan, setup, |share| {
            progress(share);
            ControlFlow::Continue(())
        })?;
        let report = Report::new(plan, setup, &outcome);
        Ok((Self::new(plan, setup, spans, &outcome, &report), report))
    }

    fn new(plan: &Plan, setup: &Setup, spans: &[SpanId], outcome: &Outcome, report: &Report) -> Self {
        // For each connection, what each of its two ends saw in each window.
        let mut windows = vec![Vec::new(); plan.connections.len()];
        for (flow, seen) in outcome.received(setup) {
            windows[flow.connection.0 as usize].push(&seen.windows);
        }
        let protected = plan.protected_by_span();
        // Cut number `turn` is in window 2 × turn + 1, and its control in the window before.
        let distribution = |offset: usize| {
            Distribution::of(spans.iter().enumerate().map(|(turn, &span)| {
                let flows = protected[span].iter().flat_map(|connection| &windows[connection.0 as usize]);
                flows.map(|windows| windows[2 * turn + offset].worst).max().unwrap_or_default()
            }))
        };
        Self {
            lost: report.totals.lost - report.losses.no_protection,
            recovered: report.totals.recovered,
            cut: distribution(1),
            control: distribution(0),
            added_latency_us: report.flows.iter().map(|flow| flow.added_latency_us).fold(0.0, f64::max),
            buffer_bytes: report.buffer_bytes,
            hold_bytes: report.hold_bytes,
            measured_latency_us: report.slowest_latency(),
            corrections: report.udp.as_ref().map_or(0, |udp| udp.datagrams.corrections_sent),
        }
    }
}
