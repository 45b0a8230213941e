//! The cross-connect's ports: ends, junctions, and the alignment of their inputs.
//!
//! These are plain state machines with no I/O, threads or clock. They are handed a round's frames and write the next
//! ones. They know nothing of faults but what those frames, or their absence, show.
//!
//! An input is an `&mut Option<Frame>`: `None` if nothing came in time, and set to `None` by a port that finds the
//! payload damaged.

mod align;
mod end;
mod junction;
mod mute;
mod stepper;

pub use align::{Aligner, InputCounts};
pub use end::{Delivery, End, Protection};
pub use junction::{Junction, MOST_ARMS};
pub use stepper::{Delivered, Stepper};

#[cfg(test)]
mod tests;
