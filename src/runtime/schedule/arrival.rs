//! The arrival schedule: a port is polled when a frame has come for it, or when a timer of its own runs out.
//!
//! Ports see emulated time, which follows the wall clock but never leaps. After a stall it catches up in steps, with
//! the sockets read before each. So no deadline passes over a frame that is only waiting to be read, or that another
//! port of this worker has yet to send.

use std::time::Duration;

use super::WiredPort;
use super::clock::Clock;
use super::last_round::LastRound;
use crate::base::units::{Period, Round, Time};
use crate::frame::Part;
use crate::line::udp::{ArmId, Backend, Datagrams, Transceiver};
use crate::port::{Arrival, Now, Output, SocketTimers};
use crate::runtime::outcome::{UdpOutcome, WorkerOutcome};
use crate::runtime::{Job, Worker};
use crate::scenario::Setup;

/// A port whose lines go through its worker's transceiver.
struct SocketPort {
    wired: WiredPort,
    /// Its tree's place in the job's list.
    tree: usize,
    first_arm: ArmId,
    /// When its own timers want it polled, or `None` once it has finished.
    due: Option<Time>,
}

impl SocketPort {
    /// Each arm's place among the port's inputs and outputs, and in the transceiver.
    fn arms(&self) -> impl Iterator<Item = (usize, ArmId)> + use<> {
        (self.first_arm.0..).map(ArmId).take(self.wired.outputs.len()).enumerate()
    }

    /// When a timer runs out, or a frame lands that is worth waking for.
    fn next_event(&self, transceiver: &Transceiver) -> Time {
        let awaited = self.arms().filter(|&(input, _)| self.wired.port.waits_on(input));
        awaited.map(|(_, arm)| transceiver.next_landing(arm)).fold(self.due.unwrap_or(Time::NEVER), Time::min)
    }

    /// Offers it all that has landed, and polls it until it has written all that it can.
    fn serve(&mut self, now: &Now, transceiver: &mut Transceiver) {
        for (output, arm) in self.arms() {
            self.wired.outputs[output].set_takes_corrections(transceiver.takes_corrections(arm));
        }
        for (input, arm) in self.arms() {
            while transceiver.land(arm, now.time, |burst, part| {
                self.wired.port.offer(input, Arrival::Datagrams { burst, part }, now, &mut self.wired.outputs)
            }) {
                self.send(now.time, transceiver);
            }
        }
        let mut may_write_more = self.due.is_some();
        while may_write_more {
            self.due = self.wired.port.poll(now, &mut self.wired.outputs);
            may_write_more = self.wired.outputs.iter_mut().any(Output::is_full);
            self.send(now.time, transceiver);
        }
        for (input, arm) in self.arms() {
            transceiver.wake_for(arm, self.wired.port.waits_on(input));
        }
        if let Some(client) = self.wired.port.client() {
            client.monitor.publish_counts();
        }
    }

    /// Hands the transceiver all that the port has written.
    fn send(&mut self, now: Time, transceiver: &mut Transceiver) {
        for (output, arm) in self.arms() {
            let drain = &mut self.wired.drains[output];
            let written = drain.refresh();
            for round in drain.oldest().until(written) {
                transceiver.stage(arm, round, Part::FRAME, drain.burst(round, 1).frames().row(0), now);
            }
            drain.release(written);
            self.wired.outputs[output]
                .take_corrections(|round, part, frame| transceiver.stage(arm, round, part, frame, now));
        }
    }
}

/// A tree that has a port on this worker.
struct TreeRounds {
    /// Its position in the setup.
    position: usize,
    last_round: LastRound,
    now: Now,
}

pub struct ArrivalJob {
    transceiver: Transceiver,
    backend: Backend,
    ports: Vec<SocketPort>,
    trees: Vec<TreeRounds>,
    period: Period,
    first_round: Round,
    end: Round,
    origin: Time,
    timers: SocketTimers,
    pinned: bool,
    /// A node cannot know what else runs on its host's cores, so it never spins.
    may_spin: bool,
    wall: Duration,
    /// How far emulated time was behind the wall clock when the latest round started.
    behind: Time,
    stopped: Option<(Backend, Datagrams)>,
}

impl ArrivalJob {
    pub fn new(setup: &Setup, transceiver: Transceiver) -> Self {
        let (udp, timers) = setup.udp.zip(setup.port_settings().sockets).expect("the lines are sockets");
        Self {
            transceiver,
            backend: udp.backend,
            ports: Vec::new(),
            trees: Vec::new(),
            period: setup.timing.period,
            first_round: setup.rounds.start,
            end: setup.rounds.end,
            origin: setup.origin(),
            timers,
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

    /// Adds a port whose arms are the last that were added to the transceiver. A tree's ports must be added together.
    pub fn add(&mut self, wired: WiredPort, last_round: &LastRound) {
        if self.trees.last().is_none_or(|tree| tree.position != wired.tree) {
            let now = Now { time: self.origin, started: self.first_round, claimed: self.first_round, end: self.end };
            self.trees.push(TreeRounds { position: wired.tree, last_round: last_round.clone(), now });
        }
        let first_arm = ArmId(self.ports.last().map_or(0, |last| last.first_arm.0 + last.wired.outputs.len()));
        self.ports.push(SocketPort { wired, tree: self.trees.len() - 1, first_arm, due: Some(self.origin) });
    }

    fn work(&mut self, worker: &mut Worker) -> Option<()> {
        let clock = Clock::Real { epoch: worker.epoch, origin: self.origin };
        self.ports.iter_mut().for_each(|port| port.wired.start(clock));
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
            self.transceiver.receive(now, wall);
            let next_poll = self.serve_ports(now);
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
            furthest = next + self.timers.longest_step;
            timeout = worker.nap_before((next - clock.limit()).into(), self.may_spin);
        }
    }

    /// Brings each tree's time up to `now`, and claims each round that a neighbour whose clock is ahead may have sent.
    fn claim_rounds(&mut self, now: Time, draining: bool) {
        let started = self.period.first_after(now);
        let wanted = self.period.first_after(now + self.timers.allowance);
        for (place, tree) in self.trees.iter_mut().enumerate() {
            if draining {
                tree.last_round.stop();
            }
            let Now { claimed, mut end, .. } = tree.now;
            if claimed < wanted.min(end)
                && let Some(stopped_at) = tree.last_round.claim(wanted.min(end)).filter(|&stopped_at| stopped_at < end)
            {
                end = stopped_at;
                // Each port's last timer has moved.
                for port in self.ports.iter_mut().filter(|port| port.tree == place) {
                    port.due = port.due.map(|_| now);
                }
            }
            tree.now = Now { time: now, started: started.min(end), claimed: wanted.min(end), end };
        }
    }

    /// Serves the ports that are due. Returns when the next is, or `None` once all have finished.
    fn serve_ports(&mut self, now: Time) -> Option<Time> {
        let mut next = Time::NEVER;
        for port in &mut self.ports {
            let mut event = port.next_event(&self.transceiver);
            if event <= now {
                port.serve(&self.trees[port.tree].now, &mut self.transceiver);
                event = port.next_event(&self.transceiver);
            }
            next = next.min(event);
        }
        self.ports.iter().any(|port| port.due.is_some()).then_some(next)
    }

    pub fn outcome(&mut self) -> WorkerOutcome {
        let udp = self.stopped.map(|(backend, datagrams)| {
            let mut udp = UdpOutcome { backend, datagrams, nodes_heard: Default::default() };
            for (node, heard) in self.transceiver.nodes_heard() {
                *udp.nodes_heard.entry(node.to_owned()).or_default() |= heard;
            }
            udp
        });
        WorkerOutcome {
            ports: self.ports.iter_mut().map(|port| port.wired.finish()).collect(),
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
        self.ports.iter_mut().for_each(|port| port.wired.touch());
    }

    fn run(mut self, worker: &mut Worker) -> Option<Self> {
        self.work(worker)?;
        self.wall = worker.epoch.elapsed();
        self.stopped = Some(self.transceiver.stop());
        Some(self)
    }
}
