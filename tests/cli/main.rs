//! The `oxcard` binary, as a user runs it.

mod availability;
mod bench;
mod check;
mod compare;
mod help;
#[cfg(target_os = "linux")]
mod host;
mod json;
mod line_cards;
#[cfg(target_os = "linux")]
mod memory;
#[cfg(target_os = "linux")]
mod node;
#[cfg(target_os = "linux")]
mod outputs;
mod packets;
mod pages;
mod plan;
#[cfg(target_os = "linux")]
mod plan_signals;
mod released;
mod report;
mod risks;
mod run;
mod saved_reports;
mod scheme_files;
#[cfg(unix)]
mod selftest;
mod services;
mod shards;
#[cfg(target_os = "linux")]
mod soak;
mod soak_reports;
#[path = "../support/mod.rs"]
mod support;
mod syntax;
#[cfg(target_os = "linux")]
mod tap;
#[cfg(target_os = "linux")]
mod udp;
mod vectors;
