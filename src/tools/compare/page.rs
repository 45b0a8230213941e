//! The page of `compare`: fibre against the latency of hitless delivery, and each scheme's timeline for a chosen cut.

use maud::{Markup, html};

use super::bounds::{Curve, Curves};
use super::report::{CompareReport, CutResult, SchemeResult};
use super::text::km;
use crate::base::error::printable;
use crate::report::format_micros;
use crate::report::html::chart::{self, Axis, Bar, Series};
use crate::report::html::scatter::{Point, scatter};
use crate::report::html::{Section, table};

pub fn section(report: &CompareReport) -> Section {
    let all: Vec<_> = report.schemes.iter().collect();
    let coded: Vec<_> = report.schemes.iter().filter(|it| it.added_latency_us.is_some()).collect();
    let figures = vec![("least fibre", cheapest(&all)), ("least that is hitless with no signalling", cheapest(&coded))];
    let more_pictures = html! {
        @if let Some(curves) = &report.curves { (fibre_against_bound(curves)) }
        (timelines(report))
        @if report.schemes.iter().any(|it| !it.wavelengths.is_empty()) {
            details { summary { "Wavelengths on each span" } (table(&report.wavelength_table())) }
        }
    };
    Section { figures, pictures: fibre_against_latency(report), more_pictures }
}

/// Those of `schemes` that take the least fibre, and how much that is.
fn cheapest(schemes: &[&SchemeResult]) -> String {
    let Some(least) = schemes.iter().map(|it| it.total_km).reduce(f64::min) else { return "-".to_owned() };
    let names: Vec<_> = schemes.iter().filter(|it| km(it.total_km) == km(least)).map(|it| it.scheme.name()).collect();
    format!("{} km: {}", km(least), names.join(", "))
}

const FIBRE: &str = "km of wavelength, working and spare";

fn fibre_against_latency(report: &CompareReport) -> Markup {
    // Figures that the table shows as equal count as equal.
    let place = |it: &SchemeResult| Some([(it.hitless_adds_us()? / 10.0).round() * 10.0, it.total_km.round()]);
    let beats = |one: [f64; 2], other: [f64; 2]| one != other && one[0] <= other[0] && one[1] <= other[1];
    let point = |it: &SchemeResult| {
        let at = place(it)?;
        let is_marked = !report.schemes.iter().filter_map(place).any(|rival| beats(rival, at));
        Some(Point { name: it.scheme.to_string(), colour: usize::from(it.scheme.reroutes()), is_marked, at })
    };
    let points: Vec<_> = report.schemes.iter().filter_map(point).collect();
    let left_out: Vec<_> = report.schemes.iter().filter(|it| place(it).is_none()).map(|it| it.scheme.name()).collect();
    let x = Axis::around("most latency added to a flow", points.iter().map(|point| point.at[0]), format_micros);
    let y = Axis::around(FIBRE, points.iter().map(|point| point.at[1]), km);
    let kinds = ["coded", "reroutes and resends"];
    html! {
        @if !points.is_empty() {
            (scatter("Fibre against the latency of hitless delivery", [x, y], &points, &kinds, "no other scheme beats it on both"))
            @if let Some(caveat) = report.caveat_if_unbounded() { p { "With no bound on latency, " (caveat) "." } }
        }
        @if !left_out.is_empty() { p { "Not in the plot, for lack of a hitless run: " (left_out.join(", ")) "." } }
    }
}

fn fibre_against_bound(curves: &Curves) -> Markup {
    let series = |(place, curve): (usize, &Curve)| Series {
        name: curve.scheme.to_string(),
        // Colours repeat, so the rerouting schemes are told from the coded ones by their dashes.
        colour: curves.schemes[..place].iter().filter(|it| it.scheme.reroutes() == curve.scheme.reroutes()).count(),
        dashed: curve.scheme.reroutes(),
        points: curves
            .bounds_us
            .iter()
            .zip(&curve.total_km)
            .filter_map(|(&bound, &total)| Some([bound, total?]))
            .collect(),
    };
    let series: Vec<_> = curves.schemes.iter().enumerate().map(series).filter(|it| !it.points.is_empty()).collect();
    let x = Axis::around("bound", curves.bounds_us.iter().copied(), format_micros);
    let y = Axis::around(FIBRE, chart::y_values(&series), km);
    chart::lines(&format!("Fibre against {}", curves.flag), [x, y], &series, &[])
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
