//! Whole runs, through the library.

mod determinism;
mod faults;
mod properties;
mod recovery;
mod relaxed;
mod rerouting;
#[path = "../support/mod.rs"]
mod support;
