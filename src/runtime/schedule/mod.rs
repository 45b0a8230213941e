//! Scheduling: when each port is asked to act. What it then does is the port's own business.

pub mod clock;
pub mod last_round;
pub mod timetable;

use super::monitor::EndMonitor;
use crate::client::Source;

/// What feeds an end, and what takes its deliveries.
pub struct Client {
    pub source: Source,
    pub monitor: EndMonitor,
}
