//! `bench throughput`: verified goodput by frame size and workers, and the highest rate that the real clock sustains.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use super::report::throughput::{Cell, Shares, Sustained, ThroughputReport};
use super::{failed_run, highest_rate};
use crate::base::error::Result;
use crate::base::host;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::fault::{Fault, Faults};
use crate::plan::{Plan, SpanId, Table, Tree};
use crate::report::{Report, VERSION, Verdict};
use crate::runtime::{self, Outcome};
use crate::scenario::{Buffers, ClockKind, Cut, Scenario, Settings, Setup};

const SIZES: [u32; 4] = [256, 1_536, 4_096, 16_320];
/// Unless the user names a rate, small frames go no faster than 256 bytes do at 2 Gb/s.
const BPS_PER_PAYLOAD_BYTE: u64 = 2_000_000_000 / 256;
/// The wall time of one run, and how many runs a cell is the median of.
const RUN: Time = Time::from_millis(120);
const RUNS: usize = 3;
/// The length of each run on the real clock.
const PACED_RUN: Time = Time::from_millis(400);
const BISECTIONS: usize = 7;

struct Bench<'a> {
    plan: &'a Plan,
    flags: Settings,
    core_ghz: f64,
}

/// Measures each frame size and worker count that `flags` leave open.
pub fn run(plan: &Plan, flags: &Settings, mut progress: impl FnMut(f64)) -> Result<ThroughputReport> {
    let bench = Bench { plan, flags: Settings { cut: vec![Cut::None], ..flags.clone() }, core_ghz: host::core_ghz() };
    let base = Scenario::default().setup(plan, &bench.flags)?;
    let counts = match flags.workers {
        Some(count) => vec![count],
        None => worker_counts(&base),
    };
    let sizes = match flags.frame_bytes {
        Some(size) => vec![size],
        None => SIZES.into_iter().filter_map(PayloadSize::new).collect(),
    };
    let cut = busiest_span(plan);

    let both = [Buffers::Lean, Buffers::Full];
    let kinds_of_buffers = if flags.buffers.is_some() { flags.buffers.as_slice() } else { &both };

    // For the progress bar, the search on the real clock counts as four more cells.
    let steps = 2 * kinds_of_buffers.len() * sizes.len() * counts.len() + 4;
    let mut cells = Vec::new();
    for (&buffers, &payload) in kinds_of_buffers.iter().flat_map(|kind| sizes.iter().map(move |size| (kind, size))) {
        let rate = flags.rate.unwrap_or(base.rate.min(Rate::from_bps(BPS_PER_PAYLOAD_BYTE * payload.bytes() as u64)));
        for &workers in &counts {
            let settings = Settings {
                rate: Some(rate),
                frame_bytes: Some(payload),
                workers: Some(workers),
                buffers: Some(buffers),
                ..bench.flags.clone()
            };
            for cut in [None, Some(cut)] {
                progress(cells.len() as f64 / steps as f64);
                cells.push(bench.cell(&settings, cut)?);
            }
        }
    }
    let healthy = cells.iter().filter(|cell| cell.frame_bytes == base.payload.bytes() && !cell.recovering);
    let fastest =
        healthy.max_by(|a, b| a.goodput_gbps.total_cmp(&b.goodput_gbps)).expect("the default size is measured");
    let flows = base.trees.iter().flat_map(|tree| &tree.ends).filter(|end| end.role.receives()).count();
    Ok(ThroughputReport {
        version: VERSION,
        command: "bench throughput".to_owned(),
        processor: host::processor(),
        core_ghz: bench.core_ghz,
        plan: plan.name.clone(),
        kernel: base.kernel.name().to_owned(),
        cut: plan.spans[cut].name.clone(),
        sustained: bench.sustained(fastest, flows)?,
        cells,
    })
}

/// 1, 2, 4 and so on, and last the most workers that can each have a core and a port.
fn worker_counts(setup: &Setup) -> Vec<NonZeroUsize> {
    let ports = setup.trees.iter().map(|tree| tree.ports().count()).sum();
    let most = setup.cores.len().min(ports);
    let powers_of_two = (0..).map(|power| 1 << power).take_while(|&count| count < most);
    powers_of_two.chain([most]).filter_map(NonZeroUsize::new).collect()
}

/// The span whose cut leaves the most to decode.
fn busiest_span(plan: &Plan) -> SpanId {
    let mut primaries: Table<SpanId, usize> = plan.spans.values().map(|_| 0).collect();
    let protected = plan.connections.values().filter(|connection| !connection.protection.is_empty());
    for hop in protected.flat_map(|connection| &connection.primary) {
        primaries[hop.span] += 1;
    }
    primaries.ids().min_by_key(|&span| std::cmp::Reverse(primaries[span])).expect("a plan has spans")
}

impl Bench<'_> {
    fn cell(&self, settings: &Settings, cut: Option<SpanId>) -> Result<Cell> {
        let mut setup = Scenario::default().setup(self.plan, settings)?;
        setup.faults =
            Faults::new(self.plan, Vec::from_iter(cut.map(|span| Fault::cut(span, Time::ZERO, Time::NEVER))));
        // A run must fill its lines several times over to show their steady cost.
        let latency = setup.trees.iter().map(Tree::latency).max().unwrap_or_default();
        let fewest_rounds =
            if setup.buffers == Buffers::Full { setup.timing.period.rounds_beyond(latency) * 4 } else { 1 };
        // A short pilot run tells how many rounds take the wall time wanted.
        setup.rounds.end = setup.rounds.start + fewest_rounds.max(64);
        let (pilot, _) = self.execute(&setup)?;
        let rounds = (setup.round_count() as f64 * RUN.secs() / pilot.wall_s) as u64;
        setup.rounds.end = setup.rounds.start + fewest_rounds.max(rounds);

        let mut runs = Vec::new();
        for _ in 0..RUNS {
            let (report, _) = self.execute(&setup)?;
            runs.push(report);
        }
        runs.sort_by(|a, b| a.wall_s.total_cmp(&b.wall_s));
        let typical = &runs[RUNS / 2];
        let cycles = typical.wall_s * typical.workers.min(setup.cores.len()) as f64 * self.core_ghz * 1e9;
        let port_frames =
            setup.round_count() as f64 * setup.trees.iter().map(|tree| tree.lines.len()).sum::<usize>() as f64;

        // Reading the clock at each step has a cost of its own, so the shares come from a run apart.
        let (_, timed) = self.execute(&Setup { time_steps: true, ..setup.clone() })?;
        let [send, encode, gather, scatter, decode] =
            timed.spent.map(|spent| spent.div_duration_f64(timed.wall) / timed.cores.len() as f64);
        Ok(Cell {
            frame_bytes: setup.payload.bytes(),
            rate_bps: setup.rate.bps(),
            workers: typical.workers,
            recovering: cut.is_some(),
            buffers: setup.buffers,
            goodput_gbps: typical.goodput_gbps,
            cycles_per_frame: cycles / typical.totals.sent as f64,
            cycles_per_port_frame: cycles / port_frames,
            shares: Shares {
                send,
                encode,
                junctions: gather + scatter,
                decode,
                other: 1.0 - send - encode - gather - scatter - decode,
            },
        })
    }

    /// The highest rate at which a run on the real clock ends within 2 % of its schedule, on the workers of `unpaced`.
    fn sustained(&self, unpaced: &Cell, flows: usize) -> Result<Option<Sustained>> {
        let keeps_up = |rate| {
            let paced = Settings {
                clock: Some(ClockKind::Real),
                buffers: None,
                rate: Some(rate),
                duration: Some(PACED_RUN),
                workers: NonZeroUsize::new(unpaced.workers),
                ..self.flags.clone()
            };
            let setup = Scenario::default().setup(self.plan, &paced)?;
            let latency = setup.trees.iter().map(Tree::latency).max().unwrap_or_default();
            let (report, _) = self.execute(&setup)?;
            Ok(report.wall_s <= (PACED_RUN + PACED_RUN / 50 + latency).secs())
        };
        // With twice the unpaced rate as the ceiling, the unpaced rate itself is tried first.
        let unpaced_bps = unpaced.goodput_gbps * 1e9 / flows as f64;
        let highest = highest_rate(unpaced_bps * 2.0, BISECTIONS, keeps_up)?;
        Ok(highest.map(|rate| Sustained {
            rate_bps: rate.bps(),
            goodput_gbps: rate.bps() as f64 * flows as f64 / 1e9,
            frame_bytes: unpaced.frame_bytes,
            workers: unpaced.workers,
        }))
    }

    fn execute(&self, setup: &Setup) -> Result<(Report, Outcome)> {
        let outcome = runtime::execute(self.plan, setup, |_| ControlFlow::Continue(()))?;
        let report = Report::new(self.plan, setup, &outcome);
        match report.verdict {
            Verdict::Pass => Ok((report, outcome)),
            Verdict::Fail => Err(failed_run(&report)),
        }
    }
}
