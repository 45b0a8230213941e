//! Building a run: all that happens before the first round.
//!
//! [`placement`] deals the ports out to workers, [`buffers`] sizes their memory, [`footprint`] refuses a run that will
//! not fit, [`external`] opens devices and files, and [`links`] opens sockets. Then [`memory`] or [`arrival`] joins
//! ports, lines and clients together for its schedule, or [`rerouting`] does so with switches. Memory is taken here, so
//! that the frame path need not allocate.

pub mod arrival;
pub mod buffers;
mod client;
pub mod external;
mod footprint;
pub mod links;
pub mod memory;
pub mod placement;
pub mod rerouting;
