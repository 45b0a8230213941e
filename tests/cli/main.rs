//! The `oxcard` binary, as a user runs it.

mod bench;
mod check;
mod run;
#[cfg(unix)]
mod selftest;
#[path = "../support/mod.rs"]
mod support;
