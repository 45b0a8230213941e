//! A tree's ports on a network that exists only in this test, and does to each datagram what the test says.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use oxcard_kernels::fastest;

use crate::base::arena::Arena;
use crate::base::units::{PayloadSize, Period, Round, Time};
use crate::frame::ring::{Reader, ring};
use crate::frame::{Address, BlankBurst, Filled, LineNumber, Part};
use crate::line::udp::InFlight;
use crate::plan::{LineConfig, LineIndex, MutePolicy, Plan, PortIndex, Timing, Tree};
use crate::port::{self, Arrival, Client, Delivery, DeliveryMode, Now, Output, Port, Settings, SocketTimers, Verified};

pub const PERIOD: Time = Time::from_micros(100);
pub const DETECT: Time = Time::from_micros(300);
pub const ALLOWANCE: Time = Time::from_millis(2);
const PAYLOAD: usize = 72;
/// So few that ports often run out of room.
const OUTBOX_SLOTS: usize = 3;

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
    pub muted: Vec<Round>,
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
    fn fill(&mut self, frames: &mut BlankBurst, filled: &mut [Filled]) {
        let first = frames.start.round;
        let mut rooms = frames.payloads();
        for (index, filled) in filled.iter_mut().enumerate() {
            let (bytes, room) = (payload(self.end.0, first + index as u64), rooms.row(index));
            room.fill(0);
            room[..bytes.len()].copy_from_slice(&bytes);
            *filled = Filled { length: bytes.len() as u32, crc: fastest().crc(room) };
        }
    }

    fn deliver(&mut self, symbols: Verified, delivery: Delivery) -> bool {
        for index in 0..symbols.count() {
            let round = Round(self.seen.latencies.len() as u64);
            assert_eq!(symbols.client_bytes(index), payload(self.end.peer().0, round), "wrong bytes in {round:?}");
            self.seen.recovered.extend(delivery.is_recovered.then_some(round));
            self.seen.latencies.push(Some(self.now - PERIOD * round.0));
        }
        true
    }

    fn lose(&mut self, rounds: Range<Round>, _: Time) {
        assert_eq!(rounds.start.0, self.seen.latencies.len() as u64);
        self.seen.latencies.resize(rounds.end.0 as usize, None);
    }

    fn note_recovered(&mut self, rounds: Range<Round>) {
        self.seen.recovered.extend(rounds.start.until(rounds.end));
    }

    fn note_unprotected(&mut self, rounds: Range<Round>) {
        self.seen.alarms.extend(rounds.start.until(rounds.end));
    }

    fn note_muted(&mut self, rounds: Range<Round>) {
        self.seen.muted.extend(rounds.start.until(rounds.end));
    }
}

/// A port, with the fibres that lead to it.
struct Host {
    port: Box<dyn Port<TestClient>>,
    fibres: Vec<InFlight>,
    outputs: Vec<Output>,
    drains: Vec<Reader>,
    /// How far its clock is behind.
    behind: Time,
    /// When its timers want it polled by that clock, or `None` once it has finished.
    due: Option<Time>,
}

/// A frame or a correction, with the place of its output.
type Written = (usize, Round, Part, Vec<u8>);

impl Host {
    /// When it must next be served, in true time.
    fn next_event(&self) -> Option<Time> {
        let awaited = self.fibres.iter().enumerate().filter(|&(input, _)| self.port.waits_on(input));
        Some(awaited.map(|(_, fibre)| fibre.next_landing()).fold(self.due?, Time::min) + self.behind)
    }

    fn serve(&mut self, now: &Now) -> Vec<Written> {
        let mut written = Vec::new();
        if let Some(client) = self.port.client() {
            client.now = now.time;
        }
        for input in 0..self.fibres.len() {
            while let Some((burst, part)) = self.fibres[input].landed(now.time) {
                let offered = self.port.offer(input, Arrival::Datagrams { burst, part }, now, &mut self.outputs);
                self.fibres[input].pop(offered.frames);
                self.drain(&mut written);
            }
        }
        let mut is_full = true;
        while is_full {
            self.due = self.port.poll(now, &mut self.outputs);
            is_full = self.outputs.iter_mut().any(Output::is_full);
            self.drain(&mut written);
        }
        assert!(self.due.is_none_or(|due| due > now.time), "it would spin at {}", now.time);
        written
    }

    fn drain(&mut self, written: &mut Vec<Written>) {
        for (place, (output, drain)) in self.outputs.iter_mut().zip(&mut self.drains).enumerate() {
            let end = drain.refresh();
            for round in drain.oldest().until(end) {
                written.push((place, round, Part::FRAME, drain.burst(round, 1).frames().row(0).to_vec()));
            }
            drain.release(end);
            output.take_corrections(|round, part, frame| written.push((place, round, part, frame.to_vec())));
        }
    }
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
        Settings {
            timing,
            delivery: self.delivery,
            first_round: Round(0),
            rounds: self.rounds,
            payload: PayloadSize::new(PAYLOAD as u32).unwrap(),
            kernel: fastest(),
            sockets: Some(SocketTimers { detect: DETECT, allowance: ALLOWANCE, longest_step: PERIOD }),
        }
    }

    fn takes_corrections(&self, line: &LineConfig) -> bool {
        line.hops.is_empty() || !(self.old_ports.contains(&line.from) || self.old_ports.contains(&line.to))
    }

    fn host(&self, index: PortIndex) -> Host {
        let (tree, settings) = (&self.tree, self.settings());
        let (layout, window) = (settings.layout(tree), settings.window(tree, index));
        let lines = tree.inputs(index).len() + tree.outputs(index).len();
        let size = settings.frame_memory(tree, index) + layout.memory((lines * 2 * window) as u64);
        let arena = &mut Arena::on_small_pages(size).unwrap();
        let output = |line: LineIndex| {
            let line = &tree.lines[line];
            let origin = Address { line: LineNumber(line.number), round: Round(0) };
            let (writer, drain) = ring(arena, layout, if line.is_primary { window } else { OUTBOX_SLOTS }, origin);
            let mut output = Output::new(writer, None).with_corrections(arena, window);
            output.set_takes_corrections(self.takes_corrections(line));
            (output, drain)
        };
        let (outputs, drains) = tree.outputs(index).into_iter().map(output).unzip();
        let fibre = |line: LineIndex| InFlight::new(LineNumber(tree.lines[line].number), layout, 2, window, arena);
        let fibres = tree.inputs(index).into_iter().map(fibre).collect();
        let client = || TestClient { end: index, now: Time::ZERO, seen: Seen::default() };
        let port = port::new(tree, index, &settings, Vec::new(), arena, client);
        let behind = self.slow_clocks.iter().find(|(slow, _)| *slow == index).map_or(Time::ZERO, |(_, by)| *by);
        Host { port, fibres, outputs, drains, behind, due: Some(Time::ZERO) }
    }

    /// `network` gives the delay of each copy of a datagram that arrives, beyond the fibre's own.
    pub fn run(&self, mut network: impl FnMut(Datagram) -> Vec<Time>) -> Results {
        let tree = &self.tree;
        let (period, timers) = (Period::new(PERIOD), self.settings().sockets.unwrap());
        let header_len = self.settings().layout(tree).header_len();
        let mut hosts: Vec<_> = tree.ports().map(|index| self.host(index)).collect();
        let mut under_way = BinaryHeap::<Reverse<(Time, LineIndex, Round, u16, Vec<u8>)>>::new();
        let mut corrections = 0;
        let mut now = Time::ZERO;

        while let Some((due, place)) =
            hosts.iter().zip(0..).filter_map(|(host, place)| Some((host.next_event()?, place))).min()
        {
            if under_way.peek().is_some_and(|Reverse((arrives, ..))| *arrives <= due) {
                let Reverse((arrives, index, round, part, bytes)) = under_way.pop().unwrap();
                now = now.max(arrives);
                let line = &tree.lines[index];
                let host = &mut hosts[line.to.0 as usize];
                let input = tree.inputs(line.to).iter().position(|&input| input == index).unwrap();
                let lands = host.fibres[input].landing(
                    arrives - host.behind,
                    line.delay,
                    period.start_of(round) + timers.closes(line),
                );
                let has_room = host.fibres[input].push(&bytes, round, Part(part), lands).is_some();
                assert!(has_room || host.due.is_none(), "no room at {:?}", line.to);
                continue;
            }

            now = now.max(due);
            let host = &mut hosts[place as usize];
            let time = now - host.behind;
            let end = Round(self.rounds);
            let [started, claimed] = [time, time + ALLOWANCE].map(|time| period.first_after(time).min(end));
            for (output, round, part, mut bytes) in host.serve(&Now { time, started, claimed, end }) {
                let index = tree.outputs(PortIndex(place))[output];
                let line = &tree.lines[index];
                assert!(part == Part::FRAME || self.takes_corrections(line), "an old port was sent a correction");
                corrections += u64::from(part != Part::FRAME);
                let zeros = bytes[header_len..].iter().rev().take_while(|&&byte| byte == 0).count();
                bytes.truncate(bytes.len() - zeros);
                for delay in network(Datagram { line, round, part, sent: now }) {
                    under_way.push(Reverse((now + delay, index, round, part.0, bytes.clone())));
                }
            }
        }

        let ends: Vec<_> = hosts.iter_mut().filter_map(|host| Some(host.port.client()?.seen.clone())).collect();
        assert!(ends.iter().all(|seen| seen.latencies.len() as u64 == self.rounds));
        Results { ends, corrections }
    }
}

pub fn rounds(range: Range<u64>) -> Vec<Round> {
    range.map(Round).collect()
}
