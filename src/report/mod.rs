//! A run's report, and what all reports share.
//!
//! The types in this file are a run's report, and also its JSON form. `build` makes one from a run's counters, `text`
//! shows it, and `sum` adds up those of shards. `check` and `plan` are the reports of those two commands.
//!
//! Every kind of report describes itself as a `document`, which gives its text, its page (`html`) and its
//! `spreadsheet`. It uses `saved` to be read back, `merge` to join
//! the shards of a job, and `baseline` to be compared with an earlier one. Each tool keeps its own report in its folder
//! under `tools/`, and `tools/any_report.rs` lists all the kinds.

#[cfg(feature = "cli")]
pub mod backups;
#[cfg(feature = "cli")]
pub mod baseline;
mod build;
#[cfg(feature = "cli")]
mod check;
pub mod contradiction;
#[cfg(feature = "cli")]
pub mod cut;
mod detail;
mod document;
#[cfg(feature = "cli")]
pub mod exposure;
#[cfg(feature = "cli")]
pub mod html;
#[cfg(feature = "cli")]
pub mod junit;
mod margins;
#[cfg(feature = "cli")]
pub mod merge;
#[cfg(feature = "cli")]
mod plan;
mod problem;
mod reach;
#[cfg(feature = "cli")]
pub mod saved;
mod shortfall;
#[cfg(feature = "cli")]
pub mod spreadsheet;
mod sum;
mod table;
mod text;
pub mod trace;
mod values;
pub mod wall_time;
mod wording;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[cfg(feature = "cli")]
pub use self::check::CheckReport;
pub use self::document::{Block, Describe, Document};
#[cfg(feature = "cli")]
pub use self::plan::PlanReport;
pub use self::problem::Problem;
pub use self::sum::kernel_list;
pub use self::table::{Cell, Columns};
pub use self::text::first_few;
use self::trace::Trace;
pub use self::values::{Bucket, Digest, format_micros};
pub use self::wording::core_name;
use crate::base::shard::Shard;
pub use crate::client::Fate;
use crate::client::{Counts, Offered, Received};
use crate::fault::SyncMode;
use crate::line::udp::{Backend, Datagrams};
use crate::plan::{PlanFile, Scheme};
use crate::port::InputCounts;
use crate::runtime::{FailureKind, Losses};
use crate::scenario::{Buffers, ClockKind, DeliveryMode, Transport};

pub const VERSION: u32 = 1;

/// Whether everything that the plan promises was kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Nothing was corrupt, and nothing was lost that the plan promised to save.
    Pass,
    /// The report's failures say what went wrong.
    Fail,
}

impl Verdict {
    pub(crate) fn of(passed: bool) -> Self {
        if passed { Self::Pass } else { Self::Fail }
    }
}

/// What a run came to. Serialised, it is the JSON report of `docs/files.md`; displayed, it is the text one.
///
/// Times are in microseconds on the run's clock, and instants count from the first round.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Report {
    pub(crate) version: u32,
    pub(crate) command: String,
    /// Pass or fail.
    pub verdict: Verdict,
    /// The plan's name.
    pub plan: String,
    /// The plan's scheme.
    #[serde(default)]
    pub scheme: Scheme,
    pub(crate) plan_digest: Digest,
    /// Of the settings and faults that the counts depend on.
    pub(crate) scenario_digest: Digest,
    /// The XOR kernel's name.
    pub kernel: String,
    /// How many worker threads ran.
    pub workers: usize,
    /// Verified client payload per second of wall time.
    pub goodput_gbps: f64,
    /// The frames of all flows.
    pub totals: Counts,
    /// The lost frames of all flows, by cause.
    pub losses: Losses,
    /// The messages that a rerouting scheme's nodes sent, with confirmations, repeats and releases.
    #[serde(default)]
    pub messages: u64,
    /// How many times one of its nodes switched onto a backup.
    #[serde(default)]
    pub switched: u64,
    /// The requests that one of its nodes refused, since the wavelength was taken.
    #[serde(default)]
    pub refused: u64,
    pub(crate) wall_s: f64,
    /// The run was stopped early, and drained. Each flow's `sent` says how far it got.
    pub(crate) interrupted: bool,
    /// If the host fell behind the real clock or shed rounds, the rate that it managed in place of `settings.rate_bps`.
    #[serde(default)]
    pub(crate) achieved_rate_bps: Option<u64>,
    pub(crate) settings: SettingsReport,
    /// The frames in ports and in fibres, together.
    pub(crate) buffer_bytes: u64,
    /// The part of that which the ports of a coded scheme hold, and so the memory of real cards.
    #[serde(default)]
    pub(crate) card_bytes: Option<u64>,
    /// If frames came out of their margins, a `--jitter-margin` that would have done.
    #[serde(default)]
    pub(crate) margin_needed_us: Option<f64>,
    /// What the run took for them. A report without it took `buffer_bytes`.
    #[serde(default)]
    pub(crate) allocated_bytes: Option<u64>,
    /// Rate × added latency, over all flows: what holding symbols for their parity costs the ends.
    pub(crate) hold_bytes: u64,
    pub(crate) settling_us: f64,
    pub(crate) warnings: Vec<String>,
    /// What fails a merge besides a frame, such as a shard that is missing.
    #[schemars(with = "Vec<String>")]
    pub(crate) problems: Vec<Problem>,
    pub(crate) worst_host: String,
    pub(crate) hosts: Vec<RunHost>,
    pub(crate) faults: Vec<FaultReport>,
    pub(crate) failures: Vec<FailureReport>,
    pub(crate) alarms: Vec<AlarmReport>,
    /// What the UDP lines did, if there were any.
    #[serde(default)]
    pub(crate) udp: Option<UdpLines>,
    /// Each end that sent or received packets.
    #[serde(default)]
    pub(crate) clients: Vec<ClientReport>,
    /// Each flow, in the plan's order.
    pub flows: Vec<FlowReport>,
    pub(crate) placement: Vec<WorkerReport>,
    pub(crate) ports: Vec<PortReport>,
    /// With `--trace`, the worst of all flows and inputs over time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trace: Option<Trace>,
    /// The plan that ran, so that a saved report can be drawn.
    #[serde(default)]
    pub(crate) network: Option<PlanFile>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SettingsReport {
    pub seed: u64,
    pub rate_bps: u64,
    pub frame_bytes: usize,
    pub period_us: f64,
    pub duration_us: f64,
    pub jitter_margin_us: f64,
    pub delivery: DeliveryMode,
    pub clock: ClockKind,
    #[serde(default)]
    pub buffers: Buffers,
    #[serde(default)]
    pub transport: Transport,
    #[serde(default)]
    pub allowance_us: f64,
    #[serde(default)]
    pub detect_us: f64,
    #[serde(default)]
    pub sync: SyncMode,
    /// Only a rerouting scheme has these.
    #[serde(default)]
    pub rerouting: Option<ReroutingTimes>,
    /// Its ends sent again what a cut destroyed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub resend: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReroutingTimes {
    pub detect_us: f64,
    pub per_node_us: f64,
    pub switch_us: f64,
    pub cross_connect_us: f64,
    pub wait_to_restore_us: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct RunHost {
    pub name: String,
    pub shard: Shard,
    pub verdict: Verdict,
    pub wall_s: f64,
    /// When it started, in seconds of Unix time.
    #[serde(default)]
    pub started_s: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct UdpLines {
    /// The one in use at the end of the run.
    pub backend: Backend,
    pub datagrams: Datagrams,
    /// The neighbouring nodes from which no frame was ever taken.
    #[serde(default)]
    pub never_heard: Vec<String>,
    /// Those that were heard, and take no corrections.
    #[serde(default)]
    pub without_corrections: Vec<String>,
}

/// The times from the scheduled send of each frame to its delivery. The percentiles are good to 1 %.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
pub struct MeasuredLatency {
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct ClientReport {
    pub end: String,
    #[serde(flatten)]
    pub offered: Offered,
    #[serde(flatten)]
    pub received: Received,
}

/// One direction of a connection.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FlowReport {
    /// The connection's id.
    pub connection: String,
    /// The sending node.
    pub from: String,
    /// The receiving node.
    pub to: String,
    pub(crate) group: Option<String>,
    /// Its position among the plan's flows.
    pub(crate) number: u32,
    /// Set if its group has another rate or frame size than `settings` has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) traffic: Option<FlowTraffic>,
    /// What became of its frames.
    #[serde(flatten)]
    pub counts: Counts,
    /// Rounds that an overloaded node left idle in place of the test pattern. They are not among those `sent`.
    #[serde(default)]
    pub shed: u64,
    /// The longest time from a scheduled send to its delivery.
    pub latency_us: f64,
    /// Over sockets, where it varies from frame to frame.
    #[serde(default)]
    pub(crate) measured_latency_us: Option<MeasuredLatency>,
    /// How long the end holds a symbol beyond the primary's fibre delay.
    pub added_latency_us: f64,
    /// The longest gap between good deliveries, less one frame period. If it is down at the end, that is no more than how
    /// long the run watched.
    pub disruption_us: f64,
    /// Its last frame was lost, so it was never restored.
    #[serde(default)]
    pub down_at_end: bool,
    /// Sixteen hex digits that cover the delivered payloads in order.
    pub digest: String,
    pub(crate) losses: Losses,
    /// In a relaxed group, the most frames that the cuts and flaps of shared spans may cost this flow. `None` if
    /// there were none, or if it also lost frames in a way that has no bound.
    pub loss_bound: Option<u64>,
    /// Rounds in which the receiving end sent no parity.
    pub(crate) muted_rounds: u64,
    /// The runs of frames that were recovered or lost, in order. All others came on the primary.
    #[serde(default)]
    pub(crate) stretches: Vec<StretchReport>,
    /// If there were more than the client keeps, when the first of those began.
    #[serde(default)]
    pub(crate) stretches_until_us: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct FlowTraffic {
    pub rate_bps: u64,
    pub frame_bytes: usize,
}

/// Times are those at which its frames were sent.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
pub struct StretchReport {
    pub fate: Fate,
    pub at_us: f64,
    pub for_us: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FaultReport {
    pub kind: String,
    /// How strong it is, in words, if its kind has settings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub settings: Option<String>,
    /// Empty for a fault of the cards at a `node`.
    pub span: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    pub towards: Option<String>,
    pub at_us: f64,
    /// `None` for good.
    pub for_us: Option<f64>,
    /// The run was interrupted before every flow over its span had been through it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub partial: bool,
}

/// The first thing that went wrong in one flow.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct FailureReport {
    pub kind: FailureKind,
    pub connection: String,
    pub from: String,
    pub to: String,
    pub round: u64,
    pub worker: usize,
    pub core: Option<usize>,
    pub kernel: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct AlarmReport {
    pub kind: String,
    pub connection: String,
    pub node: String,
    pub first_us: f64,
    pub raised: u64,
    pub rounds: u64,
    /// Those of its rounds in which the parity came whole, but wrong. In the others it was missing.
    #[serde(default)]
    pub wrong_rounds: Option<u64>,
    /// It still stood when the run ended.
    pub active: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct WorkerReport {
    pub worker: usize,
    /// `None` if the host would not pin it.
    pub core: Option<usize>,
    pub ports: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct PortReport {
    pub name: String,
    pub kind: String,
    pub worker: usize,
    pub core: Option<usize>,
    /// The memory that it would need on a card. Only a coded scheme has this.
    #[serde(default)]
    pub buffer_bytes: Option<u64>,
    pub inputs: Vec<InputReport>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct InputReport {
    /// The port that sends on this line.
    pub from: String,
    pub path: String,
    #[serde(flatten)]
    pub counts: InputCounts,
    /// The least time that was left before a frame's deadline. It is negative if one was late, and null if none came or
    /// the line crosses no span.
    #[serde(default)]
    pub margin_us: Option<f64>,
    /// Set if any frame came out of its margin.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub out_of_margin: Option<OutOfMargin>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
pub struct OutOfMargin {
    pub late: u64,
    /// They came before there was room for them.
    pub early: u64,
    /// When the first was sent.
    pub first_us: f64,
}
