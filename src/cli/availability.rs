//! `oxcard availability`

use std::path::PathBuf;

use clap::Args;

use super::Status;
use super::output::Output;
use super::terminal::Progress;
use crate::base::error::Result;
use crate::base::save;
use crate::base::units::Time;
use crate::plan::Scheme;
use crate::scenario::Settings;
use crate::tools::AnyReport;
use crate::tools::availability::{self, Outages};

/// Measure each connection's minutes of downtime a year, by running every cut and every pair of cuts
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard availability cost239
  oxcard availability nsfnet --scheme 1+1 --cut-rate 1.5 --repair 8h --csv downtime.csv")]
pub struct Availability {
    /// A plan file, or the name of a built-in plan
    plan: PathBuf,

    /// Run the plan's paths under another scheme, if they keep its rules [default: the plan's own]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    scheme: Option<Scheme>,

    #[command(flatten)]
    repairs: RepairFlags,

    /// List every connection
    #[arg(long, short)]
    verbose: bool,

    #[command(flatten)]
    output: Output,
}

#[derive(Args)]
pub struct RepairFlags {
    /// Cuts a year in each 1,000 km of fibre
    #[arg(long, value_name = "N", default_value_t = Outages::default().cut_rate, help_heading = "Downtime")]
    cut_rate: f64,

    /// How long a cut takes to repair
    #[arg(long, value_name = "TIME", default_value = "12h", help_heading = "Downtime")]
    repair: Time,
}

impl RepairFlags {
    pub fn outages(&self) -> Result<Outages> {
        Outages { cut_rate: self.cut_rate, repair: self.repair.into() }.check().map_err(|error| error.at("--cut-rate"))
    }
}

impl Availability {
    pub(super) fn execute(self) -> Result<Status> {
        let plan = super::load_plan(&self.plan, self.scheme)?;
        save::prepare_all(self.output.files(), &[&self.plan])?;
        let mut progress = Progress::new();
        let report = availability::measure(&plan, self.repairs.outages()?, &Settings::default(), move |share| {
            progress.show(share)
        })?;
        self.output.present(&[AnyReport::Availability(Box::new(report))], self.verbose, Ok(()))
    }
}
