//! The two clocks. Deadlines are in emulated time under both, so a stalled host makes frames late, never lost.

use std::time::Instant;

use crate::base::units::Time;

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

    /// The time of something that happens now and was scheduled for `due`.
    #[inline]
    pub fn stamp(self, due: Time) -> Time {
        match self {
            Self::Virtual => due,
            Self::Real { epoch, origin } => origin + epoch.elapsed().into(),
        }
    }
}
