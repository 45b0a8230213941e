//! The two clocks. Deadlines are in emulated time under both, so a stalled host makes frames late, never lost.

use std::time::Instant;

use crate::base::units::{Period, Time};
use crate::client::Times;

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

    /// The times of frames that are all handled now, and were scheduled a `period` apart from `due` on.
    #[inline]
    pub fn times(self, due: Time, period: Period) -> Times {
        let spacing = if let Self::Virtual = self { period.length() } else { Time::ZERO };
        Times { first: self.stamp(due), spacing }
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
