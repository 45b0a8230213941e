//! What the coordinator knows of a soak so far, from which it makes each report.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Soak;
use super::report::{CoreReport, Evidence, HostReport, MemoryReport, Sample, SoakFlow, SoakReport, State, kernel_list};
use super::runner::WorkerTotals;
use crate::base::host::{self, Core};
use crate::base::units::{Memory, counted};
use crate::report::{Bucket, Digest, Problem, VERSION, Verdict, wall_time};

/// By this time the soak has allocated all that it needs, so its memory then is the baseline for any drift.
pub const BASELINE_AFTER: Duration = Duration::from_secs(10);
/// The timeline keeps within this by halving its resolution.
const MOST_SAMPLES: usize = 256;

pub struct History<'a> {
    soak: &'a Soak,
    cores: Vec<Option<Core>>,
    plan_digest: Digest,
    host_name: String,
    processor: String,
    pub workers: Vec<WorkerTotals>,
    pub failures: Vec<Evidence>,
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
    pub fn new(soak: &'a Soak, cores: Vec<Option<Core>>) -> Self {
        Self {
            soak,
            workers: vec![WorkerTotals::default(); cores.len()],
            cores,
            plan_digest: Digest(soak.generator.plan.digest()),
            host_name: host::name(),
            processor: host::processor(),
            failures: Vec::new(),
            breakdown: None,
            memory: None,
            timeline: Vec::with_capacity(MOST_SAMPLES),
            resolution_s: 0.5,
            lateness_before: Vec::new(),
        }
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
            for &(kind, count) in &totals.faults {
                *faults_by_kind.entry(kind.to_owned()).or_default() += count;
            }
            for (id, flow) in &totals.flows {
                flows.entry(*id).and_modify(|sum: &mut SoakFlow| sum.add(flow)).or_insert_with(|| flow.clone());
            }
        }

        let host = HostReport {
            name: self.host_name.clone(),
            shard: *shard,
            processor: self.processor.clone(),
            state,
            verdict: Verdict::of(
                self.breakdown.is_none()
                    && self.failures.is_empty()
                    && self.workers.iter().all(|totals| totals.failed_episodes == 0),
            ),
            wall_s: elapsed.as_secs_f64(),
            started_s: wall_time::start_of(elapsed.as_secs_f64()),
            asked_s: self.soak.duration.map(|duration| duration.as_secs_f64()),
            goodput_gbps: self
                .workers
                .iter()
                .map(|totals| totals.delivered_bytes as f64 * 8.0 / totals.elapsed.as_nanos().max(1) as f64)
                .sum(),
            cores: self
                .workers
                .iter()
                .zip(&self.cores)
                .enumerate()
                .map(|(worker, (totals, core))| core_report(worker, *core, totals))
                .collect(),
            memory: self.memory,
            timeline: self.timeline.clone(),
        };
        let mut problems = Vec::new();
        if let Some(breakdown) = &self.breakdown {
            problems.push(Problem::Permanent(format!("{}: {breakdown}", host.label())));
        }
        // The totals are left empty here, for `conclude` to work out.
        let unconcluded = SoakReport {
            version: VERSION,
            command: "soak".to_owned(),
            verdict: host.verdict,
            plan: generator.plan.name.clone(),
            plan_digest: self.plan_digest,
            seed: generator.base.seed.wrapping_sub(shard.index.into()),
            clock: generator.base.clock,
            kernel: kernel_list(self.workers.iter().flat_map(|totals| totals.kernels.iter().copied())),
            workers: 0,
            goodput_gbps: 0.0,
            wall_s: 0.0,
            totals: Default::default(),
            losses: Default::default(),
            faults: 0,
            faults_by_kind,
            problems,
            warnings: self.warnings().into_iter().map(|warning| format!("{}: {warning}", host.label())).collect(),
            failures: self.failures.clone(),
            worst_host: String::new(),
            hosts: vec![host],
            lateness: Vec::new(),
            flows: flows.into_values().collect(),
        };
        unconcluded.conclude()
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let unpinned = self.cores.iter().filter(|core| core.is_none()).count();
        if unpinned > 0 {
            let workers = counted(unpinned, "worker");
            warnings.push(format!("the host would not pin {workers}, so a failure may name the wrong core"));
        }
        let cores = &self.soak.generator.base.cores;
        if !host::may_spin(cores.len(), cores) {
            warnings.push("a CPU quota allows less time than these cores have, so expect stalls".to_owned());
        }
        if let Some(memory) = self.memory
            && memory.drift() > 0.05
        {
            warnings.push(format!("resident memory has moved by {:.0} %", memory.drift() * 100.0));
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
        load: readings.spent.iter().sum::<Duration>().div_duration_f64(totals.elapsed.max(Duration::from_nanos(1))),
        stalls: readings.stalls,
        stalled_us: readings.stalled.as_secs_f64() * 1e6,
        longest_stall_us: readings.longest_stall.as_secs_f64() * 1e6,
        lateness: lateness(totals),
        total_lateness_us: readings.total_lateness.as_secs_f64() * 1e6,
    }
}
