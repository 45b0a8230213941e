//! The settings of a run. One type is both the flags and the scenario file, so the two cannot drift apart.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::OutsideKernel;
use super::faults::{Cut, FaultEntry};
use crate::base::host::CoreList;
use crate::base::input::{Words, list, word};
use crate::base::shard::Shard;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::client::Pace;
use crate::fault::SyncMode;
use crate::line::udp::Backend;
use crate::plan::MutePolicy;
use crate::port::DeliveryMode;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum ClockKind {
    /// Emulated time, as fast as the host can go
    #[default]
    Virtual,
    /// Paced by the wall clock
    Real,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    /// Rings in memory
    #[default]
    Memory,
    /// UDP over loopback, on the real clock
    Udp,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Buffers {
    /// Each line holds one burst of frames, whatever its rate and length
    Lean,
    /// Each line holds rate × delay, as on a real card
    #[default]
    Full,
}

impl Buffers {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lean => "lean",
            Self::Full => "full",
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Cut a span: SPAN@TIME, SPAN@TIME+DURATION, "each" or "none". For SPAN, risk:NAME or node:NAME cuts all its spans
    /// [default: each span, and each risk that the plan is to survive]
    #[cfg_attr(feature = "cli", arg(long, value_name = "CUT", help_heading = "Faults"))]
    #[serde(deserialize_with = "list")]
    #[schemars(with = "Words")]
    pub cut: Vec<Cut>,

    /// Seed of the payloads and of random faults [default: 1]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", help_heading = "Faults"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub seed: Option<u64>,

    /// How long clients send, like 50ms [default: until the last fault has settled]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Traffic"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub duration: Option<Time>,

    /// Payload bits per second of each flow, like 400M, 10G or otu2 [default: 10G, or less for a large plan]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Traffic"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub rate: Option<Rate>,

    /// Payload bytes in a frame, from 64 to 65536 [default: 4096]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", help_heading = "Traffic"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub frame_bytes: Option<PayloadSize>,

    /// Run only this coding group; may be repeated
    #[cfg_attr(feature = "cli", arg(long, value_name = "ID", help_heading = "Traffic"))]
    #[serde(deserialize_with = "list")]
    #[schemars(with = "Words")]
    pub group: Vec<String>,

    /// When ends hand symbols to their clients [default: hitless]
    #[cfg_attr(feature = "cli", arg(long, value_name = "MODE", help_heading = "Ports"))]
    pub delivery: Option<DeliveryMode>,

    /// How much later or earlier than planned a frame may come, on each span; it adds to the latency [default: 0]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Ports"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub jitter_margin: Option<Time>,

    /// What ends do about clocks that differ [default: follow]
    #[cfg_attr(feature = "cli", arg(long, value_name = "MODE", help_heading = "Ports"))]
    pub sync: Option<SyncMode>,

    /// Which groups stop sending parity on a broken protection path [default: relaxed]
    #[cfg_attr(feature = "cli", arg(long, value_name = "WHEN", help_heading = "Ports"))]
    pub mute: Option<MutePolicy>,

    /// How long an end must miss its peer before it mutes [default: 4 rounds]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Ports"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub hold_off: Option<Time>,

    /// How long after a repair ends unmute, or rerouted traffic goes back
    /// [default: as long as a round takes on the tree, or 5ms for a rerouting scheme]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Ports"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub wait_to_restore: Option<Time>,

    /// Make a rerouting scheme hitless: send again what a cut destroys, and hold every frame for that long
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Rerouting schemes"))]
    pub resend: bool,

    /// How long a node takes to read a message [default: 10us]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Rerouting schemes"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub per_node: Option<Time>,

    /// How long a route's end, or a node between lit segments, takes to switch [default: 10us]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Rerouting schemes"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub switch: Option<Time>,

    /// How long a node takes to set up a light path [default: 10ms]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Rerouting schemes"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub cross_connect: Option<Time>,

    /// What carries frames over spans [default: memory]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Real traffic"))]
    pub transport: Option<Transport>,

    /// Over UDP, how late a frame may be on each line before it counts as lost [default: 50ms]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Real traffic"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub allowance: Option<Time>,

    /// How long a frame must be overdue over UDP, or a switch's input dark, before a port acts
    /// [default: 300us over UDP, and 10us for a switch]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", help_heading = "Real traffic"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub detect: Option<Time>,

    /// Over UDP, how datagrams get to the kernel [default: io_uring]
    #[cfg_attr(feature = "cli", arg(long, value_name = "BACKEND", help_heading = "Real traffic"))]
    pub io: Option<Backend>,

    /// Attach an end to a TAP device, like c1@S1=tap0
    #[cfg_attr(feature = "cli", arg(long, value_name = "END=DEVICE", help_heading = "Real traffic"))]
    #[serde(deserialize_with = "list")]
    #[schemars(with = "Words")]
    pub tap: Vec<String>,

    /// Feed an end from a pcap or pcapng file, like c1@S1=in.pcap
    #[cfg_attr(feature = "cli", arg(long, value_name = "END=FILE", help_heading = "Real traffic"))]
    #[serde(deserialize_with = "list")]
    #[schemars(with = "Words")]
    pub pcap_in: Vec<String>,

    /// Write the packets that an end receives to a file, like c1@D1=out.pcap
    #[cfg_attr(feature = "cli", arg(long, value_name = "END=FILE", help_heading = "Real traffic"))]
    #[serde(deserialize_with = "list")]
    #[schemars(with = "Words")]
    pub pcap_out: Vec<String>,

    /// When the packets of a file are sent [default: spread]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Real traffic"))]
    pub pace: Option<Pace>,

    /// Write a span's frames as pcapng; may be repeated
    #[cfg_attr(feature = "cli", arg(long, value_name = "SPAN=FILE", help_heading = "Real traffic"))]
    #[serde(deserialize_with = "list")]
    #[schemars(with = "Words")]
    pub capture: Vec<String>,

    /// What paces the run [default: virtual]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Host"))]
    pub clock: Option<ClockKind>,

    /// How much the lines hold; the results are the same [default: lean, or full on the real clock]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Host"))]
    pub buffers: Option<Buffers>,

    /// Worker threads [default: one per port if cores allow, else one per core or per tree]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", help_heading = "Host"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub workers: Option<NonZeroUsize>,

    /// Cores to pin workers to, like 2-5,8 [default: all that this process may use]
    #[cfg_attr(feature = "cli", arg(long, value_name = "LIST", help_heading = "Host"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub cores: Option<CoreList>,

    /// XOR kernel: avx512, avx2, neon, wide or scalar [default: the fastest here]
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", help_heading = "Host"))]
    pub kernel: Option<String>,

    /// Run only the groups of shard I of N, from 0 [default: as Slurm, Open MPI or PMI says]
    #[cfg_attr(feature = "cli", arg(long, value_name = "I/N", help_heading = "Host"))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub shard: Option<Shard>,

    /// Also save the JSON report in this folder, under its shard's name
    #[cfg_attr(feature = "cli", arg(long, value_name = "DIR"))]
    pub out: Option<PathBuf>,

    /// Print the report as one JSON document
    #[cfg_attr(feature = "cli", arg(long))]
    pub json: bool,

    /// Also write the report as one page with pictures
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE"))]
    pub html: Option<PathBuf>,

    /// Also write the table of flows for a spreadsheet
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE"))]
    pub csv: Option<PathBuf>,

    /// Write latency, gap and each input's margin over time, as CSV
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE"))]
    pub trace: Option<PathBuf>,

    /// List every flow, port and worker
    #[cfg_attr(feature = "cli", arg(long, short))]
    pub verbose: bool,

    #[cfg_attr(feature = "cli", arg(skip))]
    #[schemars(with = "Vec<FaultEntry>")]
    pub fault: Vec<Spanned<FaultEntry>>,

    /// The user's `--library`, once it is loaded. It is no key of a scenario, since reading a file must run no code.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub outside_kernel: Option<&'static dyn OutsideKernel>,

    /// Only some of the plan's nodes are to run in this process.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub is_for_nodes: bool,

    /// Checked before the rest is read.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub version: Option<u32>,

    /// The emulated time at which clients start. It lets tests begin where a long run would have got to.
    #[cfg_attr(feature = "cli", arg(long, hide = true))]
    #[serde(deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    pub start: Option<Time>,
}

impl Settings {
    /// These flags, with the keys of `file` wherever a flag was not given.
    pub fn over(&self, file: &Self) -> Self {
        fn either<T: Clone>(flag: &[T], key: &[T]) -> Vec<T> {
            if flag.is_empty() { key } else { flag }.to_vec()
        }
        Self {
            cut: either(&self.cut, &file.cut),
            seed: self.seed.or(file.seed),
            duration: self.duration.or(file.duration),
            rate: self.rate.or(file.rate),
            frame_bytes: self.frame_bytes.or(file.frame_bytes),
            group: either(&self.group, &file.group),
            delivery: self.delivery.or(file.delivery),
            jitter_margin: self.jitter_margin.or(file.jitter_margin),
            sync: self.sync.or(file.sync),
            trace: self.trace.clone().or_else(|| file.trace.clone()),
            is_for_nodes: self.is_for_nodes,
            mute: self.mute.or(file.mute),
            hold_off: self.hold_off.or(file.hold_off),
            wait_to_restore: self.wait_to_restore.or(file.wait_to_restore),
            per_node: self.per_node.or(file.per_node),
            switch: self.switch.or(file.switch),
            cross_connect: self.cross_connect.or(file.cross_connect),
            transport: self.transport.or(file.transport),
            allowance: self.allowance.or(file.allowance),
            detect: self.detect.or(file.detect),
            io: self.io.or(file.io),
            pace: self.pace.or(file.pace),
            tap: either(&self.tap, &file.tap),
            pcap_in: either(&self.pcap_in, &file.pcap_in),
            pcap_out: either(&self.pcap_out, &file.pcap_out),
            capture: either(&self.capture, &file.capture),
            clock: self.clock.or(file.clock),
            buffers: self.buffers.or(file.buffers),
            workers: self.workers.or(file.workers),
            cores: self.cores.clone().or_else(|| file.cores.clone()),
            kernel: self.kernel.clone().or_else(|| file.kernel.clone()),
            shard: self.shard.or(file.shard),
            out: self.out.clone().or_else(|| file.out.clone()),
            html: self.html.clone().or_else(|| file.html.clone()),
            csv: self.csv.clone().or_else(|| file.csv.clone()),
            resend: self.resend || file.resend,
            json: self.json || file.json,
            verbose: self.verbose || file.verbose,
            fault: file.fault.clone(),
            outside_kernel: self.outside_kernel,
            version: file.version,
            start: self.start.or(file.start),
        }
    }
}
