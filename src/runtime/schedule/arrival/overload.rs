//! How a node sheds load that it cannot carry. Idle rounds cost next to nothing, so it has clients send those instead.
//!
//! 1. Of the rounds that an end owes when its turn comes, it fills only the last few: its **window**.
//! 2. A port that finds a long backlog on an input asks its senders for a **pause**. A sum passes that on to its own
//!    senders, and an end leaves its rounds idle until the pause is over.
//! 3. A pause also halves an end's window, which then grows back steadily, as TCP's does. Otherwise the end would go on
//!    at the full rate, and make a longer backlog before the next request could reach it.
//!
//! Only a port that is alive and behind asks for a pause. So a dead junction, or a slow or broken path, never holds back
//! the clients of a healthy primary.

use std::ops::Range;

use crate::base::units::{Period, Round, Time};
use crate::port::SocketTimers;

/// A backlog counts from this many frames. Fewer are made up in well under a millisecond, however late they are.
const BACKLOG_FRAMES: u64 = 256;
/// At a high rate it must also be this many ticks old, since a busy host often runs a worker a tick or two late.
const BACKLOG_TICKS: u64 = 4;
/// No pause makes a window shorter than this many rounds.
const LEAST_WINDOW: u64 = 4;
/// How long a window takes to grow from nothing to its full length. A quarter of that covers a tick's rounds.
const REGROWTH: Time = Time::from_secs(1);

/// How far one station holds its clients back.
#[derive(Clone, Copy)]
pub struct Throttle {
    period: Period,
    timers: SocketTimers,
    /// The most rounds that may wait for a port that is keeping up. This is a full window.
    backlog: u64,
    /// When the window was last halved, and the rounds that it was left with.
    halved: Option<(Time, u64)>,
    /// Until when it or a port beyond it wants idle rounds, and how long that has been so in all.
    paused_until: Time,
    time_paused: Time,
}

impl Throttle {
    pub fn new(period: Period, timers: SocketTimers) -> Self {
        let backlog = BACKLOG_FRAMES.max(BACKLOG_TICKS * timers.ticks.rounds());
        Self { period, timers, backlog, halved: None, paused_until: Time::ZERO, time_paused: Time::ZERO }
    }

    /// The first round that a client may still fill, if it `starts` that far into each. Earlier ones are outside the window,
    /// or might miss their deadlines.
    pub fn first_to_fill(&self, wall: Time, starts: Time) -> Round {
        let in_window = Round(self.timers.ticks.first_not_due(wall, starts).0.saturating_sub(self.window(wall)));
        let in_time = self.period.first_not_due(wall, starts + self.timers.allowance / 2);
        in_window.max(in_time).max(self.period.first_from(self.paused_until - starts))
    }

    fn window(&self, now: Time) -> u64 {
        let Some((at, rounds)) = self.halved else { return self.backlog };
        let regrown = (now - at).picos() / (REGROWTH / self.backlog).picos();
        (rounds + regrown).min(self.backlog)
    }

    /// The pause to ask for, if an input had so many `frames` of which the first had `waited` that long for its port.
    pub fn pause_for(&self, frames: u64, waited: Time) -> Option<Time> {
        let is_behind = frames > BACKLOG_FRAMES && waited > self.period * self.backlog;
        is_behind.then(|| waited.min(self.timers.longest_pause()))
    }

    /// Leaves the rounds of this `time` idle. Several ports see one backlog, so their requests halve the window once.
    pub fn pause(&mut self, time: Range<Time>) {
        self.time_paused = self.time_paused + (time.end - self.paused_until.max(time.start));
        self.paused_until = self.paused_until.max(time.end);
        if self.halved.is_none_or(|(at, _)| time.start > at + self.timers.longest_pause()) {
            self.halved = Some((time.start, (self.window(time.start) / 2).max(LEAST_WINDOW)));
        }
    }

    /// A pause is not asked for again, or passed on, unless it lasts this much longer than the last.
    pub fn least_pause(&self) -> Time {
        self.timers.ticks.length()
    }

    pub fn time_paused(&self) -> Time {
        self.time_paused
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::Ticks;

    #[test]
    fn pauses_shorten_the_window_and_it_covers_a_tick_again_in_a_quarter_of_a_second() {
        let (period, tick) = (Period::new(Time::from_micros(1)), Time::from_micros(250));
        let allowance = Time::from_millis(48);
        let timers = SocketTimers { ticks: Ticks::new(period, tick), detect: tick, allowance, longest_step: tick };
        let mut throttle = Throttle::new(period, timers);
        let filled =
            |throttle: &Throttle, now| timers.ticks.first_waiting(now).since(throttle.first_to_fill(now, Time::ZERO));
        let mut now = Time::from_secs(1);
        assert_eq!(filled(&throttle, now), 1000);

        throttle.pause(now..now + tick);
        throttle.pause(now..now + tick * 2);
        assert_eq!(filled(&throttle, now + tick), 0);
        assert_eq!(filled(&throttle, now + Time::from_millis(10)), 510, "two requests at once halve it once");

        for _ in 0..20 {
            now = now + Time::from_millis(10);
            throttle.pause(now..now + tick);
        }
        assert!(filled(&throttle, now + Time::from_millis(1)) < 16);
        assert!(filled(&throttle, now + Time::from_millis(250)) >= timers.ticks.rounds());
    }
}
