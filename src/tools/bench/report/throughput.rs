//! The report of `bench throughput`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::{Rate, counted};
use crate::report::baseline::{Measurement, Measurements};
use crate::report::{Cell as Figure, Columns, Describe, Document};
use crate::scenario::Buffers;

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ThroughputReport {
    pub version: u32,
    pub command: String,
    pub processor: String,
    /// The core's clock as measured, by which times become cycles.
    pub core_ghz: f64,
    pub plan: String,
    pub kernel: String,
    /// The span that is dark in the recovering cells.
    pub cut: String,
    pub cells: Vec<Cell>,
    /// `None` if the host keeps up with no rate tried.
    pub sustained: Option<Sustained>,
    /// The same for each frame size, healthy and recovering.
    #[serde(default)]
    pub test_set: Vec<Sustained>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Cell {
    pub frame_bytes: usize,
    pub rate_bps: u64,
    pub workers: usize,
    pub recovering: bool,
    #[serde(default)]
    pub buffers: Buffers,
    pub goodput_gbps: f64,
    /// From the slowest run to the fastest.
    #[serde(default)]
    pub spread_gbps: f64,
    /// Of all workers, for each client frame from its sender to its receiver.
    pub cycles_per_frame: f64,
    /// The same cycles, over the frames that ports put on lines.
    pub cycles_per_port_frame: f64,
    pub shares: Shares,
}

/// Where the workers' time goes. They add up to 1.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Shares {
    pub send: f64,
    pub encode: f64,
    pub junctions: f64,
    pub decode: f64,
    /// Scheduling, and waiting for other workers.
    pub other: f64,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct Sustained {
    /// Of each flow. It is zero if the host keeps up with no rate tried.
    pub rate_bps: u64,
    pub goodput_gbps: f64,
    /// From the lowest result of its searches to the highest.
    #[serde(default)]
    pub spread_gbps: f64,
    #[serde(default)]
    pub recovering: bool,
    pub frame_bytes: usize,
    pub workers: usize,
}

fn state(recovering: bool) -> &'static str {
    if recovering { "recovering" } else { "healthy" }
}

impl ThroughputReport {
    pub fn measurements(&self) -> Measurements {
        let mut values = Vec::new();
        for cell in &self.cells {
            let name =
                format!("{} B on {}, {}", cell.frame_bytes, counted(cell.workers, "worker"), state(cell.recovering));
            // A baseline from before there were lean buffers has the full ones under the plain name.
            let name = if cell.buffers == Buffers::Lean { name + ", lean" } else { name };
            values.push(Measurement::speed(&name, cell.goodput_gbps).with_spread(cell.spread_gbps));
        }
        let [gbps, spread] = self.sustained.as_ref().map_or([0.0; 2], |top| [top.goodput_gbps, top.spread_gbps]);
        values.push(Measurement::speed("real clock", gbps).with_spread(spread));
        for row in &self.test_set {
            let name = format!("real clock, {} B, {}", row.frame_bytes, state(row.recovering));
            values.push(Measurement::speed(&name, row.goodput_gbps).with_spread(row.spread_gbps));
        }
        let subject = format!("throughput of {:?}", self.plan);
        Measurements { subject, processor: self.processor.clone(), failed: false, values }
    }
}

impl Describe for ThroughputReport {
    fn document(&self) -> Document {
        let Self { plan, processor, core_ghz, kernel, .. } = self;
        let headline = format!("Verified goodput of {plan}: {kernel} kernel, {processor} at {core_ghz:.2} GHz");
        let sustained = self.sustained.as_ref().map_or("keeps up with no rate tried".to_owned(), |top| {
            let rate = Rate::from_bps(top.rate_bps);
            let workers = counted(top.workers, "worker");
            format!(
                "sustains {rate} a flow, {:.1} Gb/s in all, with {} B frames on {workers}",
                top.goodput_gbps, top.frame_bytes
            )
        });
        let mut notes = Columns::labelled();
        notes.entry("recovering", [format!("{} is cut throughout", self.cut)]);
        notes.entry("real clock", [sustained]);
        let document = Document::new(None, headline).with(self.virtual_clock_table()).with(notes);
        if self.test_set.is_empty() {
            return document;
        }
        document.with("The highest rate that the real clock sustains".to_owned()).with(self.real_clock_table())
    }
}

impl ThroughputReport {
    fn virtual_clock_table(&self) -> Columns {
        let columns = [
            ("buffers", "buffers"),
            ("state", "state"),
            ("bytes", "frame_bytes"),
            ("workers", "workers"),
            ("Gb/s", "goodput_gbps"),
            ("spread", "spread_gbps"),
            ("cycles/frame", "cycles_per_frame"),
            ("/port-frame", "cycles_per_port_frame"),
            ("send", "send_share"),
            ("encode", "encode_share"),
            ("junctions", "junctions_share"),
            ("decode", "decode_share"),
            ("other", "other_share"),
        ];
        let mut table = Columns::sheet("virtual clock", 2, &columns);
        for cell in &self.cells {
            let Shares { send, encode, junctions, decode, other } = cell.shares;
            let share = |share: f64| Figure::number(share, format!("{:.0} %", share * 100.0));
            let figures = [
                &[cell.frame_bytes, cell.workers].map(|count| Figure::count(count as u64))[..],
                &[cell.goodput_gbps, cell.spread_gbps].map(|gbps| Figure::decimals(gbps, 1)),
                &[cell.cycles_per_frame, cell.cycles_per_port_frame].map(|cycles| Figure::count(cycles.round() as u64)),
                &[send, encode, junctions, decode, other].map(share),
            ];
            table.named_row(&[cell.buffers.name(), state(cell.recovering)], figures.concat());
        }
        table
    }

    fn real_clock_table(&self) -> Columns {
        let columns = [
            ("state", "state"),
            ("bytes", "frame_bytes"),
            ("workers", "workers"),
            ("each flow", "rate_bps"),
            ("frames/s", "frames_per_s"),
            ("Gb/s in all", "goodput_gbps"),
            ("spread", "spread_gbps"),
        ];
        let mut table = Columns::sheet("real clock", 1, &columns);
        for row in &self.test_set {
            let rate = if row.rate_bps == 0 { "none".to_owned() } else { Rate::from_bps(row.rate_bps).to_string() };
            let figures = [
                Figure::count(row.frame_bytes as u64),
                Figure::count(row.workers as u64),
                Figure::number(row.rate_bps as f64, rate),
                Figure::count(row.rate_bps / 8 / row.frame_bytes.max(1) as u64),
                Figure::decimals(row.goodput_gbps, 1),
                Figure::decimals(row.spread_gbps, 1),
            ];
            table.named_row(&[state(row.recovering)], figures);
        }
        table
    }
}
