//! What feeds the ends and takes their deliveries: a test pattern, or packets from a file or a TAP device. The sink
//! checks either.

mod file;
mod packets;
mod pattern;
mod sink;
mod stretches;
mod tap;

pub use file::{Pace, Recorder, Recording};
pub use packets::{Inlet, Offered, Outlet, Packer, Queue, Received, Unpacker};
pub use pattern::{Noise, Pattern};
pub use sink::{Counts, Disruptions, Sink, Tally, Window};
pub use stretches::{Fate, Stretches};
pub use tap::open_tap;

use oxcard_kernels::RowsMut;

use crate::base::units::{Period, Round};
use crate::port::Filled;

/// The sending client.
pub enum Source {
    Pattern(Pattern),
    Packets(Box<Packer>),
}

impl Source {
    /// Writes the payload of `round`, and says what it holds.
    #[inline(always)]
    pub fn fill(&mut self, period: Period, round: Round, payload: &mut [u8]) -> Filled {
        match self {
            Self::Pattern(pattern) => Filled { length: payload.len() as u32, crc: pattern.fill(round, payload) },
            Self::Packets(packer) => packer.fill(period.start_of(round), payload),
        }
    }

    /// Does [`Source::fill`] for the rounds from `first`, one for each of `filled`.
    #[inline(always)]
    pub fn fill_batch(&mut self, period: Period, first: Round, mut payloads: RowsMut, filled: &mut [Filled]) {
        match self {
            Self::Pattern(pattern) => pattern.fill_batch(first, payloads, filled),
            Self::Packets(packer) => {
                for (index, filled) in filled.iter_mut().enumerate() {
                    *filled = packer.fill(period.start_of(first + index as u64), payloads.row(index));
                }
            }
        }
    }

    /// For when the run is over: it empties a TAP device's queue to count it.
    pub fn offered(&self) -> Option<Offered> {
        match self {
            Self::Pattern(_) => None,
            Self::Packets(packer) => Some(packer.counts()),
        }
    }
}
