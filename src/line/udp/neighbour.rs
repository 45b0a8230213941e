//! Which datagrams the port at the far end of a line takes.
//!
//! A released node drops the kinds of a later version, and the first would take a correction for a second copy. So a
//! port sends whole frames until it has heard better from its neighbour. It greets that neighbour now and then, to say
//! what it takes itself.

use super::envelope::{Kind, Version};
use crate::base::units::Time;

const GREET_EVERY: Time = Time::from_millis(250);
/// A neighbour that keeps sending only an earlier version for this long has missed four greetings of its own, so it has
/// been replaced by an older build.
const LAPSE: Time = Time::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Neighbour {
    version: Version,
    /// It may be a released node.
    may_be_older: bool,
    next_greeting: Time,
    last_heard: Time,
    /// Since when it has kept speaking, and only in earlier versions than `version`.
    lapsing_since: Option<Time>,
}

impl Neighbour {
    /// A port that may be of any release.
    pub const UNKNOWN: Self = Self {
        version: Version::WholeFrames,
        may_be_older: true,
        next_greeting: Time::ZERO,
        last_heard: Time::ZERO,
        lapsing_since: None,
    };
    /// A port in this process, or of a scheme that no earlier release ran over sockets.
    pub const KNOWN: Self = Self { version: Version::IdleRuns, may_be_older: false, ..Self::UNKNOWN };

    pub fn version(&self) -> Version {
        self.version
    }

    pub fn is_known_to_take_no_corrections(&self) -> bool {
        self.version < Version::Corrections && self.last_heard > Time::ZERO
    }

    #[inline]
    pub fn heard(&mut self, kind: Kind, now: Time) {
        if !self.may_be_older {
            return;
        }
        // One that has just started has much to learn, and need not wait for it.
        if kind == Kind::Greeting || kind.version() > self.version {
            self.next_greeting = now;
        }
        // Silence says nothing of what it runs.
        let was_silent = now - std::mem::replace(&mut self.last_heard, now) > GREET_EVERY;
        let since = self.lapsing_since.filter(|_| !was_silent).unwrap_or(now);
        self.lapsing_since = Some(since);
        if kind.version() >= self.version || now - since > LAPSE {
            (self.version, self.lapsing_since) = (kind.version(), None);
        }
    }

    /// Whether to greet it `now`.
    pub fn is_due_a_greeting(&mut self, now: Time) -> bool {
        let is_due = self.may_be_older && self.next_greeting <= now;
        if is_due {
            self.next_greeting = now + GREET_EVERY;
        }
        is_due
    }
}
