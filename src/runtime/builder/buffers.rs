//! The size of every buffer, and the refusal of what will not fit.

use std::iter::Sum;
use std::ops::Add;

use super::footprint::Footprint;
use super::placement::{Placement, WorkerId};
use crate::base::arena::Arena;
use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::units::{Memory, Rate};
use crate::client::Window;
use crate::fault::{Effect, Fault};
use crate::frame::Layout;
use crate::line::{Impairments, Restarts};
use crate::plan::{LineConfig, Plan, PortIndex, Table, Tree};
use crate::port::{self, Outbox, RingInput};
use crate::scenario::{Buffers, Setup, Traffic};

/// The memory that a run's buffers take.
#[derive(Clone, Copy)]
pub struct Needs {
    /// The part that is frames.
    pub arena: Memory,
    pub total: Memory,
}

impl Needs {
    const NOTHING: Self = Self { arena: Memory(0), total: Memory(0) };

    pub fn of(plan: &Plan, setup: &Setup, placement: &Placement) -> Self {
        Self::by_arena(Sizes::of_trees(plan, setup, placement), placement).into_iter().sum()
    }

    /// What the ports of each arena need.
    fn by_arena<'a>(trees: impl Iterator<Item = Sizes<'a>>, placement: &Placement) -> Vec<Self> {
        let mut by_arena = vec![Self::NOTHING; placement.arena_count()];
        for sizes in trees {
            for port in sizes.setup.ports_here(sizes.plan, sizes.tree) {
                let sum = &mut by_arena[placement.arena_of(sizes.workers[port])];
                *sum = *sum + sizes.needs_of(port);
            }
        }
        by_arena
    }

    /// What one end's client keeps of the run.
    pub(super) fn of_client(traffic: Traffic) -> Memory {
        Memory::of(traffic.window_count(), size_of::<Window>())
    }

    /// Refuses what the host has not got, for flows of `rate`.
    pub fn check(self, rate: Rate) -> Result<()> {
        match host::available_memory() {
            Some(available) if available < self.total => Err(self.refusal(rate, format!("{available} is available"))),
            _ => Ok(()),
        }
    }

    pub fn reserve(self, rate: Rate) -> Result<Arena> {
        self.check(rate)?;
        self.map(rate)
    }

    /// The arenas of a run, or a refusal that says how much the whole run needs.
    pub fn reserve_all(plan: &Plan, setup: &Setup, placement: &Placement) -> Result<Vec<Arena>> {
        let by_arena = Self::by_arena(Sizes::of_trees(plan, setup, placement), placement);
        let Self { total, .. } = by_arena.iter().copied().sum();
        Footprint::of(plan, setup, placement.workers).check(setup, total)?;
        by_arena.into_iter().map(|needs| Self { total, ..needs }.map(setup.rate)).collect()
    }

    fn map(self, rate: Rate) -> Result<Arena> {
        Arena::new(self.arena).map_err(|cause| self.refusal(rate, format!("the host refused it: {cause}")))
    }

    pub(super) fn refusal(self, rate: Rate, reason: String) -> Error {
        let problem = format!("the buffers for {rate} a flow need {} of memory, and {reason}", self.total);
        Error::new(problem).mend("lower --rate or --frame-bytes, or run fewer groups with --group")
    }
}

impl Add for Needs {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { arena: self.arena + other.arena, total: self.total + other.total }
    }
}

impl Sum for Needs {
    fn sum<I: Iterator<Item = Self>>(needs: I) -> Self {
        needs.fold(Self::NOTHING, Add::add)
    }
}

/// So little payload that a step's two inputs and its output fit a 32 KiB cache together.
const SHORT_BURST: Memory = Memory(8 << 10);

/// Real delay lines overflow the caches whatever the burst, so this one is long enough for the prefetcher to follow.
const FULL_BURST: Memory = Memory(64 << 10);

/// Enough payload to spread the cost of handing it to another core.
const LONG_BURST: Memory = Memory(128 << 10);

/// With less payload than this, a step on a large tree spends more on finding its port's state than it saves in cache.
const FAIR_BURST: Memory = Memory(16 << 10);

/// What a worker's lines may take for the sake of fair bursts. The largest plans keep to short ones, and so to less memory.
const FOR_FAIR_BURSTS: Memory = Memory(32 << 20);

/// The payload in a burst of the lean schedule, for a worker with so many `lines`.
///
/// Each step costs some time to set up, so a longer burst is faster for as long as the lines stay in the level 2 `cache`.
/// They get half of it, since a sibling thread may want the rest.
fn lean_burst(lines: usize, cache: Option<Memory>) -> Memory {
    let for_each_line = |total: u64| Memory(total / lines.max(1) as u64);
    let least = for_each_line(FOR_FAIR_BURSTS.0).clamp(SHORT_BURST, FAIR_BURST);
    cache.map_or(least, |cache| for_each_line(cache.0 / 2).max(least))
}

/// One tree, and the sizes that follow from its placement.
#[derive(Clone, Copy)]
pub struct Sizes<'a> {
    pub plan: &'a Plan,
    pub setup: &'a Setup,
    pub tree: &'a Tree,
    pub workers: &'a Table<PortIndex, WorkerId>,
    pub traffic: Traffic,
    pub layout: Layout,
    buffers: Buffers,
    /// Rounds in a tick.
    pub burst: u64,
    /// Slots in each ring beyond those that its frames' stay fills.
    slack: u64,
}

impl<'a> Sizes<'a> {
    pub fn of_trees(plan: &'a Plan, setup: &'a Setup, placement: &'a Placement) -> impl Iterator<Item = Self> {
        let lines: usize = setup.trees.iter().map(|tree| tree.lines.len()).sum();
        // A plan that only reroutes has no trees, and so no workers.
        let lean_burst = lean_burst(lines.div_ceil(placement.workers.max(1)), host::level_2_cache());
        let buffers = setup.buffers;
        setup.trees.iter().zip(&placement.trees).map(move |(tree, workers)| {
            let traffic = setup.traffic_of(tree);
            let settings = setup.port_settings_for(traffic);
            let split = workers.values().any(|worker| *worker != workers[PortIndex(0)]);
            // Across cores, room for several bursts lets one worker run ahead of another.
            let (payload, bursts) = match (buffers, split) {
                (Buffers::Lean, false) => (lean_burst, 1),
                (Buffers::Full, false) => (FULL_BURST, 1),
                (Buffers::Lean, true) => (LONG_BURST, 4),
                (Buffers::Full, true) => (LONG_BURST, 2),
            };
            // A power of two, since no burst crosses a multiple of the longest.
            let burst = 1 << settings.frames_in(payload).ilog2();
            Self {
                plan,
                setup,
                tree,
                workers,
                traffic,
                layout: settings.layout(tree),
                buffers,
                burst,
                slack: burst * bursts,
            }
        })
    }

    pub fn port_settings(&self) -> port::Settings {
        self.setup.port_settings_for(self.traffic)
    }

    pub fn restarts(&self) -> Restarts<'a> {
        let Self { plan, setup, tree, traffic, .. } = *self;
        Restarts { plan, tree, faults: &setup.faults, period: traffic.timing.period, delivery: setup.delivery }
    }

    /// All that strikes `line`.
    pub fn impairments(&self, line: &LineConfig) -> Impairments {
        let (crossings, period) = (self.plan.crossings(&line.hops, line.earliest), self.traffic.timing.period);
        Impairments::new(line.number, crossings, &self.setup.faults, period, self.setup.seed)
            .with_outages(self.restarts().outages(line))
    }

    /// The slots in the ring of `line`. With full buffers it has one for each round from when that is sent until the
    /// last port has used it.
    pub fn slots(&self, line: &LineConfig) -> usize {
        let held_for = match self.buffers {
            Buffers::Lean => 0,
            Buffers::Full => self.traffic.timing.period.rounds_beyond(self.tree.released(line) - line.sent.age),
        };
        // Whole bursts, so that none is cut in two where the ring wraps round.
        let slots = held_for.saturating_add(self.slack).checked_next_multiple_of(self.burst).unwrap_or(u64::MAX);
        usize::try_from(slots.min(self.traffic.round_count)).unwrap_or(usize::MAX)
    }

    /// How many rounds `port` may have open at once behind sockets.
    pub fn window(&self, port: PortIndex) -> usize {
        self.port_settings().window(self.tree, port)
    }

    /// How many datagrams of `line` may be waiting out its fibre's delay while no host stalls.
    pub fn in_flight(&self, line: &LineConfig) -> usize {
        self.port_settings().frames_in_fibre(line.delay)
    }

    pub fn has_bit_errors(&self, line: &LineConfig) -> bool {
        let flips_bits = |fault: &Fault| matches!(fault.effect, Effect::BitErrors { .. });
        line.hops.iter().any(|&hop| self.setup.faults.on(hop.span).any(|fault| flips_bits(fault) && fault.strikes(hop)))
    }

    /// The memory that `port` writes.
    fn needs_of(&self, port: PortIndex) -> Needs {
        let settings = self.port_settings();
        let mut frames = settings.frame_memory(self.tree, port);
        let mut other = settings.bookkeeping(self.tree, port);
        if self.tree.end(port).is_some() {
            other = other + Needs::of_client(self.traffic);
        }
        for line in self.tree.outputs(port).into_iter().map(|line| &self.tree.lines[line]) {
            let output = match self.setup.udp {
                Some(_) => Outbox::memory(self.tree, line, &settings),
                None => self.layout.memory(self.slots(line) as u64),
            };
            frames = frames + output;
        }
        for line in self.tree.inputs(port).into_iter().map(|line| &self.tree.lines[line]) {
            if self.setup.udp.is_some() {
                frames = frames + self.layout.memory(self.in_flight(line) as u64);
            } else {
                // Bits are flipped in a copy of the frame, which needs a slot too.
                let (slots, has_copies) = (self.slots(line) as u64, self.has_bit_errors(line));
                frames = frames + self.layout.memory(if has_copies { slots } else { 0 });
                other = other + RingInput::bookkeeping(slots, has_copies);
            }
        }
        Needs { arena: frames, total: frames + other }
    }

    pub fn neighbours(&self, worker: WorkerId) -> Vec<WorkerId> {
        // A sender may be waiting for room, so a line makes neighbours of its two workers whichever way it runs.
        let pairs = self.tree.lines.values().map(|line| [self.workers[line.from], self.workers[line.to]]);
        let mut neighbours: Vec<_> = pairs.filter(|pair| pair.contains(&worker)).flatten().collect();
        neighbours.retain(|&other| other != worker);
        neighbours.sort_unstable();
        neighbours.dedup();
        neighbours
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lean_burst_fills_half_the_cache_and_is_short_only_in_the_largest_plans() {
        let cache = Some(Memory(1 << 20));
        assert_eq!(lean_burst(16, cache), Memory(32 << 10));
        assert_eq!(lean_burst(1_000, cache), FAIR_BURST);
        assert_eq!(lean_burst(100_000, cache), SHORT_BURST);
        assert_eq!(lean_burst(16, None), FAIR_BURST);
    }
}
