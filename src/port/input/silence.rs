//! When a line that a socket feeds counts as dark.
//!
//! A line is dark when it has been silent for a tick and the detection time. On a busy host it is often only late, and
//! each such false alarm makes more work. So a line whose false alarms fill too much of the time is given longer.
//!
//! A sum gives each line that much longer from the start. A single fault that darkens an input of a sum leaves no client
//! waiting for its parity, and a sum's false alarm is the dearest, since it corrects all its other outputs.

use crate::base::units::Time;
use crate::port::SocketTimers;

/// A line may be falsely dark for one part in this many of the time.
const PARTS: u64 = 64;
/// False alarms up to this length in all change nothing, so that a passing hiccup does not slow the next recovery.
const FORGIVEN: Time = Time::from_millis(2);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Signal {
    /// It goes dark at this time, unless it speaks first.
    LitUntil(Time),
    /// The same, after one more chance. The port had been held up itself, so the silence may have been its own.
    OverdueUntil(Time),
    DarkSince(Time),
}

pub struct Silence {
    signal: Signal,
    tick: Time,
    detect: Time,
    /// The least and the most that is added to the detection time.
    shortest_grace: Time,
    longest_grace: Time,
    /// The length of the recent false alarms, which wears off as time passes, and when that was last worked out.
    falsely_dark: Time,
    as_of: Time,
}

impl Silence {
    /// That of a line which should speak at `first_expected`, and from then on once in each tick.
    pub fn new(timers: SocketTimers, first_expected: Time) -> Self {
        Self {
            signal: Signal::LitUntil(first_expected + timers.detect),
            tick: timers.ticks.length(),
            detect: timers.detect,
            shortest_grace: Time::ZERO,
            longest_grace: timers.longest_grace(),
            falsely_dark: Time::ZERO,
            as_of: Time::ZERO,
        }
    }

    /// The same for a line that leads to a sum.
    pub fn at_a_sum(timers: SocketTimers, first_expected: Time) -> Self {
        let grace = timers.longest_grace();
        Self { shortest_grace: grace, ..Self::new(timers, first_expected + grace) }
    }

    /// Takes note that the line has spoken. If it `left_out_nothing`, any silence before was only lateness.
    pub fn hear(&mut self, now: Time, left_out_nothing: bool) {
        self.falsely_dark = self.falsely_dark - (now - self.as_of) / PARTS;
        self.as_of = now;
        if let (Signal::DarkSince(since), true) = (self.signal, left_out_nothing) {
            self.falsely_dark = (self.falsely_dark + (now - since) + self.tick).min(FORGIVEN + self.longest_grace);
        }
        let grace = (self.falsely_dark - FORGIVEN).max(self.shortest_grace);
        self.signal = Signal::LitUntil(now + self.tick + self.detect + grace);
    }

    /// Looks at the clock, once all that has come has been heard.
    pub fn watch(&mut self, now: Time) {
        self.signal = match self.signal {
            Signal::LitUntil(limit) if now > limit + self.detect => Signal::OverdueUntil(now + self.detect),
            Signal::LitUntil(limit) | Signal::OverdueUntil(limit) if now >= limit => Signal::DarkSince(now),
            signal => signal,
        };
    }

    pub fn is_dark(&self) -> bool {
        matches!(self.signal, Signal::DarkSince(_))
    }

    /// When it will count as dark, unless it speaks first.
    pub fn goes_dark(&self) -> Time {
        match self.signal {
            Signal::LitUntil(limit) | Signal::OverdueUntil(limit) => limit,
            Signal::DarkSince(_) => Time::NEVER,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::{Period, Ticks};

    const TICK: Time = Time::from_micros(200);
    const DETECT: Time = Time::from_micros(300);

    /// How long a line is given after it has spoken every `interval` for a second.
    fn patience(interval: Time, left_out_nothing: bool) -> Time {
        let ticks = Ticks::new(Period::new(TICK), TICK);
        let timers = SocketTimers { ticks, detect: DETECT, allowance: Time::from_millis(48), longest_step: TICK };
        let mut silence = Silence::new(timers, Time::ZERO);
        let mut now = Time::ZERO;
        while now < Time::from_secs(1) {
            now = now + interval;
            silence.watch(silence.goes_dark().min(now));
            silence.hear(now, left_out_nothing);
        }
        silence.goes_dark() - now
    }

    #[test]
    fn only_a_line_that_is_often_late_is_given_longer_and_only_up_to_a_limit() {
        let [often, long] = [Time::from_millis(2), Time::from_millis(40)];
        assert_eq!(patience(TICK, true), TICK + DETECT);
        assert_eq!(patience(often, false), TICK + DETECT, "what loses frames is a fault");
        assert!((often * 3 / 4..often * 5 / 4).contains(&patience(often, true)));
        assert_eq!(patience(long, true), TICK + DETECT + Time::from_millis(6));
    }
}
