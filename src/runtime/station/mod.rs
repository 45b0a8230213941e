//! Stations: a port plugged into its lines and, for an end, its client.
//!
//! A station works in steps, each at a fixed moment of the round. A step takes a batch of rounds and does as many as
//! its lines allow, so it never blocks.

mod end;
mod input;
mod junction;

use std::ops::Range;

pub use self::end::EndStation;
pub use self::input::Input;
pub use self::junction::JunctionStation;
use super::clock::Clock;
use crate::plan::Moment;
use crate::port::InputCounts;
use crate::units::Round;

/// In the order that they run when their moments are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Send,
    Receive,
    Gather,
    Scatter,
    Decode,
}

pub enum Station {
    End(Box<EndStation>),
    Junction(JunctionStation),
}

impl Station {
    pub fn steps(&self) -> Vec<(Moment, Step)> {
        match self {
            Self::End(end) => end.steps().into(),
            Self::Junction(junction) => junction.steps().into(),
        }
    }

    /// Takes `step` for as many of `rounds` as it can, and returns the first that it could not.
    #[inline]
    pub fn run(&mut self, step: Step, rounds: Range<Round>, clock: Clock) -> Round {
        match (self, step) {
            (Self::End(end), Step::Send) => end.send(rounds),
            (Self::End(end), Step::Receive) => end.receive(rounds, clock),
            (Self::End(end), _) => end.decode(rounds, clock),
            (Self::Junction(junction), Step::Gather) => junction.gather(rounds),
            (Self::Junction(junction), _) => junction.scatter(rounds),
        }
    }

    /// Brings the pages of its outgoing lines to the calling core.
    pub fn touch(&mut self) {
        match self {
            Self::End(end) => end.touch(),
            Self::Junction(junction) => junction.touch(),
        }
    }

    /// What each input saw: an end's primary and protection, or a junction's arms.
    pub fn inputs(&self) -> Vec<InputCounts> {
        match self {
            Self::End(end) => end.inputs().map(Input::counts).collect(),
            Self::Junction(junction) => junction.inputs().map(Input::counts).collect(),
        }
    }
}
