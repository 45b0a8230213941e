//! The tables of a run's report that `-v` shows: its faults, flows and ports.

use super::margins::format_signed_micros;
use super::{Cell, Columns, Report, core_name};
use crate::base::units::{Memory, grouped};
use crate::port::InputCounts;

impl Report {
    /// It is empty if the summary lists them all.
    pub(super) fn fault_table(&self) -> Columns {
        let mut table = Columns::new(1, &["fault"]);
        for fault in self.faults.iter().filter(|_| self.faults.len() > 2) {
            table.row([fault.to_string()]);
        }
        table
    }

    pub(super) fn flow_table(&self) -> Columns {
        let columns = [
            ("flow", "connection"),
            ("from", "from"),
            ("to", "to"),
            ("sent", "sent"),
            ("recovered", "recovered"),
            ("lost", "lost"),
            ("corrupt", "corrupt"),
            ("latency", "latency_us"),
            ("added", "added_latency_us"),
            ("gap", "disruption_us"),
            ("digest", "digest"),
        ];
        let mut table = Columns::sheet("flows", 3, &columns);
        for flow in &self.flows {
            let counts =
                [flow.counts.sent, flow.counts.recovered, flow.counts.lost, flow.counts.corrupt].map(Cell::count);
            let gap = if flow.down_at_end { Cell::nothing("down") } else { Cell::micros(flow.disruption_us) };
            let rest =
                [Cell::micros(flow.latency_us), Cell::micros(flow.added_latency_us), gap, Cell::from(&flow.digest)];
            table.named_row(&[&flow.connection, &flow.from, &flow.to], counts.into_iter().chain(rest));
        }
        table
    }

    pub(super) fn port_table(&self) -> Columns {
        let headings = [
            "port",
            "kind",
            "worker",
            "core",
            "missing",
            "damaged",
            "late",
            "duplicates",
            "reordered",
            "margin",
            "memory",
        ];
        let mut table = Columns::new(2, &headings);
        for port in &self.ports {
            let sum =
                |count: fn(&InputCounts) -> u64| grouped(port.inputs.iter().map(|input| count(&input.counts)).sum());
            let counts =
                [sum(|c| c.missing), sum(|c| c.damaged), sum(|c| c.late), sum(|c| c.duplicates), sum(|c| c.reordered)];
            let place = [port.name.clone(), port.kind.clone(), port.worker.to_string(), core_name(port.core)];
            let margin =
                port.inputs.iter().filter_map(|input| input.margin_us).reduce(f64::min).map(format_signed_micros);
            let memory = port.buffer_bytes.map(|bytes| Memory(bytes).to_string());
            let sizes = [margin, memory].map(|figure| figure.unwrap_or("-".to_owned()));
            table.row(place.into_iter().chain(counts).chain(sizes));
        }
        table
    }
}
