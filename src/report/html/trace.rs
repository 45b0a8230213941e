//! The plots of `--trace`: latency, gap and margin over the whole run, and around each fault.

use maud::{Markup, html};

use super::chart::{self, Axis, Series};
use crate::base::error::printable;
use crate::report::margins::format_signed_micros;
use crate::report::trace::Trace;
use crate::report::{FaultReport, Report, format_micros};

/// These keep the page small.
const MOST_FAULTS: usize = 50;
const MOST_POINTS: usize = 250;

pub fn plots(run: &Report, trace: &Trace) -> Markup {
    let end = run.settings.duration_us;
    let around = |fault: &FaultReport| {
        let [from, to] = [fault.at_us, fault.for_us.map_or(end, |lasts| fault.at_us + lasts)];
        let room = ((to - from) * 0.6).max(4.0 * trace.window_us);
        (fault.to_string(), [(from - room).max(0.0), (to + room).min(end)])
    };
    let mut views = vec![("the whole run".to_owned(), [0.0, end])];
    views.extend(run.faults.iter().take(MOST_FAULTS).map(around));
    html! {
        section.chooser {
            h2 { "Over time" }
            p {
                label { "Show " select { @for (name, _) in &views { option { (printable(name)) } } } }
                @if run.faults.len() > MOST_FAULTS { " Only the first " (MOST_FAULTS) " faults can be chosen." }
            }
            @for (place, &(_, times)) in views.iter().enumerate() {
                div.choice hidden[place > 0] {
                    (plot("Longest latency", &trace.latency_us, f64::max, trace.window_us, times))
                    (plot("Longest gap", &trace.gap_us, f64::max, trace.window_us, times))
                    (plot("Least margin left", &trace.margin_us, f64::min, trace.window_us, times))
                }
            }
        }
    }
}

/// The `figures` of the windows between two instants. Where windows share a point, it is the `worse` of theirs.
fn plot(
    title: &str,
    figures: &[Option<f64>],
    worse: fn(f64, f64) -> f64,
    window_us: f64,
    [from, to]: [f64; 2],
) -> Markup {
    let end = ((to / window_us).ceil() as usize).min(figures.len());
    let first = ((from / window_us) as usize).min(end);
    let merged = (end - first).div_ceil(MOST_POINTS).max(1);
    let point = |(place, windows): (usize, &[Option<f64>])| {
        Some([(first + place * merged) as f64 * window_us, windows.iter().flatten().copied().reduce(worse)?])
    };
    let points = Vec::from_iter(figures[first..end].chunks(merged).enumerate().filter_map(point));
    if points.is_empty() {
        return Markup::default();
    }
    let series = [Series { name: "the worst of all".to_owned(), colour: 0, dashed: false, points }];
    let axes = [
        Axis::between("when each frame was sent", [from, to], format_micros),
        Axis::with_zero("", chart::y_values(&series), format_signed_micros),
    ];
    chart::lines(title, axes, &series, &[])
}
