//! The page of `compare`: capacity against gap, and each scheme's timeline for a chosen cut.

use maud::{Markup, html};

use super::report::{CompareReport, CutResult, SchemeResult, km};
use crate::base::error::printable;
use crate::report::format_micros;
use crate::report::html::chart::{self, Axis, Bar};
use crate::report::html::scatter::{Point, scatter};
use crate::report::html::{Section, table};

/// One millisecond, and the 50 ms within which carriers expect protection to act.
const MARKS: [f64; 2] = [1_000.0, 50_000.0];

pub fn section(report: &CompareReport) -> Section {
    let all: Vec<_> = report.schemes.iter().collect();
    let hitless: Vec<_> = report.schemes.iter().filter(|it| it.added_latency_us.is_some()).collect();
    let figures = vec![("least fibre", cheapest(&all)), ("least that can be hitless", cheapest(&hitless))];
    let pictures = html! {
        (table(&report.table()))
        section.pair { (capacity_against_gap(report)) (timelines(report)) }
    };
    Section { figures, pictures }
}

/// Those of `schemes` that take the least fibre, and how much that is.
fn cheapest(schemes: &[&SchemeResult]) -> String {
    let Some(least) = schemes.iter().map(|it| it.total_km).reduce(f64::min) else { return "-".to_owned() };
    let names: Vec<_> = schemes.iter().filter(|it| km(it.total_km) == km(least)).map(|it| it.scheme.name()).collect();
    format!("{} km: {}", km(least), names.join(", "))
}

fn capacity_against_gap(report: &CompareReport) -> Markup {
    let point = |it: &SchemeResult| Point {
        name: it.scheme.to_string(),
        colour: usize::from(it.added_latency_us.is_none()),
        at: [it.total_km, it.gap_us.max],
    };
    let points: Vec<_> = report.schemes.iter().filter(|it| !it.cuts.is_empty()).map(point).collect();
    let x = Axis::around("km of wavelength, working and spare", points.iter().map(|point| point.at[0]), km);
    let y = Axis::log("worst gap", points.iter().map(|point| point.at[1]).chain(MARKS), 10.0, format_micros);
    let kinds = ["loses nothing; hitless delivery hides its gap", "loses frames"];
    scatter("Capacity against gap", [x, y], &points, &MARKS, &kinds)
}

/// A menu of the spans that were cut, and a panel for each. The cut with the longest gap is shown first.
fn timelines(report: &CompareReport) -> Markup {
    let cuts = || report.schemes.iter().flat_map(|it| &it.cuts);
    let first = cuts().max_by(|a, b| a.gap_us.total_cmp(&b.gap_us)).map(|cut| cut.span);
    let spans: Vec<_> = (0..).zip(&report.spans).filter(|(span, _)| cuts().any(|cut| cut.span == *span)).collect();
    html! {
        div.chooser {
            label { "Cut " select {
                @for &(span, name) in &spans { option selected[Some(span) == first] { (printable(name)) } }
            } }
            @for &(span, _) in &spans {
                div.choice hidden[Some(span) != first] { (timeline(report, span)) }
            }
        }
    }
}

fn timeline(report: &CompareReport, span: u32) -> Markup {
    let bar = |it: &SchemeResult| {
        let name = it.scheme.to_string();
        match it.cuts.iter().find(|cut| cut.span == span) {
            Some(&CutResult { gap_us, lost_us, .. }) => {
                let lost_us = lost_us.min(gap_us);
                Bar { name, parts: vec![gap_us - lost_us, lost_us], label: format_micros(gap_us) }
            }
            None => Bar { name, parts: Vec::new(), label: "restores no primary here".to_owned() },
        }
    };
    let bars: Vec<_> = report.schemes.iter().map(bar).collect();
    let parts = ["frames on a longer way", "frames lost"];
    chart::bars("The worst flow, from its last frame before the cut to its first after", &bars, &parts)
}
