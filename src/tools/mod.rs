//! The tools that are built on runs and plans. Each has a folder, with its own report and page.

mod any_report;
pub mod availability;
mod batch;
pub mod bench;
pub mod compare;
pub mod explain;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
#[cfg(unix)]
pub mod library;
#[cfg(unix)]
pub mod selftest;
pub mod soak;
pub mod vectors;

pub use self::any_report::AnyReport;
