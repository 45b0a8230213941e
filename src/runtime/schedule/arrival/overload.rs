//! How a node sheds load that it cannot carry. Idle rounds cost next to nothing, so it has clients send those instead.
//!
//! 1. An end that is late fills only the last of the rounds that it owes.
//! 2. A port that finds a long backlog on an input asks its senders for a **pause**. A sum passes that on to its own
//!    senders, and an end leaves its rounds idle until the pause is over.
//!
//! Only a port that is alive and behind asks for a pause. So a dead junction, or a slow or broken path, never holds back
//! the clients of a healthy primary.

use crate::base::units::{Period, Round, Time};
use crate::port::SocketTimers;

/// A backlog counts from this many frames. Fewer are made up in well under a millisecond, however late they are.
const BACKLOG_FRAMES: u64 = 256;
/// At a high rate it counts from this many ticks, since a busy host often runs a worker a tick or two late.
const BACKLOG_TICKS: u64 = 4;

pub struct Overload {
    period: Period,
    timers: SocketTimers,
    /// The most rounds that may wait for a port that is keeping up.
    backlog: u64,
}

impl Overload {
    pub fn new(period: Period, timers: SocketTimers) -> Self {
        Self { period, timers, backlog: BACKLOG_FRAMES.max(BACKLOG_TICKS * timers.ticks.rounds()) }
    }

    /// The first round that a client may still fill. Earlier ones are a backlog, or might miss their deadlines.
    pub fn first_to_fill(&self, wall: Time, paused_until: Time) -> Round {
        let after_backlog = Round(self.timers.ticks.first_waiting(wall).0.saturating_sub(self.backlog));
        let in_time = self.period.first_not_due(wall, self.timers.allowance / 2);
        after_backlog.max(in_time).max(self.period.first_from(paused_until))
    }

    /// The pause to ask for, if an input had so many `frames` of which the first had `waited` that long for its port.
    pub fn pause_for(&self, frames: u64, waited: Time) -> Option<Time> {
        let is_behind = frames > self.backlog && waited > self.period * self.backlog;
        is_behind.then(|| waited.min(self.timers.longest_pause()))
    }

    /// A pause is not asked for again, or passed on, unless it lasts this much longer than the last.
    pub fn least_pause(&self) -> Time {
        self.timers.ticks.length()
    }
}
