//! `oxcard node`

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use clap::Args;

use super::Status;
use super::output::Output;
use super::terminal::{self, Interrupt};
use crate::base::error::{Result, printable};
use crate::base::host::CoreList;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::fault::SyncMode;
use crate::line::udp::Backend;
use crate::plan::{MutePolicy, Scheme};
use crate::report::Report;
use crate::runtime::{self, Condition};
use crate::scenario::{self, Cut, DeliveryMode, Peers, Scenario, Settings};
use crate::tools::AnyReport;

/// Changes in the ends' conditions are printed no more often than this, so that a flapping line cannot flood the log.
const PRINT_EVERY: Duration = Duration::from_millis(200);
const SHARED: &str = "The same on every node";
const REROUTING: &str = "Rerouting schemes";

/// Run some of a plan's nodes as a process of their own, joined to the others by UDP
#[derive(Args)]
#[command(after_help = "Lines are not authenticated. Run nodes only on a network that you trust.

Examples:
  oxcard node two-connections --node A --peers configs/peers.toml --duration 1s
  oxcard node two-connections --node S1,D1 --peers configs/peers.toml --duration 1s --json")]
pub struct Node {
    /// A plan file, or the name of a built-in plan
    plan: PathBuf,

    /// A node to run here; may be repeated, or list several with commas
    #[arg(long, value_name = "NAME", required = true)]
    node: Vec<String>,

    /// The file of every node's address
    #[arg(long, value_name = "FILE")]
    peers: PathBuf,

    /// How long to run [default: until stopped, or 100 days]
    #[arg(long, value_name = "TIME")]
    duration: Option<Time>,

    /// Cut a span for the lines that this process sends: SPAN@TIME or SPAN@TIME+DURATION, from its start
    #[arg(long, value_name = "CUT")]
    cut: Vec<Cut>,

    /// A scenario file, whose faults strike the lines that this process sends, and its clock. Flags override its keys
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,

    /// Fail on a loss, a wrong parity or a standing alarm that this process's own faults do not explain
    #[arg(long)]
    strict: bool,

    /// What the node does about a neighbour whose clock is behind [default: follow]
    #[arg(long, value_name = "MODE")]
    sync: Option<SyncMode>,

    /// When ends hand symbols to their clients [default: hitless]
    #[arg(long, value_name = "MODE")]
    delivery: Option<DeliveryMode>,

    /// How datagrams get to the kernel [default: io_uring]
    #[arg(long, value_name = "BACKEND")]
    io: Option<Backend>,

    /// How long a frame must be overdue before a port goes on without it [default: 300us]
    #[arg(long, value_name = "TIME")]
    detect: Option<Time>,

    /// Spread the ports over this many pinned workers [default: one, pinned only with --cores]
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroUsize>,

    /// Cores to pin the workers to, like 2-5,8
    #[arg(long, value_name = "LIST")]
    cores: Option<CoreList>,

    /// XOR kernel [default: the fastest here]
    #[arg(long, value_name = "NAME")]
    kernel: Option<String>,

    /// List every flow and port in the closing report
    #[arg(long, short)]
    verbose: bool,

    /// Attach an end to a TAP device, like c1@S1=tap0
    #[arg(long, value_name = "END=DEVICE", help_heading = "Clients")]
    tap: Vec<String>,

    /// Feed an end from a pcap or pcapng file, at its recorded times
    #[arg(long, value_name = "END=FILE", help_heading = "Clients")]
    pcap_in: Vec<String>,

    /// Write the packets that an end receives to a file
    #[arg(long, value_name = "END=FILE", help_heading = "Clients")]
    pcap_out: Vec<String>,

    /// Write the frames that this process sends and receives over a span as pcapng
    #[arg(long, value_name = "SPAN=FILE", help_heading = "Clients")]
    capture: Vec<String>,

    /// Run the plan's paths under another scheme, if they keep its rules [default: the plan's own]
    #[arg(long, value_name = "NAME", ignore_case = true, help_heading = SHARED)]
    scheme: Option<Scheme>,

    /// Payload bits per second of each flow [default: one that suits the plan]
    #[arg(long, help_heading = SHARED)]
    rate: Option<Rate>,

    /// Payload bytes in a frame [default: 4096]
    #[arg(long, value_name = "N", help_heading = SHARED)]
    frame_bytes: Option<PayloadSize>,

    /// How late a frame may be on each line before it counts as lost [default: 50ms]
    #[arg(long, value_name = "TIME", help_heading = SHARED)]
    allowance: Option<Time>,

    /// How far apart the hosts' clocks may be; it adds to the allowance
    #[arg(long, value_name = "TIME", default_value = "5ms", help_heading = SHARED)]
    clock_offset: Time,

    /// Seed of the test pattern, which ends without a client send [default: 1]
    #[arg(long, value_name = "N", help_heading = SHARED)]
    seed: Option<u64>,

    /// Which groups stop sending parity on a broken protection path [default: relaxed]
    #[arg(long, value_name = "WHEN", help_heading = SHARED)]
    mute: Option<MutePolicy>,

    /// How long an end must miss its peer before it mutes [default: 4 rounds]
    #[arg(long, value_name = "TIME", help_heading = SHARED)]
    hold_off: Option<Time>,

    /// How long after a repair ends unmute, or rerouted traffic goes back
    /// [default: the tree's largest hitless latency, or 5ms for a rerouting scheme]
    #[arg(long, value_name = "TIME", help_heading = SHARED)]
    wait_to_restore: Option<Time>,

    /// How long a node takes to read a message [default: 10us]
    #[arg(long, value_name = "TIME", help_heading = REROUTING)]
    per_node: Option<Time>,

    /// How long a route's end, or a node between lit segments, takes to switch [default: 10us]
    #[arg(long, value_name = "TIME", help_heading = REROUTING)]
    switch: Option<Time>,

    /// How long a node takes to set up a light path [default: 10ms]
    #[arg(long, value_name = "TIME", help_heading = REROUTING)]
    cross_connect: Option<Time>,

    /// Sets this node's clock back. It lets tests stand for hosts whose clocks differ.
    #[arg(long, hide = true, default_value = "0")]
    slow_by: Time,

    #[command(flatten)]
    output: Output,
}

impl Node {
    pub(super) fn execute(self) -> Result<Status> {
        let Self { duration, delivery, detect, workers, io, cores, kernel, tap, pcap_in, pcap_out, capture, .. } = self;
        let Self { rate, frame_bytes, allowance, seed, mute, hold_off, wait_to_restore, .. } = self;
        let Self { per_node, switch, cross_connect, cut, sync, .. } = self;
        let own = Settings {
            duration,
            delivery,
            detect,
            workers,
            io,
            cores,
            kernel,
            tap,
            pcap_in,
            pcap_out,
            capture,
            per_node,
            switch,
            cross_connect,
            cut,
            sync,
            ..Settings::default()
        };
        let flags = Settings { rate, frame_bytes, allowance, seed, mute, hold_off, wait_to_restore, ..own };

        let plan = super::load_plan(&self.plan, self.scheme)?;
        let mut names = Vec::new();
        for given in &self.node {
            // A node's own name may hold a comma.
            if plan.node_named(given).is_ok() {
                names.push(given.clone());
            } else {
                names.extend(given.split(',').map(str::to_owned));
            }
        }
        let peers = Peers::load(&self.peers, &plan)?;
        let now = || SystemTime::now() - self.slow_by.into();
        let scenario = self.scenario.as_ref().map(Scenario::load).transpose()?.unwrap_or_default();
        let mut setup = scenario::node::setup(&plan, &scenario, &flags, &names, peers, self.clock_offset, now)?;
        if self.strict {
            scenario::node::make_strict(&plan, &mut setup)?;
        }
        setup.attachments.check_outputs(
            self.output.files(),
            &Vec::from_iter([&self.plan, &self.peers].into_iter().chain(&self.scenario)),
        )?;
        // Only now, since reading an input from a pipe may wait for ever, and a signal must end that.
        let interrupt = Interrupt::catch()?;
        terminal::warn(&setup.warnings);

        let mut last_printed = Instant::now();
        let mut notes_printed = 0;
        let outcome = runtime::execute_live(&plan, &setup, |_, live| {
            terminal::warn(live.fresh_notes());
            notes_printed = live.heard.len();
            if last_printed.elapsed() >= PRINT_EVERY {
                last_printed = Instant::now();
                for (end, condition) in live.changes() {
                    let label = if condition == Condition::Up { "state" } else { "alarm" };
                    terminal::note(label, format_args!("{} is {}", printable(end), condition.describe()));
                }
            }
            if interrupt.raised() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;

        drop(interrupt);
        terminal::warn(&outcome.notes[notes_printed..]);
        let report = Report::new(&plan, &setup, &outcome).with_network(&plan);
        self.output.present(&[AnyReport::Run(Box::new(report))], self.verbose, outcome.files_written)
    }
}
