//! A soak's report as text: a summary, a line for logs, and the tables behind `-v`.

use std::fmt;

use super::history::BASELINE_AFTER;
use super::report::{CoreReport, Evidence, HostReport, SoakFlow, SoakReport, State};
use crate::base::error::printable;
use crate::base::shard::Shard;
use crate::base::units::{Memory, Time, counted, grouped, trimmed};
use crate::report::{Bucket, Columns, Problem, core_name, first_few, format_micros};
use crate::runtime::STALL;
use crate::scenario::ClockKind;

impl fmt::Display for SoakReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let clock = if self.clock == ClockKind::Real { "real" } else { "virtual" };
        let state = match &self.hosts[..] {
            [HostReport { state: State::Running, .. }] => " so far".to_owned(),
            [only] if only.shard != Shard::WHOLE => format!(" of shard {} alone", only.shard),
            [_] => String::new(),
            hosts => format!(" of {}", counted(hosts.len(), "shard")),
        };
        let plan = printable(&self.plan);
        let workers = counted(self.workers, "core");
        let time = self.time_phrase();
        writeln!(
            f,
            "{}  soak of {plan}: {time} on {workers}{state}, {clock} clock, seed {}\n",
            self.verdict, self.seed
        )?;

        let mut summary = Columns::labelled();
        summary.entry("problems", self.problems.iter().map(Problem::to_string));
        for evidence in self.failures.iter().take(3) {
            evidence.describe(&mut summary);
        }
        let [corrupt, unexplained] = [self.totals.corrupt, self.losses.unexplained].map(grouped);
        summary.entry(
            "host errors",
            [format!("{corrupt} frames corrupt, {unexplained} lost with no fault to explain it")],
        );
        if self.hosts.len() > 1 {
            summary.entry("times", self.time_lines());
        }
        summary.entry(
            "faults",
            [format!("{} injected, of {}", grouped(self.faults), counted(self.faults_by_kind.len(), "kind"))],
        );
        summary.entry("frames", [self.totals.to_string()]);
        summary.entry("losses", self.losses.lines(None));
        summary.entry("worst flow", self.worst_flow_lines());
        summary.entry(
            "goodput",
            [format!("{} Gb/s verified, on kernels {}", trimmed(self.goodput_gbps, 2), self.kernel.replace(',', ", "))],
        );
        if let Some(host) = self.worst() {
            summary.entry(
                if self.hosts.len() > 1 { "worst host" } else { "host" },
                [format!("{}, {}", host.label(), host.processor)],
            );
            let mut cores: Vec<_> = host.cores.iter().collect();
            cores.sort_by_key(|core| std::cmp::Reverse((core.failed_episodes, core.longest_stall_us as u64)));
            summary.entry("cores", first_few(cores.into_iter().map(CoreReport::to_string)));
            summary.entry("memory", host.memory_line());
        }
        write!(f, "{summary}")
    }
}

impl SoakReport {
    /// How long it ran, and whether any host fell short.
    fn time_phrase(&self) -> String {
        let longest = seconds(self.wall_s);
        let shortest = seconds(self.hosts.iter().map(|host| host.wall_s).fold(self.wall_s, f64::min));
        match (&self.hosts[..], self.hosts.iter().filter(|host| self.fell_short(host)).count()) {
            (_, 0) => longest,
            ([only], _) => format!("only {longest} of {}", seconds(only.asked_s.unwrap_or(self.wall_s))),
            (_, short) => format!("{shortest} to {longest} ({} fell short)", counted(short, "host")),
        }
    }

    /// Each host's own time, shortest first.
    fn time_lines(&self) -> Vec<String> {
        let mut hosts: Vec<_> = self.hosts.iter().collect();
        hosts.sort_by(|a, b| a.wall_s.total_cmp(&b.wall_s));
        let line = |host: &HostReport| {
            let short = if self.fell_short(host) { ", which fell short" } else { "" };
            format!("{}: {}{short}", host.label(), seconds(host.wall_s))
        };
        first_few(hosts.into_iter().map(line))
    }

    /// The flow with the most errors of the host's, or else the one that lost most to the injected faults.
    fn worst_flow_lines(&self) -> Vec<String> {
        let badness = |flow: &&SoakFlow| (flow.counts.corrupt, flow.losses.unexplained, flow.counts.lost);
        let Some(SoakFlow { connection, from, to, counts, losses, service_disruption: gaps, .. }) =
            self.flows.iter().max_by_key(badness)
        else {
            return Vec::new();
        };
        let [sent, injected] = [counts.sent, counts.lost.saturating_sub(losses.unexplained)].map(grouped);
        vec![
            format!("{connection} {from} to {to}: {injected} of {sent} frames lost to injected faults"),
            format!(
                "{}, {} on average and {} at most",
                counted(gaps.count as usize, "disruption"),
                format_micros(gaps.average_us),
                format_micros(gaps.longest_us)
            ),
        ]
    }
}

impl HostReport {
    /// How far its memory has strayed from the baseline. `None` until a sample has been taken after the baseline.
    pub fn settled_drift(&self) -> Option<f64> {
        let settled = self.timeline.iter().filter(|sample| sample.at_s >= BASELINE_AFTER.as_secs_f64()).count();
        self.memory.filter(|_| settled > 1).map(|memory| memory.drift())
    }

    fn memory_line(&self) -> Option<String> {
        let memory = self.memory?;
        let drift = self.settled_drift();
        let drift = drift.map(|drift| format!(", steady to {:.1} %", drift * 100.0)).unwrap_or_default();
        Some(format!("{} resident{drift}", Memory(memory.baseline_bytes)))
    }
}

fn seconds(seconds: f64) -> String {
    format_micros(seconds * 1e6)
}

fn percent(share: Option<f64>) -> String {
    share.map_or("-".to_owned(), |share| format!("{} %", trimmed(share * 100.0, 4)))
}

impl Evidence {
    pub fn describe(&self, rows: &mut Columns) {
        let what = self.kernel_fault.clone().or(self.failure.as_ref().map(ToString::to_string));
        let what = what.unwrap_or("frames that were sent are unaccounted for".to_owned());
        rows.entry("failed", [format!("{what} on {}", self.host)]);
        rows.entry("evidence", self.saved_in.clone());
        rows.entry("replay", [self.replay.clone()]);
    }
}

impl fmt::Display for CoreReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let core = core_name(self.core);
        let load = self.load * 100.0;
        let late = format_micros(Bucket::quantile(&self.lateness, 0.999));
        write!(
            f,
            "{core}: load {load:.0} %, 99.9 % within {late}, {} over {}",
            counted(self.stalls as usize, "stall"),
            Time::from(STALL)
        )?;
        if self.stalls > 0 { write!(f, " (longest {})", format_micros(self.longest_stall_us)) } else { Ok(()) }
    }
}

/// The state of a soak on one line.
pub struct LogLine<'a>(pub &'a SoakReport);

impl fmt::Display for LogLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self(report) = self;
        let stalls: u64 = report.hosts.iter().flat_map(|host| &host.cores).map(|core| core.stalls).sum();
        let [faults, sent, corrupt, unexplained, stalls] =
            [report.faults, report.totals.sent, report.totals.corrupt, report.losses.unexplained, stalls].map(grouped);
        write!(
            f,
            "{:.0} s: {} so far, {faults} faults, {sent} frames, {corrupt} corrupt, {unexplained} unexplained, {stalls} stalls",
            report.wall_s, report.verdict
        )
    }
}

/// The tables of cores and flows.
pub struct Detail<'a>(pub &'a SoakReport);

impl fmt::Display for Detail<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut cores = Columns::new(2, &["host", "core"]);
        for host in &self.0.hosts {
            for core in &host.cores {
                cores.row([host.label(), core.to_string()]);
            }
        }

        let headings = [
            "flow",
            "from",
            "to",
            "ES",
            "SES",
            "UAS",
            "available",
            "disruptions",
            "longest",
            "shortest",
            "last",
            "average",
            "total",
        ];
        let mut flows = Columns::new(3, &headings);
        for SoakFlow { connection, from, to, seconds, service_disruption: gaps, .. } in &self.0.flows {
            let counts =
                [seconds.errored_seconds, seconds.severely_errored_seconds, seconds.unavailable_seconds].map(grouped);
            let times =
                [gaps.longest_us, gaps.shortest_us, gaps.last_us, gaps.average_us, gaps.total_us].map(format_micros);
            let mut row = vec![connection.clone(), from.clone(), to.clone()];
            row.extend(counts);
            row.extend([percent(seconds.availability), grouped(gaps.count)]);
            row.extend(times);
            flows.row(row);
        }
        write!(f, "\n{cores}\n{flows}")
    }
}
