//! An input: the far extremity of a line, feeding an aligner.

use oxcard_kernels::Kernel;

use crate::frame::{Format, Frame};
use crate::line::{Rx, Slot};
use crate::port::{Aligner, InputCounts};
use crate::units::{Round, Time};

pub struct Input {
    rx: Rx,
    aligner: Aligner<Slot>,
    format: Format,
    kernel: &'static dyn Kernel,
    /// Whatever was sent before this round is in the aligner, or never will be.
    admitted: Round,
}

impl Input {
    pub fn new(rx: Rx, aligner: Aligner<Slot>, format: Format, kernel: &'static dyn Kernel, first: Round) -> Self {
        Self { rx, aligner, format, kernel, admitted: first }
    }

    /// Takes in what was sent before `end`, and returns how far the sender has let it get.
    #[inline]
    pub fn admit(&mut self, end: Round) -> Round {
        if self.admitted < end {
            let reached = end.min(self.rx.horizon());
            for round in self.admitted.until(reached) {
                let Some(arrival) = self.rx.receive(round) else { continue };
                let address = self.format.parse(self.rx.frame(arrival.slot), self.kernel).map(Frame::address);
                (0..arrival.copies).for_each(|_| self.aligner.offer(address, arrival.slot, arrival.instant));
            }
            self.admitted = reached;
        }
        self.admitted.min(end)
    }

    /// The frame of `round`, and its age when it arrived.
    #[inline]
    pub fn arrival(&self, round: Round) -> Option<(Frame<'_>, Time)> {
        self.aligner.get(round).map(|(slot, age)| (self.format.view(self.rx.frame(slot)), age))
    }

    #[inline]
    pub fn frame(&self, round: Round) -> Option<Frame<'_>> {
        self.arrival(round).map(|(frame, _)| frame)
    }

    /// The frame of `round`, if it had arrived by `age`.
    #[inline]
    pub fn frame_by(&self, round: Round, age: Time) -> Option<Frame<'_>> {
        self.arrival(round).filter(|&(_, arrived)| arrived <= age).map(|(frame, _)| frame)
    }

    /// Drops the frame of `round`, if there is one, as damaged.
    pub fn reject(&mut self, round: Round) {
        self.aligner.reject(round);
    }

    /// Lets go of every round before `oldest`.
    #[inline]
    pub fn release(&mut self, oldest: Round) {
        self.aligner.release(oldest);
        self.rx.release(oldest);
    }

    pub fn counts(&self) -> InputCounts {
        self.aligner.counts()
    }
}
