//! What became of the datagrams.

use std::ops::AddAssign;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What became of the datagrams. Each that came in is counted once, and an idle run is one however long it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Datagrams {
    /// Datagrams of all kinds that the kernel took.
    pub sent: u64,
    /// The kernel would not take them, as when a link is down.
    pub unsent: u64,
    /// Frames, idle runs and signals that a port took.
    pub accepted: u64,
    /// Short, damaged in the header, or for no line from that sender.
    pub malformed: u64,
    pub unknown_sender: u64,
    /// From a peer with another plan, frame size or settings.
    pub mismatched: u64,
    /// For a round whose deadline had passed.
    pub stale: u64,
    /// For a round too far in the future.
    pub early: u64,
    pub duplicate: u64,
    /// Corrections handed to a socket, for terms that came after their round had gone out.
    #[serde(default)]
    pub corrections_sent: u64,
    /// Corrections that a port took.
    #[serde(default)]
    pub corrections_accepted: u64,
    /// Greetings and welcomes, by which neighbours say what they take and ask for pauses.
    #[serde(default)]
    pub greetings: u64,
    /// A port or a worker had no room for them.
    #[serde(default)]
    pub overflow: u64,
    /// The kernel's own count of what it dropped on the way in, mostly for a full receive buffer. It may count several
    /// datagrams that it had joined as one.
    #[serde(default)]
    pub kernel_drops: u64,
}

impl Datagrams {
    /// Frames, corrections and greetings together, as `sent` counts them.
    pub(crate) fn all_accepted(&self) -> u64 {
        self.accepted.saturating_add(self.corrections_accepted).saturating_add(self.greetings)
    }
}

impl AddAssign for Datagrams {
    fn add_assign(&mut self, other: Self) {
        for (sum, count) in [
            (&mut self.sent, other.sent),
            (&mut self.unsent, other.unsent),
            (&mut self.accepted, other.accepted),
            (&mut self.malformed, other.malformed),
            (&mut self.unknown_sender, other.unknown_sender),
            (&mut self.mismatched, other.mismatched),
            (&mut self.stale, other.stale),
            (&mut self.early, other.early),
            (&mut self.duplicate, other.duplicate),
            (&mut self.corrections_sent, other.corrections_sent),
            (&mut self.corrections_accepted, other.corrections_accepted),
            (&mut self.greetings, other.greetings),
            (&mut self.overflow, other.overflow),
            (&mut self.kernel_drops, other.kernel_drops),
        ] {
            *sum = sum.saturating_add(count);
        }
    }
}
