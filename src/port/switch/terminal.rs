//! The two ends of a rerouted flow: one seals the client's frames, and the other checks them and keeps them in order.

use oxcard_kernels::Kernel;

use crate::base::units::Round;
use crate::frame::{self, Address, Blank, FlowKey, Frame, LineNumber, Marks, NARROW, Symbol};
use crate::plan::FlowId;
use crate::port::{Delivery, Filled, InputCounts};

/// A frame is never coded, so it has the shortest header. Its line number is its flow's, whichever way it goes.
pub const HEADER_LEN: usize = frame::header_len(NARROW);

/// Makes `bytes` the frame that `flow` sends in `round`. `fill` writes the payload.
#[inline]
pub fn seal(flow: FlowId, round: Round, bytes: &mut [u8], fill: impl FnOnce(&mut [u8]) -> Filled) {
    let mut blank = Blank::<NARROW>::new(bytes);
    let Filled { length, crc } = fill(blank.payload);
    let symbol = Symbol::native(FlowKey::new(flow.number()), round, length, crc);
    blank.header.seal(Address { line: LineNumber(flow.number()), round }, symbol, Marks::NONE);
}

/// The receiving end of one flow. It takes frames from the primary and the backup alike, and holds none back.
pub struct Terminal {
    line: LineNumber,
    key: FlowKey,
    kernel: &'static dyn Kernel,
    /// The round after the last that it delivered.
    next: Round,
    pub counts: InputCounts,
}

impl Terminal {
    pub fn new(flow: FlowId, first: Round, kernel: &'static dyn Kernel) -> Self {
        let number = flow.number();
        Self { line: LineNumber(number), key: FlowKey::new(number), kernel, next: first, counts: Default::default() }
    }

    /// Returns the round and the payload of a frame that is sound, its own, and later than any before it.
    #[inline]
    pub fn receive<'a>(&mut self, bytes: &'a [u8], rerouted: bool) -> Option<(Round, Delivery<'a>)> {
        let Some(frame) = Frame::<NARROW>::parse(bytes) else {
            self.counts.damaged += 1;
            return None;
        };
        let Address { line, round } = frame.address();
        let symbol = frame.symbol();
        // While a shared wavelength changes hands, it may bring another connection's frames.
        let dropped_as = if line != self.line || !symbol.is_native(self.key, round) {
            &mut self.counts.strays
        } else if !frame.is_intact(self.kernel) {
            &mut self.counts.damaged
        } else if round + 1 == self.next {
            &mut self.counts.duplicates
        } else if round < self.next {
            &mut self.counts.late
        } else {
            let payload = frame.payload().get(..symbol.length())?;
            self.next = round + 1;
            return Some((round, Delivery { payload, crc: symbol.crc(), recovered: rerouted }));
        };
        *dropped_as += 1;
        None
    }
}

#[cfg(test)]
mod tests {
    use oxcard_kernels::fastest;

    use super::*;
    use crate::plan::{ConnectionId, Side};

    #[test]
    fn only_its_own_sound_frames_are_delivered_and_only_in_order() {
        let flow = |connection| FlowId { connection: ConnectionId(connection), from: Side::A };
        let mut terminal = Terminal::new(flow(0), Round(0), fastest());
        let mut offer = |connection, round, flipped: u8| {
            let mut bytes = [7; HEADER_LEN + 64];
            seal(flow(connection), Round(round), &mut bytes, |payload| Filled {
                length: 64,
                crc: fastest().crc(payload),
            });
            bytes[HEADER_LEN] ^= flipped;
            terminal.receive(&bytes, false).map(|(round, _)| round.0)
        };
        let delivered =
            [offer(1, 0, 0), offer(0, 0, 1), offer(0, 2, 0), offer(0, 2, 0), offer(0, 1, 0), offer(0, 3, 0)];
        assert_eq!(delivered, [None, None, Some(2), None, None, Some(3)]);
        let InputCounts { strays, damaged, duplicates, late, .. } = terminal.counts;
        assert_eq!([strays, damaged, duplicates, late], [1; 4]);
    }
}
