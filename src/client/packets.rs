//! Packets in symbols: packed, split across them where need be, and put together again.
//!
//! A symbol with anything in it holds a CRC and then pieces, each with its own header. So each symbol can be read by
//! itself, and losing one costs only the packets that have a piece in it. `docs/frame.md` has the layout.

use std::collections::VecDeque;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use oxcard_kernels::Kernel;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::pcap::LONGEST_PACKET;
use crate::base::units::{Memory, PayloadSize, Time};
use crate::port::Filled;

const CRC_BYTES: usize = 4;
/// A piece's length, and then these flags.
const PIECE_HEADER: usize = 3;
const FIRST: u8 = 1;
const LAST: u8 = 2;

/// Where an end's packets come from.
pub trait Inlet: Send {
    /// Offers `queue` the packets that have come by `now`.
    fn refill(&mut self, now: Time, queue: &mut Queue);

    /// How many it still has to offer.
    fn left(&self) -> u64 {
        0
    }
}

/// Where an end's packets go.
pub trait Outlet: Send {
    /// Returns whether it took the packet.
    fn put(&mut self, packet: &[u8], now: Time) -> bool;
}

/// The packets that an end's client has offered. `offered = sent + overload + unsent`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Offered {
    pub offered: u64,
    pub sent: u64,
    /// Dropped because the queue was full.
    pub overload: u64,
    /// Still waiting when the run ended.
    pub unsent: u64,
}

/// The packets that have come to an end's client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Received {
    pub received: u64,
    pub received_bytes: u64,
    /// Of those received, the ones that the device would not take.
    pub refused: u64,
    /// The symbols that they came in, idle ones included.
    pub symbols: u64,
}

/// The packets that wait for a symbol, up to a limit.
pub struct Queue {
    packets: VecDeque<Bytes>,
    /// Packets are cut from this, and it is used again once they have all gone.
    pool: BytesMut,
    room: usize,
    counts: Offered,
}

impl Queue {
    /// What a packet takes beside its bytes, so that tiny ones cannot pile up without end.
    const OVERHEAD: usize = size_of::<Bytes>();

    /// The last of the room is kept for small packets, so that a bulk transfer cannot crowd out pings and ARP.
    const RESERVE: usize = 32 << 10;
    const SMALL: usize = 256;

    pub fn has_room_for(&self, length: usize) -> bool {
        length + Self::OVERHEAD + if length > Self::SMALL { Self::RESERVE } else { 0 } <= self.room
    }

    pub fn offer(&mut self, packet: &[u8]) {
        self.counts.offered += 1;
        if !self.has_room_for(packet.len()) {
            return self.counts.overload += 1;
        }
        if self.pool.capacity() < packet.len() {
            self.pool.reserve(LONGEST_PACKET);
        }
        self.pool.put_slice(packet);
        self.packets.push_back(self.pool.split().freeze());
        self.room -= packet.len() + Self::OVERHEAD;
    }
}

/// The rounds that are sure to carry this many `packets` of this many `bytes` in all.
pub fn rounds_for(packets: u64, bytes: u64, payload: PayloadSize) -> u64 {
    let each = payload.bytes() - 1 - CRC_BYTES - 2 * PIECE_HEADER;
    (bytes + packets * PIECE_HEADER as u64).div_ceil(each as u64)
}

pub struct Packer {
    inlet: Box<dyn Inlet>,
    queue: Queue,
    /// Part of the queue's first packet has gone already.
    split: bool,
    kernel: &'static dyn Kernel,
}

impl Packer {
    /// `limit` bounds its queue, which always has room for one packet.
    pub fn new(inlet: Box<dyn Inlet>, limit: Memory, kernel: &'static dyn Kernel) -> Self {
        let room = (limit.0 as usize).max(LONGEST_PACKET + Queue::OVERHEAD) + Queue::RESERVE;
        let queue = Queue { packets: VecDeque::new(), pool: BytesMut::new(), room, counts: Offered::default() };
        Self { inlet, queue, split: false, kernel }
    }

    /// Fills `payload`, pads it with zeros, and returns its length and its CRC. The length is never the whole payload:
    /// that marks a test pattern.
    #[inline(never)]
    pub fn fill(&mut self, now: Time, payload: &mut [u8]) -> Filled {
        let (mut end, queue) = (CRC_BYTES, &mut self.queue);
        self.inlet.refill(now, queue);
        while let Some(packet) = queue.packets.front_mut().filter(|_| end + PIECE_HEADER + 1 < payload.len()) {
            let piece = packet.split_to(packet.len().min(payload.len() - 1 - end - PIECE_HEADER));
            let whole = packet.is_empty();
            let mut out = &mut payload[end..];
            out.put_u16_le(piece.len() as u16);
            out.put_u8(if self.split { 0 } else { FIRST } | if whole { LAST } else { 0 });
            out.put_slice(&piece);
            end += PIECE_HEADER + piece.len();
            queue.room += piece.len();
            self.split = !whole;
            if whole {
                queue.packets.pop_front();
                queue.room += Queue::OVERHEAD;
                queue.counts.sent += 1;
                // A file holds back what the queue has no room for.
                if queue.packets.is_empty() {
                    self.inlet.refill(now, queue);
                }
            }
        }
        let crc = self.kernel.crc(&payload[CRC_BYTES..end]);
        payload[..CRC_BYTES].copy_from_slice(&crc.to_le_bytes());
        let length = if end == CRC_BYTES { 0 } else { end };
        payload[length..].fill(0);
        Filled { length: length as u32, crc: self.kernel.crc(payload) }
    }

    pub fn counts(&self) -> Offered {
        let (counts, left) = (self.queue.counts, self.inlet.left());
        Offered { offered: counts.offered + left, unsent: self.queue.packets.len() as u64 + left, ..counts }
    }
}

pub struct Unpacker {
    outlet: Option<Box<dyn Outlet>>,
    /// The pieces so far of a packet whose every piece has come.
    partial: BytesMut,
    intact: bool,
    kernel: &'static dyn Kernel,
    pub counts: Received,
}

impl Unpacker {
    pub fn new(outlet: Option<Box<dyn Outlet>>, kernel: &'static dyn Kernel) -> Self {
        Self { outlet, partial: BytesMut::new(), intact: false, kernel, counts: Received::default() }
    }

    /// Passes on each packet that `symbol` completes. Returns false, and passes nothing on, if it is not as it was sent.
    #[inline(never)]
    pub fn take(&mut self, mut symbol: &[u8], now: Time) -> bool {
        if !symbol.is_empty() && symbol.try_get_u32_le().ok() != Some(self.kernel.crc(symbol)) {
            self.lose();
            return false;
        }
        self.counts.symbols += 1;
        while let (Ok(length), Ok(flags)) = (symbol.try_get_u16_le(), symbol.try_get_u8()) {
            let Some(piece) = symbol.split_off(..length.into()) else { break };
            if flags & FIRST != 0 {
                self.partial.clear();
                self.intact = true;
            }
            self.intact &= self.partial.len() + piece.len() <= LONGEST_PACKET;
            if self.intact {
                self.partial.put_slice(piece);
            }
            if flags & LAST != 0 && std::mem::take(&mut self.intact) {
                self.counts.received += 1;
                self.counts.received_bytes += self.partial.len() as u64;
                self.counts.refused +=
                    u64::from(self.outlet.as_mut().is_some_and(|outlet| !outlet.put(&self.partial, now)));
            }
        }
        true
    }

    /// A symbol is missing, and with it a piece of any packet under way.
    pub fn lose(&mut self) {
        self.intact = false;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use oxcard_kernels::fastest;

    use super::*;

    impl Inlet for Vec<Vec<u8>> {
        fn refill(&mut self, _: Time, queue: &mut Queue) {
            self.drain(..).for_each(|packet| queue.offer(&packet));
        }
    }

    impl Outlet for mpsc::Sender<Vec<u8>> {
        fn put(&mut self, packet: &[u8], _: Time) -> bool {
            self.send(packet.to_vec()).is_ok()
        }
    }

    /// The packets that come through symbols of `size`, of which `harm` may change any or lose it by returning false.
    fn carried(packets: &[Vec<u8>], size: u32, harm: impl Fn(u64, &mut [u8]) -> bool) -> Vec<Vec<u8>> {
        let (outlet, out) = mpsc::channel();
        let mut packer = Packer::new(Box::new(packets.to_vec()), Memory(1 << 24), fastest());
        let mut unpacker = Unpacker::new(Some(Box::new(outlet)), fastest());
        let bytes = packets.iter().map(|packet| packet.len() as u64).sum();
        for round in 0..rounds_for(packets.len() as u64, bytes, PayloadSize::new(size).unwrap()) {
            let mut payload = vec![0xff; size as usize];
            let Filled { length, crc } = packer.fill(Time::ZERO, &mut payload);
            assert!(
                length < size
                    && payload[length as usize..].iter().all(|&byte| byte == 0)
                    && crc == fastest().crc(&payload)
            );
            match harm(round, &mut payload) {
                true => drop(unpacker.take(&payload[..length as usize], Time::ZERO)),
                false => unpacker.lose(),
            }
        }
        assert_eq!(packer.counts().sent, packets.len() as u64);
        out.try_iter().collect()
    }

    #[test]
    fn packets_of_any_size_come_through_symbols_of_any_size() {
        let mut random = fastrand::Rng::with_seed(1);
        for size in [64, 65, 1_400, 4_096, 65_536] {
            let lengths = [0, 1, 9_216, 65_535, 70_000].into_iter().chain((0..300).map(|length| length % 130));
            let packets: Vec<Vec<_>> = lengths.map(|length| (0..length).map(|_| random.u8(..)).collect()).collect();
            assert!(carried(&packets, size, |_, _| true) == packets, "{size}");
        }
    }

    #[test]
    fn a_lost_or_damaged_symbol_costs_only_the_packets_in_it() {
        // The second symbol holds the rest of packet 1, all of 2, and the start of 3.
        let packets: Vec<_> =
            [50, 60, 20, 150, 10].into_iter().zip(0..).map(|(length, byte)| vec![byte; length]).collect();
        let survivors = [packets[0].clone(), packets[4].clone()];
        assert_eq!(carried(&packets, 100, |round, _| round != 1), survivors);
        let flip = |round, payload: &mut [u8]| {
            payload[50] ^= u8::from(round == 1);
            true
        };
        assert_eq!(carried(&packets, 100, flip), survivors);
    }

    #[test]
    fn overload_is_counted_and_a_full_queue_still_takes_a_ping() {
        let mut packer =
            Packer::new(Box::new([vec![vec![0; 99_968]; 10], vec![vec![0; 98]]].concat()), Memory(300_000), fastest());
        packer.fill(Time::ZERO, &mut [0; 64]);
        assert_eq!(packer.counts(), Offered { offered: 11, sent: 0, overload: 7, unsent: 4 });
    }
}
