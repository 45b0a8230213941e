//! The size of every buffer, and the refusal of what will not fit.

use std::iter::Sum;
use std::ops::Add;

use super::footprint::Footprint;
use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::units::{Memory, Rate};
use crate::client::Window;
use crate::fault::{Effect, Fault};
use crate::frame::{self, MOST_IN_BATCH};
use crate::line::{Arena, Shape, Slot};
use crate::plan::{LineConfig, Plan, PortIndex, Table, Tree};
use crate::port::Aligner;
use crate::runtime::build::placement::{Placement, WorkerId};
use crate::scenario::{Buffers, Setup};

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
        Self::by_arena(plan, setup, placement, setup.buffers).into_iter().sum()
    }

    /// What the run would need with real delay lines, as a card has.
    pub fn of_a_card(plan: &Plan, setup: &Setup, placement: &Placement) -> Self {
        Self::by_arena(plan, setup, placement, Buffers::Full).into_iter().sum()
    }

    /// What the ports of each arena need.
    fn by_arena(plan: &Plan, setup: &Setup, placement: &Placement, buffers: Buffers) -> Vec<Self> {
        let mut by_arena = vec![Self::NOTHING; placement.arena_count()];
        for layout in layouts(plan, setup, placement, buffers) {
            for port in setup.ports_here(plan, layout.tree) {
                let sum = &mut by_arena[placement.arena_of(layout.workers[port])];
                *sum = *sum + layout.needs_of(port);
            }
        }
        by_arena
    }

    /// What one end's client keeps of the run.
    pub(super) fn of_client(setup: &Setup) -> Memory {
        Memory::of(setup.window_count(), size_of::<Window>())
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
        let by_arena = Self::by_arena(plan, setup, placement, setup.buffers);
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

pub fn layouts<'a>(
    plan: &'a Plan,
    setup: &'a Setup,
    placement: &'a Placement,
    buffers: Buffers,
) -> impl Iterator<Item = Layout<'a>> {
    let lines: usize = setup.trees.iter().map(|tree| tree.lines.len()).sum();
    // A plan that only reroutes has no trees, and so no workers.
    let lean_batch = lean_batch(lines.div_ceil(placement.workers.max(1)), host::level_2_cache());
    setup
        .trees
        .iter()
        .zip(&placement.trees)
        .map(move |(tree, workers)| Layout::new(plan, setup, tree, workers, buffers, lean_batch))
}

/// So little payload that a step's two inputs and its output fit a 32 KiB cache together.
const SHORT_BATCH: Memory = Memory(8 << 10);

/// Enough payload to spread the cost of handing it to another core.
const LONG_BATCH: Memory = Memory(128 << 10);

/// The payload in a batch of the lean schedule, for a worker with so many `lines`.
///
/// Each step costs some time to set up, so a longer batch is faster for as long as the lines stay in the level 2 `cache`.
/// They get half of it, since a sibling thread may want the rest.
fn lean_batch(lines: usize, cache: Option<Memory>) -> Memory {
    let for_each_line = cache.and_then(|cache| (cache.0 / 2).checked_div(lines as u64));
    Memory(for_each_line.unwrap_or(0)).max(SHORT_BATCH)
}

/// One tree, and the sizes that follow from its placement.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub plan: &'a Plan,
    pub setup: &'a Setup,
    pub tree: &'a Tree,
    pub workers: &'a Table<PortIndex, WorkerId>,
    buffers: Buffers,
    /// Rounds in a tick.
    pub batch: u64,
    /// Slots in each ring beyond those that its frames' stay fills.
    slack: u64,
}

impl<'a> Layout<'a> {
    fn new(
        plan: &'a Plan,
        setup: &'a Setup,
        tree: &'a Tree,
        workers: &'a Table<PortIndex, WorkerId>,
        buffers: Buffers,
        lean_batch: Memory,
    ) -> Self {
        let split = workers.values().any(|worker| *worker != workers[PortIndex(0)]);
        // Across cores, room for several batches lets one worker run ahead of another.
        let (payload, batches) = match (buffers, split) {
            (Buffers::Lean, false) => (lean_batch, 1),
            (Buffers::Full, false) => (SHORT_BATCH, 1),
            (Buffers::Lean, true) => (LONG_BATCH, 4),
            (Buffers::Full, true) => (LONG_BATCH, 2),
        };
        let batch = (payload.0 / setup.payload.bytes() as u64).clamp(1, MOST_IN_BATCH as u64);
        Self { plan, setup, tree, workers, buffers, batch, slack: batch * batches }
    }

    /// The ring of `line`. With full buffers it has a slot for each round from when that is sent until the last port
    /// has used it.
    pub fn ring(&self, line: &LineConfig) -> Shape {
        let in_flight = match self.buffers {
            Buffers::Lean => 0,
            Buffers::Full => self.setup.timing.period.rounds_beyond(self.tree.released(line) - line.sent.age),
        };
        let slots = in_flight.saturating_add(self.slack).min(self.setup.round_count());
        let header_len = frame::header_len_for(self.tree.ends.len() / 2);
        Shape::new(usize::try_from(slots).unwrap_or(usize::MAX), header_len, self.setup.payload.bytes())
    }

    /// The memory that `port` writes.
    fn needs_of(&self, port: PortIndex) -> Needs {
        let is_end = self.tree.end(port).is_some();
        let client = if is_end { Needs::of_client(self.setup) } else { Memory(0) };
        // Over sockets it is the ports that keep the frames.
        if let Some(udp) = self.setup.udp {
            let settings = self.setup.arrival_settings(udp);
            let frames = settings.frame_memory(self.tree, port);
            return Needs { arena: frames, total: frames + settings.bookkeeping(self.tree, port) + client };
        }
        let scratch = Memory(if is_end { Arena::taken_by(self.setup.payload.bytes()) as u64 } else { 0 });
        let lines = self.tree.outputs(port).into_iter().map(|line| self.needs_of_line(&self.tree.lines[line]));
        lines.sum::<Needs>() + Needs { arena: scratch, total: scratch + client }
    }

    fn needs_of_line(&self, line: &LineConfig) -> Needs {
        let ring = self.ring(line);
        // Bits are flipped in a copy of the frame, which needs a slot too.
        let arena = if self.has_bit_errors(line) { ring.memory() + ring.memory() } else { ring.memory() };
        Needs { arena, total: arena + Aligner::<Slot>::memory(ring.slots as u64) }
    }

    fn has_bit_errors(&self, line: &LineConfig) -> bool {
        let flips_bits = |fault: &Fault| matches!(fault.effect, Effect::BitErrors { .. });
        line.hops.iter().any(|&hop| self.setup.faults.on(hop.span).any(|fault| flips_bits(fault) && fault.strikes(hop)))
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
    fn a_lean_batch_fills_half_the_cache_but_is_never_shorter_than_a_short_one() {
        let cache = Some(Memory(1 << 20));
        assert_eq!(lean_batch(16, cache), Memory(32 << 10));
        assert_eq!(lean_batch(1_000, cache), SHORT_BATCH);
        assert_eq!(lean_batch(16, None), SHORT_BATCH);
    }
}
