//! The runtime: runs a setup's ports on pinned workers, under either clock.
//!
//! [`placement`] deals the ports out, [`layout`] sizes their lines, and [`assemble`] makes each a [`station`]. The stations of one
//! tree on one worker are a [`crew`]. A [`worker`] ticks its crews, and the [`team`] watches the workers. All memory is
//! taken at start-up; after that the frame path allocates nothing and takes no lock.

mod build;
pub mod defects;
mod live;
mod monitor;
mod schedule;
mod threads;

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

pub use self::build::buffers::{Needs, udp_batch};
use self::build::external::Plugs;
pub use self::build::placement::{Placement, WorkerId};
use self::build::timetable::assemble;
pub use self::live::{Condition, Live};
pub use self::monitor::{EndOutcome, FailureKind, Losses};
use self::schedule::clock::Clock;
use self::schedule::timetable::Step;
use self::schedule::timetable::tree::Crew;
pub use self::threads::pool::{Job, Team};
pub use self::threads::stopwatch::{Meter, Readings, STALL};
pub use self::threads::worker::Worker;
use crate::base::error::Result;
use crate::base::host::Core;
use crate::base::units::{Memory, Time};
use crate::line::Arena;
use crate::line::udp::{Backend, Datagrams, Wire};
use crate::plan::{Plan, PortIndex, Table};
use crate::port::InputCounts;
use crate::scenario::{ClockKind, Setup};

/// Under the real clock, time for every worker to wake before the first round.
const LEAD: Duration = Duration::from_millis(2);
/// A node wakes no more often than this, unless its allowance is so short that it must.
const DOZE: Time = Time::from_millis(2);

/// The raw counters of a run.
pub struct Outcome {
    /// For each tree of the setup, its ports.
    pub trees: Vec<Table<PortIndex, PortOutcome>>,
    /// For each worker, the core that it was pinned to.
    pub cores: Vec<Option<Core>>,
    pub memory: Memory,
    /// From the first round to the last delivery.
    pub wall: Duration,
    /// The time in each kind of step, over all workers, if the setup asked for it.
    pub spent: [Duration; Step::KINDS],
    /// The back end of the UDP lines, if there were any, and what they counted.
    pub udp: Option<(Backend, Datagrams)>,
    pub notes: Vec<String>,
    /// Whether every capture and every client's file is whole.
    pub files_written: Result<()>,
}

pub struct PortOutcome {
    pub worker: WorkerId,
    /// Empty for a port that runs in another process.
    pub inputs: Vec<InputCounts>,
    pub end: Option<EndOutcome>,
}

/// Runs `setup`. `watch` is told the share done now and then, and may break to have the run drain early.
pub fn execute(plan: &Plan, setup: &Setup, mut watch: impl FnMut(f64) -> ControlFlow<()>) -> Result<Outcome> {
    execute_live(plan, setup, |share, _| watch(share))
}

/// As [`execute`], with `watch` also shown what the run has to tell.
pub fn execute_live(
    plan: &Plan,
    setup: &Setup,
    mut watch: impl FnMut(f64, &mut Live) -> ControlFlow<()>,
) -> Result<Outcome> {
    let placement = Placement::new(&setup.trees, setup.workers, setup.cores.len());
    let (needs, mut live) = (Needs::of(plan, setup, &placement), Live::new());
    let mut arena = needs.reserve(setup.rate)?;
    let mut plugs = Plugs::open(plan, setup, &placement, &mut live)?;
    let crews = assemble(plan, setup, &placement, &mut arena, &mut plugs);
    let all_steps = crews.iter().flatten().map(Crew::steps).sum::<u64>() as f64 * setup.round_count() as f64;

    let mut wires = plugs.wires.into_iter();
    let team =
        Team::hire(&setup.cores, crews.into_iter().map(|crews| Shift::new(setup, crews, wires.next())).collect())?;
    let (cores, lead) = (team.cores(), if setup.clock == ClockKind::Real { LEAD } else { Duration::ZERO });
    let epoch = setup.site.as_ref().map_or_else(|| Instant::now() + lead, |site| site.epoch);
    let shifts = team.run(epoch, |steps| {
        plugs.files.iter().for_each(|file| file.flush());
        // A node may run for months, so it tells of a failed file at once.
        let failures = plugs.files.iter().filter_map(|file| file.failure()).filter(|_| setup.site.is_some());
        failures.for_each(|failure| live.notes().say(failure.to_string()));
        watch(steps as f64 / all_steps, &mut live)
    })?;

    live.fresh_notes();
    let written: Vec<_> = plugs.files.iter().map(|file| file.finish()).collect();
    Ok(Outcome {
        notes: live.heard,
        files_written: written.into_iter().collect(),
        ..Outcome::gather(&placement, &shifts, cores, needs.total)
    })
}

/// Runs `setup`, which asks for one worker, on the calling `worker` and in its `arena`. `None` if it was hung up on.
pub fn execute_here(plan: &Plan, setup: &Setup, arena: &mut Arena, worker: &mut Worker) -> Option<Outcome> {
    let placement = Placement::new(&setup.trees, setup.workers, 1);
    arena.reset();
    let mut shift = worker
        .aside(|| Shift::new(setup, assemble(plan, setup, &placement, arena, &mut Plugs::default()).remove(0), None));
    shift.work(worker, Instant::now())?;
    let cores = setup.cores.iter().copied().map(Some).collect();
    Some(worker.aside(|| Outcome::gather(&placement, &[shift], cores, Needs::of(plan, setup, &placement).total)))
}

/// One worker's part of a run.
struct Shift {
    crews: Vec<Crew>,
    clock: ClockKind,
    origin: Time,
    /// `Some` if its steps are to be timed.
    readings: Option<Readings>,
    wall: Duration,
    wire: Option<(Wire, Backend)>,
    udp: Option<(Backend, Datagrams)>,
    doze: Option<Duration>,
    pinned: bool,
}

impl Shift {
    fn new(setup: &Setup, crews: Vec<Crew>, wire: Option<Wire>) -> Self {
        Self {
            crews,
            clock: setup.clock,
            origin: setup.origin(),
            readings: setup.time_steps.then(Readings::default),
            wall: Duration::ZERO,
            wire: wire.zip(setup.udp.map(|udp| udp.backend)),
            udp: None,
            doze: setup.site.as_ref().map(|_| DOZE.min(setup.allowance() / 16).into()),
            pinned: setup.site.as_ref().is_none_or(|site| site.pinned),
        }
    }

    fn work(&mut self, worker: &mut Worker, epoch: Instant) -> Option<()> {
        let clock = match self.clock {
            ClockKind::Virtual => Clock::Virtual,
            ClockKind::Real => Clock::Real { epoch, origin: self.origin },
        };
        worker.work(&mut self.crews, clock)?;
        self.wall = epoch.elapsed();
        Some(())
    }
}

impl Job for Shift {
    type Output = Self;

    fn is_pinned(&self) -> bool {
        self.pinned
    }

    fn prepare(&mut self) {
        self.wire.iter_mut().for_each(|(wire, backend)| wire.start(*backend));
        self.crews.iter_mut().flat_map(|crew| &mut crew.stations).for_each(|(_, station)| station.touch());
    }

    fn run(mut self, worker: &mut Worker) -> Option<Self> {
        worker.meter = self.readings.map(|_| Meter::new());
        (worker.wire, worker.doze) = (self.wire.take().map(|(wire, _)| wire), self.doze);
        self.work(worker, worker.epoch)?;
        self.udp = worker.wire.take().map(Wire::stop);
        Some(Self { readings: worker.meter.as_ref().map(|meter| meter.readings), ..self })
    }
}

impl Outcome {
    fn gather(placement: &Placement, shifts: &[Shift], cores: Vec<Option<Core>>, memory: Memory) -> Self {
        let blank = |&worker| PortOutcome { worker, inputs: Vec::new(), end: None };
        let mut trees: Vec<Table<_, _>> =
            placement.trees.iter().map(|workers| workers.values().map(blank).collect()).collect();
        for crew in shifts.iter().flat_map(|shift| &shift.crews) {
            for (port, station) in &crew.stations {
                let outcome = &mut trees[crew.tree][*port];
                (outcome.inputs, outcome.end) = (station.inputs(), station.outcome());
            }
        }
        let spent =
            std::array::from_fn(|step| shifts.iter().filter_map(|shift| Some(shift.readings?.spent[step])).sum());
        let wall = shifts.iter().map(|shift| shift.wall).max().unwrap_or_default();
        let udp = shifts.iter().filter_map(|shift| shift.udp).reduce(|(backend, mut sum), (other, counts)| {
            sum += counts;
            (backend.max(other), sum)
        });
        Self { trees, cores, memory, wall, spent, udp, notes: Vec::new(), files_written: Ok(()) }
    }
}

#[cfg(test)]
mod tests;
