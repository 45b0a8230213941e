//! The pages of `run` and `plan`, which both show a network.

use maud::{Markup, html};

use super::Section;
use super::chart::{self, Bar};
use super::network::network;

use crate::base::error::Result;
use crate::base::units::{Km, grouped, trimmed};
use crate::plan::{PlanFile, SpanLoad};
use crate::report::{PlanReport, Report, format_micros};

pub fn section(run: &Report) -> Result<Section> {
    let figures = vec![
        ("frames recovered", grouped(run.totals.recovered)),
        ("lost", grouped(run.totals.lost)),
        ("corrupt", grouped(run.totals.corrupt)),
        ("worst gap", run.worst_gap()),
        ("added latency", run.worst(|flow| flow.added_latency_us)),
        ("verified goodput", format!("{} Gb/s", trimmed(run.goodput_gbps, 2))),
    ];
    let pictures = html! {
        (network_of(run.network.as_ref(), &[], Some(run))?)
        @if let Some(trace) = &run.trace { (super::trace::plots(run, trace)) }
    };
    Ok(Section::new(figures, pictures))
}

pub fn plan_section(report: &PlanReport) -> Result<Section> {
    let summary = &report.summary;
    let made = &summary.written;
    let change_from = |other: f64| {
        if other > 0.0 { format!("{:+.1} %", (made.total_km / other - 1.0) * 100.0) } else { "-".to_owned() }
    };
    let figures = [
        ("working and spare", Some(Km(made.total_km).to_string())),
        ("against 1+1", Some(change_from(summary.one_plus_one.total_km))),
        ("against SPP", summary.spp.as_ref().map(|spp| change_from(spp.total_km))),
        ("coding groups", made.groups.map(|groups| grouped(groups as u64))),
        ("hitless latency", made.hitless_latency_us.map(format_micros)),
        ("unprotected", Some(grouped(summary.unprotected.len() as u64))),
    ];
    let figures = figures.into_iter().filter_map(|(label, value)| Some((label, value?))).collect();
    let bars = summary.rows().map(|(name, scheme)| Bar {
        name: name.to_owned(),
        parts: vec![scheme.working_km, scheme.spare_km],
        label: Km(scheme.total_km).to_string(),
    });
    let bars: Vec<_> = bars.collect();
    let pictures = html! {
        (chart::bars("Capacity", &bars, &["working", "spare"]))
        (network_of(Some(&report.network), &summary.wavelengths, None)?)
    };
    Ok(Section::new(figures, pictures))
}

/// With no `loads`, the spans have only the limits that the plan gives them.
fn network_of(file: Option<&PlanFile>, loads: &[SpanLoad], run: Option<&Report>) -> Result<Markup> {
    let Some(file) = file else { return Ok(Markup::default()) };
    let plan = file.plan().map_err(|error| error.at("the report's network"))?;
    let loads = if loads.len() == plan.spans.len() { loads.to_vec() } else { plan.loads(None) };
    Ok(network(&plan, &loads, run))
}
