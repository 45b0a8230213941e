//! The measuring commands. `docs/performance.md` gives their methods.

#[cfg(unix)]
pub mod kernels;
pub mod restoration;
pub mod throughput;
pub mod udp;
pub mod workloads;

/// The middle of `samples`, which one stall of the host does not move.
fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
