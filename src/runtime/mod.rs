//! The runtime: runs a setup's ports on pinned workers, under either clock.
//!
//! [`placement`] deals the ports out, and [`assemble`] plugs each into its lines as a [`station`]. The stations of one
//! tree on one worker are a [`crew`]. A [`worker`] ticks its crews, and the [`team`] watches the workers. All memory is
//! taken at start-up; after that the frame path allocates nothing and takes no lock.

mod assemble;
mod clock;
mod crew;
mod placement;
mod plant;
mod station;
mod team;
mod witness;
mod worker;

use std::ops::ControlFlow;
use std::time::Duration;

pub use self::placement::WorkerId;

use self::station::Step;
pub use self::witness::{EndOutcome, FailureKind, Losses};
use crate::error::Result;
use crate::host::Core;
use crate::plan::{Plan, PortIndex, Table};
use crate::port::InputCounts;
use crate::scenario::Setup;
use crate::units::Memory;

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
pub fn execute(plan: &Plan, setup: &Setup, watch: impl FnMut(f64) -> ControlFlow<()>) -> Result<Outcome> {
    let placement = placement::Placement::new(&setup.trees, setup.workers, setup.cores.len());
    let (crews, memory) = assemble::assemble(plan, setup, &placement)?;
    let shifts = team::Team::hire(setup, crews)?.run(setup, watch)?;

    let blank = |&worker| PortOutcome { worker, inputs: Vec::new(), end: None };
    let mut trees: Vec<Table<_, _>> =
        placement.trees.iter().map(|workers| workers.values().map(blank).collect()).collect();
    for crew in shifts.iter().flat_map(|shift| &shift.crews) {
        for (port, station) in &crew.stations {
            let outcome = &mut trees[crew.tree][*port];
            outcome.inputs = station.inputs();
            outcome.end = station.outcome();
        }
    }
    let timed = || shifts.iter().flat_map(|shift| &shift.crews).filter_map(|crew| crew.spent);
    let spent = std::array::from_fn(|step| timed().map(|spent| spent[step]).sum());
    let wall = shifts.iter().map(|shift| shift.wall).max().unwrap_or_default();
    Ok(Outcome { trees, cores: shifts.iter().map(|shift| shift.core).collect(), memory, wall, spent })
}

#[cfg(test)]
mod tests;
