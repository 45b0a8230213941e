//! Whether the host kept up with the real clock.
//!
//! Deadlines are in emulated time, so a host that is too slow loses no frame. It only falls further and further behind.

use std::fmt;

use crate::base::units::{Rate, Time};

/// A run has kept up if it ends no further behind than this, which a thread may take just to wake,
const WAKING_DELAY: Time = Time::from_millis(1);
/// or than one part in this many of its length.
const PARTS: u64 = 100;

/// A rate that was not sustained. It displays as the warning.
#[derive(Clone, Copy)]
pub struct Shortfall {
    asked: Rate,
    /// How long the traffic should have taken.
    duration: Time,
    behind: Time,
}

impl Shortfall {
    /// `None` if a run of `duration` that ended so far `behind` the clock has kept up.
    pub fn of(asked: Rate, duration: Time, behind: Time) -> Option<Self> {
        let fell_behind = duration > Time::ZERO && behind > WAKING_DELAY.max(duration / PARTS);
        fell_behind.then_some(Self { asked, duration, behind })
    }

    /// The mean rate of the slowest worker's flows, rounded down to three digits.
    pub fn achieved_bps(self) -> u64 {
        let share = self.duration.secs() / (self.duration + self.behind).secs();
        let bps = (self.asked.bps() as f64 * share) as u64;
        bps - bps % 10u64.pow(bps.max(100).ilog10() - 2)
    }
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { asked, duration, behind } = *self;
        let taken = duration + behind;
        write!(f, "the rate of {asked} was not sustained: {duration} of traffic took {taken}, ")?;
        write!(f, "so gaps and latencies include the host's lateness; lower --rate or use more workers")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn achieved_bps(duration_ms: u64, behind_us: u64) -> Option<u64> {
        let asked = Rate::from_bps(40_000_000_000);
        Shortfall::of(asked, Time::from_millis(duration_ms), Time::from_micros(behind_us)).map(Shortfall::achieved_bps)
    }

    #[test]
    fn a_run_may_end_a_millisecond_or_a_hundredth_behind() {
        assert_eq!([achieved_bps(10, 1_000), achieved_bps(10, 1_001)], [None, Some(36_300_000_000)]);
        assert_eq!([achieved_bps(1_000, 10_000), achieved_bps(1_000, 10_001)], [None, Some(39_600_000_000)]);
        assert_eq!(achieved_bps(100, 470_000), Some(7_010_000_000));
    }
}
