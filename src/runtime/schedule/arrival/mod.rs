//! The arrival schedule: a port is polled when a frame has come for it, or when a timer of its own runs out.
//!
//! Rounds leave in ticks. Each turn of a worker reads its sockets, serves each [`station`] that is due, and sends all
//! that those wrote. Its [`pace`] says what time the ports are told. A node that cannot keep up sheds its [`overload`].

mod coding;
mod overload;
mod pace;
mod station;
mod switching;

use std::time::{Duration, Instant};

pub use self::coding::CodingStation;
use self::overload::Throttle;
pub use self::pace::{Lockstep, Pace};
pub use self::station::Station;
use self::station::Wired;
use super::clock::Clock;
use super::last_round::LastRound;
use crate::base::units::{Period, Round, Time};
use crate::line::udp::{Backend, Datagrams, InputId, Landing, OutputId, Sending, Transceiver};
use crate::port::{Now, SocketTimers};
use crate::runtime::outcome::{UdpOutcome, WorkerOutcome};
use crate::runtime::{Job, Worker};
use crate::scenario::Setup;

/// How often a node's rounds are moved to where its clock wants them. They move by 2.5 µs at most.
const STEER_EVERY: Time = Time::from_millis(10);

/// Stations that must all stop at the same round: those of a tree, or all the switches.
struct Circle {
    last_round: LastRound,
    now: Now,
    stations: Vec<Wired>,
}

/// Where an input leads: the places of a circle, of a station in that, and of the input among the station's.
#[derive(Clone, Copy)]
struct Inlet {
    circle: usize,
    station: usize,
    place: usize,
}

pub struct ArrivalJob {
    transceiver: Transceiver,
    backend: Backend,
    circles: Vec<Circle>,
    /// By their inputs.
    inlets: Vec<Inlet>,
    period: Period,
    first_round: Round,
    end: Round,
    origin: Time,
    timers: SocketTimers,
    pace: Pace,
    pinned: bool,
    wall: Duration,
    /// How far emulated time was behind the wall clock when the latest round started.
    behind: Time,
    stopped: Option<(Backend, Datagrams)>,
}

impl ArrivalJob {
    pub fn new(setup: &Setup, transceiver: Transceiver, pace: Pace) -> Self {
        let (udp, timers) = setup.udp.zip(setup.socket_timers()).expect("the lines are sockets");
        Self {
            transceiver,
            backend: udp.backend,
            circles: Vec::new(),
            inlets: Vec::new(),
            period: setup.timing.period,
            first_round: setup.rounds.start,
            end: setup.rounds.end,
            origin: setup.origin(),
            timers,
            pace,
            pinned: setup.site.as_ref().is_none_or(|site| site.pinned),
            wall: Duration::ZERO,
            behind: Time::ZERO,
            stopped: None,
        }
    }

    pub fn transceiver(&mut self) -> &mut Transceiver {
        &mut self.transceiver
    }

    /// Begins a set of stations that agree on their `last_round`.
    pub fn begin_circle(&mut self, last_round: LastRound) {
        let now = Now { time: self.origin, started: self.first_round, claimed: self.first_round, end: self.end };
        self.circles.push(Circle { last_round, now, stations: Vec::new() });
    }

    /// Adds `station` to the last circle, with these lines of the transceiver.
    pub fn add(&mut self, mut station: Box<dyn Station>, inputs: Vec<InputId>, outputs: Vec<OutputId>) {
        station.for_each_client(&mut |client| client.device().into_iter().for_each(|it| self.transceiver.write_to(it)));
        let circle = self.circles.len() - 1;
        let stations = &mut self.circles[circle].stations;
        for (place, input) in inputs.iter().enumerate() {
            self.inlets.insert(input.0, Inlet { circle, station: stations.len(), place });
        }
        let throttle = matches!(self.pace, Pace::Wall).then(|| Throttle::new(self.period, self.timers));
        stations.push(Wired::new(station, inputs, outputs, self.origin, throttle));
    }

    fn stations(&mut self) -> impl Iterator<Item = &mut Wired> {
        self.circles.iter_mut().flat_map(|circle| &mut circle.stations)
    }

    /// Gives every client a clock on which the first round starts at `epoch`.
    fn set_clock(&mut self, epoch: Instant) -> Clock {
        let clock = Clock::Real { epoch, origin: self.origin };
        self.stations().for_each(|wired| wired.station.for_each_client(&mut |client| client.clock = clock));
        clock
    }

    fn work(&mut self, worker: &mut Worker) -> Option<()> {
        let node_clock = self.transceiver.node_clock();
        let mut epoch = worker.epoch;
        let mut clock = self.set_clock(epoch);
        let (mut wall, mut next_steering) = (self.origin, self.origin);
        // When the next turn is due by emulated time, and when the sleep before it ends.
        let mut due = self.origin;
        let mut wake_at = worker.epoch;
        let mut rounds_counted = self.first_round;
        loop {
            worker.check_in()?;
            self.transceiver.exchange(wake_at);
            if let Some(node_clock) = node_clock.as_ref().filter(|_| wall >= next_steering) {
                (epoch, next_steering) = (node_clock.steered_epoch(), wall + STEER_EVERY);
                clock = self.set_clock(epoch);
            }
            // A clock that is set back stands still instead.
            wall = clock.limit().max(wall);
            if let Some(instant) = self.pace.leap(due, wall, self.timers) {
                self.claim_rounds(instant, worker.draining);
                self.serve_stations(wall);
            }
            let now = self.pace.advance(due, wall, self.timers);
            self.claim_rounds(now, worker.draining);
            self.transceiver.receive(now, wall, &mut |landing: Landing, sending: Sending| {
                let Inlet { circle, station, place } = self.inlets[landing.input.0];
                let Circle { now, stations, .. } = &mut self.circles[circle];
                stations[station].offer(place, landing, now, sending)
            });
            let next_event = self.serve_stations(wall);
            let transceivers_turn = self.transceiver.finish_turn(now);

            let started = self.period.first_after(now).min(self.end);
            if started > rounds_counted {
                self.behind = wall - now;
            }
            worker.count_steps(started.since(rounds_counted));
            rounds_counted = started;
            let Some(next_event) = next_event else { return Some(()) };
            due = next_event.min(transceivers_turn).max(now);
            let wanted = self.pace.end_turn(due, wall, self.timers);
            wake_at = self.wake_at(epoch + (wanted - self.origin).into(), worker);
        }
    }

    /// When to end the next sleep, if the next turn is `wanted` at that instant. A node cannot know what else runs on its
    /// host's cores, so it never spins.
    fn wake_at(&self, wanted: Instant, worker: &Worker) -> Instant {
        let now = Instant::now();
        let wait = wanted.saturating_duration_since(now);
        let nap = worker.nap_before(wait, !matches!(self.pace, Pace::Wall));
        if nap == wait { wanted } else { now + nap }
    }

    /// Brings each circle's time up to `now`, and claims each round that a neighbour whose clock is ahead may have sent.
    fn claim_rounds(&mut self, now: Time, draining: bool) {
        let started = self.timers.ticks.first_waiting(now).max(self.first_round);
        let wanted = self.period.first_after(now + self.timers.allowance);
        for circle in &mut self.circles {
            if draining {
                circle.last_round.stop();
            }
            let Now { claimed, mut end, .. } = circle.now;
            if claimed < wanted.min(end)
                && let Some(stopped_at) = circle.last_round.claim(wanted.min(end)).filter(|&it| it < end)
            {
                end = stopped_at;
                // Each port's last timer has moved.
                circle.stations.iter_mut().for_each(|wired| wired.make_due(now));
            }
            circle.now = Now { time: now, started: started.min(end), claimed: wanted.min(end), end };
        }
    }

    /// Serves the stations that are due. Returns when the next is, or `None` once all have finished.
    fn serve_stations(&mut self, wall: Time) -> Option<Time> {
        let mut next = Time::NEVER;
        for Circle { now, stations, .. } in &mut self.circles {
            for wired in stations {
                let mut event = wired.next_event(&self.transceiver);
                if event <= now.time {
                    wired.serve(now, wall, &mut self.transceiver);
                    event = wired.next_event(&self.transceiver);
                }
                next = next.min(event);
            }
        }
        self.stations().any(|wired| !wired.has_finished()).then_some(next)
    }

    pub fn outcome(&mut self) -> WorkerOutcome {
        let paused = self.stations().map(|wired| wired.time_paused()).max().unwrap_or_default();
        let udp = self.stopped.map(|(backend, datagrams)| {
            let without_corrections = self.transceiver.nodes_without_corrections().cloned().collect();
            let mut udp =
                UdpOutcome { backend, datagrams, nodes_heard: Default::default(), without_corrections, paused };
            for (node, heard) in self.transceiver.nodes_heard() {
                *udp.nodes_heard.entry(node.to_owned()).or_default() |= heard;
            }
            udp
        });
        let mut outcome = WorkerOutcome { wall: self.wall, behind: self.behind, udp, ..WorkerOutcome::default() };
        self.stations().for_each(|wired| wired.station.finish(&mut outcome));
        outcome
    }
}

impl Job for ArrivalJob {
    type Output = Self;

    fn is_pinned(&self) -> bool {
        self.pinned
    }

    fn prepare(&mut self) {
        self.transceiver.start(self.backend);
        self.stations().for_each(|wired| wired.station.touch());
    }

    fn run(mut self, worker: &mut Worker) -> Option<Self> {
        self.work(worker)?;
        self.wall = worker.epoch.elapsed();
        self.stopped = Some(self.transceiver.stop());
        self.pace.finish();
        Some(self)
    }
}
