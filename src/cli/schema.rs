//! `oxcard schema`

use clap::{Args, ValueEnum};
use schemars::schema_for;

use super::{Status, terminal};
use crate::base::error::Result;
use crate::plan::PlanFile;
use crate::scenario::{PeersFile, Settings};
use crate::tools::AnyReport;

/// Print the JSON Schema of a kind of file
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard schema plan")]
pub struct Schema {
    /// The kind of file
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
