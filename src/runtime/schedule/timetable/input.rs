//! An input: the far extremity of a line, feeding an aligner.

use crate::base::units::{Round, Time};
use crate::frame::Frame;
use crate::line::{Arrival, Rx, Slot};
use crate::port::{Aligner, InputCounts};

pub struct Input<const W: usize> {
    rx: Rx,
    aligner: Aligner<Slot>,

    /// Whatever was sent before this round is in the aligner, or never will be.
    admitted: Round,
}

impl<const W: usize> Input<W> {
    pub fn new(rx: Rx, aligner: Aligner<Slot>, first: Round) -> Self {
        Self { rx, aligner, admitted: first }
    }

    /// Takes in what was sent before `end`, and returns how far the sender has let it get.
    pub fn admit(&mut self, end: Round) -> Round {
        if self.admitted < end {
            let reached = end.min(self.rx.horizon());
            if self.rx.is_calm_until(reached) {
                self.admitted.until(reached).for_each(|round| self.offer(self.rx.usual(round)));
            } else {
                self.admit_impaired(reached);
            }
            self.admitted = reached;
        }
        self.admitted.min(end)
    }

    #[inline(never)]
    fn admit_impaired(&mut self, end: Round) {
        for round in self.admitted.until(end) {
            if let Some(arrival) = self.rx.receive(round) {
                (0..arrival.copies).for_each(|_| self.offer(arrival));
            }
        }
    }

    #[inline(always)]
    fn offer(&mut self, Arrival { slot, age, .. }: Arrival) {
        self.aligner.offer(Frame::<W>::parse(self.rx.frame(slot)).map(Frame::address), slot, age);
    }

    /// The frame of `round`, and its age when it arrived.
    #[inline(always)]
    pub fn arrival(&self, round: Round) -> Option<(Frame<'_, W>, Time)> {
        self.aligner.get(round).map(|(slot, age)| (Frame::view(self.rx.frame(slot)), age))
    }

    #[inline(always)]
    pub fn frame(&self, round: Round) -> Option<Frame<'_, W>> {
        self.arrival(round).map(|(frame, _)| frame)
    }

    /// The frame of `round`, if it had arrived by `age`.
    #[inline(always)]
    pub fn frame_by(&self, round: Round, age: Time) -> Option<Frame<'_, W>> {
        self.arrival(round).filter(|&(_, arrived)| arrived <= age).map(|(frame, _)| frame)
    }

    /// Drops the frame of `round`, if there is one, as damaged.
    pub fn reject(&mut self, round: Round) {
        self.aligner.reject(round);
    }

    /// Lets go of every round before `oldest`.
    #[inline(always)]
    pub fn release(&mut self, oldest: Round) {
        self.aligner.release(oldest);
        self.rx.release(oldest);
    }

    pub fn counts(&self) -> InputCounts {
        self.aligner.counts()
    }
}
