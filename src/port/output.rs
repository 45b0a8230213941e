//! Where a port writes the frames of one line: a ring, which the far port or a socket empties.

use super::by_round::ByRound;
use crate::base::arena::Arena;
use crate::base::units::Round;
use crate::frame::ring::Writer;
use crate::frame::{Address, BlankBurst, DamageLog, Part, Slots};

pub struct Output {
    /// A primary's ring is also its end's memory of what it sent.
    pub(super) ring: Writer,
    corrections: Option<Box<Corrections>>,
    /// The far port would XOR a correction into what it has. Only a socket's line ever says so.
    takes_corrections: bool,
    log: Option<DamageLog>,
}

/// Corrections that wait for a socket to take them.
struct Corrections {
    slots: Slots,
    /// The round and number of each.
    waiting: Vec<(Round, Part)>,
    /// For each open round, the last part written. An entry of an earlier round stands for none.
    last_parts: ByRound<(Round, Part)>,
}

impl Output {
    /// `log` hears of any sum that goes wrong although all its terms are intact.
    pub fn new(ring: Writer, log: Option<DamageLog>) -> Self {
        Self { ring, corrections: None, takes_corrections: false, log }
    }

    /// Gives it room for as many corrections as its ring has slots, to rounds within a `window`.
    pub fn with_corrections(self, arena: &mut Arena, window: usize) -> Self {
        let corrections = Corrections {
            slots: Slots::new(arena, self.ring.layout(), self.ring.slots()),
            waiting: Vec::with_capacity(self.ring.slots()),
            last_parts: ByRound::new(window, (Round(0), Part::FRAME)),
        };
        Self { corrections: Some(Box::new(corrections)), ..self }
    }

    pub fn set_takes_corrections(&mut self, takes_corrections: bool) {
        self.takes_corrections = takes_corrections && self.corrections.is_some();
    }

    #[inline(always)]
    pub(super) fn takes_corrections(&self) -> bool {
        self.takes_corrections
    }

    /// The round that it writes next.
    #[inline(always)]
    pub fn next(&self) -> Round {
        self.ring.next()
    }

    pub(super) fn room_for_corrections(&self) -> usize {
        self.corrections.as_ref().map_or(usize::MAX, |it| it.slots.len() - it.waiting.len())
    }

    /// Whether a lack of room may have held its port back.
    pub fn is_full(&mut self) -> bool {
        self.ring.room() == self.next() || self.room_for_corrections() == 0
    }

    /// Room for corrections to so many `rounds` from `first`, all of which must be written. They must fit a burst and
    /// [`Output::room_for_corrections`].
    pub(super) fn corrections(&mut self, first: Round, rounds: usize) -> BlankBurst<'_> {
        let start = Address { line: self.ring.line(), round: first };
        let Corrections { slots, waiting, last_parts } = self.corrections.as_deref_mut().expect("it is a socket's");
        let slot = waiting.len();
        for round in first.until(first + rounds as u64) {
            let (counted, part) = &mut last_parts[round];
            if std::mem::replace(counted, round) != round {
                *part = Part::FRAME;
            }
            waiting.push((round, part.advance()));
        }
        slots.blank(slot, start, rounds)
    }

    /// Shows `send` each correction that has been written, and forgets them.
    pub fn take_corrections(&mut self, mut send: impl FnMut(Round, Part, &[u8])) {
        if let Some(Corrections { slots, waiting, .. }) = self.corrections.as_deref_mut() {
            for (slot, (round, part)) in waiting.drain(..).enumerate() {
                send(round, part, slots.frame(slot));
            }
        }
    }

    /// Takes note that the next frame, which is written but not published, failed its check with no input to blame.
    #[cold]
    pub(super) fn note_miscalculation(&mut self) {
        if let Some(log) = &self.log {
            log.note(self.ring.blank(1).written());
        }
    }

    /// Brings its pages to the calling core, so that no page fault awaits the run.
    pub fn touch(&mut self) {
        self.ring.touch();
        if let Some(corrections) = &mut self.corrections {
            corrections.slots.touch();
        }
    }
}
