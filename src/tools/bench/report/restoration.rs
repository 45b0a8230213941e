//! The report of `bench restoration`.

use hdrhistogram::Histogram;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::{Memory, Rate, Time, counted, grouped};
use crate::plan::Scheme;
use crate::report::baseline::{Kind, Measurement, Measurements};
use crate::report::contradiction::first_broken;
use crate::report::{
    Bucket, Cell, Columns, Describe, Document, MeasuredLatency, ReroutingTimes, Verdict, format_micros,
};
use crate::scenario::Transport;

pub const MILLISECOND: Time = Time::from_millis(1);

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct RestorationReport {
    pub version: u32,
    pub command: String,
    pub verdict: Verdict,
    pub processor: String,
    pub plan: String,
    #[serde(default)]
    pub scheme: Scheme,
    /// Only a rerouting scheme has these.
    #[serde(default)]
    pub rerouting: Option<ReroutingTimes>,
    pub kernel: String,
    pub rate_bps: u64,
    pub frame_bytes: usize,
    #[serde(default)]
    pub transport: Transport,
    pub cuts: u64,
    pub window_us: f64,
    /// Hitless delivery, or a rerouting scheme's only mode.
    #[serde(flatten)]
    pub hitless: Mode,
    /// Only a coded scheme has this.
    pub immediate: Option<Mode>,
    /// Shared path protection on the same paths. Only a coded scheme has it.
    pub spp_model: Option<SppModel>,
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// One delivery mode.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Mode {
    /// Frames of protected flows.
    pub lost: u64,
    pub recovered: u64,
    #[serde(flatten)]
    pub cut: Distribution,
    pub control: Distribution,
    pub added_latency_us: f64,
    pub buffer_bytes: u64,
    pub hold_bytes: u64,
    /// Over sockets, of the slowest flow through the whole run.
    #[serde(default)]
    pub measured_latency_us: Option<MeasuredLatency>,
    /// How many the ports sent, over sockets.
    #[serde(default)]
    pub corrections: u64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Distribution {
    pub restoration_us: Percentiles,
    pub over_1ms: usize,
    /// Each bucket that holds any, to three significant digits.
    pub histogram: Vec<Bucket>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Percentiles {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SppModel {
    pub detection_us: f64,
    pub per_node_us: f64,
    pub cross_connect_us: f64,
    /// How many it was measured with. It is null in a report whose times for SPP are from a formula.
    #[serde(default)]
    pub cuts: Option<u64>,
    #[serde(default)]
    pub lost: u64,
    #[serde(flatten)]
    pub cut: Distribution,
}

impl SppModel {
    fn name(&self) -> &'static str {
        if self.cuts.is_some() { "SPP" } else { "SPP model" }
    }
}

impl Distribution {
    pub fn of(times: impl Iterator<Item = Time>) -> Self {
        let mut nanos = Histogram::<u64>::new(3).expect("three digits are allowed");
        let mut over_1ms = 0;
        let mut max = Time::ZERO;
        for time in times {
            nanos.record(time.picos() / 1_000).expect("the histogram grows to fit");
            over_1ms += usize::from(time > MILLISECOND);
            max = max.max(time);
        }
        // The histogram rounds up to its bucket's bound, which must not pass the true maximum.
        let micros = |nanos: u64| (nanos as f64 / 1e3).min(max.micros());
        let [p50, p99, p999] = [0.5, 0.99, 0.999].map(|quantile| micros(nanos.value_at_quantile(quantile)));
        let buckets = nanos
            .iter_recorded()
            .map(|bucket| Bucket { up_to_us: micros(bucket.value_iterated_to()), count: bucket.count_at_value() });
        Self {
            restoration_us: Percentiles { p50, p99, p999, max: max.micros() },
            over_1ms,
            histogram: buckets.collect(),
        }
    }
}

impl RestorationReport {
    pub fn contradiction(&self) -> Option<&'static str> {
        let modes = self.modes();
        let any_distribution = |is_wrong: &dyn Fn(&Distribution) -> bool| {
            modes.iter().any(|(_, mode)| is_wrong(&mode.cut) || is_wrong(&mode.control))
        };
        let is_out_of_order = |distribution: &Distribution| {
            let Percentiles { p50, p99, p999, max } = distribution.restoration_us;
            ![0.0, p50, p99, p999, max].is_sorted()
        };
        first_broken([
            (any_distribution(&is_out_of_order), "its percentiles are out of order"),
            (any_distribution(&|it| it.over_1ms as u64 > self.cuts), "more cuts took over 1 ms than were made"),
        ])
    }

    pub fn measurements(&self) -> Measurements {
        let mut values = Vec::new();
        for (name, mode) in self.modes() {
            let mut add = |what, kind, value| {
                values.push(Measurement { name: format!("{name}, {what}"), kind, value, spread: 0.0 })
            };
            // The longest gaps come from stalls of the host, so only the median is compared.
            add("median gap, µs", Kind::Gap, mode.cut.restoration_us.p50);
            add("added latency, µs", Kind::Gap, mode.added_latency_us);
            add("frames lost", Kind::Losses, mode.lost as f64);
        }
        Measurements {
            subject: format!(
                "restoration of {:?} at {} b/s in {} B frames{}",
                self.plan,
                self.rate_bps,
                self.frame_bytes,
                self.over_udp()
            ),
            processor: self.processor.clone(),
            failed: self.verdict == Verdict::Fail,
            values,
        }
    }

    fn over_udp(&self) -> &'static str {
        if self.transport == Transport::Udp { " over UDP" } else { "" }
    }

    /// Each mode of delivery that was measured, with its name.
    fn modes(&self) -> Vec<(&'static str, &Mode)> {
        match &self.immediate {
            Some(immediate) => vec![("hitless", &self.hitless), ("immediate", immediate)],
            None => vec![(self.scheme.name(), &self.hitless)],
        }
    }

    /// Each distribution, with its name.
    pub fn series(&self) -> Vec<(String, &Distribution)> {
        let mut series = Vec::new();
        for (name, mode) in self.modes() {
            series.extend([(name.to_owned(), &mode.cut), (format!("{name} control"), &mode.control)]);
        }
        series.extend(self.spp_model.as_ref().map(|model| (model.name().to_owned(), &model.cut)));
        series
    }
}

/// Says which percentiles there were too few `cuts` for, if any.
fn note_on_few(cuts: u64) -> Option<String> {
    let which = match cuts {
        ..100 => "99 % and 99.9 % are",
        100..1_000 => "99.9 % is",
        _ => return None,
    };
    Some(format!("with so few cuts, {which} only the longest gap; see --cuts"))
}

impl Describe for RestorationReport {
    fn document(&self) -> Document {
        let Self { plan, frame_bytes, .. } = self;
        let (cuts, rate) = (counted(self.cuts as usize, "cut"), Rate::from_bps(self.rate_bps));
        let headline =
            format!("{plan}: {cuts} on the real clock, at {rate} a flow in {frame_bytes} B frames{}", self.over_udp());

        let columns = [
            ("gap at a cut", "series"),
            ("median", "p50_us"),
            ("99 %", "p99_us"),
            ("99.9 %", "p999_us"),
            ("longest", "max_us"),
            ("over 1 ms", "over_1ms"),
        ];
        let mut table = Columns::sheet("gaps", 1, &columns);
        let mut histogram = Columns::new(1, &["gaps up to", "1 µs", "10 µs", "100 µs", "1 ms", "10 ms", "longer"]);
        for (name, distribution) in self.series() {
            let Percentiles { p50, p99, p999, max } = distribution.restoration_us;
            let times = [p50, p99, p999, max].map(Cell::micros);
            table.named_row(&[&name], times.into_iter().chain([Cell::count(distribution.over_1ms as u64)]));
            let mut decades = [0; 6];
            for bucket in &distribution.histogram {
                let decade = bucket.up_to_us.log10().ceil() as usize;
                decades[decade.min(5)] += bucket.count;
            }
            histogram.row([name.to_owned()].into_iter().chain(decades.map(grouped)));
        }

        let mut notes = Columns::labelled();
        for (name, mode) in self.modes() {
            let lost = grouped(mode.lost);
            let added = format_micros(mode.added_latency_us);
            let held = Memory(mode.hold_bytes);
            let allocated = Memory(mode.buffer_bytes);
            let note = if mode.added_latency_us > 0.0 {
                format!("{lost} lost; adds up to {added} of latency, which holds {held} of {allocated} in buffers")
            } else {
                format!("{lost} lost; adds no latency, and has {allocated} in buffers")
            };
            let corrections = counted(mode.corrections as usize, "correction");
            let measured =
                mode.measured_latency_us.map(|latency| format!("measured latency: {latency}; {corrections}"));
            notes.entry(name, [note].into_iter().chain(measured));
        }
        notes.entry(
            "control",
            [format!(
                "the same flows in equal windows of {} with no cut: the host's own stalls, to compare each row with",
                format_micros(self.window_us)
            )],
        );
        notes.entry("percentiles", note_on_few(self.cuts));
        notes.entry("equipment", self.rerouting.map(|times| times.to_string()));
        if let Some(model) = &self.spp_model {
            let [detection, per_node, cross_connect] =
                [model.detection_us, model.per_node_us, model.cross_connect_us].map(format_micros);
            let terms =
                format!("{detection} to detect, {per_node} to read a message, {cross_connect} to set a cross-connect");
            let how = match model.cuts {
                Some(cuts) => format!("{} lost in {}", grouped(model.lost), counted(cuts as usize, "cut")),
                None => "not measured".to_owned(),
            };
            notes.entry(model.name(), [format!("{how}: shared path protection on the same paths, assuming"), terms]);
        }
        Document::new(self.verdict, headline).with(table).with(histogram).with(notes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_times_beyond_a_millisecond_count_as_over_it() {
        let distribution = Distribution::of([0, 999, 1_000, 1_001, 50_000].map(Time::from_micros).into_iter());
        assert_eq!((distribution.over_1ms, distribution.restoration_us.max), (2, 50_000.0));
    }

    #[test]
    fn a_percentile_is_the_longest_gap_just_when_the_note_says_so() {
        for cuts in [1, 99, 100, 999, 1_000] {
            let times = (1..cuts).map(Time::from_micros).chain([Time::from_secs(1)]);
            let Percentiles { p99, p999, max, .. } = Distribution::of(times).restoration_us;
            let note = note_on_few(cuts).unwrap_or_default();
            assert_eq!((note.contains("99 %"), note.contains("99.9 %")), (p99 == max, p999 == max), "{cuts}");
        }
    }
}
