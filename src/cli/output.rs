//! How a command's report leaves it: as text or JSON on standard output, and as a page, a CSV file or JUnit XML.

use std::path::PathBuf;

use clap::Args;

use super::{Status, terminal};
use crate::base::error::Result;
use crate::base::save;
use crate::report::junit::{self, TestCase};
use crate::report::{Describe, Verdict, html, spreadsheet};
use crate::tools::AnyReport;

#[derive(Args, Clone)]
pub struct Output {
    /// Print the report as one JSON document
    #[arg(long, global = true, help_heading = "Output")]
    pub json: bool,

    /// Also write the report as one page with pictures
    #[arg(long, value_name = "FILE", global = true, help_heading = "Output")]
    pub html: Option<PathBuf>,

    /// Also write the report's table for a spreadsheet
    #[arg(long, value_name = "FILE", global = true, help_heading = "Output")]
    pub csv: Option<PathBuf>,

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
        self.html.iter().chain(&self.csv).chain(&self.junit.file)
    }

    pub fn write_files(&self, reports: &[AnyReport]) -> Result<()> {
        let mut written = Ok(());
        if self.junit.file.is_some() {
            let (commands, cases): (Vec<_>, Vec<_>) = reports.iter().map(AnyReport::test_case).unzip();
            written = self.junit.write(commands[0], &cases);
        }
        if let Some(path) = &self.csv {
            let documents: Vec<_> = reports.iter().map(AnyReport::document).collect();
            written = written.and(save::atomically(path, &spreadsheet::csv(&documents)));
        }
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
        let mut passed = true;
        for (place, report) in reports.iter().enumerate() {
            if place > 0 {
                terminal::print("\n")?;
            }
            let document = report.document();
            passed &= document.verdict != Some(Verdict::Fail);
            match (self.json, verbose) {
                (true, _) => terminal::print_json(report)?,
                (false, true) => terminal::print(document.in_full())?,
                (false, false) => terminal::print(document)?,
            }
        }
        Status::after_saving(Verdict::of(passed), saved)
    }
}
