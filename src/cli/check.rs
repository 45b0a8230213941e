//! `oxcard check`

use std::path::PathBuf;

use clap::Args;

use super::{Status, terminal};
use crate::base::error::{Error, Result};
use crate::base::units::counted;
use crate::plan::Reading;
use crate::report::{CheckReport, Describe};

/// Check a plan against the rules of its scheme, and list every violation
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard check nsfnet
  oxcard check configs/plans/tree.json --json")]
pub struct Check {
    /// A plan file, or the name of a built-in plan
    plan: PathBuf,

    /// Warn of each span that needs more wavelengths than this
    #[arg(long, value_name = "N")]
    wavelengths: Option<u32>,

    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

impl Check {
    pub(super) fn execute(self) -> Result<Status> {
        let report = CheckReport::new(Reading::load(&self.plan)?, self.wavelengths);
        terminal::warn(report.warnings());
        if self.json {
            terminal::print_json(&report)?;
        }
        if !report.valid {
            let violations: String = report.violations.iter().map(|violation| format!("\n{violation}")).collect();
            return Err(
                Error::new(counted(report.violations.len(), "violation") + &violations).in_file(self.plan.display())
            );
        }
        if !self.json {
            terminal::print(report.document())?;
        }
        Ok(Status::Pass)
    }
}
