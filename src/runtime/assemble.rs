//! Start-up: sizes every buffer, refuses what will not fit, and plugs ports, lines and clients together.

use std::collections::BTreeMap;
use std::iter::Sum;
use std::sync::Arc;

use super::crew::{Crew, Gate};
use super::placement::{Placement, WorkerId};
use super::station::{EndStation, Input, JunctionStation, Station};
use super::witness::Witness;
use crate::client::{Noise, Pattern, Sink, Window};
use crate::error::{Error, Result};
use crate::frame::{self, LineNumber, NARROW, WIDE};
use crate::host;
use crate::judge::Judge;
use crate::line::{self, Arena, Effect, Impairments, Shape, Slot, Tx};
use crate::plan::{Duplex, FlowId, LineConfig, LineIndex, Plan, PortIndex, Table, Tree};
use crate::port::{Aligner, End, Junction};
use crate::scenario::{ClockKind, Setup};
use crate::units::{Memory, Rate, Time};

/// The memory that a run's buffers take.
#[derive(Clone, Copy)]
pub struct Needs {
    /// The part that is frames.
    pub arena: Memory,
    pub total: Memory,
}

impl Needs {
    pub fn of(setup: &Setup, placement: &Placement) -> Self {
        layouts(setup, placement).map(|layout| layout.needs()).sum()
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

/// The crews of each worker, with their frames in `arena`.
pub fn assemble(plan: &Plan, setup: &Setup, placement: &Placement, arena: &mut Arena) -> Vec<Vec<Crew>> {
    let noise = Noise::new(setup.seed, setup.payload);
    let mut workers: Vec<Vec<Crew>> = (0..placement.workers).map(|_| Vec::new()).collect();
    for (position, layout) in layouts(setup, placement).enumerate() {
        layout.crews(plan, position, &noise, arena).for_each(|(worker, crew)| workers[worker.0].push(crew));
    }
    workers
}

fn layouts<'a>(setup: &'a Setup, placement: &'a Placement) -> impl Iterator<Item = Layout<'a>> {
    setup.trees.iter().zip(&placement.trees).map(|(tree, workers)| Layout::new(setup, tree, workers))
}

/// One tree, and the sizes that follow from its placement.
struct Layout<'a> {
    setup: &'a Setup,
    tree: &'a Tree,
    workers: &'a Table<PortIndex, WorkerId>,
    narrow: bool,
    /// Rounds in a tick.
    batch: u64,
    /// Slots in each ring beyond those that its frames' stay fills.
    slack: u64,
}

impl<'a> Layout<'a> {
    fn new(setup: &'a Setup, tree: &'a Tree, workers: &'a Table<PortIndex, WorkerId>) -> Self {
        let split = workers.values().any(|worker| *worker != workers[PortIndex(0)]);
        // On one core a short batch keeps what a step wrote in cache for the next. Across cores a long one spreads the
        // cost of each hand-over, and the slack lets one worker run ahead of another.
        let (batch_bytes, batches) = if split { (128 << 10, 2) } else { (8 << 10, 1) };
        let batch = (batch_bytes / setup.payload.bytes() as u64).clamp(1, 32);
        Self { setup, tree, workers, narrow: frame::is_narrow(tree.ends.len() / 2), batch, slack: batch * batches }
    }

    fn shape(&self, line: &LineConfig) -> Shape {
        let stay = self.setup.timing.period.rounds_beyond(self.tree.released(line) - line.sent.age);
        let slots = stay.saturating_add(self.slack).min(self.setup.round_count());
        Shape::new(
            usize::try_from(slots).unwrap_or(usize::MAX),
            frame::header_len(if self.narrow { NARROW } else { WIDE }),
            self.setup.payload.bytes(),
        )
    }

    fn needs(&self) -> Needs {
        let of_line = |line: &LineConfig| {
            let mut faults = line
                .hops
                .iter()
                .flat_map(|&hop| self.setup.faults.on(hop.span).filter(move |fault| fault.strikes(hop)));
            let (damages, shape) =
                (faults.any(|fault| matches!(fault.effect, Effect::BitErrors { .. })), self.shape(line));
            let arena = shape.memory() + if damages { shape.memory() } else { Memory(0) };
            Needs { arena, total: arena + Aligner::<Slot>::memory(shape.slots as u64) }
        };
        let lines: Needs = self.tree.lines.values().map(of_line).sum();
        let windows =
            Memory::of(self.setup.window_count().saturating_mul(self.tree.ends.len() as u64), size_of::<Window>());
        let scratch = Memory::of(self.tree.ports().count() as u64, self.setup.payload.bytes());
        Needs { total: lines.total + windows + scratch, ..lines }
    }

    fn crews(
        &self,
        plan: &Plan,
        position: usize,
        noise: &Arc<Noise>,
        arena: &mut Arena,
    ) -> impl Iterator<Item = (WorkerId, Crew)> {
        let setup = self.setup;
        let all = if self.narrow {
            self.stations::<NARROW>(plan, noise, arena)
        } else {
            self.stations::<WIDE>(plan, noise, arena)
        };
        let mut stations: BTreeMap<WorkerId, Vec<_>> = BTreeMap::new();
        for (port, station) in self.tree.ports().zip(all) {
            stations.entry(self.workers[port]).or_default().push((port, station));
        }
        let gate = Gate::new(setup.rounds.start);
        stations.into_iter().map(move |(worker, stations)| {
            (worker, Crew::new(position, stations, self.neighbours(worker), gate.clone(), setup, self.batch))
        })
    }

    fn stations<const W: usize>(&self, plan: &Plan, noise: &Arc<Noise>, arena: &mut Arena) -> Vec<Box<dyn Station>> {
        let Self { setup, tree, .. } = *self;
        let mut lines: Table<LineIndex, _> =
            tree.lines.values().map(|line| self.line::<W>(plan, line, arena)).collect();
        let mut plug =
            |arm: &Duplex| lines[arm.input].0.take().zip(lines[arm.output].1.take()).expect("a line joins two ports");
        let judge =
            Arc::new(Judge::new(plan, tree, &setup.timing, &setup.faults, setup.jitter_margin, setup.rounds.start));
        let station = |port| -> Box<dyn Station> {
            let lines = tree.arms(port).iter().map(&mut plug).collect();
            match tree.junction(port) {
                Some(config) => Box::new(JunctionStation::new(
                    Junction::new(tree, config, setup.payload, setup.kernel),
                    tree,
                    config,
                    lines,
                )),
                None => Box::new(self.end(port, noise, &judge, lines)),
            }
        };
        tree.ports().map(station).collect()
    }

    fn line<const W: usize>(
        &self,
        plan: &Plan,
        config: &LineConfig,
        arena: &mut Arena,
    ) -> (Option<Input<W>>, Option<Tx>) {
        let Setup { timing, rounds, faults, seed, .. } = self.setup;
        let (shape, period) = (self.shape(config), timing.period);
        let impairments = Impairments::new(plan, config, faults, period, *seed);
        let (tx, rx) = line::line(arena, shape, rounds.start, config.sent.age + config.delay, impairments);
        // An end can use either of its inputs until it decodes.
        let deadline = self.tree.end(config.to).map_or(config.due, |end| end.decodes).age;
        let aligner = Aligner::new(LineNumber(config.number), period, deadline, rounds.start, shape.slots);
        (Some(Input::new(rx, aligner, rounds.start)), Some(tx))
    }

    fn end<const W: usize>(
        &self,
        port: PortIndex,
        noise: &Arc<Noise>,
        judge: &Arc<Judge>,
        lines: Vec<(Input<W>, Tx)>,
    ) -> EndStation<W> {
        let Self { setup, tree, .. } = *self;
        let config = &tree.ends[port.0 as usize];
        let pattern = |flow: FlowId| Pattern::new(noise, flow.number(), setup.kernel);
        let delivers = setup.delivery.moment(config);
        // On the real clock every delivery is a little off its time.
        let unremarkable = if setup.clock == ClockKind::Real { super::STALL.into() } else { Time::ZERO };
        let sink = Sink::new(
            pattern(config.sends.reversed()),
            setup.timing.period,
            &setup.rounds,
            delivers.age,
            setup.window_rounds,
            unremarkable,
        );
        let end = End::new(tree, port, setup.payload, &setup.timing, setup.round_count(), setup.kernel);
        EndStation::new(
            end,
            config,
            tree.coding,
            setup,
            (pattern(config.sends), Witness::new(sink, judge, port)),
            lines,
        )
    }

    fn neighbours(&self, worker: WorkerId) -> Vec<WorkerId> {
        let outgoing = self.tree.lines.values().filter(|line| self.workers[line.from] == worker);
        let mut neighbours: Vec<_> = outgoing.map(|line| self.workers[line.to]).filter(|&far| far != worker).collect();
        neighbours.sort_unstable();
        neighbours.dedup();
        neighbours
    }
}
