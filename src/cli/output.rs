//! How a command's report leaves it: as text or JSON on standard output, and as a page or as JUnit XML.

use std::path::PathBuf;

use clap::Args;

use super::{Status, terminal};
use crate::base::error::Result;
use crate::base::save;
use crate::report::junit::{self, TestCase};
use crate::report::{Verdict, html};
use crate::tools::AnyReport;

#[derive(Args, Clone)]
pub struct Output {
    /// Print the report as one JSON document
    #[arg(long, global = true, help_heading = "Output")]
    pub json: bool,

    /// Also write the report as one page with pictures
    #[arg(long, value_name = "FILE", global = true, help_heading = "Output")]
    pub html: Option<PathBuf>,

    #[command(flatten)]
    pub junit: Junit,
}

#[derive(Args, Clone)]
pub struct Junit {
    /// Also write the verdict as JUnit XML, for CI
    #[arg(id = "junit", long = "junit", value_name = "FILE", global = true, help_heading = "Output")]
    pub file: Option<PathBuf>,
}

impl Junit {
    pub fn write(&self, command: &str, cases: &[TestCase]) -> Result<()> {
        self.file.as_ref().map_or(Ok(()), |path| save::atomically(path, junit::document(command, cases).as_bytes()))
    }
}

impl Output {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.html.iter().chain(&self.junit.file)
    }

    pub fn write_files(&self, reports: &[AnyReport]) -> Result<()> {
        let (commands, cases): (Vec<_>, Vec<_>) = reports.iter().map(AnyReport::test_case).unzip();
        let written = self.junit.write(commands[0], &cases);
        self.write_page(reports).and(written)
    }

    fn write_page(&self, reports: &[AnyReport]) -> Result<()> {
        let Some(path) = &self.html else { return Ok(()) };
        let articles = reports.iter().map(AnyReport::article).collect::<Result<Vec<_>>>()?;
        save::atomically(path, html::page(&articles).as_bytes())
    }

    /// Writes the files, prints the reports, and gives the exit status. `saved` is how the command's other files fared.
    ///
    /// The files come first, since printing blocks for ever if nothing reads standard output.
    pub(super) fn present(&self, reports: &[AnyReport], verbose: bool, saved: Result<()>) -> Result<Status> {
        let saved = saved.and(self.write_files(reports));
        for (place, report) in reports.iter().enumerate() {
            if place > 0 {
                terminal::print("\n")?;
            }
            terminal::show(report, self.json)?;
            if verbose && !self.json {
                terminal::print(report.detail())?;
            }
        }
        let passed = reports.iter().all(|report| report.verdict() != Some(Verdict::Fail));
        Status::after_saving(Verdict::of(passed), saved)
    }
}
