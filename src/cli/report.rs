//! `oxcard report`

use std::path::PathBuf;

use clap::Args;

use super::{Status, terminal};
use crate::bench::restoration::RestorationReport;
use crate::bench::throughput::ThroughputReport;
use crate::error::{Error, Result};
use crate::merge::{Saved, merge};
use crate::{report, soak};

/// Show a saved report, or merge those of a job's shards
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard report night/*.json
  oxcard report night/*.json --json > merged.json")]
pub struct Report {
    /// Reports of run, soak or bench, as --json or --out wrote them
    #[arg(required = true, value_name = "FILE.json")]
    files: Vec<PathBuf>,

    /// Print the report as one JSON document
    #[arg(long)]
    json: bool,

    /// List every flow, and every port or core
    #[arg(long, short)]
    verbose: bool,
}

impl Report {
    pub(super) fn execute(self) -> Result<Status> {
        let files = self.files.iter().map(|path| Saved::load(path)).collect::<Result<Vec<_>>>()?;
        let first = &files[0];
        if let Some(other) =
            files[1..].iter().find(|file| file.command != first.command || !["run", "soak"].contains(&&*first.command))
        {
            let problem = format!(
                "a {:?} report does not merge with the {:?} report in {}",
                other.command,
                first.command,
                first.path.display()
            );
            return Err(Error::new(problem)
                .in_file(other.path.display())
                .mend("merge only the shards of one run or one soak"));
        }
        match &*first.command {
            "run" | "node" => {
                let merged: report::Report = merge(&files)?;
                terminal::show_in_detail(&merged, self.json, self.verbose.then_some(report::Detail(&merged)))?;
                Ok(merged.verdict.into())
            }
            "soak" => {
                let merged: soak::SoakReport = merge(&files)?;
                terminal::show_in_detail(&merged, self.json, self.verbose.then_some(soak::Detail(&merged)))?;
                Ok(merged.verdict.into())
            }
            "bench restoration" => {
                let saved: RestorationReport = first.parse()?;
                terminal::show(&saved, self.json).map(|()| saved.verdict.into())
            }
            "bench throughput" => terminal::show(&first.parse::<ThroughputReport>()?, self.json).map(|()| Status::Pass),
            "bench udp" => {
                terminal::show(&first.parse::<crate::bench::udp::UdpReport>()?, self.json).map(|()| Status::Pass)
            }
            #[cfg(unix)]
            "bench kernels" => terminal::show(&first.parse::<crate::bench::kernels::KernelsReport>()?, self.json)
                .map(|()| Status::Pass),
            other => Err(Error::new(format!("holds the output of {other:?}"))
                .in_file(first.path.display())
                .mend("give a report of run, soak or bench")),
        }
    }
}
