//! How long a search goes on, and how much worse a result it accepts on the way.
//!
//! A signal ends the search that is under way. Those that its plan still needs then run briefly, because a plan that
//! skipped them would be little better than 1+1. They share one allowance of time, however many they are.

use std::time::{Duration, Instant};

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
    /// When it must end, if it began after a signal.
    pub deadline: Option<Instant>,
}

impl CoolingSchedule {
    pub const EPOCHS: u64 = 64;
    /// About a fifth of a second's work.
    const BRIEF_WORK: u64 = 10_000_000;
    /// Little work does not make a large search short, since each of its many tasks makes at least one move. So all
    /// searches end within this time of a signal, which leaves half a second of the two to check and write the plan.
    const BRIEF_TIME: Duration = Duration::from_millis(1_500);

    /// For a search that begins now.
    pub fn new(seed: u64, work: u64, first_threshold: Cost) -> Self {
        let deadline = stop::requested_at().map(|signal| Self::brief_deadline(signal, Instant::now()));
        let work = if deadline.is_some() { work.min(Self::BRIEF_WORK) } else { work };
        Self { seed, work, first_threshold, deadline }
    }

    /// A search that begins at `start` takes half of the time that is left, so that each later search gets some too.
    fn brief_deadline(signal: Instant, start: Instant) -> Instant {
        start + (signal + Self::BRIEF_TIME).saturating_duration_since(start) / 2
    }

    /// Whether the search must end now, with the best that it has.
    pub fn is_interrupted(self) -> bool {
        match self.deadline {
            Some(deadline) => Instant::now() >= deadline,
            None => stop::is_requested(),
        }
    }

    /// The most by which a move in `epoch` may raise the cost and still be kept.
    pub fn threshold(self, epoch: u64) -> Cost {
        Cost(self.first_threshold.0 * (Self::EPOCHS - 1 - epoch) as i64 / Self::EPOCHS as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_that_began_after_a_signal_ends_at_its_deadline_whatever_work_is_left() {
        let ending_in = |time| CoolingSchedule {
            deadline: Some(Instant::now() + time),
            ..CoolingSchedule::new(1, u64::MAX, Cost(0))
        };
        assert!(ending_in(Duration::ZERO).is_interrupted());
        assert!(!ending_in(Duration::from_secs(3_600)).is_interrupted());
    }

    #[test]
    fn any_number_of_searches_after_a_signal_each_get_time_and_share_one_allowance() {
        let signal = Instant::now();
        let mut start = signal;
        for _ in 0..10 {
            let end = CoolingSchedule::brief_deadline(signal, start);
            assert!(start < end && end <= signal + CoolingSchedule::BRIEF_TIME);
            start = end;
        }
        let late = signal + Duration::from_secs(60);
        assert_eq!(CoolingSchedule::brief_deadline(signal, late), late);
    }
}
