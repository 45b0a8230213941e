//! Stations: a port plugged into its lines and, for an end, its client.
//!
//! A station works in steps, each at a fixed moment of the round. A step takes a batch of rounds and does as many as
//! its lines allow, so it never blocks.

use std::ops::Range;

use crate::base::units::Round;
use crate::plan::Moment;
use crate::port::InputCounts;
use crate::runtime::monitor::EndOutcome;
use crate::runtime::schedule::clock::Clock;

/// In the order that they run when their moments are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Send,
    Receive,
    Gather,
    Scatter,
    Decode,
}

impl Step {
    pub const KINDS: usize = Self::Decode as usize + 1;
}

pub trait Station: Send {
    fn steps(&self) -> Vec<(Moment, Step)>;

    /// Takes one of its steps for as many of `rounds` as it can, and returns the first that it could not.
    fn run(&mut self, step: Step, rounds: Range<Round>, clock: Clock) -> Round;

    /// Brings the pages of its outgoing lines to the calling core.
    fn touch(&mut self);

    /// What each input saw: an end's primary and protection, or a junction's arms.
    fn inputs(&self) -> Vec<InputCounts>;

    /// What its client saw, if it is an end.
    fn outcome(&self) -> Option<EndOutcome>;
}
