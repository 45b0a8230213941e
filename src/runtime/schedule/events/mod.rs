//! The schedule of the rerouting schemes, on one worker.
//!
//! A rerouted frame keeps no timetable, since its way depends on what the switches have heard. But no switch depends on
//! a frame. So the [`signals`] run ahead, and the [`network`] carries each burst all its way as soon as it is sent,
//! through the switches as they are at its frames' instants. It then waits in the queue of the [`flow`] that it has
//! reached, until no later frame can overtake it.

mod flow;
mod network;
mod signals;

pub use self::flow::Flow;
pub use self::network::Network;
pub use self::signals::{SectionEnd, Signals};
use super::clock::Clock;
use crate::base::units::{Period, Round, Time};
use crate::line::Flight;
use crate::runtime::outcome::WorkerOutcome;
use crate::runtime::{Job, Worker};
use crate::scenario::{ClockKind, Setup};

/// A turn is the work between two looks at the coordinator's commands. Its bounds keep that well under a second.
const SIGNALS_IN_A_TURN: usize = 1 << 16;
const BYTES_IN_A_TURN: u64 = 1 << 29;
const FRAMES_IN_A_TURN: u64 = 1 << 17;
/// The switches remember their settings for a turn, so a turn of few flows must not be long either.
const ROUNDS_IN_A_TURN: u64 = 256;

pub struct EventJob {
    network: Network,
    clock: ClockKind,
    period: Period,
    turn: Time,
    first: Round,
    /// The next round to send, and the one after the last.
    next: Round,
    end: Round,
    /// When the first burst that is waiting in any flow's queue arrives.
    next_arrival: Time,
    scratch: Vec<Flight>,
}

impl EventJob {
    pub fn new(setup: &Setup, network: Network) -> Self {
        let (first, end, period) = (setup.rounds.start, setup.rounds.end, setup.timing.period);
        let frames = FRAMES_IN_A_TURN.min(BYTES_IN_A_TURN / setup.payload.bytes() as u64);
        let rounds = (frames / network.flows.len().max(1) as u64).clamp(1, ROUNDS_IN_A_TURN);
        // A power of two is a whole number of the store's blocks.
        let turn = period * (1 << rounds.ilog2());
        let (clock, next_arrival) = (setup.clock, Time::NEVER);
        Self { network, clock, period, turn, first, next: first, end, next_arrival, scratch: Vec::new() }
    }

    /// When the next round starts, which is never after the last.
    fn next_start(&self) -> Time {
        if self.next < self.end { self.period.start_of(self.next) } else { Time::NEVER }
    }

    /// When the next frame is sent or arrives. That is never once the last one has arrived or vanished.
    fn next_due(&self) -> Time {
        self.next_start().min(self.next_arrival)
    }

    /// Sends the rounds that start before `until`, and receives what arrives by then. Returns how many were sent.
    fn take_turn(&mut self, until: Time, clock: Clock) -> u64 {
        let first = self.next;
        let mut end = self.period.first_from(until).clamp(first, self.end);
        if first < end {
            let signals = &mut self.network.signals;
            signals.frames_from = self.period.start_of(first);
            let next_signal = signals.run_through(self.period.start_of(Round(end.0 - 1)), SIGNALS_IN_A_TURN);
            end = self.period.first_from(next_signal).clamp(first, end);
        }
        for position in 0..self.network.flows.len() {
            self.next = first;
            loop {
                if self.next < end {
                    self.next = self.network.send(position, self.next..end);
                }
                // A frame that arrives after the next round has started may yet be overtaken by it.
                let until = until.min(self.next_start());
                let Network { flows, store, .. } = &mut self.network;
                flows[position].receive_until(until, clock, store, &mut self.scratch);
                if self.next == end {
                    break;
                }
            }
        }
        self.next = end;
        self.next_arrival = self.network.flows.iter().map(|flow| flow.arriving.next_due()).min().unwrap_or(Time::NEVER);
        end.since(first)
    }
}

impl Job for EventJob {
    type Output = WorkerOutcome;

    fn prepare(&mut self) {}

    fn run(mut self, worker: &mut Worker) -> Option<Self::Output> {
        let clock = match self.clock {
            ClockKind::Virtual => Clock::Virtual,
            ClockKind::Real => Clock::Real { epoch: worker.epoch, origin: self.period.start_of(self.first) },
        };
        let mut behind = Time::ZERO;
        while self.next_due() < Time::NEVER {
            worker.check_in()?;
            if worker.draining {
                self.end = self.next;
            }
            let limit = clock.limit();
            match self.next_due() {
                Time::NEVER => {}
                due if due > limit => worker.wait_for((due - limit).into()),
                due => {
                    behind = clock.stamp(due) - due;
                    let until = (due + self.turn).min(limit + Time::from_picos(1));
                    worker.count_steps(self.take_turn(until, clock));
                }
            }
        }
        let wall = worker.epoch.elapsed();
        Some(WorkerOutcome { rerouting: self.network.finish(self.end), wall, behind, ..WorkerOutcome::default() })
    }
}
