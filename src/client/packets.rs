//! Packets in symbols: packed, split across them where need be, and put together again.
//!
//! A symbol with anything in it holds a CRC and then pieces, each with its own header. So each symbol can be read by
//! itself, and losing one costs only the packets that have a piece in it. `docs/frame.md` has the layout.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use oxcard_kernels::Kernel;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::device::Device;
use crate::base::pcap::{LONGEST_PACKET, Label, Link};
use crate::base::units::{Memory, PayloadSize, Time};
use crate::frame::Filled;

const CRC_BYTES: usize = 4;
/// A piece's length, and then these flags.
const PIECE_HEADER: usize = 3;
const FIRST: u8 = 1;
const LAST: u8 = 2;
/// The piece is no part of a packet, but the label of the one that starts next in the same symbol. A whole Ethernet
/// frame has none. A node that knows no labels skips such a piece, as it does any that lies between two packets.
const LABEL: u8 = 4;
/// It stands in place of `FIRST` for a packet that starts with a TAP device's header, which says what the kernel has left
/// undone. A node that knows no offloads sees no packet start, and so passes none of it on.
const FIRST_OFFLOADED: u8 = 8;
/// The piece is empty, and says that its sender takes offloaded packets.
const OFFER: u8 = 16;
/// The length of that header.
pub const OFFLOAD_HEADER: usize = 10;
const LABEL_BYTES: usize = 8;
const LABEL_PIECE: usize = PIECE_HEADER + LABEL_BYTES;

/// Where an end's packets come from.
pub trait Inlet: Send {
    /// Offers `queue` the packets that have come by `now`.
    fn refill(&mut self, now: Time, queue: &mut Queue);

    /// When its next packet is due. A device cannot tell, and is asked once for each burst.
    fn next_due(&self) -> Time {
        Time::NEVER
    }

    /// How many it still has to offer. It is asked only once the run is over.
    fn left(&self) -> u64 {
        0
    }

    /// How many the kernel dropped before they could be offered, or `None` if it will not say.
    fn dropped(&self) -> Option<u64> {
        Some(0)
    }
}

/// Where an end's packets go.
pub trait Outlet: Send {
    /// Returns whether it took the packet.
    fn put(&mut self, packet: &[u8], label: Label, now: Time) -> bool;

    /// As [`Outlet::put`], for a packet behind a TAP device's header. None comes unless this end has offered to take it.
    fn put_offloaded(&mut self, _: &[u8]) -> bool {
        false
    }

    /// The far end has offered to take offloaded packets.
    fn note_offer(&mut self) {}

    /// The device that it writes to. That counts the packets that it refuses for itself.
    fn device(&self) -> Option<Arc<Device>> {
        None
    }
}

/// The packets that an end's client has offered. `offered = sent + overload + unsent`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Offered {
    pub offered: u64,
    pub sent: u64,
    /// Dropped because a queue was full: the client's own, or the kernel's for its TAP device.
    pub overload: u64,
    /// Still waiting in either queue when the run ended.
    pub unsent: u64,
    /// Those of `overload` that the kernel dropped.
    #[serde(default)]
    pub kernel_dropped: u64,
    /// The kernel's count could not be read, so more may have been offered and dropped.
    #[serde(default)]
    pub kernel_uncounted: bool,
}

/// The packets that have come to an end's client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Received {
    pub received: u64,
    pub received_bytes: u64,
    /// Of those received, the ones that the device or the file would not take.
    pub refused: u64,
    /// The symbols that they came in, idle ones included.
    pub symbols: u64,
}

struct Waiting {
    /// What has yet to be sent of it.
    bytes: Bytes,
    form: Form,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Packet(Label),
    Offloaded,
    Offer,
}

/// The packets that wait for a symbol, up to a limit.
pub struct Queue {
    packets: VecDeque<Waiting>,
    /// Packets are cut from this, and it is used again once they have all gone.
    pool: BytesMut,
    room: usize,
    /// The bytes that have yet to be sent.
    waiting: usize,
    counts: Offered,
}

impl Queue {
    /// What a packet takes beside its bytes, so that tiny ones cannot pile up without end.
    const OVERHEAD: usize = size_of::<Waiting>();

    /// The last of the room is kept for small packets, so that a bulk transfer cannot crowd out pings and ARP.
    const RESERVE: usize = 32 << 10;
    const SMALL: usize = 256;

    pub fn has_room_for(&self, length: usize) -> bool {
        let reserve = if length > Self::SMALL { Self::RESERVE } else { 0 };
        length + Self::OVERHEAD + reserve <= self.room
    }

    pub fn offer(&mut self, packet: &[u8], label: Label) {
        self.push(packet, Form::Packet(label));
    }

    /// As [`Queue::offer`], for a packet behind a TAP device's header.
    pub fn offer_offloaded(&mut self, packet: &[u8]) {
        self.push(packet, Form::Offloaded);
    }

    /// Tells the far end that it may send offloaded packets. That is no packet, and is in no count.
    pub fn offer_to_take_offloads(&mut self) {
        self.push(&[], Form::Offer);
    }

    fn push(&mut self, packet: &[u8], form: Form) {
        let packets = u64::from(form != Form::Offer);
        self.counts.offered += packets;
        if !self.has_room_for(packet.len()) {
            self.counts.overload += packets;
            return;
        }
        if self.pool.capacity() < packet.len() {
            self.pool.reserve(LONGEST_PACKET);
        }
        self.pool.put_slice(packet);
        self.packets.push_back(Waiting { bytes: self.pool.split().freeze(), form });
        self.room -= packet.len() + Self::OVERHEAD;
        self.waiting += packet.len();
    }
}

/// The rounds that are sure to carry this many `packets`, of which some are `labelled`, of this many `bytes` in all.
pub fn rounds_for(packets: u64, labelled: u64, bytes: u64, payload: PayloadSize) -> u64 {
    // A symbol may start with the rest of a packet, and end with too little room to start the next.
    let wasted = 2 * PIECE_HEADER + if labelled > 0 { LABEL_PIECE } else { 0 };
    let each = payload.bytes() - 1 - CRC_BYTES - wasted;
    (bytes + packets * PIECE_HEADER as u64 + labelled * LABEL_PIECE as u64).div_ceil(each as u64)
}

fn put_piece(out: &mut &mut [u8], flags: u8, piece: &[u8]) {
    out.put_u16_le(piece.len() as u16);
    out.put_u8(flags);
    out.put_slice(piece);
}

fn encode_label(label: Label) -> [u8; LABEL_BYTES] {
    (u64::from(label.original_len) << 32 | u64::from(label.link.word())).to_le_bytes()
}

fn decode_label(mut piece: &[u8]) -> Option<Label> {
    let link = Link::from_word(piece.try_get_u32_le().ok()?);
    Some(Label { link, original_len: piece.try_get_u32_le().ok()? })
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
        let counts = Offered::default();
        let queue = Queue { packets: VecDeque::new(), pool: BytesMut::new(), room, waiting: 0, counts };
        Self { inlet, queue, split: false, kernel }
    }

    /// Takes in the packets that have come by `now`.
    pub fn refill(&mut self, now: Time) {
        self.inlet.refill(now, &mut self.queue);
    }

    /// How many of its next symbols are sure to hold something, if each has this `payload`.
    pub fn symbols_waiting(&self, payload: usize) -> usize {
        self.queue.waiting.div_ceil(payload).max(usize::from(!self.queue.packets.is_empty()))
    }

    /// When another packet is due, if its inlet can tell.
    pub fn next_due(&self) -> Time {
        self.inlet.next_due()
    }

    fn refill_if_due(&mut self, now: Time) {
        if self.next_due() <= now {
            self.refill(now);
        }
    }

    /// Fills `payload`, pads it with zeros, and returns its length and its CRC. The length is never the whole payload:
    /// that marks a test pattern.
    #[inline(never)]
    pub fn fill(&mut self, now: Time, payload: &mut [u8]) -> Filled {
        let limit = payload.len() - 1;
        let mut out = &mut payload[CRC_BYTES..limit];
        self.refill_if_due(now);
        while self.pack_piece(&mut out) {
            // A file holds back what the queue has no room for.
            if self.queue.packets.is_empty() {
                self.refill_if_due(now);
            }
        }
        let end = limit - out.len();
        let crc = self.kernel.crc(&payload[CRC_BYTES..end]);
        payload[..CRC_BYTES].copy_from_slice(&crc.to_le_bytes());
        let length = if end == CRC_BYTES { 0 } else { end };
        payload[length..].fill(0);
        Filled { length: length as u32, crc: self.kernel.crc(payload) }
    }

    /// Moves as much of the first packet as fits to the start of `out`. Returns whether any did.
    fn pack_piece(&mut self, out: &mut &mut [u8]) -> bool {
        let queue = &mut self.queue;
        let Some(packet) = queue.packets.front_mut() else { return false };
        let label = match packet.form {
            Form::Packet(label) if !self.split && label != Label::plain(packet.bytes.len()) => Some(label),
            _ => None,
        };
        let headers = PIECE_HEADER + if label.is_some() { LABEL_PIECE } else { 0 };
        if out.len() <= headers {
            return false;
        }
        let piece = packet.bytes.split_to(packet.bytes.len().min(out.len() - headers));
        let is_last = packet.bytes.is_empty();
        if let Some(label) = label {
            put_piece(out, LABEL, &encode_label(label));
        }
        let last_flag = if is_last { LAST } else { 0 };
        let flags = match packet.form {
            Form::Offer => OFFER,
            _ if self.split => last_flag,
            Form::Packet(_) => FIRST | last_flag,
            Form::Offloaded => FIRST_OFFLOADED | last_flag,
        };
        put_piece(out, flags, &piece);
        queue.room += piece.len();
        queue.waiting -= piece.len();
        self.split = !is_last;
        if is_last {
            queue.packets.pop_front();
            queue.room += Queue::OVERHEAD;
            queue.counts.sent += u64::from(flags != OFFER);
        }
        true
    }

    /// What became of the client's packets, once the run is over.
    pub fn counts(&self) -> Offered {
        let queued = self.queue.counts;
        let left = self.inlet.left();
        let dropped = self.inlet.dropped();
        let kernel_dropped = dropped.unwrap_or(0);
        Offered {
            offered: queued.offered + left + kernel_dropped,
            sent: queued.sent,
            overload: queued.overload + kernel_dropped,
            unsent: queued.offered - queued.sent - queued.overload + left,
            kernel_dropped,
            kernel_uncounted: dropped.is_none(),
        }
    }
}

pub struct Unpacker {
    outlet: Option<Box<dyn Outlet>>,
    /// The pieces so far of a packet whose every piece has come.
    partial: BytesMut,
    intact: bool,
    /// That packet's label, if it came with one.
    label: Option<Label>,
    is_offloaded: bool,
    kernel: &'static dyn Kernel,
    counts: Received,
}

impl Unpacker {
    pub fn new(outlet: Option<Box<dyn Outlet>>, kernel: &'static dyn Kernel) -> Self {
        let (partial, counts) = Default::default();
        Self { outlet, partial, intact: false, label: None, is_offloaded: false, kernel, counts }
    }

    /// Passes on each packet that `symbol` completes. Returns false, and passes nothing on, if it is not as it was sent.
    #[inline(never)]
    pub fn take(&mut self, mut symbol: &[u8], now: Time) -> bool {
        if !symbol.is_empty() && symbol.try_get_u32_le().ok() != Some(self.kernel.crc(symbol)) {
            self.lose();
            return false;
        }
        self.counts.symbols += 1;
        let mut next_label = None;
        while let (Ok(length), Ok(flags)) = (symbol.try_get_u16_le(), symbol.try_get_u8()) {
            let Some(piece) = symbol.split_off(..length.into()) else { break };
            if flags & LABEL != 0 {
                next_label = decode_label(piece);
                continue;
            }
            if flags & OFFER != 0 {
                self.outlet.iter_mut().for_each(|outlet| outlet.note_offer());
                continue;
            }
            if flags & (FIRST | FIRST_OFFLOADED) != 0 {
                self.is_offloaded = flags & FIRST_OFFLOADED != 0;
                self.label = next_label.take();
                self.partial.clear();
                self.intact = true;
            }
            self.intact &= self.partial.len() + piece.len() <= LONGEST_PACKET;
            if self.intact {
                self.partial.put_slice(piece);
            }
            if flags & LAST != 0 && std::mem::take(&mut self.intact) {
                self.pass_on(now);
            }
        }
        true
    }

    pub fn device(&self) -> Option<Arc<Device>> {
        self.outlet.as_ref()?.device()
    }

    pub fn counts(&self) -> Received {
        Received { refused: self.counts.refused + self.device().map_or(0, |device| device.refused()), ..self.counts }
    }

    fn pass_on(&mut self, now: Time) {
        let packet = &self.partial;
        let mut label = self.label.unwrap_or(Label::plain(packet.len()));
        label.original_len = label.original_len.max(packet.len() as u32);
        self.counts.received += 1;
        self.counts.received_bytes +=
            packet.len().saturating_sub(if self.is_offloaded { OFFLOAD_HEADER } else { 0 }) as u64;
        if let Some(outlet) = &mut self.outlet {
            let took = if self.is_offloaded { outlet.put_offloaded(packet) } else { outlet.put(packet, label, now) };
            self.counts.refused += u64::from(!took);
        }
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

    type Packet = (Vec<u8>, Label);

    impl Inlet for Vec<Packet> {
        fn refill(&mut self, _: Time, queue: &mut Queue) {
            for (bytes, label) in self.drain(..) {
                queue.offer(&bytes, label);
            }
        }

        fn next_due(&self) -> Time {
            Time::ZERO
        }
    }

    impl Outlet for mpsc::Sender<Packet> {
        fn put(&mut self, packet: &[u8], label: Label, _: Time) -> bool {
            self.send((packet.to_vec(), label)).is_ok()
        }
    }

    fn plain(bytes: Vec<u8>) -> Packet {
        let label = Label::plain(bytes.len());
        (bytes, label)
    }

    /// The packets that come through symbols of `size`, of which `harm` may change any or lose it by returning false.
    fn carried(packets: &[Packet], size: u32, harm: impl Fn(u64, &mut [u8]) -> bool) -> Vec<Packet> {
        let (outlet, out) = mpsc::channel();
        let mut packer = Packer::new(Box::new(packets.to_vec()), Memory(1 << 24), fastest());
        let mut unpacker = Unpacker::new(Some(Box::new(outlet)), fastest());
        let bytes = packets.iter().map(|(bytes, _)| bytes.len() as u64).sum();
        let labelled = packets.iter().filter(|(bytes, label)| *label != Label::plain(bytes.len())).count() as u64;
        for round in 0..rounds_for(packets.len() as u64, labelled, bytes, PayloadSize::new(size).unwrap()) {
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
            let packets: Vec<_> = lengths.map(|length| plain((0..length).map(|_| random.u8(..)).collect())).collect();
            assert!(carried(&packets, size, |_, _| true) == packets, "{size}");
        }
    }

    #[test]
    fn a_lost_or_damaged_symbol_costs_only_the_packets_in_it() {
        // The second symbol holds the rest of packet 1, all of 2, and the start of 3.
        let packets: Vec<_> =
            [50, 60, 20, 150, 10].into_iter().zip(0..).map(|(length, byte)| plain(vec![byte; length])).collect();
        let survivors = [packets[0].clone(), packets[4].clone()];
        assert_eq!(carried(&packets, 100, |round, _| round != 1), survivors);
        let flip = |round, payload: &mut [u8]| {
            payload[50] ^= u8::from(round == 1);
            true
        };
        assert_eq!(carried(&packets, 100, flip), survivors);
    }

    #[test]
    fn each_packet_keeps_its_own_label_whichever_symbols_are_lost() {
        let mut random = fastrand::Rng::with_seed(1);
        let packets: Vec<_> = (0..2_000)
            .map(|_| {
                let (bytes, mut label) = plain(vec![random.u8(..); random.usize(..130)]);
                label.link = random.choice([Link::ETHERNET, Link::USER0, Link { kind: 1, fcs_bytes: 4 }]).unwrap();
                label.original_len += random.u32(..2);
                (bytes, label)
            })
            .collect();
        for size in [64, 77, 1_400] {
            assert!(carried(&packets, size, |_, _| true) == packets, "{size}");
            let survivors = carried(&packets, size, |round, _| round % 3 != 1);
            let mut sent = packets.iter();
            assert!(survivors.len() > 100 && survivors.iter().all(|survivor| sent.any(|packet| packet == survivor)));
        }
    }

    #[test]
    fn a_label_is_a_piece_between_packets_and_a_plain_frame_has_none() {
        let packets = vec![plain(vec![0xaa]), (vec![0xbb], Label { link: Link::USER0, original_len: 9 })];
        let mut payload = [0; 64];
        let filled = Packer::new(Box::new(packets), Memory(0), fastest()).fill(Time::ZERO, &mut payload);
        let pieces: [&[u8]; 3] = [&[1, 0, 3, 0xaa], &[8, 0, 4, 147, 0, 0, 0, 9, 0, 0, 0], &[1, 0, 3, 0xbb]];
        assert_eq!(payload[CRC_BYTES..filled.length as usize], pieces.concat());
    }

    #[test]
    fn overload_is_counted_and_a_full_queue_still_takes_a_ping() {
        let mut packer = Packer::new(
            Box::new([vec![plain(vec![0; 99_000]); 10], vec![plain(vec![0; 98])]].concat()),
            Memory(300_000),
            fastest(),
        );
        packer.fill(Time::ZERO, &mut [0; 64]);
        assert_eq!(packer.counts(), Offered { offered: 11, sent: 0, overload: 7, unsent: 4, ..Offered::default() });
    }
}
