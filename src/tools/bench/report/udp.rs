//! The report of `bench udp`.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::error::printable;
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
        write!(f, "{table}")
    }
}
