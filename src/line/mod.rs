//! What joins ports: a ring of frames in flight, with the fibre's delay and whatever faults strike it.
//!
//! The sending port writes one frame per round straight into the ring, and the receiving port reads it there. A frame
//! keeps its slot from the moment it is sent until the far port is done with it, so a line holds rate × delay.

mod arena;
mod fault;
mod impair;
mod ring;

pub use self::arena::Arena;
pub use self::fault::{Effect, Fault, Faults};
pub use self::impair::Impairments;
pub use self::ring::{Shape, Writer as Tx};
use crate::units::{Period, Round, Time};

/// The two extremities of a line whose frames arrive at `age`, unless `impairments` say otherwise.
pub fn line(
    arena: &mut Arena,
    shape: Shape,
    first: Round,
    period: Period,
    age: Time,
    impairments: Impairments,
) -> (Tx, Rx) {
    let (tx, ring) = ring::ring(arena.take(shape.memory()), shape, first);
    let spare_frames = if impairments.damages() { shape.slots } else { 0 };
    // Filled, not zeroed, so that the pages exist before the run does.
    let damaged = vec![0xff; spare_frames * shape.frame_len].into();
    (tx, Rx { ring, period, age, impairments, damaged })
}

/// Where a frame lies.
#[derive(Clone, Copy, Debug)]
pub enum Slot {
    Ring(Round),
    /// The sender still decodes with its frame in the ring, so bits are flipped in a copy.
    Damaged(Round),
}

/// A frame reaching the end of its line.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub slot: Slot,
    pub instant: Time,
    /// More than one if the line duplicated it.
    pub copies: u32,
}

/// The receiving extremity of a line.
pub struct Rx {
    ring: ring::Reader,
    period: Period,
    age: Time,
    impairments: Impairments,
    damaged: Box<[u8]>,
}

impl Rx {
    /// The round that the sender will send next.
    #[inline]
    pub fn horizon(&mut self) -> Round {
        self.ring.refresh()
    }

    /// What arrives of the frame sent in `round`, which is before the horizon. Rounds must come in order.
    #[inline]
    pub fn receive(&mut self, round: Round) -> Option<Arrival> {
        let arrival = Arrival { slot: Slot::Ring(round), instant: self.period.start_of(round) + self.age, copies: 1 };
        if self.impairments.spare(round) { Some(arrival) } else { self.impair(round, arrival) }
    }

    fn impair(&mut self, round: Round, mut arrival: Arrival) -> Option<Arrival> {
        let (sent, copy) = (self.ring.frame(round), self.copy_range(round));
        let fate = self.impairments.fate(round, sent.len() * 8, |bit| {
            let copy = &mut self.damaged[copy.clone()];
            if let Slot::Ring(_) = std::mem::replace(&mut arrival.slot, Slot::Damaged(round)) {
                copy.copy_from_slice(sent);
            }
            copy[bit / 8] ^= 1 << (bit % 8);
        })?;
        Some(Arrival { instant: arrival.instant + fate.delay, copies: fate.copies, ..arrival })
    }

    #[inline]
    pub fn frame(&self, slot: Slot) -> &[u8] {
        match slot {
            Slot::Ring(round) => self.ring.frame(round),
            Slot::Damaged(round) => &self.damaged[self.copy_range(round)],
        }
    }

    /// Gives the slots of all rounds before `oldest` back to the sender.
    #[inline]
    pub fn release(&mut self, oldest: Round) {
        self.ring.release(oldest);
    }

    fn copy_range(&self, round: Round) -> std::ops::Range<usize> {
        let Shape { slots, frame_len, .. } = self.ring.shape();
        let start = (round.0 % slots as u64) as usize * frame_len;
        start..start + frame_len
    }
}
