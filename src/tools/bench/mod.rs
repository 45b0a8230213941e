//! The measuring commands. `docs/performance.md` gives their methods.
//!
//! Each benchmark has a file here that measures, and one in [`report`] for what it found. [`page`] draws them.

#[cfg(unix)]
mod isal;
#[cfg(unix)]
pub mod kernels;
mod lab;
pub mod page;
#[cfg(unix)]
mod race;
pub mod report;
pub mod restoration;
pub mod throughput;
pub mod udp;
pub mod workloads;

use crate::base::error::{Error, Result};
use crate::base::units::Rate;
use crate::report::Report;

/// Bisects, in so many `steps`, for the highest rate under `ceiling_bps` at which a run `passes`.
///
/// A rate that fails is tried once more, since one stall of the host can fail a run at any rate. `None` if no rate that
/// was tried passed.
fn highest_rate(ceiling_bps: f64, steps: usize, mut passes: impl FnMut(Rate) -> Result<bool>) -> Result<Option<Rate>> {
    let mut low_bps = 0.0;
    let mut high_bps = ceiling_bps;
    let mut best = None;
    for _ in 0..steps {
        let rate = Rate::from_bps(((low_bps + high_bps) / 2.0) as u64);
        if passes(rate)? || passes(rate)? {
            low_bps = rate.bps() as f64;
            best = Some(rate);
        } else {
            high_bps = rate.bps() as f64;
        }
    }
    Ok(best)
}

/// Ends a benchmark, since the speed of a dataplane that is wrong means nothing.
fn failed_run(report: &Report) -> Error {
    Error::failure(format!("a run of the benchmark failed\n{report}"))
}

/// The middle of `samples`, which one stall of the host does not move.
fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// From the least of `samples` to the greatest.
fn spread(samples: &[f64]) -> f64 {
    let [least, most] = [f64::min, f64::max].map(|extreme| samples.iter().copied().reduce(extreme).unwrap_or(0.0));
    most - least
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bisection_closes_on_the_limit_from_below_and_forgives_one_failure_at_each_rate() {
        let mut last_tried = None;
        let fails_each_first_try = |rate: Rate| Ok(last_tried.replace(rate) == Some(rate) && rate.bps() <= 41_500);
        assert_eq!(highest_rate(64_000.0, 6, fails_each_first_try).unwrap(), Some(Rate::from_bps(41_000)));
        assert_eq!(highest_rate(64_000.0, 6, |_| Ok(false)).unwrap(), None);
    }
}
