//! The cross-connect's ports: ends, junctions, adders, and the alignment of their inputs.
//!
//! These are plain state machines with no I/O, threads or clock. A schedule hands a port the frames of a round and
//! carries off what it writes. Every decision of the protocol is made here, from those frames or their absence alone.
//!
//! An `age` is a time since the start of a frame's round. `W` is the number of words of marks in a [`crate::frame`].

mod adder;
mod align;
pub mod arrival;
mod coder;
mod damping;
mod end;
mod junction;
mod mute;
mod stepper;
pub mod switch;

pub use adder::Adder;
pub use align::{Aligner, InputCounts};
pub use coder::{Delivery, Filled, Protection};
pub use end::{Arrived, ArrivedBatch, DeliveryMode, End, EndSettings, Handover};
pub use junction::{Damaged, Junction, MOST_ARMS, silence};
pub use stepper::{Delivered, Stepper};

/// What a port does at one moment of a round. Steps that share a moment run in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    /// An end sends its client's symbol.
    Send,
    /// An end takes its peer's symbol from the primary, and sends parity.
    Receive,
    /// A junction serves the arm whose own input is due last. An adder serves all its outputs.
    Gather,
    /// A junction serves all its other arms.
    Scatter,
    /// An end checks the parity, or decodes it.
    Settle,
}

impl Step {
    pub const KINDS: usize = Self::Settle as usize + 1;
}

#[cfg(test)]
mod tests;
