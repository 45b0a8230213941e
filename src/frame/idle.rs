//! Idle runs: any number of frames that carry nothing, in a few words.
//!
//! An idle symbol has no length and a payload of zeros, and so has a sum of idle symbols. All that changes from round
//! to round is its check, which follows from its marks. So a run loses nothing: its frames can be written out again.

use std::ops::Range;
use std::sync::Arc;

use super::{Address, Blank, BlankBurst, Burst, FlowKey, Frame, Layout, Marks, NARROW, Symbol, WIDE};
use crate::base::units::Round;

/// The frames of so many `rounds` from `start`, which all have these `marks` and hold only idle symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IdleRun {
    pub start: Address,
    pub rounds: usize,
    pub marks: Marks<WIDE>,
}

/// Consecutive rounds of one line, in either form.
#[derive(Clone, Copy, Debug)]
pub enum Run<'a> {
    Frames(Burst<'a>),
    Idle(IdleRun),
}

impl Run<'_> {
    pub fn start(&self) -> Address {
        match self {
            Self::Frames(burst) => burst.start,
            Self::Idle(idle) => idle.start,
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Frames(burst) => burst.count(),
            Self::Idle(idle) => idle.rounds,
        }
    }

    pub fn rounds(&self) -> Range<Round> {
        self.start().round..self.start().round + self.count() as u64
    }

    /// The marks of its first round.
    pub fn first_marks<const W: usize>(&self) -> Marks<W> {
        match self {
            Self::Frames(burst) => burst.frame(0).marks(),
            Self::Idle(idle) => idle.marks.resized(),
        }
    }

    /// Its first `most` rounds.
    pub fn take(self, most: usize) -> Self {
        match self {
            Self::Frames(burst) => Self::Frames(burst.take(most)),
            Self::Idle(idle) => Self::Idle(IdleRun { rounds: idle.rounds.min(most), ..idle }),
        }
    }

    /// Its rounds before `end`.
    pub fn before(self, end: Round) -> Self {
        self.take(end.since(self.start().round).try_into().unwrap_or(usize::MAX))
    }

    /// All but its first so many `rounds`, or `None` if it has no more.
    pub fn skip(self, rounds: usize) -> Option<Self> {
        (rounds < self.count()).then(|| match self {
            Self::Frames(burst) => Self::Frames(burst.skip(rounds)),
            Self::Idle(IdleRun { start, rounds: all, marks }) => {
                let start = Address { round: start.round + rounds as u64, ..start };
                Self::Idle(IdleRun { start, rounds: all - rounds, marks })
            }
        })
    }
}

/// Which flows the marks of a line stand for. With that, frames can be turned into an idle run and back.
#[derive(Clone)]
pub enum IdleCode {
    /// The flow that each end of a coding tree sends.
    Tree(Arc<[FlowKey]>),
    /// A rerouted frame holds one symbol, and its marks are those of [`Marks::of_flow`].
    Rerouted,
}

impl IdleCode {
    /// The sum of the idle symbols that `marks` list, in `round`.
    pub fn symbol(&self, marks: Marks<WIDE>, round: Round) -> Symbol {
        let add = |sum, flow| sum ^ Symbol::native(flow, round, 0, 0);
        match self {
            Self::Tree(flows) => marks.ends().filter_map(|end| flows.get(end).copied()).fold(Symbol::NONE, add),
            Self::Rerouted => add(Symbol::NONE, FlowKey::new(marks.flow())),
        }
    }

    /// Writes `frames` as those of an idle run with these `marks`.
    pub fn write_out(&self, marks: Marks<WIDE>, frames: &mut BlankBurst) {
        let (first, layout) = (frames.start, frames.layout);
        let mut rows = frames.frames();
        for index in 0..rows.count() {
            self.write_frame(marks, Address { round: first.round.after(index), ..first }, layout, rows.row(index));
        }
    }

    /// Writes `frame` as the one at `address` of an idle run with these `marks`.
    pub fn write_frame(&self, marks: Marks<WIDE>, address: Address, layout: Layout, frame: &mut [u8]) {
        let symbol = self.symbol(marks, address.round);
        frame[layout.header_len()..].fill(0);
        if layout.mark_words() == NARROW {
            Blank::<NARROW>::new(frame).header.seal(address, symbol, marks.resized());
        } else {
            Blank::<WIDE>::new(frame).header.seal(address, symbol, marks);
        }
    }

    /// The marks of `frame`, if an idle run can stand for it.
    #[inline]
    pub fn recognise(&self, layout: Layout, frame: &[u8]) -> Option<Marks<WIDE>> {
        let (symbol, payload) = layout.open(frame);
        if symbol.length() != 0 || symbol.crc() != 0 {
            return None;
        }
        let marks = if layout.mark_words() == NARROW {
            Frame::<NARROW>::view(frame).marks().resized()
        } else {
            Frame::<WIDE>::view(frame).marks()
        };
        let round = Frame::<NARROW>::view(frame).address().round;
        let is_zero = payload.iter().fold(0, |any, byte| any | byte) == 0;
        (is_zero && symbol == self.symbol(marks, round)).then_some(marks)
    }
}
