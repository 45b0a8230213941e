//! The `oxcard` binary, as a user runs it.

mod check;
mod run;
#[path = "../support/mod.rs"]
mod support;
