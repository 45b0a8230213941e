//! The report of `availability`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::MINUTES_A_YEAR;
use crate::base::units::{Time, counted, grouped, trimmed};
use crate::plan::Scheme;
use crate::report::{Cell, Columns, Describe, Document};

/// The summary has this many of the worst connections.
pub const WORST_SHOWN: usize = 10;

/// How long each connection of a plan is down in a year. Serialised, it is the JSON of `oxcard availability`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AvailabilityReport {
    pub(super) version: u32,
    pub(super) command: String,
    pub(super) plan: String,
    pub(super) scheme: Scheme,
    /// Cuts a year in each 1,000 km.
    pub(super) cut_rate: f64,
    pub(super) repair_us: f64,
    pub(super) spans: usize,
    pub(super) risks: usize,
    /// How many were sent to find all this.
    pub(super) frames: u64,
    /// Over all connections, in minutes a year.
    pub mean_downtime_min: f64,
    /// The minutes a year in which three or more faults stand. Any connection may be down for up to that much longer.
    pub error_min: f64,
    /// The worst first.
    pub connections: Vec<Downtime>,
}

/// One connection's downtime.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Downtime {
    /// The connection's id.
    pub id: String,
    pub(super) a: String,
    pub(super) b: String,
    /// In minutes a year.
    pub downtime_min: f64,
    /// The faults, and pairs of faults, that cause most of it.
    pub(super) causes: Vec<Contribution>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Contribution {
    pub faults: Vec<String>,
    pub downtime_min: f64,
}

/// To three significant digits, or whole minutes.
pub fn minutes(minutes: f64) -> String {
    match minutes {
        100.0.. => grouped(minutes.round() as u64),
        _ => trimmed(minutes, (2.0 - minutes.max(1e-6).log10().floor()) as usize),
    }
}

impl AvailabilityReport {
    fn rows<'a>(mut table: Columns, connections: impl Iterator<Item = &'a Downtime>) -> Columns {
        for Downtime { id, a, b, downtime_min, causes } in connections {
            let cause = |it: &Contribution| {
                format!("{} ({:.0} %)", it.faults.join(" with "), 100.0 * it.downtime_min / downtime_min)
            };
            let available = 100.0 * (1.0 - downtime_min / MINUTES_A_YEAR);
            let figures = [Cell::number(*downtime_min, minutes(*downtime_min)), Cell::decimals(available, 5)];
            let causes = Cell::from(Vec::from_iter(causes.iter().map(cause)).join(", "));
            table.named_row(&[id, a, b], figures.into_iter().chain([causes]));
        }
        table.ending_in_words()
    }
}

impl Describe for AvailabilityReport {
    fn document(&self) -> Document {
        let columns = [
            ("connection", "id"),
            ("between", "a"),
            ("and", "b"),
            ("min a year", "downtime_min"),
            ("% up", "availability_percent"),
            ("most of it from", "causes"),
        ];
        let worst = Self::rows(Columns::new(3, &columns.map(|it| it.0)), self.connections.iter().take(WORST_SHOWN));
        let all = Self::rows(Columns::sheet("connections", 3, &columns), self.connections.iter());

        let mut notes = Columns::labelled();
        let others = self.connections.len().checked_sub(WORST_SHOWN).filter(|&others| others > 0);
        notes.entry(
            "the rest",
            others.map(|count| format!("{}, which -v, --csv and --json list", counted(count, "connection"))),
        );
        let falls_to_one_cut = |it: &&Downtime| it.causes.iter().any(|cause| cause.faults.len() == 1);
        let exposed = self.connections.iter().filter(falls_to_one_cut).count();
        let weighs = || {
            format!("{} can be taken down by one cut, and the average includes that", counted(exposed, "connection"))
        };
        notes.entry("exposed", (exposed > 0).then(weighs));
        let error = minutes(self.error_min);
        notes.entry("error", [format!("each may be down for up to {error} min more, while three or more cuts stand")]);
        let risks = if self.risks > 0 { format!(" and {}", counted(self.risks, "shared risk")) } else { String::new() };
        let (spans, frames) = (counted(self.spans, "span"), counted(self.frames as usize, "frame"));
        notes.entry("ran", [format!("{frames}, through cuts of {spans}{risks}, alone and in pairs")]);
        let hours = trimmed(Time::from_reported(self.repair_us).secs() / 3_600.0, 3);
        let rate =
            format!("{} cuts a year in each 1,000 km (--cut-rate), each for {hours} h (--repair)", self.cut_rate);
        let ducts = (self.risks > 0).then(|| "a shared risk is as long as its shortest span".to_owned());
        let left_out = "no site or card fails, and the moments of switching count for nothing".to_owned();
        notes.entry("assumed", [rate].into_iter().chain(ducts).chain([left_out]));

        let (connections, mean) = (counted(self.connections.len(), "connection"), minutes(self.mean_downtime_min));
        let headline =
            format!("{} under {}: {connections}, down for {mean} min a year on average", self.plan, self.scheme);
        Document::new(None, headline).with(worst).with(notes).with_detail(all)
    }
}
