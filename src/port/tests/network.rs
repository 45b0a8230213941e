//! A tree's ports on a network that exists only in this test, and does to each datagram what the test says.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::ops::Range;

use oxcard_kernels::fastest;

use crate::base::arena::Arena;
use crate::base::units::{PayloadSize, Period, Round, Ticks, Time};
use crate::frame::{Address, BlankBurst, Filled, IdleRun, LineNumber, Marks, Part, Run, WIDE};
use crate::line::udp::{InFlight, Landed};
use crate::plan::{LineConfig, LineIndex, MutePolicy, Plan, PortIndex, Timing, Tree};
use crate::port::{
    self, Arrival, Client, Delivery, DeliveryMode, Now, Outbox, Output, Port, Ready, Settings, SocketTimers, Verified,
};

pub const PERIOD: Time = Time::from_micros(100);
pub const DETECT: Time = Time::from_micros(300);
pub const ALLOWANCE: Time = Time::from_millis(2);
const PAYLOAD: usize = 72;
/// A client that may pause is busy or idle for this many rounds at a time.
const STRETCH: u64 = 7;

pub struct Experiment {
    pub tree: Tree,
    pub rounds: u64,
    pub delivery: DeliveryMode,
    pub mute: MutePolicy,
    /// These ports stand for the first release: no correction crosses a span to or from them.
    pub old_ports: Vec<PortIndex>,
    /// How far each of these ports' clocks is behind.
    pub slow_clocks: Vec<(PortIndex, Time)>,
    /// The rounds in a tick.
    pub tick: u64,
    /// Clients leave stretches of rounds idle, and shed the rounds that they are more than two ticks late for. Without
    /// this, each round of an idle run is a datagram of its own, so that a test can cut a line at any round.
    pub clients_pause: bool,
    /// This port does nothing during that time.
    pub stall: Option<(PortIndex, Range<Time>)>,
}

/// A datagram as it leaves its port.
pub struct Datagram<'a> {
    pub line: &'a LineConfig,
    /// Of an idle run, the first.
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
    /// The idle runs of more than one round, and the rounds that clients shed.
    pub idle_runs: u64,
    pub shed: u64,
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
    /// How late for a round it may be and still fill it, if it ever pauses.
    patience: Option<Time>,
    left_idle: BTreeSet<Round>,
    shed: u64,
    /// The rounds that came to it with nothing in them.
    came_empty: Vec<Round>,
    seen: Seen,
}

impl TestClient {
    fn take(&mut self, bytes: &[u8], delivery: Delivery) {
        let round = Round(self.seen.latencies.len() as u64);
        if bytes.is_empty() {
            self.came_empty.push(round);
        } else {
            assert_eq!(bytes, payload(self.end.peer().0, round), "wrong bytes in {round:?}");
        }
        self.seen.recovered.extend(delivery.is_recovered.then_some(round));
        self.seen.latencies.push(Some(self.now - PERIOD * round.0));
    }
}

impl Client for TestClient {
    fn ready(&mut self, rounds: Range<Round>) -> Ready {
        let first = rounds.start;
        let Some(patience) = self.patience else { return Ready::Symbols(first.frames_to(rounds.end)) };
        let shed = first.until(rounds.end).take_while(|round| PERIOD * round.0 + patience < self.now).count();
        self.shed += shed as u64;
        let stretch = first.0 / STRETCH;
        let in_stretch = first.frames_to(rounds.end.min(Round((stretch + 1) * STRETCH)));
        let idle = match shed {
            0 if fastrand::Rng::with_seed(stretch << 8 | u64::from(self.end.0)).bool() => in_stretch,
            0 => return Ready::Symbols(in_stretch),
            _ => shed,
        };
        self.left_idle.extend(first.until(first.after(idle)));
        Ready::Idle(idle)
    }

    fn deliver_idle(&mut self, rounds: Range<Round>, delivery: Delivery) -> bool {
        assert_eq!(rounds.start.0, self.seen.latencies.len() as u64);
        rounds.start.until(rounds.end).for_each(|_| self.take(&[], delivery));
        true
    }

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
        (0..symbols.count()).for_each(|index| self.take(symbols.client_bytes(index), delivery));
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
    stall: Range<Time>,
    /// How far its clock is behind.
    behind: Time,
    /// When its timers want it polled by that clock, or `None` once it has finished.
    due: Option<Time>,
}

/// What a datagram holds.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Load {
    Frame(Vec<u8>),
    Idle { rounds: usize, marks: [u64; WIDE] },
}

/// A datagram that a port has written, with the place of its output.
type Written = (usize, Round, Part, Load);

impl Host {
    /// When it must next be served, in true time.
    fn next_event(&self) -> Option<Time> {
        let awaited = self.fibres.iter().enumerate().filter(|&(input, _)| self.port.waits_on(input));
        Some(awaited.map(|(_, fibre)| fibre.next_landing()).fold(self.due?, Time::min) + self.behind)
    }

    fn next_turn(&self, now: Time) -> Option<Time> {
        let event = self.next_event()?.max(now);
        Some(if self.stall.contains(&event) { self.stall.end } else { event })
    }

    fn serve(&mut self, now: &Now) -> Vec<Written> {
        let mut written = Vec::new();
        if let Some(client) = self.port.client() {
            client.now = now.time;
        }
        for input in 0..self.fibres.len() {
            while let Some(Landed::Run(run, part)) = self.fibres[input].landed(now.time) {
                let offered = self.port.offer(input, Arrival::Datagrams { run: &run, part }, now, &mut self.outputs);
                self.fibres[input].pop(offered.frames);
                self.drain(&mut written);
            }
        }
        let mut is_full = true;
        while is_full {
            self.due = self.port.poll(now, &mut self.outputs);
            is_full = self.outputs.iter().any(Output::is_full);
            self.drain(&mut written);
        }
        assert!(self.due.is_none_or(|due| due > now.time), "it would spin at {}", now.time);
        written
    }

    fn drain(&mut self, written: &mut Vec<Written>) {
        for (place, output) in self.outputs.iter_mut().enumerate() {
            output.outbox().drain(|run, part| match run {
                Run::Idle(IdleRun { start, rounds, marks }) => {
                    written.push((place, start.round, part, Load::Idle { rounds, marks: marks.0 }));
                }
                Run::Frames(burst) => written.extend((0..burst.count()).map(|index| {
                    (place, burst.start.round.after(index), part, Load::Frame(burst.frames().row(index).to_vec()))
                })),
            });
        }
    }
}

impl Experiment {
    /// The first tree of `plan`, with immediate delivery.
    pub fn on(plan: &Plan, rounds: u64) -> Self {
        let tree = Tree::with_allowance(plan, Time::ZERO, ALLOWANCE).remove(0);
        let (old_ports, slow_clocks, clients_pause, stall) = Default::default();
        let (delivery, mute) = (DeliveryMode::Immediate, MutePolicy::Relaxed);
        Self { tree, rounds, delivery, mute, old_ports, slow_clocks, tick: 1, clients_pause, stall }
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
            trace_rounds: None,
            timing,
            delivery: self.delivery,
            first_round: Round(0),
            rounds: self.rounds,
            payload: PayloadSize::new(PAYLOAD as u32).unwrap(),
            kernel: fastest(),
            sockets: Some(SocketTimers {
                ticks: Ticks::new(timing.period, PERIOD * self.tick),
                detect: DETECT,
                allowance: ALLOWANCE,
                longest_step: self.stall.as_ref().map_or(Time::ZERO, |(_, time)| time.end - time.start) + PERIOD,
            }),
        }
    }

    fn takes_corrections(&self, line: &LineConfig) -> bool {
        line.hops.is_empty() || !(self.old_ports.contains(&line.from) || self.old_ports.contains(&line.to))
    }

    fn host(&self, index: PortIndex) -> Host {
        let (tree, settings) = (&self.tree, self.settings());
        let (layout, window) = (settings.layout(tree), settings.window(tree, index));
        let outputs = || tree.outputs(index).into_iter().map(|line| &tree.lines[line]);
        let held = settings.frame_memory(tree, index) + layout.memory(2 * tree.inputs(index).len() as u64);
        let size = outputs().fold(held, |size, line| size + Outbox::memory(tree, line, &settings));
        let arena = &mut Arena::on_small_pages(size).unwrap();
        let output = |line| {
            let mut outbox = Outbox::new(tree, line, &settings, arena);
            outbox.set_takes_corrections(self.takes_corrections(line));
            Output::to_socket(outbox)
        };
        let outputs = outputs().map(output).collect();
        let fibre = |line: LineIndex| InFlight::new(LineNumber(tree.lines[line].number), layout, 2, window, arena);
        let fibres = tree.inputs(index).into_iter().map(fibre).collect();
        let patience = self.clients_pause.then_some(PERIOD * 2 * self.tick);
        let (now, left_idle, shed, came_empty, seen) = Default::default();
        let client = || TestClient { end: index, now, patience, left_idle, shed, came_empty, seen };
        let port = port::new(tree, index, &settings, Vec::new(), arena, client);
        let behind = self.slow_clocks.iter().find(|(slow, _)| *slow == index).map_or(Time::ZERO, |(_, by)| *by);
        let stall =
            self.stall.clone().filter(|(port, _)| *port == index).map_or(Time::ZERO..Time::ZERO, |(_, time)| time);
        Host { port, fibres, outputs, stall, behind, due: Some(Time::ZERO) }
    }

    /// The datagrams in which `load`, from `first` on, crosses `line`. Frames go without the zeros at their ends.
    fn datagrams(&self, line: &LineConfig, first: Round, load: Load) -> Vec<(Round, Load)> {
        let layout = self.settings().layout(&self.tree);
        let trimmed = |mut frame: Vec<u8>| {
            let zeros = frame[layout.header_len()..].iter().rev().take_while(|&&byte| byte == 0).count();
            frame.truncate(frame.len() - zeros);
            Load::Frame(frame)
        };
        let written_out = |round, marks| {
            let (mut frame, address) = (vec![0; layout.frame_len()], Address { line: LineNumber(line.number), round });
            Settings::idle_code(&self.tree).write_frame(Marks(marks), address, layout, &mut frame);
            trimmed(frame)
        };
        match load {
            Load::Frame(frame) => vec![(first, trimmed(frame))],
            Load::Idle { rounds, marks } if !self.takes_corrections(line) => {
                first.until(first.after(rounds)).map(|round| (round, written_out(round, marks))).collect()
            }
            Load::Idle { .. } if self.clients_pause => vec![(first, load)],
            Load::Idle { rounds, marks } => {
                first.until(first.after(rounds)).map(|round| (round, Load::Idle { rounds: 1, marks })).collect()
            }
        }
    }

    /// `network` gives the delay of each copy of a datagram that arrives, beyond the fibre's own.
    pub fn run(&self, mut network: impl FnMut(Datagram) -> Vec<Time>) -> Results {
        let tree = &self.tree;
        let (period, timers) = (Period::new(PERIOD), self.settings().sockets.unwrap());
        let mut hosts: Vec<_> = tree.ports().map(|index| self.host(index)).collect();
        let mut under_way = BinaryHeap::<Reverse<(Time, LineIndex, Round, Part, Load)>>::new();
        let (mut corrections, mut idle_runs) = (0, 0);
        let mut now = Time::ZERO;

        while let Some((due, place)) =
            hosts.iter().zip(0..).filter_map(|(host, place)| Some((host.next_turn(now)?, place))).min()
        {
            if under_way.peek().is_some_and(|Reverse((arrives, ..))| *arrives <= due) {
                let Reverse((arrives, index, round, part, load)) = under_way.pop().unwrap();
                now = now.max(arrives);
                let line = &tree.lines[index];
                let host = &mut hosts[line.to.0 as usize];
                let fibre = &mut host.fibres[tree.inputs(line.to).iter().position(|&input| input == index).unwrap()];
                let lands =
                    fibre.landing(arrives - host.behind, line.delay, period.start_of(round) + timers.closes(line));
                let has_room = match load {
                    Load::Frame(bytes) => fibre.push_frames([&bytes[..]].into_iter(), round, part, lands, |_| ()) == 1,
                    Load::Idle { rounds, marks } => {
                        let start = Address { line: LineNumber(line.number), round };
                        fibre.push_idle(IdleRun { start, rounds, marks: Marks(marks) }, part, lands).is_some()
                    }
                };
                assert!(has_room || host.due.is_none(), "no room at {:?}", line.to);
                continue;
            }

            now = due;
            let host = &mut hosts[place as usize];
            let time = now - host.behind;
            let end = Round(self.rounds);
            let started = timers.ticks.first_waiting(time).min(end);
            let claimed = period.first_after(time + ALLOWANCE).min(end);
            for (output, first, part, load) in host.serve(&Now { time, started, claimed, end }) {
                let index = tree.outputs(PortIndex(place))[output];
                let line = &tree.lines[index];
                assert!(part == Part::FRAME || self.takes_corrections(line), "an old port was sent a correction");
                for (round, load) in self.datagrams(line, first, load) {
                    corrections += u64::from(part != Part::FRAME);
                    idle_runs += u64::from(matches!(load, Load::Idle { rounds: 2.., .. }));
                    for delay in network(Datagram { line, round, part, sent: now }) {
                        under_way.push(Reverse((now + delay, index, round, part, load.clone())));
                    }
                }
            }
        }

        let clients: Vec<_> = hosts.iter_mut().filter_map(|host| Some(&*host.port.client()?)).collect();
        for client in &clients {
            assert_eq!(client.seen.latencies.len() as u64, self.rounds);
            let peer = clients[client.end.peer().0 as usize];
            let was_empty = |&round: &Round| peer.left_idle.contains(&round) || payload(peer.end.0, round).is_empty();
            assert!(client.came_empty.iter().all(was_empty), "a symbol was delivered as idle");
        }
        let ends = clients.iter().map(|client| client.seen.clone()).collect();
        Results { ends, corrections, idle_runs, shed: clients.iter().map(|client| client.shed).sum() }
    }
}

pub fn rounds(range: Range<u64>) -> Vec<Round> {
    range.map(Round).collect()
}
