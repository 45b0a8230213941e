//! A tree's ports on a network that exists only in this test, and does to each datagram what the test says.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use oxcard_kernels::fastest;

use crate::base::arena::Arena;
use crate::base::units::{PayloadSize, Period, Round, Time};
use crate::frame::NARROW;
use crate::frame::{Part, WIDE, header_len, is_narrow};
use crate::plan::{LineConfig, LineIndex, MutePolicy, Plan, PortIndex, Timing, Tree};
use crate::port::arrival::{ArrivalEnd, ArrivalJunction, Client, Outputs, Refusal, Rounds, Settings};
use crate::port::{DeliveryMode, EndSettings, Filled, Handover, Protection};

pub const PERIOD: Time = Time::from_micros(100);
pub const DETECT: Time = Time::from_micros(300);
pub const ALLOWANCE: Time = Time::from_millis(2);
const PAYLOAD: usize = 72;

pub struct Experiment {
    pub tree: Tree,
    pub rounds: u64,
    pub delivery: DeliveryMode,
    pub mute: MutePolicy,
    /// These ports stand for the first release: no correction crosses a span to or from them.
    pub old_ports: Vec<PortIndex>,
    /// How far each of these ports' clocks is behind.
    pub slow_clocks: Vec<(PortIndex, Time)>,
}

/// A datagram as it leaves its port.
pub struct Datagram<'a> {
    pub line: &'a LineConfig,
    pub round: Round,
    pub part: Part,
    pub sent: Time,
}

/// What one end's client saw.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Seen {
    /// For each round, how long after its start it was delivered, or `None` if it was lost.
    pub latencies: Vec<Option<Time>>,
    pub recovered: Vec<Round>,
    pub alarms: Vec<Round>,
    pub began_muting: Vec<Round>,
    pub muted_rounds: u64,
}

impl Seen {
    pub fn lost(&self) -> Vec<Round> {
        (0..).map(Round).zip(&self.latencies).filter(|(_, latency)| latency.is_none()).map(|(round, _)| round).collect()
    }
}

pub struct Results {
    pub ends: Vec<Seen>,
    pub corrections: u64,
}

/// Some payloads are idle and some short, so that their zeros can be left out.
fn payload(end: u32, round: Round) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(u64::from(end) << 32 | round.0);
    let length = [0, 9, PAYLOAD, PAYLOAD][random.usize(..4)];
    (0..length).map(|_| random.u8(..)).collect()
}

struct TestClient {
    end: PortIndex,
    now: Time,
    seen: Seen,
}

impl Client for TestClient {
    fn fill(&mut self, round: Round, room: &mut [u8]) -> Filled {
        let bytes = payload(self.end.0, round);
        room.fill(0);
        room[..bytes.len()].copy_from_slice(&bytes);
        Filled { length: bytes.len() as u32, crc: fastest().crc(room) }
    }

    fn hand_over(&mut self, handover: Handover) -> bool {
        let round = Round(self.seen.latencies.len() as u64);
        match handover {
            Handover::Symbol(delivery) => {
                assert_eq!(delivery.payload, payload(self.end.peer().0, round), "wrong bytes in {round:?}");
                self.seen.recovered.extend(delivery.recovered.then_some(round));
                self.seen.latencies.push(Some(self.now - PERIOD * round.0));
            }
            Handover::Lost => self.seen.latencies.push(None),
            Handover::AlreadyDelivered => {}
        }
        matches!(handover, Handover::Symbol(_))
    }

    fn note_recovered(&mut self, round: Round) {
        self.seen.recovered.push(round);
    }

    fn note_protection(&mut self, round: Round, protection: Option<Protection>) {
        self.seen.alarms.extend((protection == Some(Protection::Broken)).then_some(round));
    }

    fn note_muting(&mut self, round: Round) {
        self.seen.began_muting.push(round);
    }
}

struct Written {
    frame_len: usize,
    takes_corrections: Vec<bool>,
    frames: Vec<(usize, Round, Part, Vec<u8>)>,
}

impl Outputs for Written {
    fn takes_corrections(&self, arm: usize) -> bool {
        self.takes_corrections[arm]
    }

    fn frames<'a>(&'a mut self, round: Round, arms: &[(usize, Part)]) -> impl Iterator<Item = &'a mut [u8]> + use<'a> {
        let first = self.frames.len();
        // The room is dirty, as a reused slot is.
        self.frames.extend(arms.iter().map(|&(arm, part)| (arm, round, part, vec![0xa5; self.frame_len])));
        self.frames[first..].iter_mut().map(|(.., bytes)| &mut bytes[..])
    }
}

enum Port<const W: usize> {
    End(Box<ArrivalEnd<W>>, TestClient),
    Junction(Box<ArrivalJunction<W>>),
}

impl Experiment {
    /// The first tree of `plan`, with immediate delivery.
    pub fn on(plan: &Plan, rounds: u64) -> Self {
        let tree = Tree::with_allowance(plan, Time::ZERO, ALLOWANCE).remove(0);
        let (old_ports, slow_clocks) = Default::default();
        Self { tree, rounds, delivery: DeliveryMode::Immediate, mute: MutePolicy::Relaxed, old_ports, slow_clocks }
    }

    pub fn settings(&self) -> Settings {
        let timing = Timing {
            period: Period::new(PERIOD),
            mute: self.mute,
            hold_off: None,
            wait_to_restore: None,
            damps_flaps: true,
        };
        let ends = EndSettings {
            timing,
            delivery: self.delivery,
            first_round: Round(0),
            rounds: self.rounds,
            kernel: fastest(),
        };
        let payload = PayloadSize::new(PAYLOAD as u32).unwrap();
        Settings { ends, payload, detect: DETECT, allowance: ALLOWANCE, tick: PERIOD }
    }

    /// `network` gives the delay of each copy of a datagram that arrives, beyond the fibre's own.
    pub fn run(&self, network: impl FnMut(Datagram) -> Vec<Time>) -> Results {
        if is_narrow(self.tree.ends.len() / 2) { self.run_as::<NARROW>(network) } else { self.run_as::<WIDE>(network) }
    }

    fn port<const W: usize>(&self, index: PortIndex) -> Port<W> {
        let settings = self.settings();
        let size = settings.frame_memory(&self.tree, index);
        let memory = Arena::new(size).unwrap().take(size);
        if self.tree.junction(index).is_some() {
            return Port::Junction(Box::new(ArrivalJunction::new(&self.tree, index, &settings, memory)));
        }
        let client = TestClient { end: index, now: Time::ZERO, seen: Seen::default() };
        Port::End(Box::new(ArrivalEnd::new(&self.tree, index, &settings, memory)), client)
    }

    fn run_as<const W: usize>(&self, mut network: impl FnMut(Datagram) -> Vec<Time>) -> Results {
        let tree = &self.tree;
        let mut ports: Vec<Port<W>> = tree.ports().map(|index| self.port(index)).collect();
        let behind = |port| self.slow_clocks.iter().find(|(slow, _)| *slow == port).map_or(Time::ZERO, |(_, by)| *by);
        let rounds_at = |clock: Time| {
            let end = Round(self.rounds);
            Rounds { claimed: Period::new(PERIOD).first_after(clock + ALLOWANCE).min(end), end }
        };
        // When each port is to be polled, in true time.
        let mut due: Vec<_> = tree.ports().map(|port| Some(behind(port))).collect();
        let mut in_flight = BinaryHeap::<Reverse<(Time, LineIndex, u16, Vec<u8>)>>::new();
        let mut corrections = 0;

        while let Some((now, place)) = due.iter().zip(0..).filter_map(|(due, place)| Some(((*due)?, place))).min() {
            if in_flight.peek().is_some_and(|Reverse((arrives, ..))| *arrives <= now) {
                let Reverse((arrives, line, part, bytes)) = in_flight.pop().unwrap();
                let to = tree.lines[line].to;
                let arm = tree.arms(to).iter().position(|arm| arm.input == line).unwrap();
                let clock = arrives - behind(to);
                let offered = match &mut ports[to.0 as usize] {
                    Port::End(end, _) => end.offer(arm, Part(part), &bytes, clock, rounds_at(clock)),
                    Port::Junction(junction) => junction.offer(arm, Part(part), &bytes, clock, rounds_at(clock)),
                };
                assert_ne!(offered, Err(Refusal::NoRoom), "{to:?} at {clock}");
                if let (Ok(lands), Some(due)) = (offered, &mut due[to.0 as usize]) {
                    *due = (lands + behind(to)).max(arrives).min(*due);
                }
                continue;
            }

            let index = PortIndex(place);
            let arms = tree.arms(index);
            let is_new = |port| !self.old_ports.contains(&port);
            let is_between_new = |line: &LineConfig| line.hops.is_empty() || (is_new(line.from) && is_new(line.to));
            let takes_corrections = arms.iter().map(|arm| is_between_new(&tree.lines[arm.output])).collect();
            let mut written = Written { frame_len: header_len(W) + PAYLOAD, takes_corrections, frames: Vec::new() };
            let clock = now - behind(index);
            let next = match &mut ports[place as usize] {
                Port::End(end, client) => {
                    client.now = clock;
                    end.poll(clock, rounds_at(clock), &mut written, client)
                }
                Port::Junction(junction) => junction.poll(clock, rounds_at(clock), &mut written),
            };
            assert!(next.is_none_or(|next| next > clock), "{index:?} would spin at {clock}");
            due[place as usize] = next.map(|next| next + behind(index));

            for (arm, round, part, mut bytes) in written.frames {
                assert!(part == Part::FRAME || written.takes_corrections[arm], "an old port was sent a correction");
                corrections += u64::from(part != Part::FRAME);
                let zeros = bytes[header_len(W)..].iter().rev().take_while(|&&byte| byte == 0).count();
                bytes.truncate(bytes.len() - zeros);
                let line = arms[arm].output;
                for delay in network(Datagram { line: &tree.lines[line], round, part, sent: now }) {
                    in_flight.push(Reverse((now + delay, line, part.0, bytes.clone())));
                }
            }
        }

        let seen = |port| match port {
            Port::End(end, client) => {
                assert_eq!(client.seen.latencies.len() as u64, self.rounds);
                Some(Seen { muted_rounds: end.muted_rounds(), ..client.seen })
            }
            Port::Junction(_) => None,
        };
        Results { ends: ports.into_iter().filter_map(seen).collect(), corrections }
    }
}

pub fn rounds(range: Range<u64>) -> Vec<Round> {
    range.map(Round).collect()
}
