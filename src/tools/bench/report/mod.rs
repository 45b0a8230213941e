//! Each benchmark's report: its JSON form, its text, and what of it is held to a baseline.

#[cfg(unix)]
pub mod kernels;
pub mod restoration;
pub mod throughput;
pub mod udp;
