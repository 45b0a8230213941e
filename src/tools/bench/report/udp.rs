//! The report of `bench udp`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::{Rate, grouped};
use crate::line::udp::Backend;
use crate::report::baseline::{Measurement, Measurements};
use crate::report::{Cell, Columns, Describe, Document};

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct UdpReport {
    pub version: u32,
    pub command: String,
    pub processor: String,
    pub plan: String,
    pub frame_bytes: usize,
    pub allowance_us: f64,
    /// Those that this host allows.
    pub backends: Vec<BackendFigures>,
    /// Six nodes on veth pairs, for each rate and each program.
    #[serde(default)]
    pub lab: Vec<LabFigures>,
    /// Why those were not measured.
    #[serde(default)]
    pub lab_skipped: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct LabFigures {
    pub program: String,
    /// Of each flow.
    pub rate_bps: u64,
    pub frame_bytes: usize,
    pub healthy: TrafficFigures,
    /// With the link of the primary down.
    pub cut: TrafficFigures,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct TrafficFigures {
    pub tcp_bps: u64,
    /// The median round trip, with no TCP beside it.
    pub ping_us: Option<f64>,
    /// Of 200.
    pub pings_lost: u64,
    /// What the six nodes use together under TCP.
    pub cores: f64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct BackendFigures {
    pub backend: Backend,
    /// Payload that one core sends, receives and checks.
    pub line_gbps: f64,
    /// The plan's highest rate for each flow that keeps to the clock and loses nothing.
    pub loss_free_bps: Option<u64>,
}

impl UdpReport {
    pub fn measurements(&self) -> Measurements {
        let mut values = Vec::new();
        for figures in &self.backends {
            let name = figures.backend.name();
            let loss_free_gbps = figures.loss_free_bps.unwrap_or(0) as f64 / 1e9;
            values.push(Measurement::speed(&format!("{name}, one line"), figures.line_gbps));
            values.push(Measurement::speed(&format!("{name}, loss-free"), loss_free_gbps));
        }
        for LabFigures { program, rate_bps, healthy, cut, .. } in &self.lab {
            for (state, traffic) in [("healthy", healthy), ("cut", cut)] {
                let name = format!("{program}, TCP at {}, {state}", Rate::from_bps(*rate_bps));
                values.push(Measurement::speed(&name, traffic.tcp_bps as f64 / 1e9));
            }
        }
        let subject = format!("UDP under {:?} in {} B frames", self.plan, self.frame_bytes);
        Measurements { subject, processor: self.processor.clone(), failed: false, values }
    }
}

impl UdpReport {
    fn backend_table(&self) -> Columns {
        let loss_free = format!("{}, loss-free, each flow", self.plan);
        let columns = [("back end", "backend"), ("one line, one core", "line_gbps"), (&loss_free, "loss_free_bps")];
        let mut table = Columns::sheet("loopback", 1, &columns);
        for &BackendFigures { backend, line_gbps, loss_free_bps } in &self.backends {
            let rate = loss_free_bps.map(|bps| Cell::number(bps as f64, format!("{:.2} Gb/s", bps as f64 / 1e9)));
            let line = Cell::number(line_gbps, format!("{line_gbps:.1} Gb/s"));
            table.named_row(&[backend.name()], [line, rate.unwrap_or(Cell::nothing("none tried"))]);
        }
        table
    }

    fn lab_table(&self) -> Columns {
        let columns = [
            ("program", "program"),
            ("state", "state"),
            ("each flow", "rate_bps"),
            ("TCP, Mb/s", "tcp_bps"),
            ("ping", "ping_us"),
            ("pings lost", "pings_lost"),
            ("cores", "cores"),
        ];
        let mut table = Columns::sheet("six nodes", 2, &columns);
        for LabFigures { program, rate_bps, healthy, cut, .. } in &self.lab {
            for (state, traffic) in [("healthy", healthy), ("cut", cut)] {
                let figures = [
                    Cell::number(*rate_bps as f64, Rate::from_bps(*rate_bps).to_string()),
                    Cell::number(traffic.tcp_bps as f64, grouped(traffic.tcp_bps / 1_000_000)),
                    Cell::or_dash(traffic.ping_us.map(Cell::micros)),
                    Cell::count(traffic.pings_lost),
                    Cell::decimals(traffic.cores, 2),
                ];
                table.named_row(&[program, state], figures);
            }
        }
        table
    }
}

impl Describe for UdpReport {
    fn document(&self) -> Document {
        let headline = format!("UDP on loopback in {} B frames: {}", self.frame_bytes, self.processor);
        let mut document = Document::new(None, headline).with(self.backend_table());
        if let Some(why) = &self.lab_skipped {
            document.add(format!("TCP and ping across six nodes were not measured: {why}"));
        }
        if let Some(LabFigures { frame_bytes, .. }) = self.lab.first() {
            document.add(format!("Six nodes on veth pairs in {frame_bytes} B frames, with immediate delivery"));
        }
        document.with(self.lab_table())
    }
}
