//! Building a run: all that happens before the first round.
//!
//! [`placement`] deals the ports out to workers, [`buffers`] sizes their lines, [`external`] opens devices and files,
//! and [`timetable`] joins ports, lines and clients together. All memory is taken here, so that the frame path
//! allocates nothing.

pub mod buffers;
mod client;
pub mod external;
pub mod placement;
pub mod timetable;
