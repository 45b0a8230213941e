//! `oxcard report`

use std::path::PathBuf;

use clap::Args;

use super::output::Output;
use super::{Status, terminal};
use crate::base::error::{Result, printable};
use crate::base::save;
use crate::report::baseline::{Comparison, Margin};
use crate::tools::AnyReport;

/// Show saved reports, merge those of a job's shards, or hold a benchmark to a baseline
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard report night/*.json --html night.html
  oxcard report night/*.json --json > merged.json
  oxcard report new.json --baseline old.json --margin 25%")]
pub struct Report {
    /// Reports of run, node, soak, bench, plan, compare or availability, as --json or --out wrote them
    #[arg(required = true, value_name = "FILE.json")]
    files: Vec<PathBuf>,

    /// An earlier report of the same benchmark. Exits 1 if a figure is worse than there by more than the margin
    #[arg(long, value_name = "OLD.json", conflicts_with_all = ["html", "csv"])]
    baseline: Option<PathBuf>,

    /// How much worse than the baseline a figure may be
    #[arg(long, value_name = "PERCENT", default_value = "10%", requires = "baseline")]
    margin: Margin,

    /// List every flow, and every port or core
    #[arg(long, short)]
    verbose: bool,

    #[command(flatten)]
    output: Output,
}

impl Report {
    pub(super) fn execute(self) -> Result<Status> {
        save::prepare_all(self.output.files(), &Vec::from_iter(self.files.iter().chain(&self.baseline)))?;
        let Some(baseline) = self.baseline else {
            // A page can hold reports of several kinds, but one JSON document cannot.
            let several = self.output.html.is_some() && !self.output.json;
            let reports = if several { AnyReport::load_all(&self.files)? } else { vec![AnyReport::load(&self.files)?] };
            for warning in reports.iter().flat_map(AnyReport::warnings) {
                terminal::note("warning", printable(&warning));
            }
            return self.output.present(&reports, self.verbose, Ok(()));
        };
        let new = AnyReport::load(&self.files)?;
        let old = AnyReport::load(&[baseline])?;
        let compare = || Comparison::new(new.measurements()?, old.measurements()?, self.margin);
        let comparison = compare().map_err(|error| error.in_file(self.files[0].display()))?;
        terminal::warn(&comparison.warnings);

        terminal::show(&comparison, self.output.json)?;
        Ok(comparison.verdict.into())
    }
}
