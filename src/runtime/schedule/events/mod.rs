//! The schedule of the rerouting schemes: everything happens in the order of its instant, on one worker.
//!
//! A rerouted frame keeps no timetable, since its way depends on what the switches have heard. So the [`network`] keeps
//! a [`queue`] of what is still to happen, and the job here lets that happen as far as the clock allows.

mod flow;
mod network;
mod queue;

use std::time::Duration;

pub use self::flow::{Flow, FlowMonitor};
pub use self::network::{Network, SectionEnd};
pub use self::queue::FrameStore;
use super::clock::Clock;
use crate::base::units::{Period, Round, Time};
use crate::runtime::outcome::ReroutingOutcome;
use crate::runtime::{Job, Worker};
use crate::scenario::{ClockKind, Setup};

/// How many events pass between two looks at the clock and the coordinator's commands.
const EVENTS_IN_A_TURN: usize = 1_024;

pub struct EventJob {
    network: Network,
    clock: ClockKind,
    period: Period,
    first: Round,
    /// The next round to send, and the one after the last.
    next: Round,
    end: Round,
}

impl EventJob {
    pub fn new(setup: &Setup, network: Network) -> Self {
        let first = setup.rounds.start;
        Self { network, clock: setup.clock, period: setup.timing.period, first, next: first, end: setup.rounds.end }
    }

    /// When the next thing happens. That is never once the last frame has arrived or vanished.
    fn next_due(&self) -> Time {
        if self.next < self.end {
            self.period.start_of(self.next).min(self.network.next_due())
        } else if self.network.has_frames() {
            self.network.next_due()
        } else {
            Time::NEVER
        }
    }

    /// Lets things happen up to `limit`, for at most a turn. Returns how many rounds were sent.
    fn take_turn(&mut self, limit: Time, clock: Clock) -> u64 {
        let before = self.next;
        let mut events = 0;
        while events < EVENTS_IN_A_TURN {
            let due = self.next_due();
            if due > limit || due == Time::NEVER {
                break;
            }
            // A switch that is set as a round starts is set in time for it.
            if self.network.next_due() == due {
                self.network.step(clock);
                events += 1;
            } else {
                events += 1 + self.network.send(self.next, due);
                self.next = self.next + 1;
            }
        }
        self.next.since(before)
    }
}

impl Job for EventJob {
    /// With the wall time that it took, and how far behind the clock it began its last turn.
    type Output = (ReroutingOutcome, Duration, Time);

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
                    worker.count_steps(self.take_turn(limit, clock));
                }
            }
        }
        let wall = worker.epoch.elapsed();
        Some((self.network.finish(self.first..self.end), wall, behind))
    }
}
