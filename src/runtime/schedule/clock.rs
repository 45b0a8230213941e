//! The two clocks. Deadlines are in emulated time under both, so a stalled host makes frames late, never lost.

use std::time::Instant;

use crate::base::units::{Period, Time};

#[derive(Clone, Copy, Debug)]
pub enum Clock {
    /// Everything is due already.
    Virtual,
    /// Emulated time was `origin` at `epoch`. `Instant` is monotonic, unlike a cycle counter after a migration.
    Real { epoch: Instant, origin: Time },
}

impl Clock {
    /// How far emulated time may run.
    #[inline]
    pub fn limit(self) -> Time {
        self.stamp(Time::NEVER)
    }

    /// How far apart the stamps are of things that all happen now, and were scheduled a `period` apart.
    #[inline]
    pub fn spacing(self, period: Period) -> Time {
        match self {
            Self::Virtual => period.length(),
            Self::Real { .. } => Time::ZERO,
        }
    }

    /// The time of something that happens now and was scheduled for `due`.
    #[inline]
    pub fn stamp(self, due: Time) -> Time {
        match self {
            Self::Virtual => due,
            Self::Real { epoch, origin } => origin + epoch.elapsed().into(),
        }
    }
}
