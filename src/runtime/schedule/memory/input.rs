//! An input: the far extremity of a line, feeding an aligner.

use crate::base::units::Round;
use crate::frame::{Batch, Frame, MOST_IN_BATCH};
use crate::line::{Arrival, Rx, Slot};
use crate::port::{Aligner, Arrived, ArrivedBatch, InputCounts};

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
    #[inline(always)]
    pub fn admit(&mut self, end: Round) -> Round {
        if self.admitted < end {
            let reached = end.min(self.rx.horizon());
            if self.admitted < reached && !(self.rx.is_calm_until(reached) && self.admit_run(reached)) {
                self.admit_singly(reached);
            }
            self.admitted = reached;
        }
        self.admitted.min(end)
    }

    /// The short way, for a calm line. Returns whether every header was intact and in its place.
    #[inline(always)]
    fn admit_run(&mut self, end: Round) -> bool {
        let mut round = self.admitted;
        while round < end {
            let frames = self.rx.frames_from(round, end.since(round) as usize);
            for index in 0..frames.count() {
                if !Frame::<W>::parse(frames.row(index)).is_some_and(|it| self.aligner.expects(round, it.address())) {
                    return false;
                }
                round = Round(round.0 + 1);
            }
        }
        self.aligner.offer_run(self.admitted..end, self.rx.usual(self.admitted).age)
    }

    #[inline(never)]
    fn admit_singly(&mut self, end: Round) {
        for round in self.admitted.until(end) {
            if let Some(arrival) = self.rx.receive(round) {
                for _ in 0..arrival.copies {
                    self.offer(round, arrival);
                }
            }
        }
    }

    #[inline(always)]
    fn offer(&mut self, round: Round, Arrival { slot, age, .. }: Arrival) {
        let address = Frame::<W>::parse(self.rx.frame(slot)).map(Frame::address);
        if !address.is_some_and(|address| self.aligner.expects(round, address)) {
            self.rx.note_damage(slot);
        }
        self.aligner.offer(address, slot, age);
    }

    #[inline(always)]
    pub fn arrived(&self, round: Round) -> Option<Arrived<'_, W>> {
        self.aligner.get(round).map(|(slot, age)| Arrived { frame: Frame::view(self.rx.frame(slot)), age })
    }

    #[inline(always)]
    pub fn frame(&self, round: Round) -> Option<Frame<'_, W>> {
        self.arrived(round).map(|arrived| arrived.frame)
    }

    /// The frames from `first` on that came in order and on time, and lie side by side. There are at most `most`.
    /// A lone frame is no batch, since the way for one round costs less to set up.
    #[inline(always)]
    pub fn batch(&self, first: Round, most: usize) -> Option<ArrivedBatch<'_, W>> {
        let (in_run, age) = self.aligner.run_from(first);
        let count = most.min(MOST_IN_BATCH).min(in_run as usize);
        (count > 1).then(|| ArrivedBatch { frames: Batch::view(self.rx.frames_from(first, count)), age })
    }

    pub fn touch(&mut self) {
        self.rx.touch();
    }

    /// Drops the frame of `round`, if there is one, as damaged.
    pub fn reject(&mut self, round: Round) {
        if let Some((slot, _)) = self.aligner.get(round) {
            self.rx.note_damage(slot);
        }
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
