//! The tools that are built on runs and plans. Each has a folder, with its own report.

pub mod bench;
pub mod explain;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
pub mod html;
pub mod report;
#[cfg(unix)]
pub mod selftest;
pub mod soak;
