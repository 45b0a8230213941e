//! The two ends of a rerouted flow: one seals the client's frames, and the other checks them and keeps them in order.

use oxcard_kernels::{Kernel, Rows, RowsMut};

use crate::base::units::Round;
use crate::frame::{self, Address, Batch, Blank, FlowKey, Frame, LineNumber, MOST_IN_BATCH, Marks, NARROW, Symbol};
use crate::plan::FlowId;
use crate::port::{Filled, InputCounts};

/// A frame is never coded, so it has the shortest header. Its line number is its flow's, whichever way it goes.
pub const HEADER_LEN: usize = frame::header_len(NARROW);

/// Makes `frames` those that `flow` sends in the rounds from `first`. `fill` writes the payloads.
#[inline]
pub fn seal(flow: FlowId, first: Round, mut frames: RowsMut, fill: impl FnOnce(RowsMut, &mut [Filled])) {
    let filled = &mut [Filled::default(); MOST_IN_BATCH][..frames.count()];
    fill(frames.after(HEADER_LEN), filled);
    let (line, key) = (LineNumber(flow.number()), FlowKey::new(flow.number()));
    for (index, &Filled { length, crc }) in filled.iter().enumerate() {
        let round = first + index as u64;
        let mut header = Blank::<NARROW>::new(frames.row(index)).header;
        header.seal(Address { line, round }, Symbol::native(key, round, length, crc), Marks::NONE);
    }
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

    /// Returns the first frames of a burst, as far as they are sound, its own, and later than any before them. The
    /// frame after those is dropped and counted, and any others must be offered again.
    #[inline]
    pub fn accept<'a>(&mut self, frames: Rows<'a>) -> Batch<'a, NARROW> {
        Batch::view(frames.take((0..frames.count()).take_while(|&index| self.check(frames.row(index))).count()))
    }

    #[inline]
    fn check(&mut self, bytes: &[u8]) -> bool {
        let Some(frame) = Frame::<NARROW>::parse(bytes) else {
            self.counts.damaged += 1;
            return false;
        };
        let Address { line, round } = frame.address();
        let symbol = frame.symbol();
        // While a shared wavelength changes hands, it may bring another connection's frames.
        let dropped_as = if line != self.line || !symbol.is_native(self.key, round) {
            &mut self.counts.strays
        } else if !frame.is_intact(self.kernel) || symbol.length() > frame.payload().len() {
            &mut self.counts.damaged
        } else if round + 1 == self.next {
            &mut self.counts.duplicates
        } else if round < self.next {
            &mut self.counts.late
        } else {
            self.next = round + 1;
            return true;
        };
        *dropped_as += 1;
        false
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
            const LEN: usize = HEADER_LEN + 64;
            let mut bytes = [7; LEN];
            seal(flow(connection), Round(round), RowsMut::new(&mut bytes, 1, LEN, LEN), |mut payloads, filled| {
                filled[0] = Filled { length: 64, crc: fastest().crc(payloads.row(0)) };
            });
            bytes[HEADER_LEN] ^= flipped;
            let accepted = terminal.accept(Rows::new(&bytes, 1, LEN, LEN));
            (accepted.count() == 1).then(|| accepted.frame(0).address().round.0)
        };
        let delivered =
            [offer(1, 0, 0), offer(0, 0, 1), offer(0, 2, 0), offer(0, 2, 0), offer(0, 1, 0), offer(0, 3, 0)];
        assert_eq!(delivered, [None, None, Some(2), None, None, Some(3)]);
        let InputCounts { strays, damaged, duplicates, late, .. } = terminal.counts;
        assert_eq!([strays, damaged, duplicates, late], [1; 4]);
    }
}
