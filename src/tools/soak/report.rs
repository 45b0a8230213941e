//! A soak's report, of one host or of many merged.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::availability::{Availability, ServiceDisruption};
use super::coverage::{MemoryCoverage, PairCoverage};
use super::evidence::Evidence;
use crate::base::host::HostCounts;
use crate::base::shard::Shard;
use crate::client::Counts;
use crate::plan::{FlowId, Plan};
use crate::report::{Bucket, Digest, Problem, Verdict};
use crate::runtime::{EndOutcome, Losses};
use crate::scenario::ClockKind;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct SoakReport {
    pub version: u32,
    pub command: String,
    pub verdict: Verdict,
    pub plan: String,
    pub plan_digest: Digest,
    /// As the user gave it. Each shard adds its index.
    pub seed: u64,
    pub clock: ClockKind,
    /// Those that ran, separated by commas.
    pub kernel: String,
    /// The cores that it had throughout.
    pub workers: usize,
    pub goodput_gbps: f64,
    pub wall_s: f64,
    pub totals: Counts,
    pub losses: Losses,
    pub faults: u64,
    pub faults_by_kind: BTreeMap<String, u64>,
    /// What fails the soak besides a frame, such as a worker that broke down, or a shard that is missing.
    #[schemars(with = "Vec<String>")]
    pub problems: Vec<Problem>,
    pub warnings: Vec<String>,
    pub failures: Vec<Evidence>,
    pub worst_host: String,
    pub hosts: Vec<HostReport>,
    /// Of all cores.
    pub lateness: Vec<Bucket>,
    pub flows: Vec<SoakFlow>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Running,
    /// By a signal.
    Stopped,
    Finished,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct HostReport {
    pub name: String,
    pub shard: Shard,
    pub processor: String,
    /// These two are `None` where the host does not say.
    #[serde(default)]
    pub microcode: Option<String>,
    #[serde(default)]
    pub virtual_machine: Option<bool>,
    pub state: State,
    pub verdict: Verdict,
    pub wall_s: f64,
    /// The `--duration` that it was given.
    #[serde(default)]
    pub asked_s: Option<f64>,
    /// When it started, in seconds of Unix time.
    #[serde(default)]
    pub started_s: Option<f64>,
    pub goodput_gbps: f64,
    pub cores: Vec<CoreReport>,
    /// `None` in a replay, which has no long fibre.
    #[serde(default)]
    pub coverage: Option<MemoryCoverage>,
    #[serde(default)]
    pub pairs: PairCoverage,
    /// The time that each kernel had, summed over the cores.
    #[serde(default)]
    pub kernel_s: BTreeMap<String, f64>,
    /// What the host itself counted during the soak.
    #[serde(default)]
    pub counted: HostCounts,
    /// `None` where the host does not say.
    pub memory: Option<MemoryReport>,
    pub timeline: Vec<Sample>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct CoreReport {
    pub worker: usize,
    /// `None` if the host would not pin it.
    pub core: Option<usize>,
    pub episodes: u64,
    pub failed_episodes: u64,
    /// Visits to the long fibre that found something wrong.
    #[serde(default)]
    pub failed_visits: u64,
    /// The share of the time spent on frames.
    pub load: f64,
    /// Its time in idle spells and between bursts.
    #[serde(default)]
    pub rested_s: f64,
    /// When the host first took the core away from the soak, and for how long in all.
    #[serde(default)]
    pub lost_after_s: Option<f64>,
    #[serde(default)]
    pub untested_s: f64,
    pub stalls: u64,
    pub stalled_us: f64,
    pub longest_stall_us: f64,
    pub lateness: Vec<Bucket>,
    /// The sum of all that `lateness` counts.
    #[serde(default)]
    pub total_lateness_us: f64,
}

/// Resident memory.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
pub struct MemoryReport {
    /// After ten seconds, or at the end of a shorter soak.
    pub baseline_bytes: u64,
    /// The extremes since then.
    pub least_bytes: u64,
    pub peak_bytes: u64,
}

impl MemoryReport {
    /// How far it has strayed from the baseline, as a share of that.
    pub fn drift(self) -> f64 {
        let rise = self.peak_bytes.abs_diff(self.baseline_bytes);
        let fall = self.least_bytes.abs_diff(self.baseline_bytes);
        rise.max(fall) as f64 / self.baseline_bytes as f64
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Sample {
    pub at_s: f64,
    pub resident_bytes: Option<u64>,
    /// Since the start.
    pub faults: u64,
    /// The worst bucket of the lateness that has grown since the last sample.
    pub lateness_us: f64,
}

/// One flow, over all its copies.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct SoakFlow {
    pub connection: String,
    pub from: String,
    pub to: String,
    #[serde(flatten)]
    pub counts: Counts,
    pub latency_us: f64,
    pub disruption_us: f64,
    pub digest: Digest,
    pub losses: Losses,
    /// Its emulated time. The figures that follow count only the whole seconds of that.
    #[serde(default)]
    pub emulated_s: f64,
    #[serde(flatten)]
    pub seconds: Availability,
    pub service_disruption: ServiceDisruption,
}

impl SoakFlow {
    pub fn new(plan: &Plan, flow: FlowId) -> Self {
        let [connection, from, to] = plan.flow_names(flow);
        Self { connection, from, to, ..Self::default() }
    }

    /// Adds what its receiver has `seen` of an episode. `seconds` are those since the start.
    pub fn add_episode(&mut self, sent: u64, seen: &EndOutcome, seconds: Availability) {
        let tally = seen.tally;
        self.add(&Self {
            counts: Counts { sent, ..tally.counts },
            latency_us: tally.latency.micros(),
            disruption_us: tally.disruption.micros(),
            losses: seen.losses,
            service_disruption: tally.disruptions.into(),
            ..Self::default()
        });
        self.seconds = seconds;
    }

    pub fn add(&mut self, other: &Self) {
        self.counts = [self.counts, other.counts].into_iter().sum();
        self.losses = [self.losses, other.losses].into_iter().sum();
        self.latency_us = self.latency_us.max(other.latency_us);
        self.disruption_us = self.disruption_us.max(other.disruption_us);
        self.digest.0 = self.digest.0.wrapping_add(other.digest.0);
        self.emulated_s += other.emulated_s;
        self.seconds = self.seconds.plus(other.seconds);
        self.service_disruption = self.service_disruption.followed_by(other.service_disruption);
    }
}

impl SoakReport {
    /// Works out the verdict and every total from the hosts and the flows.
    pub fn conclude(mut self) -> Self {
        let cores = || self.hosts.iter().flat_map(|host| &host.cores);
        self.verdict =
            Verdict::of(self.problems.is_empty() && self.hosts.iter().all(|host| host.verdict == Verdict::Pass));
        self.workers = cores().filter(|core| core.lost_after_s.is_none()).count();
        self.goodput_gbps = self.hosts.iter().map(|host| host.goodput_gbps).sum();
        self.wall_s = self.hosts.iter().map(|host| host.wall_s).fold(0.0, f64::max);
        self.totals = self.flows.iter().map(|flow| flow.counts).sum();
        self.losses = self.flows.iter().map(|flow| flow.losses).sum();
        self.faults = self.faults_by_kind.values().copied().fold(0, u64::saturating_add);
        self.lateness = Bucket::merged(cores().flat_map(|core| &core.lateness));
        self.worst_host = self.worst().map(HostReport::label).unwrap_or_default();
        self
    }

    /// Whether `host` ended well before the time that it was given, or else before the host that ran longest.
    pub fn fell_short(&self, host: &HostReport) -> bool {
        host.state != State::Running && host.wall_s < 0.95 * host.asked_s.unwrap_or(self.wall_s)
    }

    /// One that failed, or else one that did not finish, or else the one with the longest stall.
    pub fn worst(&self) -> Option<&HostReport> {
        self.hosts.iter().max_by_key(|host| {
            (host.verdict == Verdict::Fail, host.state == State::Running, host.longest_stall_us() as u64)
        })
    }
}

impl CoreReport {
    pub fn failures(&self) -> u64 {
        self.failed_episodes.saturating_add(self.failed_visits)
    }
}

impl HostReport {
    pub fn label(&self) -> String {
        self.shard.label(&self.name)
    }

    pub fn longest_stall_us(&self) -> f64 {
        self.cores.iter().map(|core| core.longest_stall_us).fold(0.0, f64::max)
    }
}
