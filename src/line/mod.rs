//! What joins ports: a ring of frames in flight, with the fibre's delay and whatever faults strike it.
//!
//! The sending port writes one frame per round straight into the ring, and the receiving port reads it there. A frame
//! keeps its slot from the moment it is sent until the far port is done with it, so on the timetable a line holds
//! rate × delay. A line over [`udp`] has no ring: its frames are datagrams, and the far port keeps them. The
//! rerouting schemes have no fixed lines, only [`Fibres`].

mod damage;
mod fibre;
mod impair;
mod probe;
mod ring;
mod store;
pub mod udp;

use oxcard_kernels::Rows;

pub use self::damage::{DamageLog, DamagedFrame};
pub use self::fibre::{Fibres, LightChange};
pub use self::impair::Impairments;
pub use self::probe::Probe;
pub use self::ring::{Shape, Writer as Tx};
pub use self::store::{Burst, FrameStore};
pub use crate::base::arena::{Arena, Region};
use crate::base::units::{Memory, Round, Time};
use crate::frame::LineNumber;

/// The two extremities of a line whose frames arrive at `age`, unless `impairments` say otherwise.
pub fn line(arena: &mut Arena, shape: Shape, first: Round, age: Time, impairments: Impairments) -> (Tx, Rx) {
    let (tx, ring) = ring::ring(arena.take(shape.memory()), shape, first);
    let damaged = arena.take(if impairments.damages() { shape.memory() } else { Memory(0) });
    (tx, Rx { ring, age, impairments, damaged, probes: Vec::new(), log: None })
}

/// Where a frame lies.
#[derive(Clone, Copy, Debug)]
pub enum Slot {
    Ring(Round),
    /// The sender still decodes with its frame in the ring, so bits are flipped in a copy.
    Damaged(Round),
}

impl From<Round> for Slot {
    fn from(round: Round) -> Self {
        Self::Ring(round)
    }
}

/// A frame reaching the end of its line.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub slot: Slot,
    /// How long after its round started.
    pub age: Time,
    /// More than one if the line duplicated it.
    pub copies: u32,
}

/// The receiving extremity of a line.
pub struct Rx {
    ring: ring::Reader,
    age: Time,
    impairments: Impairments,
    damaged: Region,
    probes: Vec<Probe>,
    log: Option<(DamageLog, LineNumber)>,
}

impl Rx {
    pub fn watched_by(self, probes: Vec<Probe>) -> Self {
        Self { probes, ..self }
    }

    /// Has it tell `log` of damage that no fault did, under the name of `line`.
    pub fn logging_to(self, log: Option<DamageLog>, line: LineNumber) -> Self {
        Self { log: log.map(|log| (log, line)), ..self }
    }

    /// Takes note that the port found the frame in `slot` damaged.
    #[cold]
    pub fn note_damage(&self, slot: Slot) {
        if let (Some((log, line)), Slot::Ring(round)) = (&self.log, slot) {
            log.note(*line, round, self.ring.frame(round));
        }
    }

    /// Writes to its own memory, so that no page fault awaits the run.
    pub fn touch(&mut self) {
        self.damaged.bytes_mut().fill(0);
    }

    /// The round that the sender will send next.
    #[inline(always)]
    pub fn horizon(&mut self) -> Round {
        self.ring.refresh()
    }

    /// Whether every frame sent before `end`, from the last one asked about, arrives whole and unwatched at its usual age.
    #[inline(always)]
    pub fn is_calm_until(&self, end: Round) -> bool {
        self.impairments.spare_until(end) && self.probes.is_empty()
    }

    /// How the frame sent in `round` arrives on a calm line.
    #[inline(always)]
    pub fn usual(&self, round: Round) -> Arrival {
        Arrival { slot: Slot::Ring(round), age: self.age, copies: 1 }
    }

    /// What arrives of the frame sent in `round`, which is before the horizon. Rounds must come in order.
    pub fn receive(&mut self, round: Round) -> Option<Arrival> {
        let mut arrival = self.usual(round);
        let sent = self.ring.frame(round);
        let copy = self.copy_range(round);
        self.impairments.forget_before(round);
        let fate = self.impairments.fate(round, sent.len() * 8, |bit| {
            let copy = &mut self.damaged.bytes_mut()[copy.clone()];
            if let Slot::Ring(_) = std::mem::replace(&mut arrival.slot, Slot::Damaged(round)) {
                copy.copy_from_slice(sent);
            }
            copy[bit / 8] ^= 1 << (bit % 8);
        })?;
        let age = arrival.age + fate.delay;
        for probe in &self.probes {
            for _ in 0..fate.copies {
                probe.record(round, age, self.frame(arrival.slot));
            }
        }
        Some(Arrival { age, copies: fate.copies, ..arrival })
    }

    #[inline(always)]
    pub fn frame(&self, slot: Slot) -> &[u8] {
        match slot {
            Slot::Ring(round) => self.ring.frame(round),
            Slot::Damaged(round) => self.damaged_copy(round),
        }
    }

    /// The frames as they were sent in `most` rounds from `first`, or in fewer where the ring wraps round.
    #[inline(always)]
    pub fn frames_from(&self, first: Round, most: usize) -> Rows<'_> {
        self.ring.frames_from(first, most)
    }

    /// Gives the slots of all rounds before `oldest` back to the sender.
    #[inline(always)]
    pub fn release(&mut self, oldest: Round) {
        self.ring.release(oldest);
    }

    #[cold]
    fn damaged_copy(&self, round: Round) -> &[u8] {
        &self.damaged.bytes()[self.copy_range(round)]
    }

    fn copy_range(&self, round: Round) -> std::ops::Range<usize> {
        let Shape { slots, frame_len, .. } = self.ring.shape();
        let start = (round.0 % slots as u64) as usize * frame_len;
        start..start + frame_len
    }
}
