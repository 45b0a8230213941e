//! What the coordinator knows of a soak so far, from which it makes each report.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Soak;
use super::report::{CoreReport, Evidence, HostReport, MemoryReport, Sample, SoakFlow, SoakReport, State, kernel_list};
use super::runner::Figures;
use crate::base::host::{self, Core};
use crate::base::units::{Memory, counted};
use crate::report::{Bucket, Digest, VERSION, Verdict};

/// Memory has settled by now.
pub const BASELINE_AFTER: Duration = Duration::from_secs(10);
/// The timeline keeps within this by halving its resolution.
const MOST_SAMPLES: usize = 256;

pub struct History<'a> {
    soak: &'a Soak,
    cores: Vec<Option<Core>>,
    plan_digest: Digest,
    /// The host's name and its processor's.
    names: [String; 2],
    pub lanes: Vec<Figures>,
    pub failures: Vec<Evidence>,
    pub breakdown: Option<String>,
    memory: Option<MemoryReport>,
    timeline: Vec<Sample>,
    /// The least time between samples in the timeline.
    resolution_s: f64,
    lateness_before: Vec<Bucket>,
}

impl<'a> History<'a> {
    pub fn new(soak: &'a Soak, cores: Vec<Option<Core>>) -> Self {
        Self {
            soak,
            lanes: vec![Figures::default(); cores.len()],
            cores,
            plan_digest: Digest(soak.recipe.plan.digest()),
            names: [host::name(), host::processor()],
            failures: Vec::new(),
            breakdown: None,
            memory: None,
            timeline: Vec::with_capacity(MOST_SAMPLES),
            resolution_s: 0.5,
            lateness_before: Vec::new(),
        }
    }

    pub fn sample(&mut self, elapsed: Duration, resident: Option<Memory>) {
        let settled =
            self.memory.filter(|_| self.timeline.last().is_some_and(|last| last.at_s >= BASELINE_AFTER.as_secs_f64()));
        self.memory = resident.map(|Memory(now)| {
            let so_far = settled.unwrap_or(MemoryReport { baseline_bytes: now, least_bytes: now, peak_bytes: now });
            MemoryReport { least_bytes: so_far.least_bytes.min(now), peak_bytes: so_far.peak_bytes.max(now), ..so_far }
        });

        let lateness = Bucket::merged(&self.lanes.iter().flat_map(lateness).collect::<Vec<_>>());
        let lateness_us = lateness
            .iter()
            .rfind(|bucket| !self.lateness_before.contains(bucket))
            .map_or(0.0, |bucket| bucket.up_to_us);
        self.lateness_before = lateness;
        let faults = self.lanes.iter().flat_map(|lane| &lane.faults).map(|(_, count)| count).sum();
        self.timeline.push(Sample {
            at_s: elapsed.as_secs_f64(),
            resident_bytes: resident.map(|memory| memory.0),
            faults,
            lateness_us,
        });

        // The last sample is always the latest. It takes the place of the one before until that has had its time.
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
            self.resolution_s = elapsed.as_secs_f64() / self.timeline.len() as f64;
        }
    }

    pub fn report(&self, elapsed: Duration, state: State) -> SoakReport {
        let Soak { recipe, shard, .. } = self.soak;
        let mut flows = BTreeMap::new();
        let mut faults_by_kind = BTreeMap::new();
        for lane in &self.lanes {
            lane.faults.iter().for_each(|&(kind, count)| *faults_by_kind.entry(kind.to_owned()).or_default() += count);
            for (id, flow) in &lane.flows {
                flows.entry(*id).and_modify(|sum: &mut SoakFlow| sum.add(flow)).or_insert_with(|| flow.clone());
            }
        }
        let [name, processor] = self.names.clone();
        let host = HostReport {
            name,
            shard: *shard,
            processor,
            state,
            verdict: Verdict::of(
                self.breakdown.is_none()
                    && self.failures.is_empty()
                    && self.lanes.iter().all(|lane| lane.failed_episodes == 0),
            ),
            wall_s: elapsed.as_secs_f64(),
            goodput_gbps: self
                .lanes
                .iter()
                .map(|lane| lane.delivered_bytes as f64 * 8.0 / lane.elapsed.as_nanos().max(1) as f64)
                .sum(),
            cores: self
                .lanes
                .iter()
                .zip(&self.cores)
                .enumerate()
                .map(|(worker, (lane, core))| core_report(worker, *core, lane))
                .collect(),
            memory: self.memory,
            timeline: self.timeline.clone(),
        };
        let unconcluded = SoakReport {
            version: VERSION,
            command: "soak".to_owned(),
            verdict: host.verdict,
            plan: recipe.plan.name.clone(),
            plan_digest: self.plan_digest,
            seed: recipe.base.seed.wrapping_sub(shard.index.into()),
            clock: recipe.base.clock,
            kernel: kernel_list(self.lanes.iter().flat_map(|lane| lane.kernels.iter().copied())),
            workers: 0,
            goodput_gbps: 0.0,
            wall_s: 0.0,
            totals: Default::default(),
            losses: Default::default(),
            faults: 0,
            faults_by_kind,
            problems: Vec::from_iter(self.breakdown.iter().map(|problem| format!("{}: {problem}", host.label()))),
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
        let loose = self.cores.iter().filter(|core| core.is_none()).count();
        let cores = &self.soak.recipe.base.cores;
        let warnings = [
            (loose > 0).then(|| {
                format!("the host would not pin {}, so a failure may name the wrong core", counted(loose, "worker"))
            }),
            (!host::may_spin(cores.len(), cores))
                .then(|| "a CPU quota allows less time than these cores have, so expect stalls".to_owned()),
            self.memory
                .filter(|memory| memory.drift() > 0.05)
                .map(|memory| format!("resident memory has moved by {:.0} %", memory.drift() * 100.0)),
        ];
        warnings.into_iter().flatten().collect()
    }
}

fn lateness(lane: &Figures) -> Vec<Bucket> {
    let buckets = lane.readings.lateness.into_iter().zip(0..).filter(|&(count, _)| count > 0);
    buckets.map(|(count, power)| Bucket { up_to_us: 2f64.powi(power), count }).collect()
}

fn core_report(worker: usize, core: Option<Core>, lane: &Figures) -> CoreReport {
    let readings = &lane.readings;
    CoreReport {
        worker,
        core: core.map(|core| core.0),
        episodes: lane.episodes,
        failed_episodes: lane.failed_episodes,
        load: readings.spent.iter().sum::<Duration>().div_duration_f64(lane.elapsed.max(Duration::from_nanos(1))),
        stalls: readings.stalls,
        stalled_us: readings.stalled.as_secs_f64() * 1e6,
        longest_stall_us: readings.longest_stall.as_secs_f64() * 1e6,
        lateness: lateness(lane),
    }
}
