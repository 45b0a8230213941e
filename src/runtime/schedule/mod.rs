//! Scheduling: when each port is asked to act. What it then does is the port's own business.

pub mod clock;
pub mod timetable;
