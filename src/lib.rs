//! An optical line-card dataplane emulator for Coded Path Protection.
//!
//! The backup streams of several connections are XORed onto shared fibre, so a cut is repaired by decoding, with no
//! signalling. [`run`] carries real bytes over a [`Plan`] under the faults of a [`Scenario`], checks every byte that is
//! delivered, and returns a [`Report`].
//!
//! ```
//! use oxcard::{Plan, Scenario, Verdict};
//!
//! let plan = Plan::load("two-connections")?;
//! let report = oxcard::run(&plan, &Scenario::from_toml("cut = 'S1-D1@1ms+2ms'")?)?;
//! assert_eq!((report.verdict, report.totals.lost), (Verdict::Pass, 0));
//! assert!(report.totals.recovered > 0);
//! # Ok::<(), oxcard::Error>(())
//! ```
//!
//! The default `cli` feature builds the `oxcard` command. The library needs none of it, so a program that only calls
//! the library can set `default-features = false`.

// The lower layers hold many small items that only the commands call. Marking each with the feature would clutter
// them all, so dead code is looked for in the default build, which compiles every caller.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod base;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod client;
mod fault;
mod frame;
mod judge;
mod line;
#[cfg(feature = "cli")]
mod network;
mod plan;
#[cfg(feature = "cli")]
mod planner;
mod port;
mod report;
mod runtime;
mod scenario;
#[cfg(feature = "cli")]
mod tools;

use std::ops::ControlFlow;

pub use oxcard_kernels as kernels;

pub use crate::base::error::Error;
pub use crate::client::Counts;
pub use crate::plan::{Plan, Scheme};
pub use crate::port::{Delivered, Stepper};
pub use crate::report::{FlowReport, Report, Verdict};
pub use crate::runtime::Losses;
pub use crate::scenario::Scenario;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use crate::tools::bench::workloads;
#[cfg(all(feature = "cli", any(fuzzing, test)))]
#[doc(hidden)]
pub use crate::tools::fuzzing;

/// Runs `plan` under `scenario` on pinned worker threads, and waits for the report.
///
/// A run that loses or corrupts frames is no error: its report's verdict says so.
pub fn run(plan: &Plan, scenario: &Scenario) -> Result<Report, Error> {
    let setup = scenario.setup(plan, &scenario::Settings::default())?;
    setup.attachments.check_outputs(std::iter::empty(), &[])?;
    let outcome = runtime::execute(plan, &setup, |_| ControlFlow::Continue(()))?;
    let report = Report::new(plan, &setup, &outcome).with_network(plan);
    outcome.files_written.map(|()| report)
}
