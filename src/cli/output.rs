//! How a command's report leaves it: as text or JSON on standard output, and as a page.

use std::path::PathBuf;

use clap::Args;

use super::{Status, terminal};
use crate::base::error::Result;
use crate::base::save;
use crate::report::{Verdict, html};
use crate::tools::AnyReport;

#[derive(Args)]
pub struct Output {
    /// Print the report as one JSON document
    #[arg(long, global = true, help_heading = "Output")]
    pub json: bool,

    /// Also write the report as one page with pictures
    #[arg(long, value_name = "FILE", global = true, help_heading = "Output")]
    pub html: Option<PathBuf>,
}

impl Output {
    pub fn write_page(&self, reports: &[AnyReport]) -> Result<()> {
        let Some(path) = &self.html else { return Ok(()) };
        let articles = reports.iter().map(AnyReport::article).collect::<Result<Vec<_>>>()?;
        save::atomically(path, html::page(&articles).as_bytes())
    }

    /// Writes the page, prints the reports, and gives the exit status. `saved` is how the command's other files fared.
    ///
    /// The page comes first, since printing blocks for ever if nothing reads standard output.
    pub(super) fn present(&self, reports: &[AnyReport], verbose: bool, saved: Result<()>) -> Result<Status> {
        let saved = saved.and(self.write_page(reports));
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
