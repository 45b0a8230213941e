//! Ports that act as soon as their inputs have come, for lines whose delays vary.
//!
//! 1. A port sends a round once each input has brought that round or a later one.
//! 2. An input that has been silent for a frame period plus the detection time is **dark**, and the port goes on
//!    without it until it speaks again.
//! 3. A term that comes after its round went out is sent on as a numbered **correction**, which the next port XORs
//!    into what it has, once. A timer that is too short thus costs a datagram, and never a frame.
//! 4. The timetable, with the allowance in it, is the last deadline. Only then is a round lost or an alarm raised.
//! 5. Towards a neighbour that takes no corrections, a port keeps to the timetable.
//!
//! The coding itself is that of [`End`](super::End) and [`Junction`](super::Junction). Time is an argument.

mod buffers;
mod end;
mod input;
mod junction;

use oxcard_kernels::Kernel;

use self::buffers::Buffers;
pub use self::end::{ArrivalEnd, Client};
pub use self::junction::ArrivalJunction;
use super::{DeliveryMode, EndSettings};
use crate::base::units::{Memory, PayloadSize, Period, Round, Time};
use crate::frame::{Part, header_len_for};
use crate::plan::{Coding, EndConfig, LineConfig, PortIndex, Tree};

/// What hitless delivery allows, beyond the fibre and the detection time, for the hosts to pass a parity along.
const HOST_MARGIN: Time = Time::from_micros(250);

/// The buffers that each input has beyond one for each open round.
const SPARE_BUFFERS: usize = 16;

/// Why an input did not take a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It is not of this line's shape, or has a number that no correction on this tree can have.
    Malformed,
    /// Its round's last deadline has passed.
    Stale,
    /// Its round is more than an allowance in the future.
    Early,
    Duplicate,
    /// Every buffer of the port is taken.
    NoRoom,
}

/// Where a port writes its frames. It names its arms by their place in [`Tree::arms`].
pub trait Outputs {
    fn takes_corrections(&self, arm: usize) -> bool;

    /// Room for one frame of `round` on each of these arms. Each must be written whole, and is then sent.
    fn frames<'a>(
        &'a mut self,
        round: Round,
        arms: &[(usize, Part)],
    ) -> impl Iterator<Item = &'a mut [u8]> + use<'a, Self>;

    fn frame(&mut self, round: Round, arm: usize, part: Part) -> &mut [u8] {
        self.frames(round, &[(arm, part)]).next().expect("there is room for each frame asked for")
    }
}

/// The rounds that a port may work on.
#[derive(Clone, Copy, Debug)]
pub struct Rounds {
    /// Those before this are sure to run.
    pub claimed: Round,
    /// No round from this on will run.
    pub end: Round,
}

/// What the ports of one run have in common.
#[derive(Clone, Copy)]
pub struct Settings {
    pub ends: EndSettings,
    pub payload: PayloadSize,
    /// How long a frame must be overdue before its input counts as dark.
    pub detect: Time,
    /// How late a frame may be on each line, and how far ahead a neighbour's clock may be.
    pub allowance: Time,
    /// The most that time moves on between two polls, beyond when the port asked to be polled.
    pub tick: Time,
}

impl Settings {
    fn period(&self) -> Period {
        self.ends.timing.period
    }

    fn kernel(&self) -> &'static dyn Kernel {
        self.ends.kernel
    }

    /// How late a port may get to a deadline. Within that, it saves waking by waiting for its next frame.
    fn deadline_slack(&self) -> Time {
        self.allowance / 32
    }

    /// The age at which `line` closes. The timetable gives a line within a node no allowance, but its sender may be
    /// another worker, or may be passing on what came at the last moment.
    fn closes(&self, line: &LineConfig) -> Time {
        if line.hops.is_empty() { line.due.age + self.allowance / 2 } else { line.due.age }
    }

    /// The age at which `port` has finished with a round.
    fn finishes(&self, tree: &Tree, port: PortIndex) -> Time {
        let closings = tree.arms(port).into_iter().map(|arm| self.closes(&tree.lines[arm.input]));
        closings.fold(tree.finishes(port), Time::max)
    }

    /// How long after the start of a round `end` gives its client the symbol, if it has come by then.
    pub fn delivery_age(&self, tree: &Tree, end: &EndConfig) -> Time {
        let hold = match (self.ends.delivery, tree.coding) {
            (DeliveryMode::Immediate, _) | (_, Coding::Unprotected) => return tree.lines[end.primary.input].delay,
            // Copies are always on their way, so no timer need run out first.
            (DeliveryMode::Hitless, Coding::Copies) => HOST_MARGIN,
            (DeliveryMode::Hitless, _) => self.detect + HOST_MARGIN,
        };
        (end.fibre_latency + hold).min(end.decodes.age)
    }

    /// How many rounds `port` may have open at once, in a long run: from an allowance early until it has finished.
    fn most_open(&self, tree: &Tree, port: PortIndex) -> u64 {
        let open = self.allowance + self.finishes(tree, port) + self.deadline_slack() * 3 + self.tick;
        self.period().rounds_beyond(open).saturating_add(2)
    }

    fn window(&self, tree: &Tree, port: PortIndex) -> usize {
        usize::try_from(self.most_open(tree, port).min(self.ends.rounds)).unwrap_or(usize::MAX)
    }

    /// A buffer for every open round of every input, and for an end's own symbols. Terms that are still in the fibre
    /// borrow those of the rounds yet to come. A short run has none such, so there each round has three: for its sum,
    /// its frame and a correction.
    fn buffer_count(&self, tree: &Tree, port: PortIndex) -> usize {
        let streams = tree.arms(port).len() + usize::from(tree.end(port).is_some());
        let each = self.most_open(tree, port).min(self.ends.rounds.saturating_mul(3));
        usize::try_from(each).unwrap_or(usize::MAX).saturating_add(SPARE_BUFFERS).saturating_mul(streams)
    }

    /// The memory for the frames of `port`.
    pub fn frame_memory(&self, tree: &Tree, port: PortIndex) -> Memory {
        Memory::of(self.buffer_count(tree, port) as u64, Buffers::stride(self.payload))
    }

    /// An upper bound on what `port` takes beside its frames, to keep track of them.
    pub fn bookkeeping(&self, tree: &Tree, port: PortIndex) -> Memory {
        Memory::of(self.buffer_count(tree, port) as u64, 96 + 2 * most_parts(tree).div_ceil(8))
    }

    fn frame_len(&self, tree: &Tree) -> usize {
        header_len_for(tree.ends.len() / 2) + self.payload.bytes()
    }
}

/// The most parts that one round can have on a line of `tree`. An end sends its frame and up to two corrections, and a
/// junction its own frame and at most one correction for each part that comes to it.
fn most_parts(tree: &Tree) -> usize {
    3 * tree.ends.len() + tree.junctions.len()
}

/// A value for each open round, in a ring.
struct ByRound<T>(Box<[T]>);

impl<T: Clone> ByRound<T> {
    fn new(window: usize, blank: T) -> Self {
        Self(vec![blank; window.next_power_of_two()].into())
    }
}

impl<T> std::ops::Index<Round> for ByRound<T> {
    type Output = T;

    fn index(&self, round: Round) -> &T {
        &self.0[round.0 as usize & (self.0.len() - 1)]
    }
}

impl<T> std::ops::IndexMut<Round> for ByRound<T> {
    fn index_mut(&mut self, round: Round) -> &mut T {
        &mut self.0[round.0 as usize & (self.0.len() - 1)]
    }
}

#[cfg(test)]
mod tests;
