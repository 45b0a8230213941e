//! What feeds the ends and takes their deliveries: a test pattern, and a sink that checks every byte of it.

mod pattern;
mod sink;

pub use pattern::{Noise, Pattern};
pub use sink::{Counts, Disruptions, Sink, Tally, Window};
