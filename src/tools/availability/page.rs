//! The page of `availability`.

use super::report::{AvailabilityReport, Downtime, WORST_SHOWN, minutes};
use crate::base::error::printable;
use crate::report::html::Section;
use crate::report::html::chart::{self, Bar};

pub fn section(report: &AvailabilityReport) -> Section {
    let worst = report.connections.first().map_or(0.0, |it| it.downtime_min);
    let figures = [("worst", worst), ("mean", report.mean_downtime_min), ("error, at most", report.error_min)];
    let figures = figures.map(|(name, figure)| (name, format!("{} min a year", minutes(figure))));
    let bar = |it: &Downtime| {
        let named: f64 = it.causes.iter().map(|cause| cause.downtime_min).sum();
        let parts = vec![named, (it.downtime_min - named).max(0.0)];
        Bar { name: printable(&it.id), parts, label: minutes(it.downtime_min) }
    };
    let bars: Vec<_> = report.connections.iter().take(WORST_SHOWN).map(bar).collect();
    let parts = ["from the faults in the table", "from all others"];
    Section::new(figures.into(), chart::bars("Minutes down a year, of the worst connections", &bars, &parts))
}
