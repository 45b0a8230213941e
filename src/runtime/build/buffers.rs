//! The size of every buffer, and the refusal of what will not fit.

use std::iter::Sum;

use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::units::{Memory, Rate};
use crate::client::Window;
use crate::fault::{Effect, Fault};
use crate::frame;
use crate::line::{Arena, Shape, Slot};
use crate::plan::{LineConfig, Plan, PortIndex, Table, Tree};
use crate::port::Aligner;
use crate::runtime::build::placement::{Placement, WorkerId};
use crate::scenario::{Setup, Udp};

/// The memory that a run's buffers take.
#[derive(Clone, Copy)]
pub struct Needs {
    /// The part that is frames.
    pub arena: Memory,
    pub total: Memory,
}

impl Needs {
    pub fn of(plan: &Plan, setup: &Setup, placement: &Placement) -> Self {
        match setup.udp {
            Some(udp) => Self::over_udp(plan, setup, udp),
            None => layouts(plan, setup, placement).map(|layout| layout.needs()).sum(),
        }
    }

    /// Over sockets it is the ports that keep the frames.
    fn over_udp(plan: &Plan, setup: &Setup, udp: Udp) -> Self {
        let settings = setup.arrival_settings(udp);
        let of_port = |tree: &Tree, port| {
            let frames = settings.frame_memory(tree, port);
            let client = if tree.end(port).is_some() { Self::of_client(setup) } else { Memory(0) };
            Self { arena: frames, total: frames + settings.bookkeeping(tree, port) + client }
        };
        setup.trees.iter().flat_map(|tree| setup.ports_here(plan, tree).map(move |port| of_port(tree, port))).sum()
    }

    /// What one end's client keeps of the run.
    fn of_client(setup: &Setup) -> Memory {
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
        Arena::new(self.arena).map_err(|cause| self.refusal(rate, format!("the host refused it: {cause}")))
    }

    fn refusal(self, rate: Rate, reason: String) -> Error {
        let problem = format!("the buffers for {rate} a flow need {} of memory, and {reason}", self.total);
        Error::new(problem).mend("lower --rate or --frame-bytes, or run fewer groups with --group")
    }
}

impl Sum for Needs {
    fn sum<I: Iterator<Item = Self>>(needs: I) -> Self {
        needs.fold(Self { arena: Memory(0), total: Memory(0) }, |a, b| Self {
            arena: a.arena + b.arena,
            total: a.total + b.total,
        })
    }
}

pub fn layouts<'a>(plan: &'a Plan, setup: &'a Setup, placement: &'a Placement) -> impl Iterator<Item = Layout<'a>> {
    setup.trees.iter().zip(&placement.trees).map(|(tree, workers)| Layout::new(plan, setup, tree, workers))
}

/// One tree, and the sizes that follow from its placement.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub plan: &'a Plan,
    pub setup: &'a Setup,
    pub tree: &'a Tree,
    pub workers: &'a Table<PortIndex, WorkerId>,
    /// Rounds in a tick.
    pub batch: u64,
    /// Slots in each ring beyond those that its frames' stay fills.
    slack: u64,
}

impl<'a> Layout<'a> {
    fn new(plan: &'a Plan, setup: &'a Setup, tree: &'a Tree, workers: &'a Table<PortIndex, WorkerId>) -> Self {
        let split = workers.values().any(|worker| *worker != workers[PortIndex(0)]);
        // On one core a short batch keeps what a step wrote in cache for the next. Across cores a long one spreads the
        // cost of each hand-over, and the slack lets one worker run ahead of another.
        let (batch_bytes, batches) = if split { (128 << 10, 2) } else { (8 << 10, 1) };
        let batch = (batch_bytes / setup.payload.bytes() as u64).clamp(1, 32);
        Self { plan, setup, tree, workers, batch, slack: batch * batches }
    }

    /// The ring of `line`, which has a slot for each round from when that is sent until the last port has used it.
    pub fn ring(&self, line: &LineConfig) -> Shape {
        let stay = self.tree.released(line) - line.sent.age;
        let slots =
            self.setup.timing.period.rounds_beyond(stay).saturating_add(self.slack).min(self.setup.round_count());
        let header_len = frame::header_len_for(self.tree.ends.len() / 2);
        Shape::new(usize::try_from(slots).unwrap_or(usize::MAX), header_len, self.setup.payload.bytes())
    }

    fn needs(&self) -> Needs {
        let of_line = |line: &LineConfig| {
            let ring = self.ring(line);
            // Bits are flipped in a copy of the frame, which needs a slot too.
            let arena = if self.has_bit_errors(line) { ring.memory() + ring.memory() } else { ring.memory() };
            Needs { arena, total: arena + Aligner::<Slot>::memory(ring.slots as u64) }
        };
        let scratch = Memory(Arena::taken_by(self.setup.payload.bytes()) as u64);
        let of_end = |_| Needs { arena: scratch, total: scratch + Needs::of_client(self.setup) };
        self.tree.lines.values().map(of_line).chain(self.tree.ends.iter().map(of_end)).sum()
    }

    fn has_bit_errors(&self, line: &LineConfig) -> bool {
        let flips_bits = |fault: &Fault| matches!(fault.effect, Effect::BitErrors { .. });
        line.hops.iter().any(|&hop| self.setup.faults.on(hop.span).any(|fault| flips_bits(fault) && fault.strikes(hop)))
    }

    pub fn neighbours(&self, worker: WorkerId) -> Vec<WorkerId> {
        let outgoing = self.tree.lines.values().filter(|line| self.workers[line.from] == worker);
        let mut neighbours: Vec<_> = outgoing.map(|line| self.workers[line.to]).filter(|&far| far != worker).collect();
        neighbours.sort_unstable();
        neighbours.dedup();
        neighbours
    }
}
