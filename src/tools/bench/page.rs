//! The benchmarks' pages.

use std::collections::BTreeSet;

use maud::html;

use super::report::restoration::{Distribution, RestorationReport};
use super::report::throughput::{Cell, ThroughputReport};
use super::report::udp::{BackendFigures, LabFigures, TrafficFigures, UdpReport};
use crate::base::units::{Memory, Rate, counted, grouped, trimmed};
use crate::report::format_micros;
use crate::report::html::Section;
use crate::report::html::chart::{self, Axis, Bar, Series, x_values, y_values};

fn gbps(speed: f64) -> String {
    format!("{} Gb/s", trimmed(speed, if speed < 10.0 { 2 } else { 1 }))
}

fn plain(value: f64) -> String {
    trimmed(value, 2)
}

fn bytes(count: f64) -> String {
    if count < f64::from(1 << 20) { grouped(count as u64) } else { format!("{} MiB", count / f64::from(1 << 20)) }
}

/// The points of a staircase: y is a time, and x is 1 / (1 - its quantile).
///
/// On a log axis that puts 90 %, 99 % and 99.9 % equally far apart, so the rare long times can be seen.
fn percentile_curve(distribution: &Distribution) -> Vec<[f64; 2]> {
    let total: f64 = distribution.histogram.iter().map(|bucket| bucket.count as f64).sum();
    let mut above = total;
    let mut points = Vec::new();
    for bucket in &distribution.histogram {
        points.push([total / above.max(1.0), bucket.up_to_us]);
        above -= bucket.count as f64;
        points.push([total / above.max(1.0), bucket.up_to_us]);
    }
    points
}

pub fn restoration(report: &RestorationReport) -> Section {
    /// One millisecond, and the 50 ms within which carriers expect protection to act.
    const MARKS: [f64; 2] = [1_000.0, 50_000.0];
    let RestorationReport { hitless, immediate, .. } = report;
    let median = format_micros(hitless.cut.restoration_us.p50);
    let over_1ms = ("cuts over 1 ms", format!("{} (control {})", hitless.cut.over_1ms, hitless.control.over_1ms));
    let figures = match immediate {
        Some(immediate) => vec![
            ("frames lost", grouped(hitless.lost.saturating_add(immediate.lost))),
            ("median gap, hitless", median),
            ("added latency", format_micros(hitless.added_latency_us)),
            ("median, immediate", format_micros(immediate.cut.restoration_us.p50)),
            over_1ms,
            ("held in buffers", Memory(hitless.hold_bytes).to_string()),
        ],
        None => vec![("frames lost", grouped(hitless.lost)), ("median gap", median), over_1ms],
    };
    // Each control follows its mode, and is drawn dashed in the same colour.
    let series = report.series().into_iter().enumerate().map(|(place, (name, distribution))| Series {
        name,
        colour: place / 2,
        dashed: place % 2 == 1,
        points: percentile_curve(distribution),
    });
    let series: Vec<_> = series.collect();
    let x = Axis::log("percentile of cuts", x_values(&series), 1.0, |x| format!("{} %", trimmed(100.0 - 100.0 / x, 4)));
    let y = Axis::log("gap", y_values(&series).chain(MARKS), 0.1, format_micros);
    let pictures = html! {
        (chart::lines("Restoration time", [x, y], &series, &MARKS))
        p { "A control is the same flows with no cut, so it shows the host's own stalls." }
    };
    Section::new(figures, pictures)
}

pub fn throughput(report: &ThroughputReport) -> Section {
    let best = |recovering| {
        report
            .cells
            .iter()
            .filter(|cell| cell.recovering == recovering)
            .map(|cell| cell.goodput_gbps)
            .fold(0.0, f64::max)
    };
    let figures = vec![
        ("best, healthy", gbps(best(false))),
        ("best, recovering", gbps(best(true))),
        ("on the real clock", report.sustained.as_ref().map_or("-".to_owned(), |top| gbps(top.goodput_gbps))),
    ];
    let mut series = Vec::new();
    let kind = |cell: &Cell| (cell.workers, cell.buffers.name());
    for (colour, (workers, buffers)) in BTreeSet::from_iter(report.cells.iter().map(kind)).into_iter().enumerate() {
        for recovering in [false, true] {
            let cells =
                report.cells.iter().filter(|cell| kind(cell) == (workers, buffers) && cell.recovering == recovering);
            let name = counted(workers, "worker") + ", " + buffers + if recovering { ", recovering" } else { "" };
            series.push(Series {
                name,
                colour,
                dashed: recovering,
                points: cells.map(|cell| [cell.frame_bytes as f64, cell.goodput_gbps]).collect(),
            });
        }
    }
    let axes = [
        Axis::at("payload bytes in a frame", x_values(&series), bytes),
        Axis::linear("Gb/s", y_values(&series), plain),
    ];
    Section::new(figures, chart::lines("Verified goodput", axes, &series, &[]))
}

pub fn udp(report: &UdpReport) -> Section {
    type Speed = fn(&BackendFigures) -> f64;
    let measures: [(_, Speed); 2] = [
        ("one line on one core", |backend| backend.line_gbps),
        ("loss-free rate of each flow", |backend| backend.loss_free_bps.unwrap_or(0) as f64 / 1e9),
    ];
    let figures =
        measures.map(|(name, speed)| (name, gbps(report.backends.iter().map(speed).fold(0.0, f64::max)))).into();
    let tcp_bars = |state: fn(&LabFigures) -> &TrafficFigures| {
        let bar = |it: &LabFigures| {
            let speed = state(it).tcp_bps as f64 / 1e9;
            Bar {
                name: format!("{}: {}", Rate::from_bps(it.rate_bps), it.program),
                parts: vec![speed],
                label: gbps(speed),
            }
        };
        Vec::from_iter(report.lab.iter().map(bar))
    };
    let pictures = html! {
        section.pair {
            @for (name, speed) in measures {
                @let bar = |it: &BackendFigures| Bar { name: it.backend.name().to_owned(), parts: vec![speed(it)], label: gbps(speed(it)) };
                (chart::bars(&format!("By back end: {name}"), &Vec::from_iter(report.backends.iter().map(bar)), &[]))
            }
        }
        @if !report.lab.is_empty() {
            section.pair {
                (chart::bars("TCP across six nodes", &tcp_bars(|it| &it.healthy), &[]))
                (chart::bars("TCP through a cut", &tcp_bars(|it| &it.cut), &[]))
            }
        }
    };
    Section::new(figures, pictures)
}

#[cfg(unix)]
pub fn kernels(report: &super::report::kernels::KernelsReport) -> Section {
    let ratios = [("over the libraries, mean", report.geometric_mean_ratio), ("least", report.least_ratio)];
    let speeds = [
        ("fastest cell", report.cells.iter().map(|cell| cell.gbps).fold(0.0, f64::max)),
        ("junction", report.junction.gbps),
    ];
    let ratios = ratios.into_iter().filter_map(|(name, ratio)| Some((name, format!("{:.2} ×", ratio?))));
    let figures = speeds.into_iter().map(|(name, speed)| (name, gbps(speed))).chain(ratios).collect();
    let chart = |sources| {
        let series = [&report.kernel].into_iter().chain(&report.libraries).enumerate().map(|(side, name)| {
            let cells = report.cells.iter().filter(|cell| cell.sources == sources);
            let points = cells.filter_map(|cell| Some([cell.bytes as f64, cell.speeds().nth(side)??]));
            Series { name: name.clone(), colour: side, dashed: false, points: points.collect() }
        });
        let series: Vec<_> = series.collect();
        let axes = [
            Axis::at("bytes in each source", x_values(&series), bytes),
            Axis::linear("Gb/s of output", y_values(&series), plain),
        ];
        chart::lines(&format!("XOR of {sources} sources"), axes, &series, &[])
    };
    let sources = BTreeSet::from_iter(report.cells.iter().map(|cell| cell.sources));
    Section::new(figures, html! { section.pair { @for count in sources { (chart(count)) } } })
}
