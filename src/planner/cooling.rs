//! How long a search goes on, and how much worse a result it accepts on the way.
//!
//! A signal ends the search that is under way. Those that its plan still needs then run briefly, because a plan that
//! skipped them would be little better than 1+1.

use super::graph::Cost;
use crate::base::stop;

/// A search runs for [`Self::EPOCHS`] equal epochs, each with a lower threshold than the last.
#[derive(Clone, Copy)]
pub struct CoolingSchedule {
    pub seed: u64,
    /// The whole search's effort, in the units of [`Router::work`](super::router::Router::work).
    pub work: u64,
    /// Where the threshold starts from. It falls in equal steps, to zero in the last epoch.
    pub first_threshold: Cost,
    /// It began after a signal, with so little work that it may finish.
    pub is_brief: bool,
}

impl CoolingSchedule {
    pub const EPOCHS: u64 = 64;
    /// About a fifth of a second's work.
    const BRIEF_WORK: u64 = 10_000_000;

    /// For a search that begins now.
    pub fn new(seed: u64, work: u64, first_threshold: Cost) -> Self {
        let is_brief = stop::is_requested();
        let work = if is_brief { work.min(Self::BRIEF_WORK) } else { work };
        Self { seed, work, first_threshold, is_brief }
    }

    /// Whether the search must end now, with the best that it has.
    pub fn is_interrupted(self) -> bool {
        !self.is_brief && stop::is_requested()
    }

    /// The most by which a move in `epoch` may raise the cost and still be kept.
    pub fn threshold(self, epoch: u64) -> Cost {
        Cost(self.first_threshold.0 * (Self::EPOCHS - 1 - epoch) as i64 / Self::EPOCHS as i64)
    }
}
