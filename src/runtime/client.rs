//! What stands beside an end of any scheme: the source of one flow, and the monitor of the flow that comes back.

use std::ops::Range;
use std::sync::Arc;

use super::monitor::{EndOutcome, Monitor};
use super::schedule::clock::Clock;
use crate::base::device::Device;
use crate::base::tape::Tape;
use crate::base::units::{PayloadSize, Period, Round, Time};
use crate::client::Source;
use crate::frame::{BlankBurst, Burst, Filled};
use crate::port::{self, Delivery, Ready, Verified};

pub struct Client {
    source: Source,
    pub monitor: Monitor,
    period: Period,
    payload: PayloadSize,
    /// Deliveries are timed by this. On the real clock that is the wall's time, however far behind it the ports may be.
    pub clock: Clock,
    /// How far into each round it sends.
    pub starts: Time,
    /// It records each payload that is delivered.
    pub tape: Option<Tape>,
    /// It leaves the rounds before this idle, whatever it has to send.
    first_to_fill: Round,
    /// The rounds that it has sent, and those of them that it was made to leave idle.
    sent: u64,
    held_back: u64,
}

impl Client {
    pub fn new(source: Source, monitor: Monitor, period: Period, payload: PayloadSize) -> Self {
        Self {
            source,
            monitor,
            period,
            payload,
            clock: Clock::Virtual,
            starts: Time::ZERO,
            tape: None,
            first_to_fill: Round(0),
            sent: 0,
            held_back: 0,
        }
    }

    /// Has it leave idle the rounds before `round` that it has not sent yet.
    pub fn shed_before(&mut self, round: Round) {
        self.first_to_fill = round;
    }

    /// The device that it writes its packets to, if it has one.
    pub fn device(&self) -> Option<Arc<Device>> {
        self.monitor.device()
    }

    pub fn publish_counts(&self) {
        self.monitor.publish_counts(self.sent, self.held_back);
    }

    pub fn outcome(&self) -> EndOutcome {
        let (sent, held_back) = (self.sent, self.held_back);
        EndOutcome { sent, held_back, offered: self.source.offered(), ..self.monitor.outcome() }
    }
}

#[cold]
fn record_payloads(tape: &Tape, burst: Burst) {
    for index in 0..burst.count() {
        tape.write(burst.start.round.after(index), burst.layout.open(burst.frames().row(index)).1);
    }
}

impl port::Client for Client {
    fn ready(&mut self, rounds: Range<Round>) -> Ready {
        let shed = self.first_to_fill.min(rounds.end).since(rounds.start);
        let ready = match shed {
            0 => self.source.ready(self.period, self.payload, rounds),
            _ => Ready::Idle(shed as usize),
        };
        self.held_back += shed;
        if let Ready::Idle(rounds) = ready {
            self.sent += rounds as u64;
        }
        ready
    }

    fn deliver_idle(&mut self, rounds: Range<Round>, delivery: Delivery) -> bool {
        let due = self.period.start_of(rounds.start) + delivery.age;
        self.monitor.deliver_idle(rounds.end, delivery.is_recovered, self.clock.stamp(due))
    }

    #[inline(always)]
    fn fill(&mut self, frames: &mut BlankBurst, filled: &mut [Filled]) {
        self.sent += filled.len() as u64;
        self.source.fill(self.period, frames, filled);
    }

    #[inline(always)]
    fn deliver(&mut self, symbols: Verified, delivery: Delivery) -> bool {
        if let Some(tape) = &self.tape {
            record_payloads(tape, symbols.burst());
        }
        let due = self.period.start_of(symbols.burst().start.round) + delivery.age;
        self.monitor.deliver(symbols, delivery.is_recovered, self.clock.times(due, self.period))
    }

    fn lose(&mut self, rounds: Range<Round>, age: Time) {
        if !rounds.is_empty() {
            let times = self.clock.times(self.period.start_of(rounds.start) + age, self.period);
            self.monitor.lose_until(rounds.end, times);
        }
    }

    fn note_recovered(&mut self, rounds: Range<Round>) {
        self.monitor.note_recovered(rounds);
    }

    fn note_unprotected(&mut self, rounds: Range<Round>) {
        self.monitor.note_unprotected(rounds);
    }

    fn note_wrong_parity(&mut self, round: Round) {
        self.monitor.note_wrong_parity(round);
    }

    fn note_muted(&mut self, rounds: Range<Round>) {
        self.monitor.note_muted(rounds);
    }
}
