//! The two schedules for lines in memory: the [`timetable`] and the [`lean`] one.
//!
//! A [`WiredPort`] is a port with its lines. [`TreeSteps`] are the steps of those of one tree that share a worker. A
//! schedule says how far each step may go in a tick, and a [`MemoryJob`] gives a worker's trees their turns.

mod adder;
mod end;
mod input;
mod job;
mod junction;
mod lean;
mod one_way;
mod timetable;
mod tree;

use std::ops::Range;

pub use self::adder::WiredAdder;
pub use self::end::WiredEnd;
pub use self::input::Input;
pub use self::job::MemoryJob;
pub use self::junction::WiredJunction;
pub use self::lean::Lean;
pub use self::one_way::{WiredDestination, WiredSource};
pub use self::timetable::Timetable;
use self::tree::Tick;
pub use self::tree::TreeSteps;
use super::clock::Clock;
use crate::base::units::Round;
use crate::line::Tx;
use crate::plan::Moment;
use crate::port::{InputCounts, Step};
use crate::runtime::{EndOutcome, Stopwatch};

/// Says when the steps of a tree are taken.
pub trait Schedule: Send {
    /// Takes the `steps` that are next, for about a batch of rounds.
    fn tick(&mut self, steps: &mut TreeSteps, clock: Clock, stopwatch: Option<&mut Stopwatch>) -> Tick;
}

/// The two lines between a port and one neighbour.
pub struct Arm<const W: usize> {
    pub input: Input<W>,
    pub output: Tx,
}

/// A port plugged into its lines and, for an end, its client. It hands the port its inputs and carries off its outputs.
pub trait WiredPort: Send {
    fn steps(&self) -> Vec<(Moment, Step)>;

    /// Takes one of its steps for as many of `rounds` as its lines allow, and returns the first round that it could
    /// not. It never blocks.
    fn run(&mut self, step: Step, rounds: Range<Round>, clock: Clock) -> Round;

    /// Brings the pages of its outgoing lines to the calling core.
    fn touch(&mut self);

    /// What each input saw: an end's primary and protection, or a junction's arms.
    fn inputs(&self) -> Vec<InputCounts>;

    /// What its client saw, if it is an end.
    fn outcome(&self) -> Option<EndOutcome>;
}
