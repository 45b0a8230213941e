//! The size of every buffer, and the refusal of what will not fit.

use std::iter::Sum;

use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::units::{Memory, PayloadSize, Rate, Time};
use crate::client::Window;
use crate::fault::Effect;
use crate::frame;
use crate::line::{Arena, Shape, Slot};
use crate::plan::{LineConfig, Plan, PortIndex, Table, Tree};
use crate::port::Aligner;
use crate::runtime::build::placement::{Placement, WorkerId};
use crate::scenario::Setup;

/// The memory that a run's buffers take.
#[derive(Clone, Copy)]
pub struct Needs {
    /// The part that is frames.
    pub arena: Memory,
    pub total: Memory,
}

impl Needs {
    pub fn of(plan: &Plan, setup: &Setup, placement: &Placement) -> Self {
        layouts(plan, setup, placement).map(|layout| layout.needs()).sum()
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

/// The rounds that fill one segmented send.
pub fn udp_batch(payload: PayloadSize) -> u64 {
    (60 << 10) / payload.bytes().clamp(1 << 10, 60 << 10) as u64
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

/// The rings that a line has in this process. In memory, the one that its sender writes is also the one that is read.
pub struct Rings {
    pub outgoing: Option<Shape>,
    /// The one that a socket fills.
    pub incoming: Option<Shape>,
}

impl<'a> Layout<'a> {
    fn new(plan: &'a Plan, setup: &'a Setup, tree: &'a Tree, workers: &'a Table<PortIndex, WorkerId>) -> Self {
        let split = workers.values().any(|worker| *worker != workers[PortIndex(0)]);
        // On one core a short batch keeps what a step wrote in cache for the next. Across cores a long one spreads the
        // cost of each hand-over, and the slack lets one worker run ahead of another.
        let (batch_bytes, batches) = if split { (128 << 10, 2) } else { (8 << 10, 1) };
        let in_memory = (batch_bytes / setup.payload.bytes() as u64).clamp(1, 32);
        let batch = if setup.udp.is_some() { udp_batch(setup.payload) } else { in_memory };
        Self { plan, setup, tree, workers, batch, slack: batch * batches }
    }

    pub fn rings(&self, line: &LineConfig) -> Rings {
        let Self { plan, setup, tree, workers, .. } = *self;
        let [sends, receives] = [line.from, line.to].map(|port| setup.runs(plan, tree, port));
        let stay = tree.released(line) - line.sent.age;
        if setup.udp.is_none() || line.hops.is_empty() {
            return Rings { outgoing: sends.then(|| self.shape(stay)), incoming: None };
        }
        // An end decodes with the frames that it sent on its primary. Any other is done with once it has left.
        let kept = if line.is_primary { stay } else { Time::ZERO };
        // A sender with a worker or a clock of its own may be ahead of its receiver.
        let lead = if sends && workers[line.from] == workers[line.to] { Time::ZERO } else { setup.allowance() };
        Rings { outgoing: sends.then(|| self.shape(kept)), incoming: receives.then(|| self.shape(stay + lead)) }
    }

    fn shape(&self, stay: Time) -> Shape {
        let slots =
            self.setup.timing.period.rounds_beyond(stay).saturating_add(self.slack).min(self.setup.round_count());
        let header_len = frame::header_len_for(self.tree.ends.len() / 2);
        Shape::new(usize::try_from(slots).unwrap_or(usize::MAX), header_len, self.setup.payload.bytes())
    }

    fn needs(&self) -> Needs {
        let of_line = |line: &LineConfig| {
            let mut faults = line
                .hops
                .iter()
                .flat_map(|&hop| self.setup.faults.on(hop.span).filter(move |fault| fault.strikes(hop)));
            let (damages, Rings { outgoing, incoming }) =
                (faults.any(|fault| matches!(fault.effect, Effect::BitErrors { .. })), self.rings(line));
            let arena =
                [outgoing, outgoing.filter(|_| damages), incoming].into_iter().flatten().map(Shape::memory).sum();
            let aligner = Aligner::<Slot>::memory(incoming.or(outgoing).map_or(0, |shape| shape.slots as u64));
            Needs { arena, total: arena + aligner }
        };
        let ends = self.tree.ends.len() as u64;
        let windows = Memory::of(self.setup.window_count().saturating_mul(ends), size_of::<Window>());
        let scratch = Memory::of(ends, Arena::taken_by(self.setup.payload.bytes()));
        self.tree.lines.values().map(of_line).chain([Needs { arena: scratch, total: scratch + windows }]).sum()
    }

    pub fn neighbours(&self, worker: WorkerId) -> Vec<WorkerId> {
        let outgoing = self.tree.lines.values().filter(|line| self.workers[line.from] == worker);
        let mut neighbours: Vec<_> = outgoing.map(|line| self.workers[line.to]).filter(|&far| far != worker).collect();
        neighbours.sort_unstable();
        neighbours.dedup();
        neighbours
    }
}
