//! `oxcard vectors`

use std::path::PathBuf;

use clap::Args;

use super::{Status, terminal};
use crate::base::error::{Error, Result};
use crate::base::units::PayloadSize;
use crate::plan::{Plan, Scheme};
use crate::scenario::{Cut, Scenario, Settings, Setup, Transport};
use crate::tools::vectors::{self, CheckReport, Target};

/// Write one port's inputs and expected outputs for your own testbench, or check that testbench's outputs
#[derive(Args)]
#[command(
    mut_arg("out", |out| out.help("The folder to write the vectors to")),
    after_help = "With no fault given, each input is missing, damaged and recovering in turn, in payloads of 64 bytes.

Examples:
  oxcard vectors two-connections --port g1@A --out junction
  oxcard vectors two-connections --port c1@D1 --out end --cut S1-D1@20us+50us --duration 200us"
)]
pub struct Vectors {
    /// A plan file, or the name of a built-in plan
    #[arg(required_unless_present = "check", requires = "port")]
    plan: Option<PathBuf>,

    /// The port, as `oxcard explain` names it
    #[arg(long, value_name = "PORT")]
    port: Option<String>,

    /// Run the plan's paths under another scheme, if they keep its rules [default: the plan's own]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    scheme: Option<Scheme>,

    /// A scenario file, or a built-in one. Flags override its keys
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,

    /// Compare your outputs with the vectors in this folder
    #[arg(long, value_name = "DIR", requires = "actual", conflicts_with_all = ["plan", "port", "scheme", "scenario", "out", "cut"])]
    check: Option<PathBuf>,

    /// The folder of your outputs, which have the names of the expected ones
    #[arg(long, value_name = "DIR", requires = "check")]
    actual: Option<PathBuf>,

    #[command(flatten)]
    flags: Settings,
}

impl Vectors {
    pub(super) fn execute(self) -> Result<Status> {
        if let Some((vectors, actual)) = self.check.as_ref().zip(self.actual.as_ref()) {
            let report = CheckReport::new(vectors, actual)?;
            terminal::show(&report, self.flags.json)?;
            return Ok(report.verdict.into());
        }
        let (path, port) = self.plan.as_ref().zip(self.port.as_ref()).expect("the parser requires both");
        let plan = super::load_plan(path, self.scheme)?;
        plan.require_coding("`oxcard vectors`")?;
        let scenario = self.scenario.as_ref().map(Scenario::load).transpose()?.unwrap_or_default();
        let given = scenario.under(&self.flags);
        refuse_other_outputs(&given)?;
        let out = given.out.as_ref().ok_or_else(|| Error::new("the vectors need a folder").mend("give --out DIR"))?;

        let (setup, target) = self.setup(&plan, &scenario, port)?;
        terminal::warn(&setup.warnings);
        let mut inputs = Vec::from_iter([path].into_iter().chain(&self.scenario));
        setup.attachments.check_outputs([].into_iter(), &inputs)?;
        let attachments = setup.attachments.clone();
        inputs.extend(attachments.inputs());
        let vectors = vectors::record(&plan, setup, &target)?;
        vectors.save(out, &inputs)?;
        terminal::show(&vectors.description, given.json)?;
        Ok(Status::Pass)
    }

    fn setup(&self, plan: &Plan, scenario: &Scenario, port: &str) -> Result<(Setup, Target)> {
        let given = scenario.under(&self.flags);
        let has_faults = !given.cut.is_empty() || !given.fault.is_empty();
        let mut flags = self.flags.clone();
        if !has_faults {
            flags.cut = vec![Cut::None];
        }
        let target = Target::named(plan, &scenario.setup(plan, &flags)?.trees, port)?;
        // With its group alone, the run has that group's own rate.
        flags.group = Vec::from_iter(target.tree.group.map(|group| plan.groups[group].name.clone()));
        if !has_faults {
            // In a long frame, bit errors would hardly ever strike the header alone.
            flags.frame_bytes =
                given.frame_bytes.or(plan.own_traffic(&target.tree).frame_bytes).or(PayloadSize::new(64));
        }
        let mut setup = scenario.setup(plan, &flags)?;
        if !has_faults {
            target.exercise(plan, &mut setup, given.duration.is_some());
        }
        Ok((setup, target))
    }
}

fn refuse_other_outputs(given: &Settings) -> Result<()> {
    let flags = [
        ("--transport", given.transport == Some(Transport::Udp)),
        ("--shard", given.shard.is_some()),
        ("--html", given.html.is_some()),
        ("--csv", given.csv.is_some()),
        ("--trace", given.trace.is_some()),
    ];
    match flags.into_iter().find(|&(_, is_given)| is_given) {
        Some((flag, _)) => {
            Err(Error::new("vectors come from one run in memory, which has no report").at(flag).mend("leave it out"))
        }
        None => Ok(()),
    }
}
