//! The report of `bench udp`.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::error::printable;
use crate::base::units::{Rate, grouped};
use crate::line::udp::Backend;
use crate::report::Columns;
use crate::report::baseline::{Measurement, Measurements};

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

impl fmt::Display for UdpReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "UDP on loopback in {} B frames: {}\n", self.frame_bytes, printable(&self.processor))?;
        let mut table =
            Columns::new(1, &["back end", "one line, one core", &format!("{}, loss-free, each flow", self.plan)]);
        for BackendFigures { backend, line_gbps, loss_free_bps } in &self.backends {
            let rate = loss_free_bps.map_or("none tried".to_owned(), |bps| format!("{:.2} Gb/s", bps as f64 / 1e9));
            table.row([backend.name().to_owned(), format!("{line_gbps:.1} Gb/s"), rate]);
        }
        write!(f, "{table}")?;
        if let Some(why) = &self.lab_skipped {
            writeln!(f, "\nTCP and ping across six nodes were not measured: {}", printable(why))?;
        }
        let Some(LabFigures { frame_bytes, .. }) = self.lab.first() else { return Ok(()) };
        writeln!(
            f,
            "\nSix nodes on veth pairs in {frame_bytes} B frames, with immediate delivery. In brackets, through a cut:\n"
        )?;
        let mut table = Columns::new(2, &["each flow", "program", "TCP, Mb/s", "ping, ms", "pings lost", "cores"]);
        for LabFigures { program, rate_bps, healthy, cut, .. } in &self.lab {
            let both = |figure: fn(&TrafficFigures) -> String| format!("{} ({})", figure(healthy), figure(cut));
            table.row([
                Rate::from_bps(*rate_bps).to_string(),
                printable(program).to_string(),
                both(|it| grouped(it.tcp_bps / 1_000_000)),
                both(|it| it.ping_us.map_or("-".to_owned(), |us| format!("{:.2}", us / 1e3))),
                both(|it| it.pings_lost.to_string()),
                both(|it| format!("{:.2}", it.cores)),
            ]);
        }
        write!(f, "{table}")
    }
}
