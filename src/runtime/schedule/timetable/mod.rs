//! The timetable schedule: each step of a port runs when the fibre's delays say that its inputs are due.
//!
//! A [`WiredPort`] is a port with its lines. A [`Timetable`] runs those of one tree that share a worker, and a
//! [`TimetableJob`] gives a worker's timetables their turns.

mod end;
mod input;
mod job;
mod junction;
mod tree;

use std::ops::Range;

pub use self::end::WiredEnd;
pub use self::input::Input;
pub use self::job::TimetableJob;
pub use self::junction::WiredJunction;
pub use self::tree::Timetable;
use super::clock::Clock;
use crate::base::units::Round;
use crate::line::Tx;
use crate::plan::Moment;
use crate::port::{InputCounts, Step};
use crate::runtime::EndOutcome;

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
