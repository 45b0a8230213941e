//! The way out: ports' frames are copied into slots here, faults strike them, and what is left goes to the sockets.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Arc;

use super::envelope::{Envelope, Kind};
use super::sockets::{RouteId, Sockets};
use super::{ArmId, Datagrams, Mailbox, Neighbour, Shared, batch};
use crate::base::units::{Period, Round, Time};
use crate::frame::{CACHE_LINE, LineNumber, Part, WIDE, header_len};
use crate::line::{Impairments, Probe};

/// Where the payload starts in a slot: on a cache line, behind room for an envelope and any header.
const PAYLOAD_AT: usize = (Envelope::LEN + header_len(WIDE)).next_multiple_of(CACHE_LINE);
/// The slots hold this many full messages. More would not stay in cache until they are sent.
const MESSAGES: usize = 4;

#[derive(Clone, Copy)]
pub enum Way {
    Socket(RouteId),
    /// To the mailbox of this worker.
    Mailbox(usize),
}

/// A line that leads away from one of this worker's ports.
pub struct Outgoing {
    pub line: LineNumber,
    pub way: Way,
    /// It leads to a port of the same worker.
    pub is_loop: bool,
    pub header_len: usize,
    pub impairments: Impairments,
    /// The time that light takes along it.
    pub delay: Time,
    /// A frame that a fault delays by more than this would miss its deadline, and is not sent.
    pub slack: Time,
    /// No round older than this is written any more.
    pub closes: Time,
    pub probes: Vec<Probe>,
}

/// What a port has written in one slot.
#[derive(Clone, Copy)]
struct Staged {
    arm: ArmId,
    round: Round,
    part: Part,
}

/// A datagram that a fault holds back, with the time at which it leaves and its arm.
type Delayed = (Time, usize, Vec<u8>);

pub struct Transmitter {
    envelope: Envelope,
    period: Period,
    worker: usize,
    mailboxes: Arc<[Mailbox]>,
    /// By their arms.
    lines: Vec<Outgoing>,
    memory: Box<[u8]>,
    /// Where the first slot starts, on a cache line, and how far apart they are.
    start: usize,
    stride: usize,
    slots: usize,
    staged: Vec<Staged>,
    /// The datagrams that are ready for a socket, as places in `memory`.
    leaving: Vec<(RouteId, Range<usize>)>,
    delayed: BinaryHeap<Reverse<Delayed>>,
    /// The other workers that have been posted something, and not yet woken.
    to_wake: Vec<usize>,
    sent_to_itself: bool,
}

impl Transmitter {
    pub fn new(shared: &Shared, worker: usize) -> Self {
        let slots = MESSAGES * batch(shared.payload) as usize;
        let stride = (PAYLOAD_AT + shared.payload.bytes()).next_multiple_of(CACHE_LINE);
        let memory: Box<[u8]> = vec![0; slots * stride + CACHE_LINE].into();
        Self {
            envelope: shared.envelope,
            period: shared.period,
            worker,
            mailboxes: shared.mailboxes.clone(),
            lines: Vec::new(),
            start: memory.as_ptr().align_offset(CACHE_LINE),
            memory,
            stride,
            slots,
            staged: Vec::with_capacity(slots),
            leaving: Vec::with_capacity(2 * slots),
            delayed: BinaryHeap::new(),
            to_wake: Vec::with_capacity(shared.mailboxes.len()),
            sent_to_itself: false,
        }
    }

    pub fn payload(&self) -> usize {
        self.envelope.frame_bytes as usize
    }

    pub fn add(&mut self, outgoing: Outgoing) {
        self.lines.push(outgoing);
    }

    pub fn way(&self, arm: ArmId) -> Way {
        self.lines[arm.0].way
    }

    pub fn is_full(&self) -> bool {
        self.staged.len() == self.slots
    }

    /// Copies `frame` into the next slot.
    pub fn stage(&mut self, arm: ArmId, round: Round, part: Part, frame: &[u8]) {
        let frame_at = self.start + self.staged.len() * self.stride + PAYLOAD_AT - self.lines[arm.0].header_len;
        self.memory[frame_at..][..frame.len()].copy_from_slice(frame);
        self.staged.push(Staged { arm, round, part });
    }

    /// Sends all that is staged, and the delayed datagrams whose time has come.
    pub fn flush(&mut self, now: Time, neighbours: &[Neighbour], sockets: &mut Sockets, counts: &mut Datagrams) {
        for slot in 0..self.staged.len() {
            self.dispatch(slot, now, neighbours, counts);
        }
        self.staged.clear();
        // Datagrams for one socket go together, in the order that they were written.
        self.leaving.sort_unstable_by_key(|(route, place)| (*route, place.start));
        sockets.send(self.leaving.drain(..).map(|(route, place)| (route, &self.memory[place])), counts);

        while self.next_delayed() <= now {
            let Some(Reverse((_, arm, datagram))) = self.delayed.pop() else { break };
            self.send_one(ArmId(arm), &datagram, sockets, counts);
        }
        for worker in self.to_wake.drain(..) {
            self.mailboxes[worker].doorbell.ring();
        }
    }

    /// Lets the faults strike the frame in `slot`, puts it in its envelope, and sets it on its way.
    fn dispatch(&mut self, slot: usize, now: Time, neighbours: &[Neighbour], counts: &mut Datagrams) {
        let Staged { arm, round, part } = self.staged[slot];
        let payload_at = self.start + slot * self.stride + PAYLOAD_AT;
        let whole_end = payload_at + self.payload();
        let line = &mut self.lines[arm.0];
        let frame_at = payload_at - line.header_len;
        let frame = &mut self.memory[frame_at..whole_end];

        line.impairments.forget_before(self.period.first_not_due(now, line.closes));
        let fate = line.impairments.fate(round, frame.len() * 8, |bit| frame[bit / 8] ^= 1 << (bit % 8));
        let Some(fate) = fate.filter(|fate| fate.delay <= line.slack) else { return };
        for probe in &line.probes {
            for _ in 0..fate.copies {
                probe.record_at(now + fate.delay + line.delay, frame);
            }
        }

        let (kind, end) = if neighbours[arm.0].takes_corrections() {
            (Kind::Version2(part), payload_at + without_zeros(&frame[line.header_len..]))
        } else if part == Part::FRAME {
            (Kind::Version1, whole_end)
        } else {
            return;
        };
        let place = frame_at - Envelope::LEN..end;
        self.memory[place.start..frame_at].copy_from_slice(&self.envelope.bytes(kind));
        if part != Part::FRAME && matches!(line.way, Way::Socket(_)) {
            counts.corrections_sent += u64::from(fate.copies);
        }
        for _ in 0..fate.copies {
            match line.way {
                _ if fate.delay > Time::ZERO => {
                    self.delayed.push(Reverse((now + fate.delay, arm.0, self.memory[place.clone()].to_vec())));
                }
                Way::Socket(route) => self.leaving.push((route, place.clone())),
                Way::Mailbox(worker) => {
                    counts.overflow += u64::from(!self.mailboxes[worker].post(None, &self.memory[place.clone()]));
                    if worker != self.worker && !self.to_wake.contains(&worker) {
                        self.to_wake.push(worker);
                    }
                }
            }
        }
        self.sent_to_itself |= line.is_loop;
    }

    pub fn greet(&mut self, arm: ArmId, sockets: &mut Sockets, counts: &mut Datagrams) {
        let mut greeting = [0; Envelope::LEN + size_of::<u32>()];
        let (envelope, number) = greeting.split_at_mut(Envelope::LEN);
        envelope.copy_from_slice(&self.envelope.bytes(Kind::Greeting));
        number.copy_from_slice(&self.lines[arm.0].line.0.to_le_bytes());
        self.send_one(arm, &greeting, sockets, counts);
    }

    /// Only a line that crosses a span has faults or an unknown neighbour, and such a line has a socket.
    fn send_one(&mut self, arm: ArmId, datagram: &[u8], sockets: &mut Sockets, counts: &mut Datagrams) {
        let line = &self.lines[arm.0];
        if let Way::Socket(route) = line.way {
            sockets.send([(route, datagram)].into_iter(), counts);
            self.sent_to_itself |= line.is_loop;
        }
    }

    pub fn next_delayed(&self) -> Time {
        self.delayed.peek().map_or(Time::NEVER, |Reverse((leaves, ..))| *leaves)
    }

    pub fn take_sent_to_itself(&mut self) -> bool {
        std::mem::take(&mut self.sent_to_itself)
    }
}

/// How much of `payload` is left without its last zeros. They go in whole cache lines, counted from its end, so that
/// full frames keep one length and can still share a message.
fn without_zeros(payload: &[u8]) -> usize {
    let is_zero = |block: &&[u8]| block.iter().fold(0, |any, byte| any | byte) == 0;
    payload.len() - payload.rchunks(CACHE_LINE).take_while(is_zero).map(<[u8]>::len).sum::<usize>()
}
