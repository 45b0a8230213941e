//! Putting the reports of a run's shards together.

use std::collections::BTreeSet;

use super::wall_time::{self, Worked};
use super::{ClientReport, FaultReport, FlowReport, FlowTraffic, MeasuredLatency, Report, RunHost, Verdict};

impl Report {
    /// Adds the report of another shard. Its workers are numbered on from this one's.
    pub(crate) fn absorb(&mut self, mut other: Self) {
        let first_worker = self.placement.len();
        for failure in &mut other.failures {
            failure.worker += first_worker;
        }
        for placed in &mut other.placement {
            placed.worker += first_worker;
        }
        for port in &mut other.ports {
            port.worker += first_worker;
        }
        self.kernel = kernel_list(self.kernel.split(',').chain(other.kernel.split(',')));
        self.absorb_faults(&mut other);
        self.interrupted |= other.interrupted;
        self.allocated_bytes = Some(self.allocated().saturating_add(other.allocated()));
        self.buffer_bytes = self.buffer_bytes.saturating_add(other.buffer_bytes);
        self.card_bytes = self.card_bytes.into_iter().chain(other.card_bytes).reduce(u64::saturating_add);
        self.margin_needed_us = self.margin_needed_us.into_iter().chain(other.margin_needed_us).reduce(f64::max);
        if let Some((trace, other)) = self.trace.as_mut().zip(other.trace.as_ref()) {
            trace.absorb(other);
        }
        self.hold_bytes = self.hold_bytes.saturating_add(other.hold_bytes);
        self.messages = self.messages.saturating_add(other.messages);
        self.switched = self.switched.saturating_add(other.switched);
        self.refused = self.refused.saturating_add(other.refused);
        self.settling_us = self.settling_us.max(other.settling_us);
        self.settings.duration_us = self.settings.duration_us.max(other.settings.duration_us);
        other.warnings.retain(|warning| !self.warnings.contains(warning));
        self.warnings.extend(other.warnings);
        self.achieved_rate_bps = self.achieved_rate_bps.into_iter().chain(other.achieved_rate_bps).min();
        self.problems.extend(other.problems);
        self.hosts.extend(other.hosts);
        self.failures.extend(other.failures);
        self.alarms.extend(other.alarms);
        self.clients.extend(other.clients);
        if let Some((udp, other)) = self.udp.as_mut().zip(other.udp) {
            udp.backend = udp.backend.max(other.backend);
            udp.datagrams += other.datagrams;
            udp.never_heard.extend(other.never_heard);
            udp.without_corrections.extend(other.without_corrections);
        }
        self.flows.extend(other.flows);
        self.placement.extend(other.placement);
        self.ports.extend(other.ports);
    }

    /// An interrupted shard may have met fewer faults. The merge lists each that either met, as partial unless both went
    /// through all of it. A shard with no flows ran nothing, and does not count.
    fn absorb_faults(&mut self, other: &mut Self) {
        if other.flows.is_empty() {
            return;
        }
        if self.flows.is_empty() {
            self.faults = std::mem::take(&mut other.faults);
            return;
        }
        if !self.interrupted && !other.interrupted {
            return;
        }
        let met_here: BTreeSet<_> = self.faults.iter().map(FaultReport::identity).collect();
        let whole_there: BTreeSet<_> =
            other.faults.iter().filter(|fault| !fault.partial).map(FaultReport::identity).collect();
        for fault in &mut self.faults {
            fault.partial |= !whole_there.contains(&fault.identity());
        }
        let only_there = other.faults.drain(..).filter(|fault| !met_here.contains(&fault.identity()));
        self.faults.extend(only_there.map(|fault| FaultReport { partial: true, ..fault }));
        self.faults.sort_by(|a, b| a.at_us.total_cmp(&b.at_us));
    }

    pub(super) fn traffic_of(&self, flow: &FlowReport) -> FlowTraffic {
        flow.traffic.unwrap_or(FlowTraffic { rate_bps: self.settings.rate_bps, frame_bytes: self.settings.frame_bytes })
    }

    /// The bytes that its buffers took.
    pub(crate) fn allocated(&self) -> u64 {
        self.allocated_bytes.unwrap_or(self.buffer_bytes)
    }

    /// Each measured figure of latency, for the flow in which it is worst.
    pub(crate) fn slowest_latency(&self) -> Option<MeasuredLatency> {
        let worse = |a: MeasuredLatency, b: MeasuredLatency| MeasuredLatency {
            p50: a.p50.max(b.p50),
            p99: a.p99.max(b.p99),
            max: a.max.max(b.max),
        };
        self.flows.iter().filter_map(|flow| flow.measured_latency_us).reduce(worse)
    }

    /// Works out the verdict and every total from the hosts and the flows.
    pub(crate) fn conclude(mut self) -> Self {
        self.flows.sort_by_key(|flow| flow.number);
        self.failures.sort_by_key(|failure| failure.round);
        self.verdict =
            Verdict::of(self.problems.is_empty() && self.hosts.iter().all(|host| host.verdict == Verdict::Pass));
        self.workers = self.placement.len();
        self.totals = self.flows.iter().map(|flow| flow.counts).sum();
        self.losses = self.flows.iter().map(|flow| flow.losses).sum();
        self.wall_s = wall_time::of_job(&Vec::from_iter(self.hosts.iter().map(RunHost::worked)));
        // Of a symbol that carries packets, only they are payload.
        let padding = |client: &ClientReport| {
            client.received.symbols as f64 * self.settings.frame_bytes as f64 - client.received.received_bytes as f64
        };
        let delivered = |flow: &FlowReport| flow.counts.delivered as f64 * self.traffic_of(flow).frame_bytes as f64;
        let bytes = self.flows.iter().map(delivered).sum::<f64>() - self.clients.iter().map(padding).sum::<f64>();
        self.goodput_gbps = bytes * 8e-9 / self.wall_s.max(1e-9);
        // One that failed, or else the slowest.
        let worst = self.hosts.iter().max_by_key(|host| (host.verdict == Verdict::Fail, (host.wall_s * 1e9) as u64));
        self.worst_host = worst.map(|RunHost { name, shard, .. }| shard.label(name)).unwrap_or_default();
        self
    }
}

impl RunHost {
    pub(super) fn worked(&self) -> Worked {
        Worked { host: self.name.clone(), started_s: self.started_s, wall_s: self.wall_s }
    }
}

impl FaultReport {
    /// What is the same of one fault in every shard's report.
    fn identity(&self) -> impl Ord + use<> {
        let times = (self.at_us.to_bits(), self.for_us.map(f64::to_bits));
        (times, self.span.clone(), self.node.clone(), self.towards.clone(), self.kind.clone())
    }
}

/// The distinct `names` in order, separated by commas.
pub fn kernel_list<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names: BTreeSet<_> = names.filter(|name| !name.is_empty()).collect();
    Vec::from_iter(names).join(",")
}
