//! How long a search goes on, and how much worse a result it accepts on the way.

use super::graph::Cost;

/// A search runs for [`Self::EPOCHS`] equal epochs, each with a lower threshold than the last.
#[derive(Clone, Copy)]
pub struct CoolingSchedule {
    pub seed: u64,
    /// The whole search's effort, in the units of [`Router::work`](super::router::Router::work).
    pub work: u64,
    /// Where the threshold starts from. It falls in equal steps, to zero in the last epoch.
    pub first_threshold: Cost,
}

impl CoolingSchedule {
    pub const EPOCHS: u64 = 64;

    /// The most by which a move in `epoch` may raise the cost and still be kept.
    pub fn threshold(self, epoch: u64) -> Cost {
        Cost(self.first_threshold.0 * (Self::EPOCHS - 1 - epoch) as i64 / Self::EPOCHS as i64)
    }
}
