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
pub use sink::{Counts, Disruptions, Sink, Tally, Times, Window};
pub use stretches::{Fate, Stretches};
pub use tap::open_tap;

use std::ops::Range;

use crate::base::units::{PayloadSize, Period, Round};
use crate::frame::{BlankBurst, Filled};
use crate::port::Ready;

/// The sending client.
pub enum Source {
    Pattern(Pattern),
    Packets(Box<Packer>),
}

impl Source {
    /// What it has for the first of `rounds`, whose symbols have this `payload`.
    pub fn ready(&mut self, period: Period, payload: PayloadSize, rounds: Range<Round>) -> Ready {
        let most = rounds.start.frames_to(rounds.end);
        let Self::Packets(packer) = self else { return Ready::Symbols(most) };
        packer.refill(period.start_of(rounds.start));
        match packer.symbols_waiting(payload.bytes()) {
            0 => Ready::Idle(period.first_from(packer.next_due()).since(rounds.start).clamp(1, most as u64) as usize),
            symbols => Ready::Symbols(symbols.min(most)),
        }
    }

    /// Writes the payload of each of `frames`, and says in `filled` what it holds.
    #[inline(always)]
    pub fn fill(&mut self, period: Period, frames: &mut BlankBurst, filled: &mut [Filled]) {
        let (first, payload_len) = (frames.start.round, frames.layout.payload_len());
        let mut payloads = frames.payloads();
        match self {
            Self::Pattern(pattern) => pattern.fill_burst(first, payloads, filled),
            Self::Packets(packer) => {
                if packer.symbols_waiting(payload_len) < filled.len() {
                    packer.refill(period.start_of(first));
                }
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

#[cfg(test)]
pub mod tests {
    use oxcard_kernels::fastest;

    use crate::base::arena::Arena;
    use crate::base::units::{PayloadSize, Round};
    use crate::frame::{Address, Filled, FlowKey, Layout, LineNumber, Marks, NARROW, Slots, pass};
    use crate::port::Verified;

    const START: Address = Address { line: LineNumber(0), round: Round(0) };

    /// A whole frame, to be handed to a client.
    pub struct Frame(Slots);

    impl Frame {
        pub fn holding(payload: &[u8]) -> Self {
            let layout = Layout::new(1, PayloadSize::new(payload.len() as u32).unwrap());
            let mut slots = Slots::new(&mut Arena::on_small_pages(layout.memory(1)).unwrap(), layout, 1);
            let mut blank = slots.blank(0, START, 1);
            blank.payloads().row(0).copy_from_slice(payload);
            let filled = Filled { length: payload.len() as u32, crc: fastest().crc(payload) };
            pass::seal(fastest(), &mut blank, FlowKey::new(0), Marks::<NARROW>::NONE, &[filled]);
            Self(slots)
        }

        pub fn verified(&self) -> Verified<'_> {
            Verified::check::<NARROW>(fastest(), self.0.burst(0, START, 1), None).0.unwrap()
        }
    }
}
