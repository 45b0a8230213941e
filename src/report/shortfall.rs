//! Whether the host kept up with the real clock.
//!
//! A host that is too slow loses no frame. A run's deadlines are in emulated time, so it only falls further and further
//! behind. A node must keep to the clock, so it sheds rounds.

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
    cause: Cause,
}

#[derive(Clone, Copy)]
enum Cause {
    Behind { by: Time, has_idle_core: bool },
    Shed(Time),
}

impl Shortfall {
    /// `None` if a run of `duration` that ended so far `behind` the clock has kept up. If it `has_idle_core`, another
    /// worker would have had a tree and a core to itself.
    pub fn by_lateness(asked: Rate, duration: Time, behind: Time, has_idle_core: bool) -> Option<Self> {
        is_notable(behind, duration).then_some(Self {
            asked,
            duration,
            cause: Cause::Behind { by: behind, has_idle_core },
        })
    }

    /// `None` if a node that `shed` so much of its `duration` has kept up.
    pub fn by_shedding(asked: Rate, duration: Time, shed: Time) -> Option<Self> {
        is_notable(shed, duration).then_some(Self { asked, duration, cause: Cause::Shed(shed.min(duration)) })
    }

    /// The mean rate of the slowest flows, rounded down to three digits.
    pub fn achieved_bps(self) -> u64 {
        let share = match self.cause {
            Cause::Behind { by, .. } => self.duration.secs() / (self.duration + by).secs(),
            Cause::Shed(shed) => (self.duration - shed).secs() / self.duration.secs(),
        };
        let bps = (self.asked.bps() as f64 * share) as u64;
        bps - bps % 10u64.pow(bps.max(100).ilog10() - 2)
    }
}

fn is_notable(shortfall: Time, duration: Time) -> bool {
    duration > Time::ZERO && shortfall > WAKING_DELAY.max(duration / PARTS)
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { asked, duration, cause } = *self;
        write!(f, "the rate of {asked} was not sustained: ")?;
        match cause {
            Cause::Behind { by, has_idle_core } => {
                let remedy = if has_idle_core { " or use more workers" } else { "" };
                write!(f, "{duration} of traffic took {}, ", duration + by)?;
                write!(f, "so gaps and latencies include the host's lateness; lower --rate{remedy}")
            }
            Cause::Shed(shed) => write!(f, "{shed} of {duration} were shed, since a host fell behind; lower --rate"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn achieved_bps(duration_ms: u64, behind_us: u64) -> Option<u64> {
        let asked = Rate::from_bps(40_000_000_000);
        Shortfall::by_lateness(asked, Time::from_millis(duration_ms), Time::from_micros(behind_us), false)
            .map(Shortfall::achieved_bps)
    }

    #[test]
    fn a_node_carries_the_share_that_it_does_not_shed() {
        let carried = |shed_ms| {
            Shortfall::by_shedding(Rate::from_bps(10_000_000_000), Time::from_secs(2), Time::from_millis(shed_ms))
        };
        assert_eq!([20, 1_500].map(|ms| carried(ms).map(Shortfall::achieved_bps)), [None, Some(2_500_000_000)]);
    }

    #[test]
    fn a_run_may_end_a_millisecond_or_a_hundredth_behind() {
        assert_eq!([achieved_bps(10, 1_000), achieved_bps(10, 1_001)], [None, Some(36_300_000_000)]);
        assert_eq!([achieved_bps(1_000, 10_000), achieved_bps(1_000, 10_001)], [None, Some(39_600_000_000)]);
        assert_eq!(achieved_bps(100, 470_000), Some(7_010_000_000));
    }
}
