//! What stands beside an end of any scheme: the source of one flow, and the monitor of the flow that comes back.

use std::ops::Range;

use super::monitor::{EndOutcome, Monitor};
use super::schedule::clock::Clock;
use crate::base::units::{Period, Round, Time};
use crate::client::Source;
use crate::frame::{BlankBurst, Filled};
use crate::port::{self, Delivery, Verified};

pub struct Client {
    source: Source,
    pub monitor: Monitor,
    period: Period,
    /// Deliveries are timed by this. On the real clock that is the wall's time, however far behind it the ports may be.
    pub clock: Clock,
    sent: u64,
}

impl Client {
    pub fn new(source: Source, monitor: Monitor, period: Period) -> Self {
        Self { source, monitor, period, clock: Clock::Virtual, sent: 0 }
    }

    pub fn outcome(&self) -> EndOutcome {
        EndOutcome { sent: self.sent, offered: self.source.offered(), ..self.monitor.outcome() }
    }
}

impl port::Client for Client {
    #[inline(always)]
    fn fill(&mut self, frames: &mut BlankBurst, filled: &mut [Filled]) {
        self.sent += filled.len() as u64;
        self.source.fill(self.period, frames, filled);
    }

    #[inline(always)]
    fn deliver(&mut self, symbols: Verified, delivery: Delivery) -> bool {
        let due = self.period.start_of(symbols.burst().start.round) + delivery.age;
        self.monitor.deliver(symbols, delivery.is_recovered, self.clock.times(due, self.period))
    }

    fn lose(&mut self, rounds: Range<Round>, age: Time) {
        self.monitor.lose_until(rounds.end, self.clock.times(self.period.start_of(rounds.start) + age, self.period));
    }

    fn note_recovered(&mut self, rounds: Range<Round>) {
        self.monitor.note_recovered(rounds);
    }

    fn note_unprotected(&mut self, rounds: Range<Round>) {
        self.monitor.note_unprotected(rounds);
    }

    fn note_muted(&mut self, rounds: Range<Round>) {
        self.monitor.note_muted(rounds);
    }
}
