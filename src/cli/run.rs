//! `oxcard run`

use std::ops::ControlFlow;
use std::path::PathBuf;

use clap::Args;

use super::Status;
use super::terminal::{self, Interrupt, Progress};
use crate::error::Result;
use crate::plan::Plan;
use crate::report::{Detail, Report};
use crate::runtime;
use crate::scenario::{Scenario, Settings};

/// Carry traffic over a plan, cut spans, and check every byte
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard run
  oxcard run two-connections --cut S1-D1@10ms+20ms --delivery immediate -v
  oxcard run two-connections --scenario bad-fibre --json")]
pub struct Run {
    /// A plan file, or a built-in plan: two-connections, tree, relaxed, cost239, nsfnet
    #[arg(default_value = "cost239")]
    plan: PathBuf,

    /// A scenario file, or a built-in one: single-cut, double-cut, bad-fibre. Flags override its keys
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,

    #[command(flatten)]
    flags: Settings,
}

impl Run {
    pub(super) fn execute(self) -> Result<Status> {
        let plan = Plan::load(&self.plan)?;
        let scenario = self.scenario.as_ref().map(Scenario::load).transpose()?.unwrap_or_default();
        let setup = scenario.setup(&plan, &self.flags)?;

        let (interrupt, mut progress) = (Interrupt::catch()?, Progress::new());
        let outcome = runtime::execute(&plan, &setup, move |share| {
            progress.show(share);
            if interrupt.raised() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;

        let report = Report::new(&plan, &setup, &outcome);
        report.warnings.iter().for_each(|warning| terminal::note("warning", warning));
        match scenario.under(&self.flags) {
            Settings { json: true, .. } => terminal::print_json(&report)?,
            Settings { verbose: true, .. } => terminal::print(format_args!("{report}{}", Detail(&report)))?,
            _ => terminal::print(&report)?,
        }
        Ok(report.verdict.into())
    }
}
