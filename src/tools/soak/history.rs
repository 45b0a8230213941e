//! What the coordinator knows of a soak so far, from which it makes each report.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Soak;
use super::coverage::{MemoryCoverage, PairCoverage};
use super::evidence::Failure;
use super::ledger::WorkerTotals;
use super::long_fibre::LongFibre;
use super::report::{CoreReport, HostReport, MemoryReport, Sample, SoakFlow, SoakReport, State};
use crate::base::host::{self, Core, HostCounts, Topology};
use crate::base::units::{Memory, Time, counted};
use crate::report::kernel_list;
use crate::report::{Bucket, Digest, Problem, VERSION, Verdict, wall_time};

/// By this time the soak has allocated all that it needs, so its memory then is the baseline for any drift.
pub const BASELINE_AFTER: Duration = Duration::from_secs(10);
/// The timeline keeps within this by halving its resolution.
const MOST_SAMPLES: usize = 256;

pub struct History<'a> {
    soak: &'a Soak,
    cores: Vec<Option<Core>>,
    /// A CPU quota allows less time than the cores have.
    has_quota: bool,
    plan_digest: Digest,
    started_s: Option<f64>,
    host_name: String,
    processor: String,
    microcode: Option<String>,
    is_virtual_machine: Option<bool>,
    counted_at_start: HostCounts,
    pub counted: HostCounts,
    coverage: Option<MemoryCoverage>,
    pub workers: Vec<WorkerTotals>,
    pub failures: Vec<Failure>,
    /// Why the soak ended, if a worker panicked or hung.
    pub breakdown: Option<String>,
    memory: Option<MemoryReport>,
    timeline: Vec<Sample>,
    /// The least time between samples in the timeline.
    resolution_s: f64,
    /// The histogram of all workers at the last sample.
    lateness_before: Vec<Bucket>,
}

impl<'a> History<'a> {
    pub fn new(soak: &'a Soak) -> Self {
        let cores = &soak.generator.base.cores;
        Self {
            soak,
            workers: vec![WorkerTotals::default(); cores.len()],
            cores: cores.iter().copied().map(Some).collect(),
            has_quota: !host::may_spin(cores.len(), cores),
            plan_digest: Digest(soak.generator.plan.digest()),
            started_s: wall_time::start_of(0.0),
            host_name: host::name(),
            processor: host::processor(),
            microcode: host::microcode(),
            is_virtual_machine: host::is_virtual_machine(),
            counted_at_start: HostCounts::now(),
            counted: HostCounts::default(),
            coverage: None,
            failures: Vec::new(),
            breakdown: None,
            memory: None,
            timeline: Vec::with_capacity(MOST_SAMPLES),
            resolution_s: 0.5,
            lateness_before: Vec::new(),
        }
    }

    /// Takes note that the workers are about to start, on these `cores`.
    pub fn begin(&mut self, cores: Vec<Option<Core>>) {
        self.cores = cores;
        self.started_s = wall_time::start_of(0.0);
    }

    pub fn failure_count(&self) -> usize {
        self.failures.len() + self.counted.edac_uncorrected.unwrap_or(0) as usize
    }

    /// Takes note of what the host says of itself now, and of how far the workers have got through the long `fibre`.
    pub fn sample_host(&mut self, elapsed: Duration, fibre: Option<&LongFibre>) {
        self.counted = HostCounts::now().since(self.counted_at_start);
        let swapped_bytes = host::swapped_memory().map(|now| now.0).max(self.coverage.and_then(|it| it.swapped_bytes));
        self.coverage = fibre.map(|fibre| MemoryCoverage {
            filled_bytes: fibre.size().0,
            covered_bytes: fibre.covered().0,
            passes: fibre.passes(),
            locked: Some(fibre.is_locked),
            swapped_bytes,
            written_bytes_per_s: self.rate_of(|totals| totals.written.0),
            read_bytes_per_s: self.rate_of(|totals| totals.read.0),
        });
        self.sample(elapsed, host::resident_memory());
    }

    /// How fast a `count` has grown each second, summed over the workers.
    fn rate_of(&self, count: fn(&WorkerTotals) -> u64) -> f64 {
        let rate = |totals: &WorkerTotals| count(totals) as f64 / totals.elapsed.as_secs_f64().max(1e-9);
        self.workers.iter().map(rate).sum()
    }

    pub fn sample(&mut self, elapsed: Duration, resident: Option<Memory>) {
        self.note_memory(resident);
        let lateness_us = self.worst_new_lateness_us();
        let faults = self.workers.iter().flat_map(|totals| &totals.faults).map(|(_, count)| count).sum();
        let resident_bytes = resident.map(|memory| memory.0);
        self.add_to_timeline(Sample { at_s: elapsed.as_secs_f64(), resident_bytes, faults, lateness_us });
    }

    fn note_memory(&mut self, resident: Option<Memory>) {
        // Until a sample has been taken after `BASELINE_AFTER`, each one becomes the baseline.
        let baseline_is_fixed = self.timeline.last().is_some_and(|last| last.at_s >= BASELINE_AFTER.as_secs_f64());
        let settled = if baseline_is_fixed { self.memory } else { None };
        self.memory = resident.map(|Memory(now)| {
            let so_far = settled.unwrap_or(MemoryReport { baseline_bytes: now, least_bytes: now, peak_bytes: now });
            MemoryReport { least_bytes: so_far.least_bytes.min(now), peak_bytes: so_far.peak_bytes.max(now), ..so_far }
        });
    }

    /// The bound of the highest bucket of lateness that has grown since the last sample.
    fn worst_new_lateness_us(&mut self) -> f64 {
        let lateness = Bucket::merged(&self.workers.iter().flat_map(lateness).collect::<Vec<_>>());
        let lateness_us = lateness
            .iter()
            .rfind(|bucket| !self.lateness_before.contains(bucket))
            .map_or(0.0, |bucket| bucket.up_to_us);
        self.lateness_before = lateness;
        lateness_us
    }

    fn add_to_timeline(&mut self, sample: Sample) {
        self.timeline.push(sample);
        // The timeline always ends with the latest sample. If the one before it is closer than the resolution to its
        // own predecessor, it was there only as the latest, and the two are joined.
        let joined = |earlier: Sample, later: Sample| Sample {
            lateness_us: earlier.lateness_us.max(later.lateness_us),
            ..later
        };
        if let [.., kept, open, latest] = self.timeline[..]
            && open.at_s - kept.at_s < self.resolution_s
        {
            self.timeline.truncate(self.timeline.len() - 2);
            self.timeline.push(joined(open, latest));
        }
        if self.timeline.len() == MOST_SAMPLES {
            self.timeline = self.timeline.chunks(2).map(|pair| joined(pair[0], pair[1])).collect();
            self.resolution_s = sample.at_s / self.timeline.len() as f64;
        }
    }

    pub fn report(&self, elapsed: Duration, state: State) -> SoakReport {
        let Soak { generator, shard, .. } = self.soak;
        let mut flows = BTreeMap::new();
        let mut faults_by_kind = BTreeMap::new();
        for totals in &self.workers {
            for (kind, count) in &totals.faults {
                *faults_by_kind.entry(kind.clone()).or_default() += count;
            }
            for (id, flow) in &totals.flows {
                flows.entry(*id).and_modify(|sum: &mut SoakFlow| sum.add(flow)).or_insert_with(|| flow.clone());
            }
        }

        let host = self.host_report(elapsed, state);
        let labelled = |problem| Problem::Permanent(format!("{}: {problem}", host.label()));
        let problems = self.problems(state).into_iter().map(labelled).collect();
        // The totals are left empty here, for `conclude` to work out.
        let unconcluded = SoakReport {
            version: VERSION,
            command: "soak".to_owned(),
            verdict: host.verdict,
            plan: generator.plan.name.clone(),
            plan_digest: self.plan_digest,
            seed: generator.base.seed.wrapping_sub(shard.index.into()),
            clock: generator.base.clock,
            kernel: kernel_list(host.kernel_s.keys().map(String::as_str)),
            workers: 0,
            goodput_gbps: 0.0,
            wall_s: 0.0,
            totals: Default::default(),
            losses: Default::default(),
            faults: 0,
            faults_by_kind,
            problems,
            warnings: self.warnings(state).into_iter().map(|warning| format!("{}: {warning}", host.label())).collect(),
            failures: self.failures.iter().map(|failure| failure.evidence.clone()).collect(),
            worst_host: String::new(),
            hosts: vec![host],
            lateness: Vec::new(),
            flows: flows.into_values().collect(),
        };
        unconcluded.conclude()
    }

    fn host_report(&self, elapsed: Duration, state: State) -> HostReport {
        let workers = self.workers.iter().zip(&self.cores).enumerate();
        let cores: Vec<_> = workers.map(|(worker, (totals, core))| core_report(worker, *core, totals)).collect();
        let is_sound = self.problems(state).is_empty() && self.failures.is_empty();
        let partners: Vec<_> = self.workers.iter().map(|totals| &totals.partners).collect();
        let mut kernel_s = BTreeMap::new();
        for (kernel, time) in self.workers.iter().flat_map(|totals| &totals.kernels.spent) {
            if !time.is_zero() {
                *kernel_s.entry(kernel.name().to_owned()).or_default() += time.as_secs_f64();
            }
        }
        HostReport {
            name: self.host_name.clone(),
            shard: self.soak.shard,
            processor: self.processor.clone(),
            microcode: self.microcode.clone(),
            virtual_machine: self.is_virtual_machine,
            state,
            verdict: Verdict::of(is_sound && cores.iter().all(|core| core.failures() == 0)),
            wall_s: elapsed.as_secs_f64(),
            started_s: self.started_s,
            asked_s: self.soak.duration.map(|duration| duration.as_secs_f64()),
            goodput_gbps: self.rate_of(|totals| totals.delivered_bytes) * 8.0 / 1e9,
            cores,
            coverage: self.coverage,
            pairs: PairCoverage::new(&self.soak.generator.base.cores, &partners, Topology::of_host()),
            kernel_s,
            counted: self.counted,
            memory: self.memory,
            timeline: self.timeline.clone(),
        }
    }

    /// What fails the soak, besides a failure of its work.
    fn problems(&self, state: State) -> Vec<String> {
        let mut problems = Vec::from_iter(self.breakdown.clone());
        if let Some(errors @ 1..) = self.counted.edac_uncorrected {
            problems.push(format!("the host counted {}", counted(errors as usize, "uncorrected EDAC error")));
        }
        if state == State::Running || !self.failures.is_empty() {
            return problems;
        }
        if self.workers.iter().all(WorkerTotals::was_mostly_without_core) {
            problems.push("the host took every core away for most of the time".to_owned());
        }
        let (passes, least) = (self.coverage.map_or(0, |coverage| coverage.passes), self.soak.least_passes);
        if passes < least {
            problems.push(format!("it made {passes} of the {least} passes that --min-passes asks for"));
        }
        problems
    }

    fn warnings(&self, state: State) -> Vec<String> {
        let mut warnings = self.soak.warnings.clone();
        let unpinned = self.cores.iter().filter(|core| core.is_none()).count();
        if unpinned > 0 {
            let workers = counted(unpinned, "worker");
            warnings.push(format!("the host would not pin {workers}, so a failure may name the wrong core"));
        }
        for (totals, core) in self.workers.iter().zip(&self.soak.generator.base.cores) {
            if let Some(after) = totals.lost_core_after {
                let [after, without] = [after, totals.without_core].map(Time::from);
                warnings.push(format!("core {} was lost after {after}, and went untested for {without}", core.0));
            }
        }
        if let Some(swapped @ 1..) = self.coverage.and_then(|coverage| coverage.swapped_bytes) {
            warnings.push(format!(
                "up to {} was in swap, where it tests no memory; lower --memory, or raise `ulimit -l`",
                Memory(swapped)
            ));
        }
        if self.has_quota {
            warnings.push("a CPU quota allows less time than these cores have, so expect stalls".to_owned());
        }
        if let Some(memory) = self.memory
            && memory.drift() > 0.05
        {
            warnings.push(format!("resident memory has moved by {:.0} %", memory.drift() * 100.0));
        }
        for (name, count) in self.counted.named() {
            if let Some(count @ 1..) = count {
                warnings.push(format!("the host counted {} meanwhile", counted(count as usize, name)));
            }
        }
        let skipped: u64 = self.workers.iter().map(|totals| totals.skipped_episodes).sum();
        if skipped > 0 {
            let episodes = counted(skipped as usize, "episode");
            warnings.push(format!("{episodes} did not fit in a core's share of the memory; give more with --memory"));
        }
        if state != State::Running && self.failures.is_empty() {
            if let Some(coverage) = self.coverage.filter(|coverage| coverage.passes == 0) {
                let [covered, filled] = [coverage.covered_bytes, coverage.filled_bytes].map(Memory);
                warnings.push(format!("it ended before one whole pass, with {covered} of {filled} checked"));
            }
            warnings.extend(self.soak.generator.base.outside_kernel.and_then(|library| library.idleness()));
        }
        warnings
    }
}

/// A worker's histogram of lateness, whose buckets end at powers of two of microseconds.
fn lateness(totals: &WorkerTotals) -> Vec<Bucket> {
    let buckets = totals.readings.lateness.into_iter().zip(0..).filter(|&(count, _)| count > 0);
    buckets.map(|(count, power)| Bucket { up_to_us: 2f64.powi(power), count }).collect()
}

fn core_report(worker: usize, core: Option<Core>, totals: &WorkerTotals) -> CoreReport {
    let readings = &totals.readings;
    CoreReport {
        worker,
        core: core.map(|core| core.0),
        episodes: totals.episodes,
        failed_episodes: totals.failed_episodes,
        failed_visits: totals.failed_visits,
        load: (readings.busy() + totals.visiting).div_duration_f64(totals.elapsed.max(Duration::from_nanos(1))),
        rested_s: totals.resting.as_secs_f64(),
        lost_after_s: totals.lost_core_after.map(|after| after.as_secs_f64()),
        untested_s: totals.without_core.as_secs_f64(),
        stalls: readings.stalls,
        stalled_us: readings.stalled.as_secs_f64() * 1e6,
        longest_stall_us: readings.longest_stall.as_secs_f64() * 1e6,
        lateness: lateness(totals),
        total_lateness_us: readings.total_lateness.as_secs_f64() * 1e6,
    }
}
