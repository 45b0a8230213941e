//! A soak's report as text: a summary, a line for logs, and the tables behind `-v`.

use std::fmt;

use super::coverage::{MemoryCoverage, PairCoverage, Pairs};
use super::history::BASELINE_AFTER;
use super::report::{CoreReport, HostReport, SoakFlow, SoakReport, State};
use crate::base::shard::Shard;
use crate::base::units::{Memory, Time, counted, grouped, trimmed};
use crate::report::{Bucket, Cell, Columns, Describe, Document, Problem, core_name, first_few, format_micros};
use crate::runtime::STALL;
use crate::scenario::ClockKind;

impl Describe for SoakReport {
    fn document(&self) -> Document {
        let clock = if self.clock == ClockKind::Real { "real" } else { "virtual" };
        let state = match &self.hosts[..] {
            [HostReport { state: State::Running, .. }] => " so far".to_owned(),
            [only] if only.shard != Shard::WHOLE => format!(" of shard {} alone", only.shard),
            [_] => String::new(),
            hosts => format!(" of {}", counted(hosts.len(), "shard")),
        };
        let workers = counted(self.workers, "core") + &self.lost_cores_phrase();
        let time = self.time_phrase() + &self.freeze_phrase();
        let headline = format!("soak of {}: {time} on {workers}{state}, {clock} clock, seed {}", self.plan, self.seed);

        let mut summary = Columns::labelled();
        summary.entry("problems", self.problems.iter().map(Problem::to_string));
        for evidence in self.failures.iter().take(3) {
            evidence.describe(&mut summary);
        }
        summary.entry("host errors", [self.host_errors()]);
        if self.hosts.len() > 1 {
            summary.entry("times", self.time_lines());
        }
        if let Some(host) = self.worst() {
            summary.entry(if self.hosts.len() > 1 { "worst host" } else { "host" }, host.identity_lines());
            summary.entry("covered", host.coverage.iter().flat_map(coverage_lines).chain(pairs_line(host.pairs)));
            summary.entry("kernels", host.kernel_line());
            let mut cores: Vec<_> = host.cores.iter().collect();
            cores.sort_by_key(|core| std::cmp::Reverse((core.failures(), core.longest_stall_us as u64)));
            let has_stalls = cores.iter().any(|core| core.stalls > 0);
            let key = has_stalls.then(|| "a stall is a pause that the host imposed, and fails nothing".into());
            summary.entry("cores", first_few(cores.into_iter().map(CoreReport::to_string)).into_iter().chain(key));
        }
        let kinds = counted(self.faults_by_kind.len(), "kind");
        summary.entry("faults", [format!("{} injected, of {kinds}", grouped(self.faults))]);
        summary.entry("frames", [self.totals.to_string()]);
        summary.entry("losses", self.losses.lines(None));
        summary.entry("worst flow", self.worst_flow_lines());
        summary.entry(
            "goodput",
            [format!("{} Gb/s verified in episodes, over the whole time", trimmed(self.goodput_gbps, 2))],
        );
        summary.entry("memory", self.worst().and_then(HostReport::memory_line));
        let key = "What the injected faults did to each flow. ES, SES and UAS are its errored, severely errored and \
                   unavailable seconds.";
        let document = Document::new(self.verdict, headline).with(summary);
        document.with_detail(self.core_table()).with_detail(key.to_owned()).with_detail(self.flow_table())
    }
}

impl SoakReport {
    fn host_errors(&self) -> String {
        let cores = self.hosts.iter().flat_map(|host| &host.cores);
        let mut failed = counted(cores.map(CoreReport::failures).fold(0, u64::saturating_add) as usize, "failed check");
        if let signals @ 1.. = self.failures.iter().filter(|failure| failure.crash.is_some()).count() {
            failed = format!("{}, {failed}", counted(signals, "fatal signal"));
        }
        let [corrupt, unexplained] = [self.totals.corrupt, self.losses.unexplained].map(grouped);
        format!("{failed}, {corrupt} frames corrupt, {unexplained} lost with no fault to explain it")
    }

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

    /// The longest that every core of a host stood still, if that took much of the soak's time.
    fn freeze_phrase(&self) -> String {
        let freeze_us = |host: &HostReport| host.cores.iter().map(|core| core.longest_stall_us).reduce(f64::min);
        let longest_s = self.hosts.iter().filter_map(freeze_us).fold(0.0, f64::max) / 1e6;
        let is_long = longest_s > (0.05 * self.wall_s).max(1.0);
        if is_long { format!(" (frozen for {})", seconds(longest_s)) } else { String::new() }
    }

    fn lost_cores_phrase(&self) -> String {
        let cores = self.hosts.iter().flat_map(|host| &host.cores);
        match Vec::from_iter(cores.filter_map(|core| Some((core.core, core.lost_after_s?))))[..] {
            [] => String::new(),
            [(core, after_s)] => format!(" (core {} was lost after {})", core_name(core), seconds(after_s)),
            ref lost => format!(" ({} more were lost)", lost.len()),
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

    /// What it is, and what it counted itself.
    fn identity_lines(&self) -> impl Iterator<Item = String> {
        let microcode = self.microcode.as_ref().map(|revision| format!("microcode {revision}"));
        let machine = self.virtual_machine.map(|is| if is { "a virtual machine" } else { "not a virtual machine" });
        let identity =
            [self.label(), self.processor.clone()].into_iter().chain(microcode).chain(machine.map(Into::into));

        let (mut told, mut untold) = (Vec::new(), Vec::new());
        for (name, count) in self.counted.named() {
            match count {
                Some(count) => told.push(counted(count as usize, name)),
                None => untold.push(if name.contains("EDAC") { "EDAC errors".to_owned() } else { format!("{name}s") }),
            }
        }
        untold.dedup();
        let caveat = if self.virtual_machine == Some(true) { ", if the hypervisor passes them on" } else { "" };
        let told = (!told.is_empty()).then(|| format!("it counted {}{caveat}", told.join(", ")));
        let untold = (!untold.is_empty()).then(|| format!("it gives no count of: {}", untold.join(", ")));
        [Vec::from_iter(identity).join(", ")].into_iter().chain(told).chain(untold)
    }

    /// Each kernel's share of the time, largest first.
    fn kernel_line(&self) -> Option<String> {
        let all: f64 = self.kernel_s.values().sum();
        let mut kernels: Vec<_> = self.kernel_s.iter().collect();
        kernels.sort_by(|a, b| b.1.total_cmp(a.1));
        let shares = kernels.into_iter().map(|(name, time)| format!("{name} {:.0} %", 100.0 * time / all));
        (all > 0.0).then(|| format!("{} of the time", Vec::from_iter(shares).join(", ")))
    }

    fn memory_line(&self) -> Option<String> {
        let memory = self.memory?;
        let drift = self.settled_drift();
        let drift = drift.map(|drift| format!(", steady to {:.1} %", drift * 100.0)).unwrap_or_default();
        Some(format!("{} resident{drift}", Memory(memory.baseline_bytes)))
    }
}

fn coverage_lines(coverage: &MemoryCoverage) -> [String; 2] {
    let [covered, filled] = [coverage.covered_bytes, coverage.filled_bytes].map(Memory);
    let amount = if covered == filled { covered.to_string() } else { format!("{covered} of {filled}") };
    let passes = format!("{} {}", grouped(coverage.passes), if coverage.passes == 1 { "pass" } else { "passes" });
    let [written, read] = [coverage.written_bytes_per_s, coverage.read_bytes_per_s].map(|rate| Memory(rate as u64));
    let locked = if coverage.locked == Some(true) { "locked " } else { "" };
    [format!("{amount} of {locked}memory in {passes}"), format!("{written} written and {read} read each second")]
}

fn pairs_line(pairs: PairCoverage) -> Option<String> {
    let kinds = [
        (pairs.all, "pairs of cores"),
        (pairs.smt_siblings, "of SMT siblings"),
        (pairs.across_numa_nodes, "across NUMA nodes"),
    ];
    let phrase = |(Pairs { covered, possible }, kind)| format!("{} of {} {kind}", grouped(covered), grouped(possible));
    let phrases: Vec<_> = kinds.into_iter().filter(|(pairs, _)| pairs.possible > 0).map(phrase).collect();
    (!phrases.is_empty()).then(|| phrases.join(", "))
}

fn seconds(seconds: f64) -> String {
    format_micros(seconds * 1e6)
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
        let coverages = report.hosts.iter().filter_map(|host| host.coverage);
        let passes = grouped(coverages.map(|coverage| coverage.passes).min().unwrap_or(0));
        write!(
            f,
            "{:.0} s: {} so far, {passes} passes, {faults} faults, {sent} frames, {corrupt} corrupt, {unexplained} unexplained, {stalls} stalls",
            report.wall_s, report.verdict
        )
    }
}

impl SoakReport {
    fn core_table(&self) -> Columns {
        let mut table = Columns::new(2, &["host", "core"]);
        for host in &self.hosts {
            for core in &host.cores {
                table.row([host.label(), core.to_string()]);
            }
        }
        table
    }

    fn flow_table(&self) -> Columns {
        let columns = [
            ("flow", "connection"),
            ("from", "from"),
            ("to", "to"),
            ("time", "emulated_s"),
            ("ES", "errored_seconds"),
            ("SES", "severely_errored_seconds"),
            ("UAS", "unavailable_seconds"),
            ("disruptions", "disruptions"),
            ("longest", "longest_us"),
            ("shortest", "shortest_us"),
            ("last", "last_us"),
            ("average", "average_us"),
            ("total", "total_us"),
        ];
        let mut table = Columns::sheet("flows", 3, &columns);
        for SoakFlow { connection, from, to, emulated_s, seconds: errored, service_disruption: gaps, .. } in &self.flows
        {
            let counts =
                [errored.errored_seconds, errored.severely_errored_seconds, errored.unavailable_seconds, gaps.count];
            let times = [gaps.longest_us, gaps.shortest_us, gaps.last_us, gaps.average_us, gaps.total_us];
            let figures = [Cell::number(*emulated_s, seconds(*emulated_s))].into_iter().chain(counts.map(Cell::count));
            table.named_row(&[connection, from, to], figures.chain(times.map(Cell::micros)));
        }
        table
    }
}
