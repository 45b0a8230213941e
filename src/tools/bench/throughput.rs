//! `bench throughput`: verified goodput by frame size and workers, and the highest rate that the real clock sustains.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use super::report::throughput::{Cell, Shares, Sustained, ThroughputReport};
use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::fault::{Fault, Faults};
use crate::plan::{Plan, SpanId, Table, Tree};
use crate::report::{Report, VERSION, Verdict};
use crate::runtime::{self, Outcome};
use crate::scenario::{ClockKind, Cut, Scenario, Settings, Setup};

const SIZES: [u32; 4] = [256, 1_536, 4_096, 16_320];
/// Unless the user names a rate, small frames go no faster than 256 bytes do at 2 Gb/s.
const BPS_PER_PAYLOAD_BYTE: u64 = 2_000_000_000 / 256;
/// The wall time of one run, and how many runs a cell is the median of.
const RUN: Time = Time::from_millis(120);
const RUNS: usize = 3;
const PACED_RUN: Time = Time::from_millis(400);

struct Bench<'a> {
    plan: &'a Plan,
    flags: Settings,
    core_ghz: f64,
}

/// Measures each frame size and worker count that `flags` leave open.
pub fn run(plan: &Plan, flags: &Settings, mut progress: impl FnMut(f64)) -> Result<ThroughputReport> {
    let bench = Bench { plan, flags: Settings { cut: vec![Cut::None], ..flags.clone() }, core_ghz: host::core_ghz() };
    let base = Scenario::default().setup(plan, &bench.flags)?;
    let most = base.cores.len().min(base.trees.iter().map(|tree| tree.ports().count()).sum());
    let doubling =
        (0..).map(|power| 1 << power).take_while(|&count| count < most).chain([most]).filter_map(NonZeroUsize::new);
    let counts: Vec<_> = flags.workers.map_or_else(|| doubling.collect(), |count| vec![count]);
    let sizes: Vec<_> =
        flags.frame_bytes.map_or_else(|| SIZES.into_iter().filter_map(PayloadSize::new).collect(), |size| vec![size]);
    let cut = busiest_span(plan);

    let mut cells = Vec::new();
    for (&payload, &workers) in sizes.iter().flat_map(|size| counts.iter().map(move |count| (size, count))) {
        let rate = flags.rate.unwrap_or(base.rate.min(Rate::from_bps(BPS_PER_PAYLOAD_BYTE * payload.bytes() as u64)));
        let settings =
            Settings { rate: Some(rate), frame_bytes: Some(payload), workers: Some(workers), ..bench.flags.clone() };
        for cut in [None, Some(cut)] {
            progress(cells.len() as f64 / (2 * sizes.len() * counts.len() + 4) as f64);
            cells.push(bench.cell(&settings, cut)?);
        }
    }
    let paced = cells.iter().filter(|cell| cell.frame_bytes == base.payload.bytes() && !cell.recovering);
    let fastest = paced.max_by(|a, b| a.goodput_gbps.total_cmp(&b.goodput_gbps)).expect("the default size is measured");
    Ok(ThroughputReport {
        version: VERSION,
        command: "bench throughput".to_owned(),
        processor: host::processor(),
        core_ghz: bench.core_ghz,
        plan: plan.name.clone(),
        kernel: base.kernel.name().to_owned(),
        cut: plan.spans[cut].name.clone(),
        sustained: bench.sustained(fastest, base.trees.iter().map(|tree| tree.ends.len()).sum())?,
        cells,
    })
}

/// The span whose cut leaves the most to decode.
fn busiest_span(plan: &Plan) -> SpanId {
    let mut primaries: Table<SpanId, usize> = plan.spans.values().map(|_| 0).collect();
    let protected = plan.connections.values().filter(|connection| !connection.protection.is_empty());
    protected.flat_map(|connection| &connection.primary).for_each(|hop| primaries[hop.span] += 1);
    primaries.ids().min_by_key(|&span| std::cmp::Reverse(primaries[span])).expect("a plan has spans")
}

impl Bench<'_> {
    fn cell(&self, settings: &Settings, cut: Option<SpanId>) -> Result<Cell> {
        let mut setup = Scenario::default().setup(self.plan, settings)?;
        setup.faults =
            Faults::new(self.plan, Vec::from_iter(cut.map(|span| Fault::cut(span, Time::ZERO, Time::NEVER))));
        // A run must fill its lines several times over to show their steady cost. The first finds how long to make it.
        let fewest =
            setup.timing.period.rounds_beyond(setup.trees.iter().map(Tree::latency).max().unwrap_or_default()) * 4;
        setup.rounds.end = setup.rounds.start + fewest.max(64);
        let pilot = self.execute(&setup)?.0.wall_s;
        setup.rounds.end = setup.rounds.start + fewest.max((setup.round_count() as f64 * RUN.secs() / pilot) as u64);

        let mut runs: Vec<_> = (0..RUNS).map(|_| Ok(self.execute(&setup)?.0)).collect::<Result<_>>()?;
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

    /// Bisects for the highest rate at which a paced run ends within 2 % of its schedule, in one of two tries.
    fn sustained(&self, unpaced: &Cell, flows: usize) -> Result<Option<Sustained>> {
        let flat_out = unpaced.goodput_gbps * 1e9 / flows as f64;
        let (mut low, mut high, mut best) = (0.0, flat_out * 2.0, None);
        for _ in 0..7 {
            let rate = Rate::from_bps(((low + high) / 2.0) as u64);
            let paced = Settings {
                clock: Some(ClockKind::Real),
                rate: Some(rate),
                duration: Some(PACED_RUN),
                ..self.flags.clone()
            };
            let setup = Scenario::default()
                .setup(self.plan, &Settings { workers: NonZeroUsize::new(unpaced.workers), ..paced })?;
            let allowed = PACED_RUN + PACED_RUN / 50 + setup.trees.iter().map(Tree::latency).max().unwrap_or_default();
            let keeps_up = || self.execute(&setup).map(|(report, _)| report.wall_s <= allowed.secs());
            if keeps_up()? || keeps_up()? {
                low = rate.bps() as f64;
                let goodput_gbps = low * flows as f64 / 1e9;
                best = Some(Sustained {
                    rate_bps: rate.bps(),
                    goodput_gbps,
                    frame_bytes: unpaced.frame_bytes,
                    workers: unpaced.workers,
                });
            } else {
                high = rate.bps() as f64;
            }
        }
        Ok(best)
    }

    fn execute(&self, setup: &Setup) -> Result<(Report, Outcome)> {
        let outcome = runtime::execute(self.plan, setup, |_| ControlFlow::Continue(()))?;
        let report = Report::new(self.plan, setup, &outcome);
        match report.verdict {
            Verdict::Pass => Ok((report, outcome)),
            Verdict::Fail => Err(Error::failure(format!("a run of the benchmark failed\n{report}"))),
        }
    }
}
