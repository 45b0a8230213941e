//! The `oxcard` binary, as a user runs it.

mod bench;
mod check;
#[cfg(target_os = "linux")]
mod node;
mod packets;
mod plan;
mod run;
#[cfg(unix)]
mod selftest;
mod shards;
#[cfg(target_os = "linux")]
mod soak;
#[path = "../support/mod.rs"]
mod support;
#[cfg(target_os = "linux")]
mod udp;
