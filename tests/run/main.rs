//! Whole runs, through the library.

mod coded_schemes;
mod determinism;
mod faults;
mod flaps;
mod line_cards;
mod manual;
mod properties;
mod recovery;
mod relaxed;
mod rerouting;
#[path = "../support/mod.rs"]
mod support;
