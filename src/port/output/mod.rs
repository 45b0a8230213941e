//! Where a port writes the frames of one line: a ring that the far port reads, or an [`outbox`] that a socket empties.

mod outbox;

pub use self::outbox::Outbox;
use super::store::RoundStore;
use crate::base::units::Round;
use crate::frame::ring::Writer;
use crate::frame::{BlankBurst, Burst, DamageLog};

/// A primary's output is also its end's memory of what it sent.
pub struct Output {
    target: Target,
    log: Option<DamageLog>,
}

enum Target {
    Ring(Writer),
    Socket(Box<Outbox>),
}

impl Output {
    /// `log` hears of any sum that goes wrong although all its terms are intact.
    pub fn to_ring(ring: Writer, log: Option<DamageLog>) -> Self {
        Self { target: Target::Ring(ring), log }
    }

    pub fn to_socket(outbox: Outbox) -> Self {
        Self { target: Target::Socket(Box::new(outbox)), log: None }
    }

    #[inline(always)]
    pub fn outbox(&mut self) -> &mut Outbox {
        let Target::Socket(outbox) = &mut self.target else { unreachable!("this output is a ring") };
        outbox
    }

    /// Behind a socket, what it has sent.
    pub(super) fn store(&mut self) -> &mut RoundStore {
        &mut self.outbox().store
    }

    /// Whether the far port would XOR a correction into what it has.
    #[inline(always)]
    pub(super) fn takes_corrections(&self) -> bool {
        matches!(&self.target, Target::Socket(outbox) if outbox.takes_corrections)
    }

    /// The round that it writes next.
    #[inline(always)]
    pub fn next(&self) -> Round {
        match &self.target {
            Target::Ring(ring) => ring.next(),
            Target::Socket(outbox) => outbox.next,
        }
    }

    /// The first round that it has no room for, unless it [is full](Self::is_full) before that.
    #[inline(always)]
    pub(super) fn room(&mut self) -> Round {
        match &mut self.target {
            Target::Ring(ring) => ring.room(),
            Target::Socket(outbox) => outbox.room(),
        }
    }

    /// Whether a socket must empty it before more can be written.
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        matches!(&self.target, Target::Socket(outbox) if outbox.is_full())
    }

    /// How many of its latest rounds it can hold.
    #[inline(always)]
    pub(super) fn capacity(&self) -> usize {
        match &self.target {
            Target::Ring(ring) => ring.slots(),
            Target::Socket(outbox) => outbox.capacity,
        }
    }

    /// The slots of up to `most` of the next rounds. It must have room for one.
    #[inline(always)]
    pub(super) fn blank(&mut self, most: usize) -> BlankBurst<'_> {
        match &mut self.target {
            Target::Ring(ring) => ring.blank(most),
            Target::Socket(outbox) => outbox.blank(most),
        }
    }

    /// Sends the next so many `frames`, which have been written.
    #[inline(always)]
    pub(super) fn publish(&mut self, frames: usize) {
        match &mut self.target {
            Target::Ring(ring) => ring.publish(frames),
            Target::Socket(outbox) => outbox.publish(frames),
        }
    }

    /// Up to `most` frames that it has sent from `first` on.
    #[inline(always)]
    pub(super) fn sent(&self, first: Round, most: usize) -> Burst<'_> {
        match &self.target {
            Target::Ring(ring) => ring.sent(first, most),
            Target::Socket(outbox) => outbox.sent(first, most),
        }
    }

    /// Takes note that the next frame, which is written but not published, failed its check with no input to blame.
    #[cold]
    pub(super) fn note_miscalculation(&mut self) {
        if let Some(log) = self.log.clone() {
            log.note(self.blank(1).written());
        }
    }

    /// Brings its pages to the calling core, so that no page fault awaits the run.
    pub fn touch(&mut self) {
        match &mut self.target {
            Target::Ring(ring) => ring.touch(),
            Target::Socket(outbox) => outbox.touch(),
        }
    }
}
