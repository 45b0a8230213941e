//! The report of `bench throughput`.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::error::printable;
use crate::base::units::{Rate, counted, grouped};
use crate::report::Columns;
use crate::report::baseline::{Measurement, Measurements};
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

impl fmt::Display for ThroughputReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { processor, core_ghz, kernel, .. } = self;
        writeln!(
            f,
            "Verified goodput of {}: {kernel} kernel, {processor} at {core_ghz:.2} GHz\n",
            printable(&self.plan)
        )?;
        let headings = [
            "buffers",
            "state",
            "bytes",
            "workers",
            "Gb/s",
            "spread",
            "cycles/frame",
            "/port-frame",
            "send",
            "encode",
            "junctions",
            "decode",
            "other",
        ];
        let mut table = Columns::new(2, &headings);
        for cell in &self.cells {
            let [bytes, per_frame, per_port_frame] =
                [cell.frame_bytes as f64, cell.cycles_per_frame, cell.cycles_per_port_frame]
                    .map(|count| grouped(count.round() as u64));
            let Shares { send, encode, junctions, decode, other } = cell.shares;
            let shares = [send, encode, junctions, decode, other].map(|share| format!("{:.0} %", share * 100.0));
            let [gbps, spread] = [cell.goodput_gbps, cell.spread_gbps].map(|gbps| format!("{gbps:.1}"));
            let [buffers, state] = [cell.buffers.name(), state(cell.recovering)].map(str::to_owned);
            let figures = [buffers, state, bytes, cell.workers.to_string(), gbps, spread, per_frame, per_port_frame];
            table.row(figures.into_iter().chain(shares));
        }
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
        write!(f, "{table}\n{notes}")?;
        if self.test_set.is_empty() {
            return Ok(());
        }
        write!(f, "\nThe highest rate that the real clock sustains\n\n{}", self.test_set_table())
    }
}

impl ThroughputReport {
    pub fn test_set_table(&self) -> Columns {
        let mut table =
            Columns::new(1, &["state", "bytes", "workers", "each flow", "frames/s", "Gb/s in all", "spread"]);
        for row in &self.test_set {
            let rate = if row.rate_bps == 0 { "none".to_owned() } else { Rate::from_bps(row.rate_bps).to_string() };
            let frames = grouped(row.rate_bps / 8 / row.frame_bytes.max(1) as u64);
            let [gbps, spread] = [row.goodput_gbps, row.spread_gbps].map(|gbps| format!("{gbps:.1}"));
            table.row([
                state(row.recovering).to_owned(),
                grouped(row.frame_bytes as u64),
                row.workers.to_string(),
                rate,
                frames,
                gbps,
                spread,
            ]);
        }
        table
    }
}
