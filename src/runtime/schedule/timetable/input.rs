//! An input: the far extremity of a line, feeding an aligner.

use crate::base::units::Round;
use crate::frame::Frame;
use crate::line::{Arrival, Rx, Slot};
use crate::port::{Aligner, Arrived, InputCounts};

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

    /// Takes in what was sent before the round `end`, and returns how far the sender has let it get. This is where
    /// the line's faults strike.
    pub fn admit(&mut self, end: Round) -> Round {
        if self.admitted < end {
            let reached = end.min(self.rx.horizon());
            if self.rx.is_calm_until(reached) {
                for round in self.admitted.until(reached) {
                    self.offer(self.rx.usual(round));
                }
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
                for _ in 0..arrival.copies {
                    self.offer(arrival);
                }
            }
        }
    }

    #[inline(always)]
    fn offer(&mut self, Arrival { slot, age, .. }: Arrival) {
        self.aligner.offer(Frame::<W>::parse(self.rx.frame(slot)).map(Frame::address), slot, age);
    }

    #[inline(always)]
    pub fn arrived(&self, round: Round) -> Option<Arrived<'_, W>> {
        self.aligner.get(round).map(|(slot, age)| Arrived { frame: Frame::view(self.rx.frame(slot)), age })
    }

    #[inline(always)]
    pub fn frame(&self, round: Round) -> Option<Frame<'_, W>> {
        self.arrived(round).map(|arrived| arrived.frame)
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
