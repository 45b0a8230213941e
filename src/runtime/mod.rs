//! The runtime: runs a setup's ports on pinned workers, under either clock.
//!
//! [`placement`] deals the ports out, and [`assemble`] plugs each into its lines as a [`station`]. The stations of one
//! tree on one worker are a [`crew`]. A [`worker`] ticks its crews, and the [`team`] watches the workers. All memory is
//! taken at start-up; after that the frame path allocates nothing and takes no lock.

mod assemble;
mod clock;
mod crew;
mod meter;
mod placement;
pub mod plant;
mod station;
mod team;
mod witness;
mod worker;

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

pub use self::assemble::Needs;
use self::assemble::assemble;
use self::clock::Clock;
use self::crew::Crew;
pub use self::meter::{Meter, Readings, STALL};
pub use self::placement::{Placement, WorkerId};
use self::station::Step;
pub use self::team::{Job, Team};
pub use self::witness::{EndOutcome, FailureKind, Losses};
pub use self::worker::Worker;
use crate::error::Result;
use crate::host::Core;
use crate::line::Arena;
use crate::plan::{Plan, PortIndex, Table};
use crate::port::InputCounts;
use crate::scenario::{ClockKind, Setup};
use crate::units::{Memory, Time};

/// Under the real clock, time for every worker to wake before the first round.
const LEAD: Duration = Duration::from_millis(2);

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
}

pub struct PortOutcome {
    pub worker: WorkerId,
    pub inputs: Vec<InputCounts>,
    pub end: Option<EndOutcome>,
}

/// Runs `setup`. `watch` is told the share done now and then, and may break to have the run drain early.
pub fn execute(plan: &Plan, setup: &Setup, mut watch: impl FnMut(f64) -> ControlFlow<()>) -> Result<Outcome> {
    let placement = Placement::new(&setup.trees, setup.workers, setup.cores.len());
    let needs = Needs::of(setup, &placement);
    let crews = assemble(plan, setup, &placement, &mut needs.reserve(setup.rate)?);
    let all_steps = crews.iter().flatten().map(Crew::steps).sum::<u64>() as f64 * setup.round_count() as f64;

    let team = Team::hire(&setup.cores, crews.into_iter().map(|crews| Shift::new(setup, crews)).collect())?;
    let (cores, lead) = (team.cores(), if setup.clock == ClockKind::Real { LEAD } else { Duration::ZERO });
    let shifts = team.run(Instant::now() + lead, |steps| watch(steps as f64 / all_steps))?;
    Ok(Outcome::gather(&placement, &shifts, cores, needs.total))
}

/// Runs `setup`, which asks for one worker, on the calling `worker` and in its `arena`. `None` if it was hung up on.
pub fn execute_here(plan: &Plan, setup: &Setup, arena: &mut Arena, worker: &mut Worker) -> Option<Outcome> {
    let placement = Placement::new(&setup.trees, setup.workers, 1);
    arena.reset();
    let mut shift = worker.aside(|| Shift::new(setup, assemble(plan, setup, &placement, arena).remove(0)));
    shift.work(worker, Instant::now())?;
    let cores = setup.cores.iter().copied().map(Some).collect();
    Some(worker.aside(|| Outcome::gather(&placement, &[shift], cores, Needs::of(setup, &placement).total)))
}

/// One worker's part of a run.
struct Shift {
    crews: Vec<Crew>,
    clock: ClockKind,
    origin: Time,
    /// `Some` if its steps are to be timed.
    readings: Option<Readings>,
    wall: Duration,
}

impl Shift {
    fn new(setup: &Setup, crews: Vec<Crew>) -> Self {
        Self {
            crews,
            clock: setup.clock,
            origin: setup.origin(),
            readings: setup.time_steps.then(Readings::default),
            wall: Duration::ZERO,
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

    fn prepare(&mut self) {
        self.crews.iter_mut().flat_map(|crew| &mut crew.stations).for_each(|(_, station)| station.touch());
    }

    fn run(mut self, worker: &mut Worker) -> Option<Self> {
        worker.meter = self.readings.map(|_| Meter::new());
        self.work(worker, worker.epoch)?;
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
        Self { trees, cores, memory, wall: shifts.iter().map(|shift| shift.wall).max().unwrap_or_default(), spent }
    }
}

#[cfg(test)]
mod tests;
