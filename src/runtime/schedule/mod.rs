//! Scheduling: when each port is asked to act. What it then does is the port's own business.
//!
//! Lines in [`memory`] keep to a timetable, or run lean. Over sockets, ports act on [`arrival`]. The rerouting
//! schemes run as [`events`].

pub mod arrival;
pub mod clock;
pub mod events;
pub mod last_round;
pub mod memory;

use super::monitor::{EndMonitor, EndOutcome};
use crate::client::Source;

/// What feeds an end, and what takes its deliveries.
pub struct Client {
    pub source: Source,
    pub monitor: EndMonitor,
}

impl Client {
    /// What it saw, beside an end that has `sent` this many rounds.
    fn outcome(&self, sent: u64, muted_rounds: u64) -> EndOutcome {
        EndOutcome { sent, muted_rounds, offered: self.source.offered(), ..self.monitor.outcome() }
    }
}
