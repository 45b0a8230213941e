//! An optical line-card dataplane emulator for Coded Path Protection.
//!
//! The backup streams of several connections are XORed onto shared fibre, so a cut is repaired by decoding, with no
//! signalling. [`run`] carries real bytes over a [`Plan`] under the faults of a [`Scenario`], checks every byte that is
//! delivered, and returns a [`Report`].
//!
//! ```
//! use std::time::Duration;
//!
//! use oxcard::{Plan, Scenario, Verdict};
//!
//! let plan = Plan::load("two-connections")?;
//! let scenario = Scenario::default().with_cut("S1-D1", Duration::from_millis(1), Some(Duration::from_millis(2)));
//! let report = oxcard::run(&plan, &scenario)?;
//! assert_eq!((report.verdict, report.totals.lost), (Verdict::Pass, 0));
//! assert!(report.totals.recovered > 0);
//! # Ok::<(), oxcard::Error>(())
//! ```
//!
//! | To | Start at | Example in `examples/` |
//! | --- | --- | --- |
//! | Run a plan under faults | [`run`], [`Scenario`] | `run_with_a_cut.rs` |
//! | Read a network and plan it | `Network::load`, `Network::plan` | `plan_two_schemes.rs` |
//! | Compare schemes | `Network::compare` | `compare_schemes.rs` |
//! | Get minutes of downtime a year | [`availability`] | `downtime.rs` |
//! | Step a tree's ports by hand | [`Stepper`] | `step_by_hand.rs`, `step_many_rounds.rs` |
//! | XOR buffers | [`kernels`] | `call_the_kernels.rs` |
//!
//! # Features
//!
//! - `planner` adds `Network`, with the readers of its file formats and the planner.
//! - `cli`, the default, builds the `oxcard` command, and takes in `planner`.
//!
//! A program that only calls the library can set `default-features = false`.

// The lower layers hold many small items that only the commands call. Marking each with the feature would clutter
// them all, so dead code is looked for in the default build, which compiles every caller.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(feature = "planner")]
mod api;
mod base;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod client;
mod fault;
mod frame;
mod judge;
mod line;
#[cfg(feature = "planner")]
mod network;
mod plan;
#[cfg(feature = "planner")]
mod planner;
mod port;
mod report;
mod runtime;
mod scenario;
mod tools;

use std::ops::ControlFlow;

pub use oxcard_kernels as kernels;

#[cfg(feature = "planner")]
pub use crate::api::{Comparison, Network, PlanOptions, SchemeFigures};
pub use crate::base::error::Error;
pub use crate::client::Counts;
pub use crate::plan::{Plan, Scheme, Survive};
pub use crate::port::{Delivered, Stepper};
pub use crate::report::{FlowReport, Report, Verdict};
pub use crate::runtime::Losses;
pub use crate::scenario::Scenario;
pub use crate::tools::availability::{AvailabilityReport, Downtime, Outages};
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

/// Measures how long each connection of `plan` is down in a year, by running every cut and every pair of cuts.
///
/// ```
/// let report = oxcard::availability(&oxcard::Plan::load("tree")?, oxcard::Outages::default())?;
/// println!("{} is down for {:.3} minutes a year", report.connections[0].id, report.connections[0].downtime_min);
/// # Ok::<(), oxcard::Error>(())
/// ```
pub fn availability(plan: &Plan, outages: Outages) -> Result<AvailabilityReport, Error> {
    tools::availability::measure(plan, outages, &scenario::Settings::default(), |_| ())
}
