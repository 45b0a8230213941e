//! A soak's page: faults, lateness and memory over time.

use maud::html;

use super::report::{Sample, SoakReport};
use crate::base::units::{grouped, trimmed};
use crate::report::Verdict;
use crate::report::html::chart::{self, Axis, Series, all};
use crate::report::html::{Section, time};

const MOST_HOSTS: usize = 6;

pub fn section(soak: &SoakReport) -> Section {
    let mut hosts: Vec<_> = soak.hosts.iter().collect();
    hosts.sort_by_key(|host| std::cmp::Reverse((host.verdict == Verdict::Fail, host.longest_stall_us() as u64)));
    let drift = hosts.iter().filter_map(|host| host.settled_drift()).reduce(f64::max);
    let figures = vec![
        ("faults", grouped(soak.faults)),
        ("corrupt", grouped(soak.totals.corrupt)),
        ("unexplained losses", grouped(soak.losses.unexplained)),
        ("longest stall", time(hosts.iter().map(|host| host.longest_stall_us()).fold(0.0, f64::max))),
        ("memory drift", drift.map_or("-".to_owned(), |drift| format!("{:.1} %", drift * 100.0))),
        ("verified goodput", format!("{} Gb/s", trimmed(soak.goodput_gbps, 1))),
    ];

    let (unit, seconds) = [("hours", 3_600.0), ("minutes", 60.0)]
        .into_iter()
        .find(|unit| soak.wall_s >= 3.0 * unit.1)
        .unwrap_or(("seconds", 1.0));
    let over_time = |title, figure: fn(&Sample) -> Option<f64>, axis: fn(&mut dyn Iterator<Item = f64>) -> Axis| {
        let series = hosts.iter().take(MOST_HOSTS).enumerate().map(|(colour, host)| {
            let points = host.timeline.iter().filter_map(|sample| Some([sample.at_s / seconds, figure(sample)?]));
            Series { name: host.label(), colour, dashed: false, points: points.collect() }
        });
        let series: Vec<_> = series.collect();
        chart::lines(
            title,
            [Axis::linear(unit, all(&series, 0), |at| trimmed(at, 2)), axis(&mut all(&series, 1))],
            &series,
            &[],
        )
    };
    let pictures = html! {
        section.pair {
            (over_time("Faults so far", |sample| Some(sample.faults as f64), |all| Axis::linear("", all, |count| grouped(count as u64))))
            (over_time("Worst lateness of a worker", |sample| Some(sample.lateness_us), |all| Axis::log("", all, 1.0, time)))
            (over_time("Resident memory", |sample| Some(sample.resident_bytes? as f64 / f64::from(1 << 20)), |all| Axis::linear("MiB", all, |mib| trimmed(mib, 1))))
        }
        @if hosts.len() > MOST_HOSTS { p { "These are the worst " (MOST_HOSTS) " of " (hosts.len()) " hosts." } }
    };
    Section { figures, pictures }
}
