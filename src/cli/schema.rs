//! `oxcard schema`

use clap::{Args, ValueEnum};
use schemars::{JsonSchema, schema_for};

use super::{Status, terminal};
use crate::bench::restoration::RestorationReport;
use crate::bench::throughput::ThroughputReport;
use crate::bench::udp::UdpReport;
use crate::error::Result;
use crate::plan::PlanFile;
use crate::report::{PlanReport, Report};
use crate::scenario::{PeersFile, Settings};
use crate::soak::SoakReport;

/// Print the JSON Schema of a kind of file
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard schema plan")]
pub struct Schema {
    kind: Kind,

    /// Changes nothing: a schema is JSON already
    #[arg(long, hide = true)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Plan,
    Scenario,
    Peers,
    Report,
}

/// What `--json` or `--out` saves. Its `command` says which of these it is.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "only its schema is wanted")]
enum AnyReport {
    Run(Box<Report>),
    Soak(Box<SoakReport>),
    Plan(Box<PlanReport>),
    Restoration(Box<RestorationReport>),
    Throughput(Box<ThroughputReport>),
    Udp(Box<UdpReport>),
    #[cfg(unix)]
    Kernels(Box<crate::bench::kernels::KernelsReport>),
}

impl Schema {
    pub(super) fn execute(self) -> Result<Status> {
        terminal::print_json(&match self.kind {
            Kind::Plan => schema_for!(PlanFile),
            Kind::Scenario => schema_for!(Settings),
            Kind::Peers => schema_for!(PeersFile),
            Kind::Report => schema_for!(AnyReport),
        })?;
        Ok(Status::Pass)
    }
}
