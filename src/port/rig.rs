//! A test rig: one port by itself, with its caller in the place of its lines and its client.

use std::collections::VecDeque;
use std::ops::Range;

use oxcard_kernels::fastest;

use super::{
    Arrival, Client, Delivered, Delivery, DeliveryMode, Now, Output, Port, Ready, RingInput, Settings, Verified,
};
use crate::base::arena::Arena;
use crate::base::units::{Memory, PayloadSize, Period, Round, Time};
use crate::frame::ring::{Reader, Writer, ring};
use crate::frame::{Address, BlankBurst, Filled, LineNumber};
use crate::plan::{LineIndex, MutePolicy, PortIndex, Timing, Tree};

pub struct Rig {
    pub(super) port: Box<dyn Port<Recorder>>,
    /// The near side of each input's ring, and the far side of each output's.
    feeds: Vec<Writer>,
    drains: Vec<Reader>,
    outputs: Vec<Output>,
    now: Now,
}

/// A client that sends what it is given, and keeps all that it gets.
#[derive(Default)]
pub struct Recorder {
    /// Each payload, and how much of it the header is to claim.
    pub(super) unsent: VecDeque<(Vec<u8>, u32)>,
    /// `None` for a round that was lost.
    pub deliveries: Vec<Option<Delivered>>,
    pub unprotected: Vec<Round>,
    pub muted: Vec<Round>,
}

impl Rig {
    /// Settings for one `round` on `tree`. It is as long as the tree's latency, so that no timer runs out within it.
    pub fn settings(tree: &Tree, round: Round, payload: PayloadSize) -> Settings {
        let period = Period::new(tree.latency());
        Settings {
            trace_rounds: None,
            timing: Timing {
                period,
                mute: MutePolicy::Relaxed,
                hold_off: None,
                wait_to_restore: None,
                damps_flaps: true,
            },
            delivery: DeliveryMode::Hitless,
            first_round: round,
            rounds: 1,
            payload,
            kernel: fastest(),
            sockets: None,
        }
    }

    /// The port at `index` of `tree`. Its rings hold all the rounds of `settings`.
    pub fn new(tree: &Tree, index: PortIndex, settings: &Settings) -> Self {
        let (inputs, outputs) = (tree.inputs(index), tree.outputs(index));
        let layout = settings.layout(tree);
        // An input has a second set of slots, for copies that are damaged.
        let rings = (2 * inputs.len() + outputs.len()) as u64;
        let size: Memory = layout.memory(rings * settings.rounds) + settings.frame_memory(tree, index);
        let arena = &mut Arena::on_small_pages(size).expect("a few frames fit in memory");
        let ring_of = |line: LineIndex, arena: &mut Arena| {
            let origin = Address { line: LineNumber(tree.lines[line].number), round: settings.first_round };
            ring(arena, layout, settings.rounds as usize, origin)
        };
        let input = |line| {
            let (feed, reader) = ring_of(line, arena);
            (feed, RingInput::new(reader, None).with_copies(arena))
        };
        let (feeds, rings) = inputs.into_iter().map(input).unzip();
        let output = |line| {
            let (writer, drain) = ring_of(line, arena);
            (Output::to_ring(writer, None), drain)
        };
        let (outputs, drains) = outputs.into_iter().map(output).unzip();
        let end = settings.first_round + settings.rounds;
        let now = Now { time: Time::NEVER, started: settings.first_round, claimed: end, end };
        Self { port: super::new(tree, index, settings, rings, arena, Recorder::default), feeds, drains, outputs, now }
    }

    /// Starts a round, in which an end's client sends `payload` and says that it has this `length`.
    pub fn start_round(&mut self, payload: &[u8], length: u32) {
        self.client().unsent.push_back((payload.to_vec(), length));
        self.now.started = self.now.started + 1;
    }

    /// Has the next rounds on `input` bring these `frames` at this `age`. A frame with no bytes does not come.
    pub fn feed(&mut self, input: usize, frames: &[impl AsRef<[u8]>], age: Time) {
        for alike in frames.chunk_by(|one, other| one.as_ref().is_empty() == other.as_ref().is_empty()) {
            let feed = &mut self.feeds[input];
            let mut next = feed.next();
            for frame in alike {
                feed.blank(1).frames().row(0)[..frame.as_ref().len()].copy_from_slice(frame.as_ref());
                feed.publish(1);
            }
            let end = self.port.ring(input).horizon();
            while next < end && !alike[0].as_ref().is_empty() {
                let arrival = Arrival::InRing { rounds: next..end, age };
                next = next + self.port.offer(input, arrival, &self.now, &mut self.outputs).frames as u64;
            }
            self.port.ring(input).close_before(end);
        }
    }

    pub fn poll(&mut self) {
        self.port.poll(&self.now, &mut self.outputs);
    }

    /// The next frame that the port has written on `output`. It has no bytes if there is none.
    pub fn take(&mut self, output: usize) -> Vec<u8> {
        let drain = &mut self.drains[output];
        let round = drain.oldest();
        if drain.refresh() == round {
            return Vec::new();
        }
        let frame = drain.burst(round, 1).frames().row(0).to_vec();
        drain.release(round + 1);
        frame
    }

    pub fn client(&mut self) -> &mut Recorder {
        self.port.client().expect("the port is an end")
    }
}

impl Client for Recorder {
    fn fill(&mut self, frames: &mut BlankBurst, filled: &mut [Filled]) {
        let mut rooms = frames.payloads();
        for (index, filled) in filled.iter_mut().enumerate() {
            let (payload, length) = self.unsent.pop_front().expect("each round starts with a payload");
            let room = rooms.row(index);
            room.fill(0);
            room[..payload.len()].copy_from_slice(&payload);
            *filled = Filled { length, crc: fastest().crc(room) };
        }
    }

    fn ready(&mut self, _: Range<Round>) -> Ready {
        unreachable!("only behind sockets is a client asked what it has");
    }

    fn deliver_idle(&mut self, _: Range<Round>, _: Delivery) -> bool {
        unreachable!("only sockets bring idle runs");
    }

    fn deliver(&mut self, symbols: Verified, delivery: Delivery) -> bool {
        let delivered =
            |index| Delivered { payload: symbols.client_bytes(index).to_vec(), recovered: delivery.is_recovered };
        self.deliveries.extend((0..symbols.count()).map(|index| Some(delivered(index))));
        true
    }

    fn lose(&mut self, rounds: Range<Round>, _: Time) {
        self.deliveries.extend(rounds.start.until(rounds.end).map(|_| None));
    }

    fn note_recovered(&mut self, _: Range<Round>) {
        unreachable!("only behind sockets is a symbol decoded before its primary is known to have failed");
    }

    fn note_unprotected(&mut self, rounds: Range<Round>) {
        self.unprotected.extend(rounds.start.until(rounds.end));
    }

    fn note_muted(&mut self, rounds: Range<Round>) {
        self.muted.extend(rounds.start.until(rounds.end));
    }
}
