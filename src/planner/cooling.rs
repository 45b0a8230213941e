//! How long a search goes on, and how much worse a result it accepts on the way.

use super::graph::Cost;

/// How long a search goes on, and how it cools.
#[derive(Clone, Copy)]
pub struct CoolingSchedule {
    pub seed: u64,
    /// In the router's units.
    pub work: u64,
    /// The first threshold.
    pub first_threshold: Cost,
}

impl CoolingSchedule {
    pub const EPOCHS: u64 = 64;

    pub fn threshold(self, epoch: u64) -> Cost {
        Cost(self.first_threshold.0 * (Self::EPOCHS - 1 - epoch) as i64 / Self::EPOCHS as i64)
    }
}
