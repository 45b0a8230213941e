//! `oxcard explain`

use std::path::PathBuf;

use clap::Args;

use super::{Status, terminal};
use crate::base::error::{Error, Result};
use crate::base::units::{PayloadSize, Rate, Time};
use crate::plan::Plan;
use crate::scenario::{Cut, Scenario, Settings};
use crate::tools::explain::{Explanation, Rerouting};

/// Show a plan's coding trees and port configs, or its backup routes, or what a cut does
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard explain tree
  oxcard explain cost239 --cut Paris/Milan --cut node:Berlin
  oxcard explain nsfnet --group g1 --rate 10G --json")]
pub struct Explain {
    /// A plan file, or the name of a built-in plan
    plan: PathBuf,

    /// Show who decodes what, or who switches, when this span, risk:NAME or node:NAME is cut; may be repeated
    #[arg(long, value_name = "SPAN")]
    cut: Vec<String>,

    /// Show only this coding group; may be repeated
    #[arg(long, value_name = "ID")]
    group: Vec<String>,

    /// The rate that buffer depths are for [default: that of run]
    #[arg(long)]
    rate: Option<Rate>,

    /// The frame size that buffer depths are for [default: 4096]
    #[arg(long, value_name = "N")]
    frame_bytes: Option<PayloadSize>,

    /// How much later or earlier than planned a frame may come, on each span [default: 0]
    #[arg(long, value_name = "TIME")]
    jitter_margin: Option<Time>,

    /// Print it all as one JSON document
    #[arg(long)]
    json: bool,
}

impl Explain {
    /// The first flag given that is about coding groups and their buffers.
    fn coding_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--group", !self.group.is_empty()),
            ("--rate", self.rate.is_some()),
            ("--frame-bytes", self.frame_bytes.is_some()),
            ("--jitter-margin", self.jitter_margin.is_some()),
        ];
        flags.into_iter().find(|&(_, given)| given).map(|(flag, _)| flag)
    }

    pub(super) fn execute(self) -> Result<Status> {
        let coding_flag = self.coding_flag();
        let Self { plan, cut, group, rate, frame_bytes, jitter_margin, json } = self;
        let plan = Plan::load(plan)?;
        if plan.scheme.reroutes() {
            if let Some(flag) = coding_flag {
                let problem = format!("scheme {} has no coding groups, and no buffers to size", plan.scheme);
                return Err(Error::new(problem).at(flag).mend("leave it out"));
            }
            terminal::show(&Rerouting::new(&plan, &cut)?, json)?;
            return Ok(Status::Pass);
        }
        let flags = Settings { group, rate, frame_bytes, jitter_margin, cut: vec![Cut::None], ..Settings::default() };
        let setup = Scenario::default().setup(&plan, &flags)?;
        terminal::show(&Explanation::new(&plan, &setup, &cut)?, json)?;
        Ok(Status::Pass)
    }
}
