//! The tools that are built on runs and plans. Each has a folder, with its own report and page.

#[cfg(feature = "cli")]
mod any_report;
pub mod availability;
mod batch;
#[cfg(feature = "cli")]
pub mod bench;
#[cfg(feature = "planner")]
pub mod compare;
#[cfg(feature = "cli")]
pub mod explain;
#[cfg(all(feature = "cli", any(fuzzing, test)))]
pub mod fuzzing;
#[cfg(all(feature = "cli", unix))]
pub mod library;
#[cfg(all(feature = "cli", unix))]
pub mod selftest;
#[cfg(feature = "cli")]
pub mod soak;
#[cfg(feature = "cli")]
pub mod vectors;

#[cfg(feature = "cli")]
pub use self::any_report::AnyReport;
