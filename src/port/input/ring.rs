//! The frames of an input that a ring feeds. They stay in the ring until the port has finished with them.

use super::window::Window;
use crate::base::arena::Arena;
use crate::base::units::{Memory, Round};
use crate::frame::ring::Reader;
use crate::frame::{DamageLog, Layout, Slots};

pub struct RingInput {
    reader: Reader,
    /// Whatever was sent before this round has been offered, or never will be.
    offered: Round,
    copies: Option<Box<Copies>>,
    log: Option<DamageLog>,
}

/// The sender still decodes with its frame in the ring, so a line flips bits in a copy, which takes that frame's place.
struct Copies {
    slots: Slots,
    /// The round of the copy in each slot.
    rounds: Box<[Option<Round>]>,
}

impl Copies {
    /// The slot of the copy of the frame of `first`. If there is none, how many rounds in a row have none, up to `most`.
    #[inline(never)]
    fn find(&self, first: Round, most: usize) -> Result<&[u8], usize> {
        match first.until(first.after(most)).take_while(|&round| !self.has(round)).count() {
            0 => Ok(self.slots.stretch(self.slots.slot_of(first), 1).0),
            untouched => Err(untouched),
        }
    }

    fn has(&self, round: Round) -> bool {
        self.rounds[self.slots.slot_of(round)] == Some(round)
    }
}

impl RingInput {
    /// `log` hears of each frame that proves to be damaged in the ring itself.
    pub fn new(reader: Reader, log: Option<DamageLog>) -> Self {
        Self { offered: reader.oldest(), reader, copies: None, log }
    }

    /// Gives it room for a damaged copy of each frame.
    pub fn with_copies(self, arena: &mut Arena) -> Self {
        let slots = Slots::new(arena, self.reader.layout(), self.slots());
        Self { copies: Some(Box::new(Copies { slots, rounds: vec![None; self.slots()].into() })), ..self }
    }

    /// What an input takes beside its frames, if its ring has so many `slots`.
    pub fn bookkeeping(slots: u64, has_copies: bool) -> Memory {
        Window::memory(slots) + Memory::of(if has_copies { slots } else { 0 }, size_of::<Option<Round>>())
    }

    pub(super) fn slots(&self) -> usize {
        self.reader.slots()
    }

    pub fn layout(&self) -> Layout {
        self.reader.layout()
    }

    /// The round that the sender will send next.
    #[inline(always)]
    pub fn horizon(&mut self) -> Round {
        self.reader.refresh()
    }

    #[inline(always)]
    pub fn offered(&self) -> Round {
        self.offered
    }

    /// The first round that its port still holds.
    #[cfg(test)]
    pub fn oldest(&self) -> Round {
        self.reader.oldest()
    }

    /// Says that all that will ever come of the rounds before `round` has been offered.
    #[inline(always)]
    pub fn close_before(&mut self, round: Round) {
        self.offered = round;
    }

    /// The frame of `round`, for a fault to flip its bits.
    pub fn damage(&mut self, round: Round) -> &mut [u8] {
        let copies = self.copies.as_mut().expect("a line with bit errors has room for copies");
        let slot = copies.slots.slot_of(round);
        if copies.rounds[slot].replace(round) != Some(round) {
            copies.slots.frame_mut(slot).copy_from_slice(self.reader.burst(round, 1).frames().row(0));
        }
        copies.slots.frame_mut(slot)
    }

    /// The frame of `round`, as it came.
    pub fn frame(&self, round: Round) -> &[u8] {
        self.layout().frames(self.stretch(round, 1).0, 1).row(0)
    }

    /// The slots of up to `most` frames from `first` as they came, and their number.
    #[inline(always)]
    pub(super) fn stretch(&self, first: Round, most: usize) -> (&[u8], usize) {
        let (slots, count) = self.reader.stretch(first, most);
        match self.copies.as_ref().map_or(Err(count), |copies| copies.find(first, count)) {
            Ok(copy) => (copy, 1),
            Err(untouched) => (slots, untouched),
        }
    }

    /// Takes note that the port found the frame of `round` damaged.
    #[cold]
    pub(super) fn note_damage(&self, round: Round) {
        if let Some(log) = self.log.as_ref().filter(|_| !self.copies.as_ref().is_some_and(|copies| copies.has(round))) {
            log.note(self.reader.burst(round, 1));
        }
    }

    #[inline(always)]
    pub(super) fn release(&mut self, oldest: Round) {
        self.reader.release(oldest);
    }

    pub(super) fn touch(&mut self) {
        if let Some(copies) = &mut self.copies {
            copies.slots.touch();
        }
    }
}
