//! A soak's report as Prometheus metrics.

use prometheus::TextEncoder;
use prometheus::proto::{Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType};

use super::report::{CoreReport, HostReport, SoakFlow, SoakReport};
use crate::base::error::printable;
use crate::report::{Verdict, core_name};

/// One series, with these labels and no value yet.
fn series(labels: &[(&str, &str)]) -> Metric {
    let pair = |&(name, value): &(&str, &str)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.to_owned());
        pair.set_value(printable(value));
        pair
    };
    Metric::from_label(labels.iter().map(pair).collect())
}

#[derive(Default)]
struct Families(Vec<MetricFamily>);

impl Families {
    /// A family with no series is left out.
    fn add(&mut self, name: &str, kind: MetricType, help: &str, all_series: Vec<Metric>) {
        let mut family = MetricFamily::default();
        family.set_name(format!("oxcard_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(kind);
        family.set_metric(all_series);
        self.0.extend(Some(family).filter(|family| !family.get_metric().is_empty()));
    }

    /// It is a counter if its name ends in `_total`, and a gauge otherwise.
    fn labelled(&mut self, name: &str, help: &str, values: impl IntoIterator<Item = (Metric, f64)>) {
        let is_counter = name.ends_with("_total");
        let with_value = |(mut series, value): (Metric, f64)| {
            let (mut counter, mut gauge) = (Counter::default(), Gauge::default());
            counter.set_value(value);
            gauge.set_value(value);
            if is_counter {
                series.set_counter(counter)
            } else {
                series.set_gauge(gauge)
            }
            series
        };
        let kind = if is_counter { MetricType::COUNTER } else { MetricType::GAUGE };
        self.add(name, kind, help, values.into_iter().map(with_value).collect());
    }

    fn plain(&mut self, name: &str, help: &str, value: impl Into<Option<f64>>) {
        self.labelled(name, help, value.into().map(|value| (series(&[]), value)));
    }
}

pub(super) fn exposition(report: &SoakReport) -> String {
    let mut families = Families::default();
    add_totals(&mut families, report);
    for host in &report.hosts {
        add_host(&mut families, host);
    }
    add_flows(&mut families, &report.flows);
    TextEncoder::new().encode_to_string(&families.0).expect("each family has a name and a series")
}

fn add_totals(families: &mut Families, report: &SoakReport) {
    let SoakReport { totals, losses, .. } = report;
    let passing = (series(&[("plan", &report.plan)]), f64::from(report.verdict == Verdict::Pass));
    families.labelled("soak_passing", "1 until anything fails.", [passing]);
    let frames = [
        ("sent", totals.sent),
        ("delivered", totals.delivered),
        ("recovered", totals.recovered),
        ("corrupt", totals.corrupt),
    ];
    for (name, count) in frames {
        families.plain(&format!("frames_{name}_total"), &format!("Client frames {name}."), count as f64);
    }
    let causes = [
        ("no_protection", losses.no_protection),
        ("multiple_faults", losses.multiple_faults),
        ("shared_span", losses.shared_span),
        ("out_of_margin", losses.out_of_margin),
        ("restart", losses.restart),
        ("unexplained", losses.unexplained),
    ];
    let lost = causes.map(|(cause, count)| (series(&[("cause", cause)]), count as f64));
    families.labelled("frames_lost_total", "Client frames lost, by cause.", lost);
    let faults = report.faults_by_kind.iter().map(|(kind, &count)| (series(&[("kind", kind)]), count as f64));
    families.labelled("faults_total", "Faults injected.", faults);
    let goodput = report.goodput_gbps * 1e9 / 8.0;
    families.plain("goodput_bytes_per_second", "Verified payload, averaged since the start.", goodput);
}

fn add_host(families: &mut Families, host: &HostReport) {
    let resident = host.timeline.last().and_then(|sample| sample.resident_bytes);
    families.plain("resident_bytes", "Resident memory.", resident.map(|bytes| bytes as f64));
    if let Some(coverage) = host.coverage {
        families.plain("memory_covered_bytes", "Memory checked at least once.", coverage.covered_bytes as f64);
        families.plain("memory_passes_total", "Whole passes through the memory.", coverage.passes as f64);
    }
    families.plain("core_pairs_covered", "Pairs of cores that shared a tree.", host.pairs.all.covered as f64);
    let told = |(kind, count): (_, Option<u64>)| Some((series(&[("kind", kind)]), count? as f64));
    families.labelled(
        "host_events_total",
        "What the host itself counted.",
        host.counted.named().into_iter().filter_map(told),
    );

    let of_core = |core: &CoreReport| series(&[("worker", &core.worker.to_string()), ("core", &core_name(core.core))]);
    let per_core = |figure: fn(&CoreReport) -> f64| host.cores.iter().map(move |core| (of_core(core), figure(core)));
    families.labelled("core_load_ratio", "The share of the time spent on frames.", per_core(|core| core.load));
    families.labelled("core_stalls_total", "Pauses of over a millisecond.", per_core(|core| core.stalls as f64));
    families.labelled(
        "core_stalled_seconds_total",
        "The time in those pauses.",
        per_core(|core| core.stalled_us / 1e6),
    );
    let histograms = host.cores.iter().map(|core| {
        let mut series = of_core(core);
        series.set_histogram(lateness(core));
        series
    });
    let help = "How long work that was due had to wait.";
    families.add("core_lateness_seconds", MetricType::HISTOGRAM, help, histograms.collect());
}

/// In buckets from 1 µs to 17 s, each four times the last.
fn lateness(core: &CoreReport) -> Histogram {
    let within = |micros: f64| core.lateness.iter().filter(|it| it.up_to_us <= micros).map(|it| it.count).sum();
    let bucket = |micros: f64| {
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(micros / 1e6);
        bucket.set_cumulative_count(within(micros));
        bucket
    };
    let mut histogram = Histogram::default();
    histogram.set_bucket((0..=12).map(|power| bucket(4f64.powi(power))).collect());
    histogram.set_sample_count(within(f64::INFINITY));
    histogram.set_sample_sum(core.total_lateness_us / 1e6);
    histogram
}

fn add_flows(families: &mut Families, flows: &[SoakFlow]) {
    let mut add = |name, help, figure: fn(&SoakFlow) -> u64| {
        let of_flow = |it: &SoakFlow| series(&[("connection", &it.connection), ("from", &it.from), ("to", &it.to)]);
        families.labelled(name, help, flows.iter().map(|flow| (of_flow(flow), figure(flow) as f64)));
    };
    // These are gauges, since the tenth severe second in a row moves all ten to unavailable time.
    add("flow_errored_seconds", "Emulated seconds with a frame lost or corrupt.", |it| it.seconds.errored_seconds);
    add("flow_severely_errored_seconds", "Those with 30 % or more.", |it| it.seconds.severely_errored_seconds);
    add("flow_unavailable_seconds", "Emulated time unavailable.", |it| it.seconds.unavailable_seconds);
    add("flow_disruptions_total", "Gaps that the client saw.", |it| it.service_disruption.count);
}
