//! Whether the port at the far end of an arm takes corrections.
//!
//! A node of the first release reads only version 1 datagrams, and would take a correction for a second copy. So a
//! port sends version 1, and a greeting now and then, until anything in version 2 has come from its neighbour.

use super::envelope::Kind;
use crate::base::units::Time;

const GREET_EVERY: Time = Time::from_millis(250);
/// A neighbour that sends only version 1 for this long has missed four greetings of its own, so it has been replaced
/// by an older build.
const LAPSE: Time = Time::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Neighbour {
    Unknown { next_greeting: Time },
    TakesCorrections { only_version_1_since: Option<Time> },
}

impl Neighbour {
    /// A port in another process.
    pub const UNKNOWN: Self = Self::Unknown { next_greeting: Time::ZERO };
    /// A port in this one.
    pub const KNOWN: Self = Self::TakesCorrections { only_version_1_since: None };

    pub fn takes_corrections(self) -> bool {
        matches!(self, Self::TakesCorrections { .. })
    }

    pub fn heard(&mut self, kind: Kind, now: Time) {
        match (kind, &mut *self) {
            (Kind::Version2(_) | Kind::Greeting, _) => *self = Self::KNOWN,
            (Kind::Version1, Self::Unknown { .. }) => {}
            (Kind::Version1, Self::TakesCorrections { only_version_1_since: since }) => {
                if now - *since.get_or_insert(now) > LAPSE {
                    *self = Self::UNKNOWN;
                }
            }
        }
    }

    /// Whether to send it a greeting `now`.
    pub fn is_due_a_greeting(&mut self, now: Time) -> bool {
        let is_due = matches!(*self, Self::Unknown { next_greeting } if next_greeting <= now);
        if is_due {
            *self = Self::Unknown { next_greeting: now + GREET_EVERY };
        }
        is_due
    }
}
