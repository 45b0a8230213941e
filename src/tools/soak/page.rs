//! A soak's page: faults, lateness and memory over time.

use maud::html;

use super::report::{Sample, SoakReport};
use crate::base::units::{Memory, grouped, trimmed};
use crate::report::html::Section;
use crate::report::html::chart::{self, Axis, Series, x_values, y_values};
use crate::report::{Verdict, format_micros};

const MOST_HOSTS: usize = 6;

pub fn section(soak: &SoakReport) -> Section {
    // The worst hosts come first, since only a few are drawn.
    let mut hosts: Vec<_> = soak.hosts.iter().collect();
    hosts.sort_by_key(|host| std::cmp::Reverse((host.verdict == Verdict::Fail, host.longest_stall_us() as u64)));
    let drift = hosts.iter().filter_map(|host| host.settled_drift()).reduce(f64::max);
    let coverages = || hosts.iter().filter_map(|host| host.coverage);
    let mut figures = Vec::from_iter(soak.failures.first().map(|evidence| ("suspect", evidence.suspect_name())));
    if let Some(passes) = coverages().map(|coverage| coverage.passes).min() {
        let covered: Memory = coverages().map(|coverage| Memory(coverage.covered_bytes)).sum();
        figures.extend([("memory covered", covered.to_string()), ("passes", grouped(passes))]);
    }
    figures.extend([
        ("faults injected", grouped(soak.faults)),
        ("corrupt", grouped(soak.totals.corrupt)),
        ("unexplained losses", grouped(soak.losses.unexplained)),
        ("longest stall", format_micros(hosts.iter().map(|host| host.longest_stall_us()).fold(0.0, f64::max))),
        ("memory drift", drift.map_or("-".to_owned(), |drift| format!("{:.1} %", drift * 100.0))),
        ("verified goodput", format!("{} Gb/s", trimmed(soak.goodput_gbps, 1))),
    ]);

    let (unit, seconds) = [("hours", 3_600.0), ("minutes", 60.0)]
        .into_iter()
        .find(|(_, seconds)| soak.wall_s >= 3.0 * seconds)
        .unwrap_or(("seconds", 1.0));
    // One series for each host, of one figure of its samples.
    let over_time = |figure: fn(&Sample) -> Option<f64>| {
        let series = hosts.iter().take(MOST_HOSTS).enumerate().map(|(colour, host)| {
            let points = host.timeline.iter().filter_map(|sample| Some([sample.at_s / seconds, figure(sample)?]));
            Series { name: host.label(), colour, dashed: false, points: points.collect() }
        });
        series.collect::<Vec<_>>()
    };
    let draw = |title, series: &[Series], y_axis| {
        let x_axis = Axis::linear(unit, x_values(series), |at| trimmed(at, 2));
        chart::lines(title, [x_axis, y_axis], series, &[])
    };
    let faults = over_time(|sample| Some(sample.faults as f64));
    let lateness = over_time(|sample| Some(sample.lateness_us));
    let memory = over_time(|sample| Some(sample.resident_bytes? as f64 / f64::from(1 << 20)));
    let pictures = html! {
        section.pair {
            (draw("Faults so far", &faults, Axis::linear("", y_values(&faults), |count| grouped(count as u64))))
            (draw("Worst lateness of a worker", &lateness, Axis::log("", y_values(&lateness), 1.0, format_micros)))
            (draw("Resident memory", &memory, Axis::linear("MiB", y_values(&memory), |mib| trimmed(mib, 1))))
        }
        @if hosts.len() > MOST_HOSTS { p { "These are the worst " (MOST_HOSTS) " of " (hosts.len()) " hosts." } }
    };
    Section::new(figures, pictures)
}
