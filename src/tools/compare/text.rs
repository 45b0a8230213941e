//! The report of `compare`, as tables and a legend.

use super::bounds::{Curves, Infeasible};
use super::report::{Assumptions, CompareReport, SchemeResult, Search};
use crate::base::units::{Rate, Time, counted, grouped, trimmed};
use crate::plan::SpanLoad;
use crate::report::{Cell, Columns, Describe, Document, first_few, format_micros};
use crate::tools::availability::minutes;

pub fn km(length: f64) -> String {
    grouped(length.round() as u64)
}

/// A heading, a key for `--csv`, and each scheme's cell.
type Column = (&'static str, &'static str, fn(&SchemeResult) -> Option<Cell>);

/// A column that no scheme has a figure for is left out.
const COLUMNS: [Column; 12] = [
    ("total km", "total_km", |it| Some(Cell::number(it.total_km, km(it.total_km)))),
    ("spare km", "spare_km", |it| Some(Cell::number(it.spare_km, km(it.spare_km)))),
    ("unprotected km", "unprotected_km", |it| {
        (it.unprotected_km > 0.0).then(|| Cell::number(it.unprotected_km, km(it.unprotected_km)))
    }),
    ("most λ", "most_wavelengths", |it| it.wavelengths.iter().map(|it| it.total().into()).max().map(Cell::count)),
    ("mean gap", "mean_gap_us", |it| it.cuts.first().map(|_| Cell::micros(it.gap_us.mean))),
    ("worst gap", "worst_gap_us", |it| it.cuts.first().map(|_| Cell::micros(it.gap_us.max))),
    ("lost", "lost", |it| Some(Cell::count(it.lost_protected()))),
    ("added latency", "added_latency_us", |it| it.hitless_adds_us().map(Cell::micros)),
    ("its mean", "mean_added_latency_us", |it| it.mean_added_latency_us.map(Cell::micros)),
    ("downtime", "downtime_min", |it| it.downtime_min.map(|min| Cell::number(min, minutes(min) + " min"))),
    ("messages", "messages", |it| Some(Cell::count(it.messages))),
    ("switched", "switched", |it| Some(Cell::count(it.switched))),
];

impl CompareReport {
    /// One for each span of each scheme that has no room for its wavelengths.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let of_scheme = |it: &SchemeResult| {
            let overfull = it.wavelengths.iter().filter_map(SpanLoad::warning);
            Vec::from_iter(overfull.map(|warning| format!("under {}, {warning}", it.scheme)))
        };
        self.schemes.iter().flat_map(of_scheme).collect()
    }

    fn table(&self) -> Columns {
        let columns: Vec<_> =
            COLUMNS.iter().filter(|(.., cell)| self.schemes.iter().any(|it| cell(it).is_some())).collect();
        let names = [("scheme", "scheme")].into_iter().chain(columns.iter().map(|&&(heading, key, _)| (heading, key)));
        let mut table = Columns::sheet("schemes", 1, &Vec::from_iter(names));
        for it in &self.schemes {
            table.named_row(&[it.scheme.name()], columns.iter().map(|(.., cell)| Cell::or_dash(cell(it))));
        }
        for it in &self.infeasible {
            table.row([it.scheme.name(), "infeasible"]);
        }
        table
    }

    pub(super) fn wavelength_table(&self) -> Columns {
        let headings = ["wavelengths on"].into_iter().chain(self.schemes.iter().map(|it| it.scheme.name()));
        let mut table = Columns::new(1, &Vec::from_iter(headings));
        for (place, span) in self.spans.iter().enumerate() {
            let loads =
                self.schemes.iter().map(|it| it.wavelengths.get(place).map(|it| Cell::count(it.total().into())));
            table.named_row(&[span], loads.map(Cell::or_dash));
        }
        table
    }

    /// A search with no bound ignores latency, so a scheme that looks slow may need little more fibre to be quick.
    pub(super) fn caveat_if_unbounded(&self) -> Option<String> {
        let Search { max_latency_us, max_added_latency_us, keep_paths, .. } = *self.search.as_ref()?;
        (max_latency_us.or(max_added_latency_us).is_none() && !keep_paths)
            .then(|| "each plan is for least fibre alone; --max-added-latency compares at equal latency".to_owned())
    }

    fn legend(&self) -> Columns {
        let Assumptions { rate_bps, frame_bytes, period_us, cut_rate, repair_us, .. } = self.assumptions;
        let Assumptions { detect_us, per_node_us, switch_us, cross_connect_us, .. } = self.assumptions;
        let [period, detect, per_node, switch, cross_connect] =
            [period_us, detect_us, per_node_us, switch_us, cross_connect_us].map(format_micros);
        let failures: Vec<_> = self.schemes.iter().flat_map(|it| it.failures.clone()).collect();

        let mut legend = Columns::labelled();
        legend.entry("failed", first_few(failures.into_iter()));
        let why = |it: &Infeasible| {
            format!("{} cannot keep {}: {}", it.scheme, it.flag.as_deref().unwrap_or("--max-latency"), it.reason)
        };
        legend.entry("infeasible", self.infeasible.iter().map(why));
        if self.schemes.iter().any(|it| !it.wavelengths.is_empty()) {
            legend.entry("most λ", ["the wavelengths of the fullest span; -v lists every span".to_owned()]);
        }
        legend.entry("gap", ["what the client of a hit flow sees, when frames are delivered as they come".to_owned()]);
        let mut added = vec!["the most that hitless delivery adds to hide every gap; - if it cannot".to_owned()];
        if self.schemes.iter().any(|it| it.resend_latency_us.is_some()) {
            added.push("a rerouting scheme needs --resend for that, and its other columns are without".to_owned());
        }
        legend.entry("added latency", added);
        if self.schemes.iter().any(|it| it.mean_added_latency_us.is_some()) {
            legend.entry("its mean", ["the added latency, averaged over the flows".to_owned()]);
        }
        if let Some(error) = self.schemes.iter().filter_map(|it| it.downtime_error_min).reduce(f64::max) {
            let hours = trimmed(Time::from_reported(repair_us).secs() / 3_600.0, 3);
            let meaning =
                format!("the mean connection's in a year; three cuts at once may add up to {} min", minutes(error));
            let assumed =
                format!("{cut_rate} cuts a year in each 1,000 km (--cut-rate), each for {hours} h (--repair)");
            legend.entry("downtime", [meaning, assumed]);
        }
        legend.entry("bounds", self.curves.iter().flat_map(Curves::caveats).chain(self.caveat_if_unbounded()));
        legend.entry("counts", ["frames lost, messages sent and switches set are sums over all the cuts".to_owned()]);
        if self.schemes.iter().any(|it| it.lost_unprotected > 0) {
            let lines = [
                "traffic with no way round a cut is left out of the gaps and the frames lost",
                "its working fibre takes no spare",
            ];
            legend.entry("unprotected", lines.map(str::to_owned));
        }
        let rate = Rate::from_bps(rate_bps);
        legend.entry("frames", [format!("one each {period}: {frame_bytes} B (--frame-bytes) at {rate} (--rate)")]);
        if self.schemes.iter().any(|it| it.scheme.reroutes()) {
            legend.entry(
                "assumed",
                [
                    format!("{detect} to see loss of light (--detect), {per_node} to read a message (--per-node)"),
                    format!("{switch} to switch (--switch), {cross_connect} to set up a light path (--cross-connect)"),
                ],
            );
        }
        legend.entry("input", self.notes.iter().cloned());
        legend
    }
}

impl Describe for CompareReport {
    fn document(&self) -> Document {
        let (schemes, spans) = (counted(self.schemes.len(), "scheme"), counted(self.spans.len(), "span"));
        let risks =
            if self.risks.is_empty() { String::new() } else { format!(" and {}", counted(self.risks.len(), "risk")) };
        let headline = format!("{}: {schemes} on {spans}{risks}, cutting each that carries a primary", self.network);
        let document = Document::new(self.verdict, headline).with(self.table());
        self.curves
            .iter()
            .map(Curves::table)
            .fold(document, Document::with)
            .with(self.legend())
            .with_detail(self.wavelength_table())
    }
}
