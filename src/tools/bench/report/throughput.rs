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

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Sustained {
    /// Of each flow.
    pub rate_bps: u64,
    pub goodput_gbps: f64,
    pub frame_bytes: usize,
    pub workers: usize,
}

impl Cell {
    fn state(&self) -> &'static str {
        if self.recovering { "recovering" } else { "healthy" }
    }
}

impl ThroughputReport {
    pub fn measurements(&self) -> Measurements {
        let mut values = Vec::new();
        for cell in &self.cells {
            let name = format!("{} B on {}, {}", cell.frame_bytes, counted(cell.workers, "worker"), cell.state());
            // A baseline from before there were lean buffers has the full ones under the plain name.
            let name = if cell.buffers == Buffers::Lean { name + ", lean" } else { name };
            values.push(Measurement::speed(&name, cell.goodput_gbps));
        }
        let sustained_gbps = self.sustained.as_ref().map_or(0.0, |sustained| sustained.goodput_gbps);
        values.push(Measurement::speed("real clock", sustained_gbps));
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
            let gbps = format!("{:.1}", cell.goodput_gbps);
            let [buffers, state] = [cell.buffers.name(), cell.state()].map(str::to_owned);
            let figures = [buffers, state, bytes, cell.workers.to_string(), gbps, per_frame, per_port_frame];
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
        write!(f, "{table}\n{notes}")
    }
}
