//! `oxcard compare`

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use super::Status;
use super::availability::RepairFlags;
use super::output::Output;
use super::plan::{Search, save_plan};
use super::terminal::{self, Interrupt, Progress};
use crate::base::error::{Error, Result};
use crate::base::host::CoreList;
use crate::base::save;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::network::{self, Loaded};
use crate::plan::Scheme;
use crate::planner::Request;
use crate::scenario::Settings;
use crate::tools::AnyReport;
use crate::tools::compare::{self, CompareReport, Step};

/// Plan every protection scheme on one network, cut every span, and compare fibre and restoration
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard compare cost239 --effort 0.1 --html compare.html
  oxcard compare nsfnet --scheme spp --scheme cpp --cross-connect 2ms --effort 0.1 --out plans
  oxcard compare cost239 --max-added-latency 8ms,12ms,20ms --effort 0.05 --html curves.html")]
pub struct Compare {
    /// A network, a plan, or the name of a built-in plan: anything that `plan` reads
    input: PathBuf,

    /// Only this scheme; may be repeated [default: all]
    #[arg(long, value_name = "NAME")]
    scheme: Vec<Scheme>,

    /// Keep each scheme's plan in this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    #[command(flatten)]
    search: Search,

    /// How long a node takes to see loss of light [default: 10us]
    #[arg(long, value_name = "TIME", help_heading = "Rerouting")]
    detect: Option<Time>,

    /// How long a node takes to read a message [default: 10us]
    #[arg(long, value_name = "TIME", help_heading = "Rerouting")]
    per_node: Option<Time>,

    /// How long an end, or a node between lit segments, takes to switch [default: 10us]
    #[arg(long, value_name = "TIME", help_heading = "Rerouting")]
    switch: Option<Time>,

    /// How long a node takes to set up a light path [default: 10ms]
    #[arg(long, value_name = "TIME", help_heading = "Rerouting")]
    cross_connect: Option<Time>,

    /// Payload bits per second of each flow [default: a frame each 20us]
    #[arg(long, help_heading = "Runs")]
    rate: Option<Rate>,

    /// Payload bytes in a frame [default: 64]
    #[arg(long, value_name = "N", help_heading = "Runs")]
    frame_bytes: Option<PayloadSize>,

    /// How long an end of a relaxed group must miss its peer before it mutes [default: 4 rounds]
    #[arg(long, value_name = "TIME", help_heading = "Runs")]
    hold_off: Option<Time>,

    /// How many cuts to run at once [default: one for each core]
    #[arg(long, value_name = "N", help_heading = "Runs")]
    workers: Option<NonZeroUsize>,

    /// Cores to pin workers to, like 2-5,8
    #[arg(long, value_name = "LIST", help_heading = "Runs")]
    cores: Option<CoreList>,

    /// XOR kernel: avx512, avx2, neon, wide or scalar [default: the fastest here]
    #[arg(long, value_name = "NAME", help_heading = "Runs")]
    kernel: Option<String>,

    #[command(flatten)]
    repairs: RepairFlags,

    /// List each scheme's wavelengths on each span
    #[arg(long, short)]
    verbose: bool,

    #[command(flatten)]
    output: Output,

    #[command(flatten)]
    network: network::Options,
}

impl Compare {
    pub(super) fn execute(self) -> Result<Status> {
        let is_wanted = |scheme: &Scheme| self.scheme.is_empty() || self.scheme.contains(scheme);
        let schemes: Vec<_> = Scheme::EVERY.iter().copied().filter(is_wanted).collect();
        let (flags, outages) = (self.flags()?, self.repairs.outages()?);
        self.refuse_idle_flags(&schemes)?;
        let plan_files = self.plan_files(&schemes)?;
        let inputs: Vec<_> = [&self.input].into_iter().chain(self.network.files()).collect();
        save::prepare_all(plan_files.iter().chain(self.output.files()), &inputs)?;

        let request = Request { switch_times: flags.switch_times(), ..self.search.request(&schemes)? };
        let Loaded { source, notes, warnings } = network::load(&self.input, &self.network, request.seed)?;
        terminal::warn(&warnings);
        let interrupt = Interrupt::catch()?;
        let mut progress = Progress::of_step("planning");
        let bounds = self.search.bounds()?;
        let (attempts, curves) =
            compare::design(&source, &schemes, &request, &bounds, &mut move |share| progress.show(share))
                .map_err(|error| error.in_file(self.input.display()))?;
        let mut kept = Vec::new();
        for (design, path) in attempts.iter().zip(&plan_files).filter_map(|(it, path)| Some((it.as_ref().ok()?, path)))
        {
            // Nothing would mark a half-searched plan among the finished ones.
            if !design.interrupted {
                kept.push(save_plan(design, path)?.display().to_string());
            }
        }
        let (designs, infeasible) =
            compare::sort_out(&schemes, attempts).map_err(|error| error.in_file(self.input.display()))?;
        let progress_of = |step| {
            let mut progress = Progress::of_step(match step {
                Step::Cuts => "cutting",
                Step::Pairs => "cutting in pairs",
            });
            move |share| progress.show(share)
        };
        let report = compare::compare(&designs, &request, &flags, outages, notes, progress_of);
        // A comparison of half-searched plans, or of some of the cuts, would be unfair to some scheme.
        if interrupt.raised() {
            let kept =
                if kept.is_empty() { "no plan was kept".to_owned() } else { format!("kept {}", kept.join(", ")) };
            return Err(Error::new(format!("interrupted, so nothing was compared; {kept}"))
                .mend("for a shorter wait, lower --effort or choose fewer schemes with --scheme"));
        }
        drop(interrupt);
        let report = CompareReport { infeasible, curves, ..report? };
        terminal::warn(&report.warnings());
        self.output.present(&[AnyReport::Compare(Box::new(report))], self.verbose, Ok(()))
    }

    /// The settings of every run. What the host cannot do is refused now, and not after the planning.
    fn flags(&self) -> Result<Settings> {
        crate::base::host::kernel(self.kernel.as_deref()).map_err(|error| error.at("--kernel"))?;
        crate::base::host::cores(self.cores.as_ref()).map_err(|error| error.at("--cores"))?;
        let Self { detect, per_node, switch, cross_connect, rate, frame_bytes, hold_off, workers, .. } = *self;
        Ok(Settings {
            detect,
            per_node,
            switch,
            cross_connect,
            rate,
            frame_bytes,
            hold_off,
            workers,
            cores: self.cores.clone(),
            kernel: self.kernel.clone(),
            ..Settings::default()
        })
    }

    fn refuse_idle_flags(&self, schemes: &[Scheme]) -> Result<()> {
        let reroutes = schemes.iter().any(|scheme| scheme.reroutes());
        let needs = [
            ("--detect", self.detect, reroutes),
            ("--per-node", self.per_node, reroutes),
            ("--switch", self.switch, reroutes),
            ("--cross-connect", self.cross_connect, reroutes),
            ("--hold-off", self.hold_off, schemes.contains(&Scheme::CppRelaxed)),
        ];
        match needs.into_iter().find(|(_, time, is_used)| time.is_some() && !is_used) {
            Some((flag, ..)) => {
                Err(Error::new("none of the chosen schemes has that timer").at(flag).mend("leave it out"))
            }
            None => Ok(()),
        }
    }

    /// Where each scheme's plan is to be kept, if anywhere. A colon is no part of a file's name on every system.
    fn plan_files(&self, schemes: &[Scheme]) -> Result<Vec<PathBuf>> {
        let Some(folder) = &self.out else { return Ok(Vec::new()) };
        std::fs::create_dir_all(folder)
            .map_err(|cause| Error::new(format!("cannot be made a folder: {cause}")).in_file(folder.display()))?;
        Ok(schemes.iter().map(|scheme| folder.join(scheme.name().replace(':', "-to-") + ".json")).collect())
    }
}
