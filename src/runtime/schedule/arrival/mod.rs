//! The arrival schedule: a port is polled when a frame has come for it, or when a timer of its own runs out.
//!
//! Ports see emulated time, which follows the wall clock but never leaps. After a stall it catches up in ticks, with
//! the sockets read before each. So no deadline passes over a frame that is only waiting to be read, or that another
//! port of this worker has yet to send.

mod ports;

use std::time::Duration;

use self::ports::Poll;
pub use self::ports::{AnyPort, EndWithClient};
use super::clock::Clock;
use super::last_round::LastRound;
use crate::base::units::{Period, Round, Time};
use crate::line::udp::{ArmId, Backend, Datagrams, Transceiver};
use crate::plan::PortIndex;
use crate::port::arrival::{self, Rounds};
use crate::runtime::outcome::{FinishedPort, UdpOutcome, WorkerOutcome};
use crate::runtime::{Job, Worker};
use crate::scenario::Setup;

struct Slot {
    port: Box<dyn AnyPort>,
    /// Its tree's place in the job's list.
    tree: usize,
    index: PortIndex,
    first_arm: ArmId,
    /// When to poll it, or `None` once it has finished.
    due: Option<Time>,
}

/// A tree that has a port on this worker.
struct TreeRounds {
    /// Its position in the setup.
    position: usize,
    last_round: LastRound,
    rounds: Rounds,
}

pub struct ArrivalJob {
    transceiver: Transceiver,
    backend: Backend,
    ports: Vec<Slot>,
    /// For each arm of the transceiver, its port's place in `ports`.
    port_of_arm: Vec<usize>,
    trees: Vec<TreeRounds>,
    period: Period,
    first_round: Round,
    end: Round,
    origin: Time,
    settings: arrival::Settings,
    pinned: bool,
    /// A node cannot know what else runs on its host's cores, so it never spins.
    may_spin: bool,
    wall: Duration,
    /// How far emulated time was behind the wall clock when the latest round started.
    behind: Time,
    stopped: Option<(Backend, Datagrams)>,
}

impl ArrivalJob {
    pub fn new(setup: &Setup, settings: arrival::Settings, backend: Backend, transceiver: Transceiver) -> Self {
        Self {
            transceiver,
            backend,
            ports: Vec::new(),
            port_of_arm: Vec::new(),
            trees: Vec::new(),
            period: setup.timing.period,
            first_round: setup.rounds.start,
            end: setup.rounds.end,
            origin: setup.origin(),
            settings,
            pinned: setup.site.as_ref().is_none_or(|site| site.pinned),
            may_spin: setup.site.is_none(),
            wall: Duration::ZERO,
            behind: Time::ZERO,
            stopped: None,
        }
    }

    pub fn transceiver(&mut self) -> &mut Transceiver {
        &mut self.transceiver
    }

    /// Adds a port of the tree at `position`, whose `arms` are the last that were added to the transceiver. A tree's
    /// ports must be added together.
    pub fn add(
        &mut self,
        position: usize,
        last_round: &LastRound,
        index: PortIndex,
        arms: usize,
        port: Box<dyn AnyPort>,
    ) {
        if self.trees.last().is_none_or(|tree| tree.position != position) {
            let rounds = Rounds { claimed: self.first_round, end: self.end };
            self.trees.push(TreeRounds { position, last_round: last_round.clone(), rounds });
        }
        let first_arm = ArmId(self.port_of_arm.len());
        self.port_of_arm.extend(std::iter::repeat_n(self.ports.len(), arms));
        self.ports.push(Slot { port, tree: self.trees.len() - 1, index, first_arm, due: Some(self.origin) });
    }

    fn work(&mut self, worker: &mut Worker) -> Option<()> {
        let clock = Clock::Real { epoch: worker.epoch, origin: self.origin };
        // How far emulated time may move in the next turn of the loop.
        let mut furthest = self.origin;
        let mut rounds_counted = self.first_round;
        let mut timeout = Duration::ZERO;
        loop {
            worker.check_in()?;
            self.transceiver.wait(timeout);
            let wall = clock.limit();
            let now = wall.min(furthest);
            self.claim_rounds(now, worker.draining);
            self.receive(now, wall);
            let next_poll = self.poll_ports(now, clock);
            self.transceiver.send(now);

            let started = self.period.first_after(now).min(self.end);
            if started > rounds_counted {
                self.behind = wall - now;
            }
            worker.count_steps(started.since(rounds_counted));
            rounds_counted = started;
            let Some(next_poll) = next_poll else { return Some(()) };
            // What it has sent to itself must be read before time moves far.
            let next = if self.transceiver.take_sent_to_itself() {
                now
            } else {
                next_poll.min(self.transceiver.next_event()).max(now)
            };
            furthest = next + self.settings.tick;
            timeout = worker.nap_before((next - clock.limit()).into(), self.may_spin);
        }
    }

    /// Claims each round that a neighbour whose clock is ahead may already have sent.
    fn claim_rounds(&mut self, now: Time, draining: bool) {
        let wanted = self.period.first_after(now + self.settings.allowance);
        for (place, tree) in self.trees.iter_mut().enumerate() {
            if draining {
                tree.last_round.stop();
            }
            if tree.rounds.claimed >= wanted.min(tree.rounds.end) {
                continue;
            }
            let stopped_at = tree.last_round.claim(wanted.min(tree.rounds.end));
            if let Some(end) = stopped_at.filter(|&end| end < tree.rounds.end) {
                tree.rounds.end = end;
                // Each port's last timer has moved.
                for slot in self.ports.iter_mut().filter(|slot| slot.tree == place) {
                    slot.due = slot.due.map(|_| now);
                }
            }
            tree.rounds.claimed = wanted.min(tree.rounds.end);
        }
    }

    fn receive(&mut self, now: Time, wall: Time) {
        self.transceiver.receive(now, |offer| {
            let slot = &mut self.ports[self.port_of_arm[offer.arm.0]];
            let arm = offer.arm.0 - slot.first_arm.0;
            // The fibre's delay runs from when the frame came to this host, however long the worker took to wake.
            let entered = now.min(wall - offer.waited);
            let lands = slot.port.offer(arm, offer.part, offer.frame, entered, self.trees[slot.tree].rounds)?;
            slot.due = slot.due.map(|due| due.min(lands));
            Ok(())
        });
    }

    /// Returns when the next is due, or `None` once all have finished.
    fn poll_ports(&mut self, now: Time, clock: Clock) -> Option<Time> {
        for slot in self.ports.iter_mut().filter(|slot| slot.due.is_some_and(|due| due <= now)) {
            let rounds = self.trees[slot.tree].rounds;
            let transceiver = &mut self.transceiver;
            slot.due = slot.port.poll(Poll { now, rounds, transceiver, first_arm: slot.first_arm, clock });
        }
        self.ports.iter().filter_map(|slot| slot.due).min()
    }

    pub fn outcome(&self) -> WorkerOutcome {
        let finished = |slot: &Slot| {
            let tree = self.trees[slot.tree].position;
            FinishedPort { tree, port: slot.index, inputs: slot.port.inputs(), end: slot.port.outcome() }
        };
        let udp = self.stopped.map(|(backend, datagrams)| {
            let mut udp = UdpOutcome { backend, datagrams, nodes_heard: Default::default() };
            for (node, heard) in self.transceiver.nodes_heard() {
                *udp.nodes_heard.entry(node.to_owned()).or_default() |= heard;
            }
            udp
        });
        WorkerOutcome {
            ports: self.ports.iter().map(finished).collect(),
            wall: self.wall,
            behind: self.behind,
            spent: Default::default(),
            udp,
        }
    }
}

impl Job for ArrivalJob {
    type Output = Self;

    fn is_pinned(&self) -> bool {
        self.pinned
    }

    fn prepare(&mut self) {
        self.transceiver.start(self.backend);
        for slot in &mut self.ports {
            slot.port.touch();
        }
    }

    fn run(mut self, worker: &mut Worker) -> Option<Self> {
        self.work(worker)?;
        self.wall = worker.epoch.elapsed();
        self.stopped = Some(self.transceiver.stop());
        Some(self)
    }
}
