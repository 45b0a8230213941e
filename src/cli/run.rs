//! `oxcard run`

use std::ops::ControlFlow;
use std::path::PathBuf;

use clap::Args;

use super::Status;
use super::output::{Junit, Output};
use super::own_kernel::OwnKernel;
use super::terminal::{self, Interrupt, Progress};
use crate::base::error::Result;
use crate::base::save::{self, OutFolder};
use crate::base::shard::Shard;
use crate::plan::Scheme;
use crate::report::{self, Report};
use crate::runtime;
use crate::scenario::{Scenario, Settings};
use crate::tools::AnyReport;

/// Carry traffic over a plan, cut spans, and check every byte
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard run --html run.html
  oxcard run two-connections --cut S1-D1@10ms+20ms --delivery immediate -v
  oxcard run two-connections --scenario bad-fibre --json
  oxcard run tree --scheme g1+n --delivery immediate
  oxcard run two-connections --transport udp --cut S1-D1@10ms+20ms")]
pub struct Run {
    /// A plan file, or a built-in plan: two-connections, tree, relaxed, one-plus-one, diversity-coding, one-plus-n,
    /// cost239, nsfnet
    #[arg(default_value = "cost239")]
    plan: PathBuf,

    /// Run the plan's paths under another scheme, if they keep its rules [default: the plan's own]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    scheme: Option<Scheme>,

    /// A scenario file, or a built-in one: single-cut, double-cut, bad-fibre, real-cards. Flags override its keys
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,

    #[command(flatten)]
    flags: Settings,

    #[command(flatten)]
    junit: Junit,

    #[command(flatten)]
    own_kernel: OwnKernel,
}

impl Run {
    pub(super) fn execute(self) -> Result<Status> {
        let plan = super::load_plan(&self.plan, self.scheme)?;
        let scenario = match &self.scenario {
            Some(path) => Scenario::load(path)?,
            None => Scenario::default(),
        };
        let Settings { shard, out, json, html, csv, trace, verbose, .. } = scenario.under(&self.flags);
        let output = Output { json, html, csv, junit: self.junit };
        let outside_kernel = self.own_kernel.load(self.flags.kernel.as_deref())?;
        let shard = Some(Shard::or_launchers(shard)?);
        let setup = scenario.setup(&plan, &Settings { shard, outside_kernel, ..self.flags })?;
        let mut inputs = vec![&self.plan];
        inputs.extend(&self.scenario);
        inputs.extend(self.own_kernel.files());
        setup.attachments.check_outputs(output.files().chain(&trace), &inputs)?;
        let attached = setup.attachments.inputs().chain(setup.attachments.outputs());
        let other_files = attached.chain(inputs).chain(output.files()).chain(&trace);
        let out = out.map(|folder| OutFolder::open(&folder, setup.shard, other_files)).transpose()?;

        let interrupt = Interrupt::catch()?;
        let mut progress = Progress::new();
        let outcome = runtime::execute(&plan, &setup, move |share| {
            progress.show(share);
            if interrupt.raised() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;

        let report = Report::new(&plan, &setup, &outcome).with_network(&plan);
        terminal::warn(&report.warnings);
        let traced = trace.map_or(Ok(()), |path| save::atomically(&path, &report::trace::csv(&plan, &setup, &outcome)));
        let saved = out.map_or(Ok(()), |out| out.save(&report)).and(traced).and(outcome.files_written);
        output.present(&[AnyReport::Run(Box::new(report))], verbose, saved)
    }
}
