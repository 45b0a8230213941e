//! The cross-connect's ports: the end, the sum and the [`switch`].
//!
//! These are plain state machines with no I/O, threads or clock. A schedule [offers](Port::offer) a port the frames
//! that have come, and [polls](Port::poll) it to write what it can. Every decision of the protocol is made here, from
//! those frames or their absence alone. A port decides once for a burst, and then makes one pass over it.
//!
//! A ring says when all that was sent in a round has come. A socket cannot, so behind sockets a port has timers:
//!
//! 1. A port sends a round once each input has brought that round or a later one.
//! 2. An input that has been silent for a tick plus the detection time is **dark**, and the port goes on without
//!    it until it speaks again.
//! 3. A term that comes after its round went out is sent on as a numbered **correction**, which the next port XORs
//!    into what it has, once. A timer that is too short thus costs a datagram, and never a frame.
//! 4. The timetable, with the allowance in it, is the last deadline. Only then is a round lost or an alarm raised.
//! 5. Towards a neighbour that takes no corrections, a port keeps to the timetable.
//! 6. Rounds that are idle on all its lines are dealt with by their marks alone, however many they are.
//!
//! An `age` is a time since the start of a frame's round. `W` is the number of words of marks in a [`crate::frame`].

mod by_round;
mod card;
pub mod defects;
mod encoder;
mod end;
mod input;
mod output;
mod rig;
mod settings;
mod stepper;
mod store;
mod sum;
pub mod switch;

use std::ops::Range;

pub use self::card::CardMemory;
use self::end::End;
pub use self::end::{Client, Delivery, Ready};
pub use self::input::{InputCounts, Margins, Refusal, RingInput, Verified};
pub use self::output::{Outbox, Output};
pub use self::rig::Rig;
pub use self::settings::{DeliveryMode, Settings, SocketTimers};
pub use self::stepper::{Delivered, Stepper};
use self::sum::Sum;
use crate::base::arena::Arena;
use crate::base::units::{Round, Time};
use crate::frame::{NARROW, Part, Run, WIDE, is_narrow};
use crate::plan::{Moment, PortIndex, Tree};

/// An end or a sum. Its inputs and outputs are in the order of [`Tree::inputs`] and [`Tree::outputs`].
pub trait Port<C>: Send {
    /// Takes in the first frames of `arrival`, as many as share a fate. It may write corrections for them.
    fn offer(&mut self, input: usize, arrival: Arrival, now: &Now, outputs: &mut [Output]) -> Offered;

    /// Writes all that it can, as far as `outputs` have room. Returns when it must be polled again if nothing is
    /// offered meanwhile, or `None` once it has finished.
    fn poll(&mut self, now: &Now, outputs: &mut [Output]) -> Option<Time>;

    /// The first round for which it has not yet taken `step`.
    fn reached(&self, step: Step, outputs: &[Output]) -> Round;

    /// Whether a frame on `input` is worth waking for. If not, it can be offered just before the next poll.
    fn waits_on(&self, input: usize) -> bool;

    /// Whether what comes on `input` is passed on to `output`.
    fn feeds(&self, input: usize, output: usize) -> bool;

    /// The ring that feeds `input`.
    fn ring(&mut self, input: usize) -> &mut RingInput;

    /// Brings the pages that it writes to the calling core, so that no page fault awaits the run.
    fn touch(&mut self);

    fn input_counts(&self) -> Vec<InputCounts>;

    fn margins(&self) -> Vec<Margins>;

    /// Has it lose, in these `rounds`, whatever it keeps from one round to the next. Its lines are dark meanwhile.
    fn restart_in(&mut self, _rounds: Vec<Range<Round>>) {}

    /// An end's client.
    fn client(&mut self) -> Option<&mut C>;
}

/// The port at `index` of `tree`. It has one of `rings` for each input, unless its lines are sockets. It takes
/// [`Settings::frame_memory`] from the `arena`, and only an end asks for a `client`.
pub fn new<C: Client + 'static>(
    tree: &Tree,
    index: PortIndex,
    settings: &Settings,
    rings: Vec<RingInput>,
    arena: &mut Arena,
    client: impl FnOnce() -> C,
) -> Box<dyn Port<C>> {
    match (tree.end(index), is_narrow(tree.connections())) {
        (Some(_), true) => Box::new(End::<C, NARROW>::new(tree, index, settings, rings, arena, client())),
        (Some(_), false) => Box::new(End::<C, WIDE>::new(tree, index, settings, rings, arena, client())),
        (None, true) => Box::new(Sum::<NARROW>::new(tree, index, settings, rings, arena)),
        (None, false) => Box::new(Sum::<WIDE>::new(tree, index, settings, rings, arena)),
    }
}

/// The time, and the rounds that a port may work on.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub time: Time,
    /// The rounds before this have started. A staggered end sends each of them later.
    pub started: Round,
    /// The rounds before this are sure to run. A neighbour whose clock is ahead may have sent them already.
    pub claimed: Round,
    /// No round from this on will run.
    pub end: Round,
}

/// Frames that have come to an input.
#[derive(Clone, Debug)]
pub enum Arrival<'a> {
    /// They lie in the input's ring, and each came at this `age`.
    InRing { rounds: Range<Round>, age: Time },
    /// They have just come out of a socket, and the port must copy them.
    Datagrams { run: &'a Run<'a>, part: Part },
}

/// What became of the first frames of an arrival.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offered {
    /// At least one. The rest must be offered again.
    pub frames: usize,
    pub result: Result<(), Refusal>,
}

/// What a port does at one moment of a round. Steps that share a moment run in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    /// An end sends its client's symbol.
    Send,
    /// An end takes its peer's symbol from the primary, and sends parity.
    Receive,
    /// A junction serves the arm whose own input is due last.
    Gather,
    /// A sum serves all its other outputs.
    Scatter,
    /// An end checks the parity, or decodes it.
    Settle,
}

impl Step {
    pub const KINDS: usize = Self::Settle as usize + 1;

    /// The steps of `port` by its tree's timetable, in order, each with the inputs that fall due for it.
    pub fn all_of(tree: &Tree, port: PortIndex) -> Vec<(Moment, Self, Range<usize>)> {
        let inputs = tree.inputs(port);
        let all_due =
            |places: Range<usize>| inputs[places].iter().map(|&line| tree.lines[line].due).max().unwrap_or_default();
        let count = inputs.len();
        match (tree.end(port), tree.sum(port)) {
            (Some(end), _) => {
                let sends = end.role.sends().then_some((end.start(), Self::Send, 0..0));
                let receives = [(end.receives, Self::Receive, 0..1), (end.decodes, Self::Settle, 1..count)];
                let mut steps =
                    Vec::from_iter(sends.into_iter().chain(receives.into_iter().filter(|_| end.role.receives())));
                steps.sort_by_key(|&(moment, step, _)| (moment, step));
                steps
            }
            (_, Some(sum)) if sum.outputs.iter().any(|output| output.omits == Some(count - 1)) => vec![
                (all_due(0..count - 1), Self::Gather, 0..count - 1),
                (all_due(0..count), Self::Scatter, count - 1..count),
            ],
            _ => vec![(all_due(0..count), Self::Scatter, 0..count)],
        }
    }
}

#[cfg(test)]
mod tests;
