//! The command line: one file per command, each thin over the library. Not part of the library's API.

mod bench;
mod check;
mod run;
#[cfg(unix)]
mod selftest;
mod terminal;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::report::Verdict;

/// An optical line-card dataplane emulator for Coded Path Protection
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 pass, 1 fail, 2 bad input or a host that cannot do what was asked.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(Box<run::Run>),
    Check(check::Check),
    #[cfg(unix)]
    Selftest(selftest::Selftest),
    Bench(bench::Bench),
}

/// The exit status.
#[derive(Clone, Copy)]
enum Status {
    Pass = 0,
    Fail = 1,
    BadInput = 2,
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Pass => Self::Pass,
            Verdict::Fail => Self::Fail,
        }
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Run(run) => run.execute(),
        Command::Check(check) => check.execute(),
        #[cfg(unix)]
        Command::Selftest(selftest) => selftest.execute(),
        Command::Bench(bench) => bench.execute(),
    };
    let status = result.unwrap_or_else(|error| {
        terminal::note("error", &error);
        if error.is_failure() { Status::Fail } else { Status::BadInput }
    });
    ExitCode::from(status as u8)
}
