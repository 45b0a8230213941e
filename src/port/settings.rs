//! What the ports of one run have in common, and the times and sizes that follow from that.

use oxcard_kernels::Kernel;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::store::RoundStore;
use crate::base::units::{Memory, PayloadSize, Period, Round, Ticks, Time};
use crate::frame::{FlowKey, IdleCode, LONGEST_BURST, Layout};
use crate::plan::{EndConfig, LineConfig, PortIndex, Term, Timing, Tree};

/// What hitless delivery allows, beyond the fibre and the detection time, for the hosts to pass a parity along.
pub(super) const HOST_MARGIN: Time = Time::from_micros(250);

/// An end decodes this much payload in one pass, or one frame if that is more.
const SCRATCH: Memory = Memory(2 << 10);

/// A port writes this much payload for a socket before that must take it, or one frame if that is more.
const OUTBOX: Memory = Memory(64 << 10);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum DeliveryMode {
    /// Hold each symbol until its parity is due, so that a cut causes no gap
    #[default]
    Hitless,
    /// Deliver each symbol as it comes, so that a cut causes a gap but no loss
    Immediate,
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub timing: Timing,
    pub delivery: DeliveryMode,
    pub first_round: Round,
    /// The most rounds that will be sent.
    pub rounds: u64,
    pub payload: PayloadSize,
    pub kernel: &'static dyn Kernel,
    /// Set if the lines are sockets.
    pub sockets: Option<SocketTimers>,
    /// For a trace, the rounds in each of its windows.
    pub trace_rounds: Option<u64>,
}

#[derive(Clone, Copy)]
pub struct SocketTimers {
    pub ticks: Ticks,
    /// How long a frame must be overdue before its input counts as dark.
    pub detect: Time,
    /// How late a frame may be on each line, and how far ahead a neighbour's clock may be.
    pub allowance: Time,
    /// The most that time moves on between two polls, beyond when the port asked to be polled.
    pub longest_step: Time,
}

impl SocketTimers {
    /// A tick is no longer than this, unless one round is. Each costs every port a few wake-ups and system calls.
    pub const LONGEST_TICK: Time = Time::from_micros(250);

    /// The most that a line which is often late is given beyond the detection time.
    pub fn longest_grace(&self) -> Time {
        self.allowance / 8
    }

    /// The longest that a port asks its senders to leave their rounds idle, at a time.
    pub fn longest_pause(&self) -> Time {
        self.allowance / 8
    }

    /// How late a port may get to a deadline. Within that, it saves waking by waiting for its next frame.
    pub(super) fn deadline_slack(&self) -> Time {
        self.allowance / 32
    }

    /// The age at which `line` closes. The timetable gives a line within a node no allowance, but its sender may be
    /// another worker, or may be passing on what came at the last moment.
    pub fn closes(&self, line: &LineConfig) -> Time {
        if line.hops.is_empty() { line.due.age + self.allowance / 2 } else { line.due.age }
    }

    /// The age at which `port` has finished with a round.
    pub(super) fn finishes(&self, tree: &Tree, port: PortIndex) -> Time {
        let closings = tree.inputs(port).into_iter().map(|line| self.closes(&tree.lines[line]));
        closings.fold(tree.finishes(port), Time::max)
    }
}

impl Settings {
    pub(super) fn period(&self) -> Period {
        self.timing.period
    }

    pub fn layout(&self, tree: &Tree) -> Layout {
        Layout::new(tree.connections(), self.payload)
    }

    pub fn idle_code(tree: &Tree) -> IdleCode {
        IdleCode::Tree(tree.ends.iter().map(|end| FlowKey::new(end.flow_numbers[0])).collect())
    }

    /// How long after the start of a round `end` gives its client a symbol that came in time on the primary. Behind
    /// sockets that is for the first round of a tick, which waits longest.
    pub fn delivery_age(&self, tree: &Tree, end: &EndConfig) -> Time {
        let is_held = self.delivery == DeliveryMode::Hitless && end.protection.is_some();
        match self.sockets {
            None if is_held => end.decodes.age,
            None => end.receives.age,
            Some(timers) if is_held => {
                // A parity that does not wait for a primary is always on its way, so no timer need run out first.
                let detect = if end.parity.contains(&Term::Peer) { timers.detect } else { Time::ZERO };
                (timers.ticks.longest_wait() + end.fibre_latency + detect + HOST_MARGIN).min(end.decodes.age)
            }
            Some(timers) => {
                let primary = &tree.lines[end.primary.input];
                timers.ticks.longest_wait() + primary.earliest + primary.delay
            }
        }
    }

    /// How many rounds `port` may have open at once behind sockets: from an allowance early until it has finished.
    pub fn window(&self, tree: &Tree, port: PortIndex) -> usize {
        let Some(timers) = self.sockets else { return 0 };
        let open = timers.allowance + timers.finishes(tree, port) + timers.deadline_slack() * 3 + timers.longest_step;
        let rounds = self.period().rounds_beyond(open).saturating_add(timers.ticks.rounds() + 1).min(self.rounds);
        usize::try_from(rounds).unwrap_or(usize::MAX)
    }

    pub(super) fn scratch_slots(&self) -> usize {
        self.frames_in(SCRATCH).min(self.rounds as usize)
    }

    /// The frames that a port writes for a socket at a time.
    pub fn outbox_slots(&self) -> usize {
        self.frames_in(OUTBOX)
    }

    /// How many datagrams may be waiting out a fibre's `delay` while no host stalls.
    pub fn frames_in_fibre(&self, delay: Time) -> usize {
        let tick = self.sockets.map_or(0, |timers| timers.ticks.rounds());
        let in_fibre = self.period().rounds_beyond(delay).saturating_add(2 * tick).min(self.rounds);
        usize::try_from(in_fibre).unwrap_or(usize::MAX).saturating_add(2 * self.outbox_slots())
    }

    /// As many frames as hold `payload`, within the bounds of a burst.
    pub fn frames_in(&self, payload: Memory) -> usize {
        (payload.0 / self.payload.bytes() as u64).clamp(1, LONGEST_BURST as u64) as usize
    }

    /// The memory for the frames that `port` keeps itself.
    pub fn frame_memory(&self, tree: &Tree, port: PortIndex) -> Memory {
        let scratch = if tree.end(port).is_some() { self.scratch_slots() } else { 0 };
        let of_each_input = if self.sockets.is_some() { RoundStore::slots_for(self.window(tree, port)) } else { 0 };
        let received = of_each_input.saturating_mul(tree.inputs(port).len());
        self.layout(tree).memory(received.saturating_add(scratch) as u64)
    }

    /// What `port` takes beside its frames, to keep track of them behind sockets.
    pub fn bookkeeping(&self, tree: &Tree, port: PortIndex) -> Memory {
        // An end has one more store, for its own symbols.
        let stores = if self.sockets.is_some() { tree.inputs(port).len() + 1 } else { 0 };
        Memory::of(RoundStore::bookkeeping(self.window(tree, port)).0, stores)
    }
}

/// The most parts that one round can have on a line of `tree`. An end sends its frame and up to two corrections, and a
/// sum its own frame and at most one correction for each part that comes to it.
pub(super) fn most_parts(tree: &Tree) -> usize {
    3 * tree.ends.len() + tree.sums.len()
}
