//! `bench throughput`: verified goodput by frame size and workers, and the highest rate that the real clock sustains.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use super::report::throughput::{Cell, Shares, Sustained, ThroughputReport};
use super::{failed_run, highest_rate, median, spread};
use crate::base::error::Result;
use crate::base::host;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::fault::{Fault, Faults};
use crate::plan::{Plan, SpanId, Table, Tree};
use crate::report::{Report, VERSION, Verdict};
use crate::runtime::{self, Outcome};
use crate::scenario::{Buffers, ClockKind, Cut, Scenario, Settings, Setup};

const SIZES: [u32; 4] = [256, 1_536, 4_096, 16_320];
/// The sizes of the table that a test set gives.
const TEST_SET_SIZES: [u32; 5] = [64, 256, 1_500, 4_096, 16_320];
/// Unless the user names a rate, small frames go no faster than 256 bytes do at 2 Gb/s.
const BPS_PER_PAYLOAD_BYTE: u64 = 2_000_000_000 / 256;
/// The wall time of one run on the virtual clock, and the length of one on the real clock.
const RUN: Time = Time::from_millis(120);
const PACED_RUN: Time = Time::from_millis(200);
/// Each figure is measured once in each lap, so that its samples meet the host in all the states that it goes through.
const LAPS: usize = 5;
/// A search on the real clock takes many runs, and is made only in every other lap.
const LAPS_TO_A_SEARCH: usize = 2;
const BISECTIONS: usize = 7;

struct Bench<'a> {
    plan: &'a Plan,
    flags: Settings,
    core_ghz: f64,
    /// The rate of a run with no flags.
    usual_rate: Rate,
    flows: usize,
}

/// A run on the virtual clock, and the reports of its repeats.
struct Unpaced {
    setup: Setup,
    cut: Option<SpanId>,
    runs: Vec<Report>,
}

/// A search on the real clock, and the rate of each flow that its repeats found.
struct Paced {
    payload: PayloadSize,
    workers: NonZeroUsize,
    cut: Option<SpanId>,
    ceiling_bps: f64,
    found_bps: Vec<f64>,
}

/// Measures each worker count that `flags` leave open, at these frame `sizes`, or else at the usual ones.
pub fn run(
    plan: &Plan,
    flags: &Settings,
    sizes: &[PayloadSize],
    mut progress: impl FnMut(f64),
) -> Result<ThroughputReport> {
    let flags = Settings {
        cut: vec![Cut::None],
        frame_bytes: sizes.first().copied().or(Some(PayloadSize::DEFAULT)),
        ..flags.clone()
    };
    let base = Scenario::default().setup(plan, &flags)?;
    let flows = base.trees.iter().flat_map(|tree| &tree.ends).filter(|end| end.role.receives()).count();
    let counts = flags.workers.map_or_else(|| worker_counts(&base), |count| vec![count]);
    let kinds_of_buffers = flags.buffers.map_or(vec![Buffers::Lean, Buffers::Full], |kind| vec![kind]);
    let sizes_or = |usual: &[u32]| {
        if sizes.is_empty() { usual.iter().copied().filter_map(PayloadSize::new).collect() } else { sizes.to_vec() }
    };
    let bench = Bench { plan, flags, core_ghz: host::core_ghz(), usual_rate: base.rate, flows };
    let cut = busiest_span(plan);

    let (mut unpaced, mut paced) = (Vec::new(), Vec::new());
    for buffers in kinds_of_buffers {
        for payload in sizes_or(&SIZES) {
            for (&workers, cut) in counts.iter().flat_map(|workers| [(workers, None), (workers, Some(cut))]) {
                unpaced.push(bench.unpaced(payload, workers, buffers, cut)?);
            }
        }
    }
    for payload in sizes_or(&TEST_SET_SIZES) {
        paced.extend([bench.paced(payload, &counts, None)?, bench.paced(payload, &counts, Some(cut))?]);
    }
    for lap in 0..LAPS {
        progress(lap as f64 / LAPS as f64);
        for cell in &mut unpaced {
            cell.runs.push(bench.execute(&cell.setup)?.0);
        }
        for search in paced.iter_mut().filter(|_| lap % LAPS_TO_A_SEARCH == 0) {
            search.found_bps.push(bench.search(search)?.map_or(0.0, |rate| rate.bps() as f64));
        }
    }

    let test_set = Vec::from_iter(paced.into_iter().map(|search| bench.sustained(search)));
    let usual = test_set.iter().find(|row| row.frame_bytes == base.payload.bytes() && !row.recovering);
    Ok(ThroughputReport {
        version: VERSION,
        command: "bench throughput".to_owned(),
        processor: host::processor(),
        core_ghz: bench.core_ghz,
        plan: plan.name.clone(),
        kernel: base.kernel.name().to_owned(),
        cut: plan.spans[cut].name.clone(),
        cells: unpaced.into_iter().map(|cell| bench.cell(cell)).collect::<Result<_>>()?,
        sustained: usual.filter(|row| row.rate_bps > 0).cloned(),
        test_set,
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
    fn setup(&self, settings: &Settings, cut: Option<SpanId>) -> Result<Setup> {
        let faults = Vec::from_iter(cut.map(|span| Fault::cut(span, Time::ZERO, Time::NEVER)));
        Ok(Setup { faults: Faults::new(self.plan, faults), ..Scenario::default().setup(self.plan, settings)? })
    }

    fn unpaced(
        &self,
        payload: PayloadSize,
        workers: NonZeroUsize,
        buffers: Buffers,
        cut: Option<SpanId>,
    ) -> Result<Unpaced> {
        let rate = self.usual_rate.min(Rate::from_bps(BPS_PER_PAYLOAD_BYTE * payload.bytes() as u64));
        let settings = Settings {
            rate: self.flags.rate.or(Some(rate)),
            frame_bytes: Some(payload),
            workers: Some(workers),
            buffers: Some(buffers),
            ..self.flags.clone()
        };
        let mut setup = self.setup(&settings, cut)?;
        // A run must fill its lines several times over to show their steady cost.
        let latency = setup.trees.iter().map(Tree::latency).max().unwrap_or_default();
        let fewest_rounds =
            if setup.buffers == Buffers::Full { setup.timing.period.rounds_beyond(latency) * 4 } else { 1 };
        // A short pilot run tells how many rounds take the wall time wanted.
        setup.rounds.end = setup.rounds.start + fewest_rounds.max(64);
        let (pilot, _) = self.execute(&setup)?;
        let rounds = (setup.round_count() as f64 * RUN.secs() / pilot.wall_s) as u64;
        setup.rounds.end = setup.rounds.start + fewest_rounds.max(rounds);
        Ok(Unpaced { setup, cut, runs: Vec::new() })
    }

    fn cell(&self, Unpaced { setup, cut, mut runs }: Unpaced) -> Result<Cell> {
        runs.sort_by(|a, b| a.wall_s.total_cmp(&b.wall_s));
        let typical = &runs[runs.len() / 2];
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
            spread_gbps: spread(&Vec::from_iter(runs.iter().map(|run| run.goodput_gbps))),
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

    /// A search on whichever of these `counts` of workers is the fastest on the virtual clock.
    fn paced(&self, payload: PayloadSize, counts: &[NonZeroUsize], cut: Option<SpanId>) -> Result<Paced> {
        let mut fastest = (0.0, counts[0]);
        for &workers in counts {
            let (report, _) = self.execute(&self.unpaced(payload, workers, Buffers::Lean, cut)?.setup)?;
            if report.goodput_gbps > fastest.0 {
                fastest = (report.goodput_gbps, workers);
            }
        }
        // With twice the unpaced rate as the ceiling, the unpaced rate itself is tried first.
        let ceiling_bps = 2.0 * fastest.0 * 1e9 / self.flows as f64;
        Ok(Paced { payload, workers: fastest.1, cut, ceiling_bps, found_bps: Vec::new() })
    }

    /// The highest rate at which a run on the real clock ends within 2 % of its schedule.
    fn search(&self, search: &Paced) -> Result<Option<Rate>> {
        let keeps_up = |rate| {
            let paced = Settings {
                clock: Some(ClockKind::Real),
                buffers: None,
                rate: Some(rate),
                frame_bytes: Some(search.payload),
                duration: Some(PACED_RUN),
                workers: Some(search.workers),
                ..self.flags.clone()
            };
            let setup = self.setup(&paced, search.cut)?;
            let latency = setup.trees.iter().map(Tree::latency).max().unwrap_or_default();
            let (report, _) = self.execute(&setup)?;
            Ok(report.wall_s <= (PACED_RUN + PACED_RUN / 50 + latency).secs())
        };
        highest_rate(search.ceiling_bps, BISECTIONS, keeps_up)
    }

    fn sustained(&self, search: Paced) -> Sustained {
        let in_all_gbps = |bps: f64| bps * self.flows as f64 / 1e9;
        let spread_gbps = in_all_gbps(spread(&search.found_bps));
        let bps = median(search.found_bps);
        Sustained {
            rate_bps: bps as u64,
            goodput_gbps: in_all_gbps(bps),
            spread_gbps,
            recovering: search.cut.is_some(),
            frame_bytes: search.payload.bytes(),
            workers: search.workers.get(),
        }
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
