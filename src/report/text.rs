//! A run's report as a summary that fits a screen.

use std::collections::BTreeSet;
use std::fmt;

use super::table::Columns;
use super::*;
use crate::base::error::printable;
use crate::base::host::{Core, CoreList};
use crate::base::units::{Memory, Rate, counted, grouped, trimmed};

/// The most rows that one heading of the summary takes.
const LISTED: usize = 4;

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(if *self == Self::Pass { "PASS" } else { "FAIL" })
    }
}

/// The first few `lines`, and a count of the rest.
pub fn first_few(lines: impl ExactSizeIterator<Item = String>) -> Vec<String> {
    let count = lines.len();
    let shown = if count > LISTED { LISTED - 1 } else { count };
    let mut listed: Vec<_> = lines.take(shown).collect();
    if count > shown {
        listed.push(format!("and {} more", count - shown));
    }
    listed
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.document().fmt(f)
    }
}

impl Describe for Report {
    fn document(&self) -> Document {
        let mut summary = Columns::labelled();
        summary.entry("problems", self.problems.iter().map(Problem::to_string));
        summary.entry("failed", first_few(self.failures.iter().map(FailureReport::to_string)));
        summary.entry("faults", self.fault_lines());
        summary.entry("frames", [self.totals.to_string()]);
        summary.entry("shed", self.shed_line());
        summary.entry("losses", self.losses.lines(self.loss_bound()));
        summary.entry("margin", self.margin_lines());
        summary.entry("worst gap", self.gap_lines());
        summary.entry("switching", self.switching_lines());
        summary.entry("latency", self.latency_line());
        summary.entry("alarms", self.alarm_line());
        summary.entry("packets", first_few(self.clients.iter().map(ClientReport::to_string)));
        if let Some(udp) = &self.udp {
            summary.entry("udp", udp.lines(&self.settings));
        }
        summary.entry("buffers", self.buffers_lines());
        summary.entry(
            "goodput",
            [format!("{} Gb/s verified, over {}", trimmed(self.goodput_gbps, 2), format_micros(self.wall_s * 1e6))],
        );
        summary.entry("host", [self.host_line()]);
        summary.entry("shards", self.shard_line());
        let document = Document::new(self.verdict, format!("{}: {}", self.plan, self.headline())).with(summary);
        [self.fault_table(), self.flow_table(), self.port_table()].into_iter().fold(document, Document::with_detail)
    }
}

impl Report {
    /// What ran. Whatever narrows the verdict comes first.
    fn headline(&self) -> String {
        let mut clauses = Vec::new();
        if self.interrupted {
            clauses.push("partial, stopped early".to_owned());
        }
        if self.achieved_rate_bps.is_some() {
            clauses.push(format!("overloaded, {} not sustained", Rate::from_bps(self.settings.rate_bps)));
        }
        if let Some(udp) = self.udp.as_ref().filter(|udp| !udp.never_heard.is_empty()) {
            let nodes = first_few(udp.never_heard.iter().cloned()).join(", ");
            clauses.push(format!("never heard from {}", printable(&nodes)));
        }
        clauses.extend(self.down_clause());
        clauses.extend(self.margin_clause().map(str::to_owned));
        clauses.push(self.traffic());
        clauses.join("; ")
    }

    fn down_clause(&self) -> Option<String> {
        let down = self.flows.iter().filter(|flow| flow.down_at_end);
        let names = Vec::from_iter(down.map(|flow| format!("{} to {}", flow.connection, flow.to)));
        let flows = counted(names.len(), "flow");
        (!names.is_empty())
            .then(|| format!("{flows} still down at the end ({})", printable(&first_few(names.into_iter()).join(", "))))
    }

    /// The rates and the frame sizes of its flows.
    fn rates_and_sizes(&self) -> [String; 2] {
        let range = |figures: BTreeSet<u64>, name: &dyn Fn(u64) -> String| match Vec::from_iter(figures)[..] {
            [] => String::new(),
            [only] => name(only),
            [least, .., most] => format!("{} to {}", name(least), name(most)),
        };
        let mut all = Vec::from_iter(self.flows.iter().map(|flow| self.traffic_of(flow)));
        if all.is_empty() {
            all.push(FlowTraffic { rate_bps: self.settings.rate_bps, frame_bytes: self.settings.frame_bytes });
        }
        let carried = |bps: u64| match self.achieved_rate_bps {
            Some(achieved) => {
                (u128::from(bps) * u128::from(achieved) / u128::from(self.settings.rate_bps.max(1))) as u64
            }
            None => bps,
        };
        [
            range(all.iter().map(|it| it.rate_bps).collect(), &|bps| Rate::from_bps(carried(bps)).to_string()),
            range(all.iter().map(|it| it.frame_bytes as u64).collect(), &|bytes| bytes.to_string()),
        ]
    }

    fn traffic(&self) -> String {
        let all = counted(self.flows.len(), "flow");
        let flows = match self.flows_that_ran().count() {
            ran if self.interrupted && ran < self.flows.len() => format!("{} of {all}", grouped(ran as u64)),
            _ if self.flows.is_empty() && self.command == "node" => "no flow ends here; lines".to_owned(),
            _ => all,
        };
        let [rate, frame_bytes] = self.rates_and_sizes();
        let time = match self.settings.clock {
            // It took longer than this on the wall clock.
            ClockKind::Real if self.achieved_rate_bps.is_some() && self.command != "node" => "traffic",
            ClockKind::Real => "real time",
            ClockKind::Virtual => "virtual time",
        };
        let shard = match &self.hosts[..] {
            [only] if only.shard != Shard::WHOLE => format!(", in shard {} alone", only.shard),
            _ => String::new(),
        };
        format!("{flows} at {rate} in {frame_bytes} B frames, {} of {time}{shard}", self.duration())
    }

    /// How long the flows sent. An interruption may have found them at different times.
    fn duration(&self) -> String {
        if !self.interrupted {
            return format_micros(self.settings.duration_us);
        }
        let durations = || self.flows_that_ran().map(|flow| self.duration_us_of(flow));
        let shortest = format_micros(durations().reduce(f64::min).unwrap_or(0.0));
        let longest = format_micros(durations().fold(0.0, f64::max));
        if shortest == longest { longest } else { format!("{shortest} to {longest}") }
    }

    /// How long `flow` sent.
    pub(super) fn duration_us_of(&self, flow: &FlowReport) -> f64 {
        let rounds = flow.counts.sent.saturating_add(flow.shed);
        let own_period_us = |it: FlowTraffic| it.frame_bytes as f64 * 8e6 / it.rate_bps as f64;
        if self.interrupted {
            rounds as f64 * flow.traffic.map_or(self.settings.period_us, own_period_us)
        } else {
            self.settings.duration_us
        }
    }

    pub(super) fn flows_that_ran(&self) -> impl Iterator<Item = &FlowReport> {
        self.flows.iter().filter(|flow| flow.counts.sent > 0 || flow.shed > 0)
    }

    /// The largest `figure` of any flow that ran, as a time.
    pub(super) fn worst(&self, figure: fn(&FlowReport) -> f64) -> String {
        format_micros(self.flows_that_ran().map(figure).fold(0.0, f64::max))
    }

    /// A flow that is down at the end has no gap.
    pub(super) fn worst_gap(&self) -> String {
        if self.flows_that_ran().next().is_some() && self.flows_that_ran().all(|flow| flow.down_at_end) {
            return "unknown".to_owned();
        }
        self.worst(|flow| if flow.down_at_end { 0.0 } else { flow.disruption_us })
    }

    /// The sum of the flows' bounds, if those cover all that shared spans took.
    fn loss_bound(&self) -> Option<u64> {
        let is_covered = self.flows.iter().all(|flow| flow.losses.shared_span <= flow.loss_bound.unwrap_or(0));
        self.flows.iter().filter_map(|flow| flow.loss_bound).reduce(u64::saturating_add).filter(|_| is_covered)
    }

    fn fault_lines(&self) -> Vec<String> {
        if self.faults.is_empty() {
            // A node cannot know of the faults that its real links suffer.
            return if self.command == "node" { Vec::new() } else { vec!["none".to_owned()] };
        }
        let (partial, whole): (Vec<_>, Vec<_>) = self.faults.iter().partition(|fault| fault.partial);
        let Some(in_turn) = cuts_in_turn(&whole) else {
            return first_few(self.faults.iter().map(FaultReport::to_string));
        };
        let mut lines = vec![in_turn];
        if !partial.is_empty() {
            lines.push(format!("and {} that ran only in part", counted(partial.len(), "fault")));
        }
        lines
    }

    fn shed_line(&self) -> Option<String> {
        let shed = self.flows.iter().map(|flow| flow.shed).fold(0, u64::saturating_add);
        (shed > 0).then(|| format!("{} rounds of the test pattern, left idle by an overloaded sender", grouped(shed)))
    }

    fn buffers_lines(&self) -> Vec<String> {
        let taken = format!("{}, {}", self.settings.buffers.name(), Memory(self.allocated()));
        let Some(cards) = self.card_bytes else {
            let holders = if self.scheme.reroutes() { "fibres" } else { "ports and fibres" };
            return vec![format!("{taken}; real {holders} would hold {}", Memory(self.buffer_bytes))];
        };
        let fibres = Memory(self.buffer_bytes.saturating_sub(cards));
        let mut lines =
            vec![format!("{taken}; real cards would need {}, with {fibres} more in the fibres", Memory(cards))];
        let fullest = self.ports.iter().filter_map(|port| Some((port.buffer_bytes?, &port.name))).max();
        lines.extend(fullest.map(|(bytes, name)| format!("the largest port is {name}, with {}", Memory(bytes))));
        lines
    }

    fn shard_line(&self) -> Option<String> {
        match &self.hosts[..] {
            [only] => (only.shard != Shard::WHOLE).then(|| format!("only {}", self.worst_host)),
            hosts => Some(format!("{}; the worst host is {}", hosts.len(), self.worst_host)),
        }
    }

    fn gap_lines(&self) -> Vec<String> {
        let mode = if self.settings.delivery == DeliveryMode::Hitless { "hitless" } else { "immediate" };
        let gap = match self.flows_that_ran().filter(|flow| flow.down_at_end).count() {
            0 => self.worst_gap(),
            down if down == self.flows_that_ran().count() => "unknown, since no flow came back".to_owned(),
            _ => format!("{} in the flows that are up", self.worst_gap()),
        };
        let added = self.worst(|flow| flow.added_latency_us);
        let latency = self.worst(|flow| flow.latency_us);
        if self.scheme.reroutes() {
            return vec![format!("{gap}, with {added} of added latency (longest latency {latency})")];
        }
        let summary =
            format!("{gap}, with {mode} delivery adding up to {added} of latency (longest latency {latency})");
        let caveat = (self.settings.clock == ClockKind::Real)
            .then(|| "the gap and the longest latency include the host's own stalls".to_owned());
        // Hitless delivery hides no gap that is left by lost frames.
        let flows_up = self.flows_that_ran().filter(|flow| !flow.down_at_end);
        let widest = flows_up.max_by(|a, b| a.disruption_us.total_cmp(&b.disruption_us));
        let culprit = widest.filter(|flow| flow.counts.lost > 0 && flow.disruption_us > 0.0);
        let culprit = culprit.map(|flow| format!("that gap is in {}, which lost frames", flow.connection));
        [summary].into_iter().chain(culprit).chain(caveat).collect()
    }

    fn switching_lines(&self) -> Vec<String> {
        let Some(times) = self.settings.rerouting else { return Vec::new() };
        let [messages, switched, refused] = [self.messages, self.switched, self.refused].map(grouped);
        let scheme = self.scheme.to_string() + if self.settings.resend { ", resending" } else { "" };
        vec![
            format!("{scheme}: {messages} messages, {switched} switches set, {refused} requests refused"),
            times.to_string(),
        ]
    }

    fn latency_line(&self) -> Option<String> {
        Some(format!("{}, measured in the slowest flow", self.slowest_latency()?))
    }

    fn alarm_line(&self) -> Option<String> {
        let first = self.alarms.iter().min_by(|a, b| a.first_us.total_cmp(&b.first_us))?;
        let standing = match self.alarms.iter().filter(|alarm| alarm.active).count() {
            0 => "all cleared".to_owned(),
            count => format!("{count} still standing"),
        };
        let ends = counted(self.alarms.len(), "end");
        let wrong = self.alarms.iter().filter_map(|alarm| alarm.wrong_rounds).reduce(u64::saturating_add);
        let all = self.alarms.iter().map(|alarm| alarm.rounds).fold(0, u64::saturating_add);
        let cause = match wrong {
            None => String::new(),
            Some(0) => " by missing parity".to_owned(),
            Some(wrong) if wrong == all => " by wrong parity".to_owned(),
            Some(wrong) => format!(" by wrong parity in {} of {} rounds", grouped(wrong), grouped(all)),
        };
        Some(format!(
            "{} at {ends}{cause}, first {}@{} at {}; {standing}",
            first.kind,
            first.connection,
            first.node,
            format_micros(first.first_us)
        ))
    }

    fn host_line(&self) -> String {
        let cores: BTreeSet<_> = self.placement.iter().filter_map(|worker| worker.core).map(Core).collect();
        let pinned = match cores.len() {
            0 => "not pinned".to_owned(),
            count => format!("on {} {}", if count == 1 { "core" } else { "cores" }, CoreList::from_iter(cores)),
        };
        format!(
            "{} kernel, {} on {} {pinned}",
            self.kernel,
            counted(self.ports.len(), "port"),
            counted(self.workers, "worker")
        )
    }
}

/// `faults` in one line, if they are three or more equal cuts, one after another, of different spans or of whole risks.
fn cuts_in_turn(faults: &[&FaultReport]) -> Option<String> {
    let for_us = faults.first()?.for_us?;
    let turns: Vec<_> = faults.chunk_by(|a, b| a.at_us == b.at_us).collect();
    let (alone, together): (Vec<&[_]>, Vec<_>) = turns.iter().partition(|turn| turn.len() == 1);
    let spans: BTreeSet<_> = alone.iter().map(|turn| &turn[0].span).collect();
    let is_in_turn = spans.len() >= 3
        && spans.len() == alone.len()
        && faults.iter().all(|fault| fault.kind == "cut" && fault.towards.is_none() && fault.for_us == Some(for_us))
        && turns.windows(2).all(|pair| pair[0][0].at_us + for_us < pair[1][0].at_us);
    let risks = if together.is_empty() { String::new() } else { format!(" and {}", counted(together.len(), "risk")) };
    is_in_turn
        .then(|| format!("{}{risks} cut in turn, each for {}", counted(spans.len(), "span"), format_micros(for_us)))
}
