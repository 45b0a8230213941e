//! The measuring commands. `docs/performance.md` gives their methods.
//!
//! Each benchmark has a file here that measures, and one in [`report`] for what it found. [`page`] draws them.

#[cfg(unix)]
pub mod kernels;
pub mod page;
pub mod report;
pub mod restoration;
pub mod throughput;
pub mod udp;
pub mod workloads;

/// The middle of `samples`, which one stall of the host does not move.
fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
