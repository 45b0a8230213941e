//! The two schedules for lines in memory: the [`timetable`] and the [`lean`] one.
//!
//! [`TreeSteps`] are the steps of those ports of one tree that share a worker. A schedule says how far each step may go
//! in a tick, and a [`MemoryJob`] gives a worker's trees their turns.

mod job;
mod lean;
mod timetable;
mod tree;

pub use self::job::MemoryJob;
pub use self::lean::Lean;
pub use self::timetable::Timetable;
use self::tree::Tick;
pub use self::tree::TreeSteps;
use super::clock::Clock;
use crate::runtime::Stopwatch;

/// Says when the steps of a tree are taken.
pub trait Schedule: Send {
    /// Takes the `steps` that are next, for about a burst of rounds.
    fn tick(&mut self, steps: &mut TreeSteps, clock: Clock, stopwatch: Option<&mut Stopwatch>) -> Tick;
}
