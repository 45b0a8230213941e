//! Every kind of report as one type, for the commands that read, draw or compare any of them.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Serialize;

use crate::base::error::{Error, Result};
use crate::report::baseline::Measurements;
use crate::report::html::{self, Article};
use crate::report::junit::TestCase;
use crate::report::merge::merge;
use crate::report::saved::ReportFile;
use crate::report::{Describe, Document, PlanReport, Report};
use crate::tools::availability::{self, AvailabilityReport};
use crate::tools::bench;
#[cfg(unix)]
use crate::tools::bench::report::kernels::KernelsReport;
use crate::tools::bench::report::restoration::RestorationReport;
use crate::tools::bench::report::throughput::ThroughputReport;
use crate::tools::bench::report::udp::UdpReport;
use crate::tools::compare::{self, CompareReport};
use crate::tools::soak::{self, SoakReport};

/// What `--json` or `--out` saves. Its `command` says which of these it is.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub enum AnyReport {
    Run(Box<Report>),
    Soak(Box<SoakReport>),
    Plan(Box<PlanReport>),
    Compare(Box<CompareReport>),
    Availability(Box<AvailabilityReport>),
    Restoration(Box<RestorationReport>),
    Throughput(Box<ThroughputReport>),
    Udp(Box<UdpReport>),
    #[cfg(unix)]
    Kernels(Box<KernelsReport>),
}

impl AnyReport {
    /// The reports in these files, in order. All those of `run` are the shards of one job, as are all those of `soak`.
    pub fn load_all(paths: &[PathBuf]) -> Result<Vec<Self>> {
        Self::jobs(paths)?.iter().map(|job| Self::from_job(job)).collect()
    }

    /// The one report that these files make.
    pub fn load(paths: &[PathBuf]) -> Result<Self> {
        let jobs = Self::jobs(paths)?;
        let [first, other, ..] = &jobs[..] else { return Self::from_job(&jobs[0]) };
        let first = &first[0];
        let other = &other[0];
        let problem = format!(
            "a {:?} report does not merge with the {:?} report in {}",
            other.command,
            first.command,
            first.path.display()
        );
        Err(Error::new(problem)
            .in_file(other.path.display())
            .mend("give the shards of one run or one soak; only --html, by itself, takes several kinds"))
    }

    /// Loads the files, and groups those that are to be merged.
    fn jobs(paths: &[PathBuf]) -> Result<Vec<Vec<ReportFile>>> {
        let mut jobs: Vec<Vec<ReportFile>> = Vec::new();
        for path in paths {
            let file = ReportFile::load(path)?;
            let can_be_sharded = matches!(file.command.as_str(), "run" | "soak");
            match jobs.iter_mut().find(|job| can_be_sharded && job[0].command == file.command) {
                Some(job) => job.push(file),
                None => jobs.push(vec![file]),
            }
        }
        Ok(jobs)
    }

    fn from_job(job: &[ReportFile]) -> Result<Self> {
        let first = &job[0];
        let report = match &*first.command {
            "run" | "node" => Self::Run(Box::new(merge(job)?)),
            "soak" => Self::Soak(Box::new(merge(job)?)),
            "plan" => Self::Plan(first.parse()?),
            "compare" => Self::Compare(first.parse()?),
            "availability" => Self::Availability(first.parse()?),
            "bench restoration" => Self::Restoration(first.parse()?),
            "bench throughput" => Self::Throughput(first.parse()?),
            "bench udp" => Self::Udp(first.parse()?),
            #[cfg(unix)]
            "bench kernels" => Self::Kernels(first.parse()?),
            other => {
                let error = Error::new(format!("holds the output of {other:?}")).in_file(first.path.display());
                return Err(error.mend("give a report of run, node, soak, bench, plan, compare or availability"));
            }
        };
        match report.contradiction() {
            Some(how) => Err(first.damaged(how)),
            None => Ok(report),
        }
    }

    /// How a report that is never merged contradicts itself, if it does. A merge checks its own files.
    fn contradiction(&self) -> Option<&'static str> {
        match self {
            Self::Plan(report) => report.contradiction(),
            Self::Compare(report) => report.contradiction(),
            Self::Restoration(report) => report.contradiction(),
            _ => None,
        }
    }

    /// What the command that made it said on standard error, and what a merge has added.
    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Run(run) => run.warnings.clone(),
            Self::Plan(plan) => plan.warnings(),
            Self::Compare(comparison) => comparison.warnings(),
            _ => Vec::new(),
        }
    }

    /// The command that made it, and its verdict as a test.
    pub fn test_case(&self) -> (&str, TestCase) {
        let (command, name, seconds) = match self {
            Self::Run(run) => (&*run.command, run.plan.clone(), Some(run.wall_s)),
            Self::Soak(soak) => ("soak", format!("{} on {}", soak.plan, soak.worst_host), Some(soak.wall_s)),
            Self::Plan(_) => ("plan", "plan".to_owned(), None),
            Self::Compare(_) => ("compare", "schemes".to_owned(), None),
            Self::Availability(_) => ("availability", "downtime".to_owned(), None),
            _ => ("bench", "benchmark".to_owned(), None),
        };
        let document = self.document();
        (command, TestCase { name, verdict: document.verdict, seconds, text: document.to_string() })
    }

    /// Its part of a page.
    pub fn article(&self) -> Result<Article> {
        let section = match self {
            Self::Run(report) => html::run::section(report)?,
            Self::Plan(report) => html::run::plan_section(report)?,
            Self::Compare(report) => compare::page::section(report),
            Self::Availability(report) => availability::page::section(report),
            Self::Soak(report) => soak::page::section(report),
            Self::Restoration(report) => bench::page::restoration(report),
            Self::Throughput(report) => bench::page::throughput(report),
            Self::Udp(report) => bench::page::udp(report),
            #[cfg(unix)]
            Self::Kernels(report) => bench::page::kernels(report),
        };
        Ok(Article { document: self.document(), section })
    }

    /// What of it can be held to a baseline. Only benchmarks have any.
    pub fn measurements(&self) -> Result<Measurements> {
        match self {
            Self::Restoration(report) => Ok(report.measurements()),
            Self::Throughput(report) => Ok(report.measurements()),
            Self::Udp(report) => Ok(report.measurements()),
            #[cfg(unix)]
            Self::Kernels(report) => Ok(report.measurements()),
            Self::Run(_) | Self::Soak(_) | Self::Plan(_) | Self::Compare(_) | Self::Availability(_) => {
                Err(Error::new("only benchmarks compare").mend("give two reports of `oxcard bench ... --json`"))
            }
        }
    }
}

impl Describe for AnyReport {
    fn document(&self) -> Document {
        match self {
            Self::Run(report) => report.document(),
            Self::Soak(report) => report.document(),
            Self::Plan(report) => report.document(),
            Self::Compare(report) => report.document(),
            Self::Availability(report) => report.document(),
            Self::Restoration(report) => report.document(),
            Self::Throughput(report) => report.document(),
            Self::Udp(report) => report.document(),
            #[cfg(unix)]
            Self::Kernels(report) => report.document(),
        }
    }
}
