//! A scenario applied to a plan: every default filled in and every name resolved.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::ops::Range;

use oxcard_kernels::Kernel;

use super::attach::Attachments;
use super::site::Site;
use super::transport::Udp;
use super::{Buffers, ClockKind, DeliveryMode, OutsideKernel, Rerouting};
use crate::base::error::{Error, Result};
use crate::base::hash;
use crate::base::host::Core;
use crate::base::shard::Shard;
use crate::base::units::{PayloadSize, Rate, Round, Time};
use crate::fault::{Faults, SyncMode};
use crate::line::udp;
use crate::plan::{ConnectionId, EndConfig, FlowId, GroupId, NodeId, Owner, Plan, PortIndex, SpanId, Timing, Tree};
use crate::port::{self, SocketTimers};

/// What the clients of one tree send.
#[derive(Clone, Copy)]
pub struct Traffic {
    pub rate: Rate,
    pub payload: PayloadSize,
    pub timing: Timing,
    pub first_round: Round,
    pub round_count: u64,
    pub window_rounds: u64,
}

impl Traffic {
    pub fn rounds(self) -> Range<Round> {
        self.first_round..self.first_round + self.round_count
    }

    /// When `round` starts, from the start of the run.
    pub fn since_start(self, round: Round) -> Time {
        self.timing.period * round.since(self.first_round)
    }

    pub fn window_count(self) -> u64 {
        self.round_count.div_ceil(self.window_rounds)
    }
}

/// All that the runtime needs for one run.
#[derive(Clone)]
pub struct Setup {
    pub trees: Vec<Tree>,
    /// A rerouting scheme has this, and no trees.
    pub rerouting: Option<Rerouting>,
    pub rate: Rate,
    pub payload: PayloadSize,
    pub timing: Timing,
    pub jitter_margin: Time,
    /// The rounds that clients send.
    pub rounds: Range<Round>,
    /// The groups whose rate or frame size is not the one above. Only a run in memory has any.
    pub other_traffic: BTreeMap<Owner, Traffic>,
    pub faults: Faults,
    pub sync: SyncMode,
    pub seed: u64,
    pub delivery: DeliveryMode,
    pub clock: ClockKind,
    pub buffers: Buffers,
    pub kernel: &'static dyn Kernel,
    /// The same kernel, if it is a user's library.
    pub outside_kernel: Option<&'static dyn OutsideKernel>,
    pub cores: Vec<Core>,
    pub workers: Option<NonZeroUsize>,
    pub shard: Shard,
    /// The groups that the user chose, before sharding. Empty for all.
    pub groups: Vec<GroupId>,
    pub warnings: Vec<String>,
    /// Each flow's client keeps figures for each window of this many rounds.
    pub window_rounds: u64,
    /// So does each input, for a trace.
    pub is_traced: bool,
    /// Without a judge, no loss fails the run.
    pub is_judged: bool,
    /// Workers time each step that they take.
    pub time_steps: bool,
    /// Its report is to be drawn as a page, which takes memory too.
    pub draws_page: bool,
    /// Set if the lines that cross spans go over sockets.
    pub udp: Option<Udp>,
    /// Set if this process runs only some of the nodes.
    pub site: Option<Site>,
    pub attachments: Attachments,
}

impl Setup {
    /// When the first round starts.
    pub fn origin(&self) -> Time {
        self.timing.period.start_of(self.rounds.start)
    }

    /// How late a frame may be on each UDP line. Lines in memory are never late.
    pub fn allowance(&self) -> Time {
        self.udp.map_or(Time::ZERO, |udp| udp.allowance)
    }

    /// What makes the test pattern and checks it. A kernel of the user's never does, or its mistakes could cancel.
    pub fn pattern_kernel(&self) -> &'static dyn Kernel {
        oxcard_kernels::by_name(self.kernel.name()).unwrap_or(oxcard_kernels::fastest())
    }

    /// That of every flow whose group has no other.
    pub fn traffic(&self) -> Traffic {
        let Self { rate, payload, timing, window_rounds, .. } = *self;
        Traffic {
            rate,
            payload,
            timing,
            first_round: self.rounds.start,
            round_count: self.round_count(),
            window_rounds,
        }
    }

    pub fn traffic_of(&self, tree: &Tree) -> Traffic {
        self.other_traffic.get(&tree.owner()).copied().unwrap_or_else(|| self.traffic())
    }

    pub fn card_memory<'t>(&self, tree: &'t Tree) -> port::CardMemory<'t> {
        let Traffic { timing, payload, .. } = self.traffic_of(tree);
        port::CardMemory::new(tree, timing.period, payload)
    }

    /// What the ports have in common, unless their group has other traffic.
    pub fn port_settings(&self) -> port::Settings {
        self.port_settings_for(self.traffic())
    }

    pub fn port_settings_for(&self, traffic: Traffic) -> port::Settings {
        let Traffic { timing, payload, first_round, round_count: rounds, window_rounds, .. } = traffic;
        let (delivery, kernel, sockets) = (self.delivery, self.kernel, self.socket_timers());
        let trace_rounds = self.is_traced.then_some(window_rounds);
        port::Settings { timing, delivery, first_round, rounds, payload, kernel, sockets, trace_rounds }
    }

    /// Refuses groups whose traffic differs, for a `user` that has one rate and one frame size.
    pub fn require_one_traffic(&self, user: &str) -> Result<()> {
        if self.other_traffic.is_empty() {
            return Ok(());
        }
        Err(Error::new(format!("the groups differ in their rates or frame sizes, and {user} takes one of each"))
            .mend("give --rate and --frame-bytes, or take one group at a time from `oxcard split`"))
    }

    /// `None` if the lines are in memory.
    pub fn socket_timers(&self) -> Option<SocketTimers> {
        let Udp { allowance, detect, .. } = self.udp?;
        let period = self.timing.period;
        let longest_step = if self.site.is_some() {
            allowance
        } else if self.rerouting.is_some() {
            Rerouting::longest_step(detect)
        } else {
            // A frame takes up to two steps from port to port, one in its socket and one in its fibre. That must leave
            // room in the allowance.
            (period * udp::batch(self.payload)).min(allowance / 8)
        };
        Some(SocketTimers { ticks: self.udp?.ticks(period), detect, allowance, longest_step })
    }

    /// How long after the start of a round `end` is to deliver a symbol that came on its primary.
    pub fn delivery_age(&self, tree: &Tree, end: &EndConfig) -> Time {
        self.port_settings().delivery_age(tree, end)
    }

    /// The ports of `tree` that run in this process.
    pub fn ports_here(&self, plan: &Plan, tree: &Tree) -> impl Iterator<Item = PortIndex> {
        tree.ports().filter(|&port| self.runs(plan, tree, port))
    }

    /// Whether `port` runs in this process.
    pub fn runs(&self, plan: &Plan, tree: &Tree, port: PortIndex) -> bool {
        self.runs_node(tree.node(plan, port))
    }

    pub fn runs_node(&self, node: NodeId) -> bool {
        self.site.as_ref().is_none_or(|site| site.nodes.contains(&node))
    }

    /// The ends that run in this process. An end is known by the flow that it sends.
    pub fn ends_here(&self, plan: &Plan) -> Vec<FlowId> {
        let mut ends: Vec<_> = self.rerouting.iter().flat_map(Rerouting::flows).collect();
        ends.retain(|&end| self.runs_node(plan.sender(end)));
        for tree in &self.trees {
            ends.extend(self.ports_here(plan, tree).filter_map(|port| Some(tree.end(port)?.sends)));
        }
        ends
    }

    /// Keeps only the trees, or the rerouted connections, that have a primary on any of `spans`.
    pub fn keep_only_hit_by(&mut self, plan: &Plan, spans: &BTreeSet<SpanId>) {
        let is_hit = |id: ConnectionId| plan.connections[id].primary.iter().any(|hop| spans.contains(&hop.span));
        self.trees.retain(|tree| tree.ends.iter().any(|end| is_hit(end.sends.connection)));
        if let Some(rerouting) = &mut self.rerouting {
            rerouting.retain(is_hit);
        }
    }

    /// A hash of every setting that affects the results. Shards of one plan add up to one run only if theirs agree.
    pub fn digest(&self) -> u64 {
        let timer = |time: Option<Time>| time.map_or(u64::MAX, Time::picos);
        let mut values = vec![
            self.rate.bps(),
            self.payload.bytes() as u64,
            self.rounds.start.0,
            self.rounds.end.0,
            self.seed,
            self.jitter_margin.picos(),
            timer(self.timing.hold_off),
            timer(self.timing.wait_to_restore),
            self.timing.mute as u64,
            self.delivery as u64,
            self.clock as u64,
        ];
        if let Some(udp) = self.udp {
            values.push(udp.allowance.picos());
        }
        if let Some(Rerouting { times, resends, .. }) = &self.rerouting {
            values.extend(resends.as_ref().map(|_| u64::MAX));
            values.extend([times.detect, times.per_node, times.switch, times.cross_connect].map(Time::picos));
        }
        values.extend(self.faults.all().iter().map(|fault| hash::of_text(&format!("{fault:?}"))));
        values.extend(self.faults.on_cards().iter().map(|fault| hash::of_text(&format!("{fault:?}"))));
        values.extend((self.sync == SyncMode::Free).then_some(1));
        values.extend(self.other_traffic.values().flat_map(|other| [other.rate.bps(), other.payload.bytes() as u64]));
        // A set, so that the order in which the user named the groups makes no difference.
        let groups: BTreeSet<u64> = self.groups.iter().map(|group| u64::from(group.0)).collect();
        values.extend(groups);
        values.into_iter().fold(0, hash::mix)
    }

    pub fn round_count(&self) -> u64 {
        self.rounds.end.since(self.rounds.start)
    }
}
