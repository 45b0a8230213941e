//! The command line: one file per command, each thin over the library. Not part of the library's API.

mod allocator;
mod availability;
mod bench;
mod check;
mod compare;
mod completions;
mod dissector;
mod explain;
mod monitor;
mod node;
mod output;
mod own_kernel;
mod plan;
mod report;
mod run;
mod schema;
#[cfg(unix)]
mod selftest;
mod soak;
mod split;
mod terminal;
mod vectors;

use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

pub use self::allocator::Allocator;
use crate::base::error::Result;
use crate::plan::{Plan, Scheme};
use crate::report::Verdict;

/// An optical line-card dataplane emulator for Coded Path Protection
#[derive(Parser)]
#[command(
    version,
    after_help = "Examples:
  oxcard run
  oxcard plan configs/networks/cost239.csv -o plan.json
  oxcard run plan.json --html run.html
  oxcard compare cost239 --effort 0.1

Words:
  plan     A network, with each connection's primary path and its protection path
  span     The pair of fibres between two nodes, which a cut takes down
  end      Where a connection meets its client, written c1@S1. A flow is one direction between two
  parity   What an end sends on its protection path: the XOR of what it sent and received
  group    Connections whose parity is XORed onto shared fibre, at junctions written g1@A
  gap      How long a client waits for a frame after a cut. Hitless delivery turns it into latency
  kernel   The routine that XORs buffers, such as avx2, or the portable wide and scalar
  clock    Virtual: emulated time, run as fast as the host can. Real: paced by the wall clock
  buffers  Full: each line holds rate × delay, as on a card. Lean: just a burst, for the same results

Exit status: 0 pass, 1 fail, 2 bad input or a host that cannot do what was asked."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(Box<run::Run>),
    Check(check::Check),
    Plan(Box<plan::Plan>),
    Compare(Box<compare::Compare>),
    Availability(Box<availability::Availability>),
    Explain(explain::Explain),
    Split(split::Split),
    Vectors(Box<vectors::Vectors>),
    Dissector(dissector::Dissector),
    #[cfg(unix)]
    Selftest(selftest::Selftest),
    Bench(Box<bench::Bench>),
    Soak(Box<soak::Soak>),
    Node(Box<node::Node>),
    Report(report::Report),
    Schema(schema::Schema),
    Completions(completions::Completions),
}

/// The exit status.
#[derive(Clone, Copy)]
enum Status {
    Pass = 0,
    Fail = 1,
    BadInput = 2,
}

impl Status {
    /// The status of a command whose files were, or were not, `saved`. If both the verdict and the saving failed, the
    /// error is printed but the status is that of the verdict.
    fn after_saving(verdict: Verdict, saved: Result<()>) -> Result<Self> {
        match (saved, verdict) {
            (Err(error), Verdict::Pass) => return Err(error),
            (Err(error), Verdict::Fail) => terminal::note("error", error),
            (Ok(_), _) => {}
        }
        Ok(verdict.into())
    }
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
    allocator::prepare();
    let result = match Cli::parse().command {
        Command::Run(run) => run.execute(),
        Command::Check(check) => check.execute(),
        Command::Explain(explain) => explain.execute(),
        Command::Split(split) => split.execute(),
        Command::Vectors(vectors) => vectors.execute(),
        Command::Dissector(dissector) => dissector.execute(),
        Command::Plan(plan) => plan.execute(),
        Command::Compare(compare) => compare.execute(),
        Command::Availability(availability) => availability.execute(),
        #[cfg(unix)]
        Command::Selftest(selftest) => selftest.execute(),
        Command::Bench(bench) => bench.execute(),
        Command::Soak(soak) => soak.execute(),
        Command::Node(node) => node.execute(),
        Command::Report(report) => report.execute(),
        Command::Schema(schema) => schema.execute(),
        Command::Completions(completions) => completions.execute(Cli::command()),
    };
    let status = result.unwrap_or_else(|error| {
        terminal::note("error", &error);
        if error.is_failure() { Status::Fail } else { Status::BadInput }
    });
    ExitCode::from(status as u8)
}

/// The soak that a command line of plain words asks for.
#[cfg(test)]
pub(crate) fn soak_of(line: &str) -> crate::tools::soak::Soak {
    let Command::Soak(soak) = Cli::try_parse_from(line.split(' ')).unwrap().command else {
        panic!("{line} is no soak")
    };
    soak.soak().unwrap()
}

/// The plan at `path` or built in under that name, under the `scheme` of the flag if that is given.
fn load_plan(path: &Path, scheme: Option<Scheme>) -> Result<Plan> {
    let plan = Plan::load(path)?;
    if let Some(scheme) =
        Some(scheme.unwrap_or(plan.scheme)).filter(|scheme| scheme.reroutes() && plan.has_own_traffic())
    {
        terminal::warn(&[format!(
            "scheme {scheme} has no groups, so the plan's own rates and frame sizes are not used"
        )]);
    }
    match scheme {
        Some(scheme) => plan.under(scheme).map_err(|error| error.at("--scheme")),
        None => Ok(plan),
    }
}
