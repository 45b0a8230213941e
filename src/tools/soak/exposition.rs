//! A soak's report in Prometheus's text exposition format.

use std::fmt::{self, Display, Write as _};

use super::report::{CoreReport, HostReport, SoakFlow, SoakReport};
use crate::base::error::printable;
use crate::report::{Verdict, core_name};

/// A label's name and its value. The value is escaped, so that no name from a user's file can break the format.
struct Label<'a>(&'a str, &'a str);

impl Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}=\"{}\"", self.0, printable(self.1).replace('\\', r"\\").replace('"', r#"\""#))
    }
}

/// The text so far.
struct Exposition(String);

impl Exposition {
    /// A metric, with the labels and the value of each of its series.
    ///
    /// It is a counter if its name ends in `_total`, and a gauge otherwise.
    fn family(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (String, f64)>) {
        self.declare(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
        for (labels, value) in series {
            self.series(name, &labels, value);
        }
    }

    fn declare(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP oxcard_{name} {help}\n# TYPE oxcard_{name} {kind}");
    }

    fn series(&mut self, name: &str, labels: &str, value: f64) {
        let _ = if labels.is_empty() {
            writeln!(self.0, "oxcard_{name} {value}")
        } else {
            writeln!(self.0, "oxcard_{name}{{{labels}}} {value}")
        };
    }
}

pub(super) fn exposition(report: &SoakReport) -> String {
    let mut page = Exposition(String::new());
    add_totals(&mut page, report);
    for host in &report.hosts {
        add_host(&mut page, host);
    }
    add_cores(&mut page, report);
    add_flows(&mut page, report);
    page.0
}

fn add_totals(page: &mut Exposition, report: &SoakReport) {
    let unlabelled = |value: f64| [(String::new(), value)];
    let labelled = |label, (value, count): (&str, u64)| (Label(label, value).to_string(), count as f64);
    let SoakReport { totals, losses, .. } = report;
    page.family(
        "soak_passing",
        "1 until anything fails.",
        [(Label("plan", &report.plan).to_string(), f64::from(report.verdict == Verdict::Pass))],
    );
    for (name, count) in [
        ("sent", totals.sent),
        ("delivered", totals.delivered),
        ("recovered", totals.recovered),
        ("corrupt", totals.corrupt),
    ] {
        page.family(&format!("frames_{name}_total"), &format!("Client frames {name}."), unlabelled(count as f64));
    }
    let causes = [
        ("no_protection", losses.no_protection),
        ("multiple_faults", losses.multiple_faults),
        ("shared_span", losses.shared_span),
        ("out_of_margin", losses.out_of_margin),
        ("restart", losses.restart),
        ("unexplained", losses.unexplained),
    ];
    page.family("frames_lost_total", "Client frames lost, by cause.", causes.map(|cause| labelled("cause", cause)));
    page.family(
        "faults_total",
        "Faults injected.",
        report.faults_by_kind.iter().map(|(kind, &count)| labelled("kind", (kind, count))),
    );
    page.family(
        "goodput_bytes_per_second",
        "Verified payload, averaged since the start.",
        unlabelled(report.goodput_gbps * 1e9 / 8.0),
    );
    let resident = report.hosts.iter().filter_map(|host| host.timeline.last()?.resident_bytes);
    page.family("resident_bytes", "Resident memory.", resident.flat_map(|bytes| unlabelled(bytes as f64)));
}

fn add_host(page: &mut Exposition, host: &HostReport) {
    let unlabelled = |value: f64| [(String::new(), value)];
    if let Some(coverage) = host.coverage {
        page.family("memory_covered_bytes", "Memory checked at least once.", unlabelled(coverage.covered_bytes as f64));
        page.family("memory_passes_total", "Whole passes through the memory.", unlabelled(coverage.passes as f64));
    }
    page.family("core_pairs_covered", "Pairs of cores that shared a tree.", unlabelled(host.pairs.all.covered as f64));
    let told = |(kind, count): (_, Option<u64>)| Some((Label("kind", kind).to_string(), count? as f64));
    page.family(
        "host_events_total",
        "What the host itself counted.",
        host.counted.named().into_iter().filter_map(told),
    );
}

fn add_cores(page: &mut Exposition, report: &SoakReport) {
    let cores = || {
        let cores = report.hosts.iter().flat_map(|host| &host.cores);
        cores.map(|core| (format!("worker=\"{}\",core=\"{}\"", core.worker, core_name(core.core)), core))
    };
    let per_core = |figure: fn(&CoreReport) -> f64| cores().map(move |(labels, core)| (labels, figure(core)));
    page.family("core_load_ratio", "The share of the time spent on frames.", per_core(|core| core.load));
    page.family("core_stalls_total", "Pauses of over a millisecond.", per_core(|core| core.stalls as f64));
    page.family("core_stalled_seconds_total", "The time in those pauses.", per_core(|core| core.stalled_us / 1e6));
    page.declare("core_lateness_seconds", "histogram", "How long work that was due had to wait.");
    for (labels, core) in cores() {
        let within = |micros: f64| {
            let buckets = core.lateness.iter().filter(|bucket| bucket.up_to_us <= micros);
            buckets.map(|bucket| bucket.count).sum::<u64>() as f64
        };
        for micros in (0..=24).step_by(2).map(|power| 2f64.powi(power)) {
            page.series("core_lateness_seconds_bucket", &format!("{labels},le=\"{}\"", micros / 1e6), within(micros));
        }
        page.series("core_lateness_seconds_bucket", &format!("{labels},le=\"+Inf\""), within(f64::INFINITY));
        page.series("core_lateness_seconds_sum", &labels, core.total_lateness_us / 1e6);
        page.series("core_lateness_seconds_count", &labels, within(f64::INFINITY));
    }
}

fn add_flows(page: &mut Exposition, report: &SoakReport) {
    let per_flow = |figure: fn(&SoakFlow) -> u64| {
        let labels = |flow: &SoakFlow| {
            format!("{},{},{}", Label("connection", &flow.connection), Label("from", &flow.from), Label("to", &flow.to))
        };
        report.flows.iter().map(move |flow| (labels(flow), figure(flow) as f64))
    };
    // These are gauges, since the tenth severe second in a row moves all ten to unavailable time.
    page.family(
        "flow_errored_seconds",
        "Emulated seconds with a frame lost or corrupt.",
        per_flow(|flow| flow.seconds.errored_seconds),
    );
    page.family(
        "flow_severely_errored_seconds",
        "Those with 30 % or more.",
        per_flow(|flow| flow.seconds.severely_errored_seconds),
    );
    page.family(
        "flow_unavailable_seconds",
        "Emulated time unavailable.",
        per_flow(|flow| flow.seconds.unavailable_seconds),
    );
    page.family("flow_disruptions_total", "Gaps that the client saw.", per_flow(|flow| flow.service_disruption.count));
}
