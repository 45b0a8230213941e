//! The raw counters of a run, gathered from its workers.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::{EndOutcome, Needs, Placement, WorkerId};
use crate::base::error::Result;
use crate::base::host::Core;
use crate::base::units::{Memory, Time};
use crate::line::udp::{Backend, Datagrams};
use crate::plan::{FlowId, Plan, PortIndex, Table};
use crate::port::switch::SwitchCounts;
use crate::port::{InputCounts, Margins, Step};
use crate::scenario::Setup;

pub struct Outcome {
    /// For each tree of the setup, its ports.
    pub trees: Vec<Table<PortIndex, PortOutcome>>,
    /// A rerouting scheme has this, and no trees.
    pub rerouting: Option<ReroutingOutcome>,
    /// For each worker, the core that it was pinned to.
    pub cores: Vec<Option<Core>>,
    /// What its buffers took.
    pub allocated: Memory,
    /// What a rerouting scheme's frames in flight need.
    pub in_flight: Memory,
    /// From the first round to the last delivery.
    pub wall: Duration,
    /// How far the slowest worker was behind the real clock at the end. Zero on the virtual clock.
    pub behind: Time,
    /// The time in each kind of step, over all workers, if the setup asked for it.
    pub spent: [Duration; Step::KINDS],
    pub udp: Option<UdpOutcome>,
    pub notes: Vec<String>,
    /// The first thing that a user's library did wrong.
    pub kernel_fault: Option<String>,
    /// Whether every capture and every client's file is whole.
    pub files_written: Result<()>,
}

pub struct PortOutcome {
    pub worker: WorkerId,
    /// An end's primary and protection, or a junction's arms. Empty for a port that runs in another process.
    pub inputs: Vec<InputCounts>,
    pub margins: Vec<Margins>,
    pub end: Option<EndOutcome>,
}

#[derive(Default)]
pub struct ReroutingOutcome {
    pub flows: Vec<FlowOutcome>,
    /// Each node's.
    pub switches: Vec<SwitchCounts>,
}

/// One rerouted flow, and what its receiving end saw.
pub struct FlowOutcome {
    pub id: FlowId,
    pub seen: EndOutcome,
    pub input: InputCounts,
}

pub struct UdpOutcome {
    pub backend: Backend,
    pub datagrams: Datagrams,
    /// Each neighbour in another process, and whether any frame came from it.
    pub nodes_heard: BTreeMap<String, bool>,
    pub without_corrections: BTreeSet<String>,
    /// The longest that any port had its senders leave their rounds idle, in all.
    pub paused: Time,
}

impl UdpOutcome {
    fn add(&mut self, other: Self) {
        // If any worker fell back to plain sockets, the run says so.
        self.backend = self.backend.max(other.backend);
        self.datagrams += other.datagrams;
        self.without_corrections.extend(other.without_corrections);
        self.paused = self.paused.max(other.paused);
        for (node, heard) in other.nodes_heard {
            *self.nodes_heard.entry(node).or_default() |= heard;
        }
    }
}

/// One worker's part of an [`Outcome`].
#[derive(Default)]
pub struct WorkerOutcome {
    pub ports: Vec<FinishedPort>,
    pub rerouting: ReroutingOutcome,
    pub wall: Duration,
    pub behind: Time,
    pub spent: [Duration; Step::KINDS],
    pub udp: Option<UdpOutcome>,
}

pub struct FinishedPort {
    /// Its tree's position in the setup.
    pub tree: usize,
    pub port: PortIndex,
    pub inputs: Vec<InputCounts>,
    pub margins: Vec<Margins>,
    pub end: Option<EndOutcome>,
}

impl Outcome {
    /// Each flow that ended in this process, with what its receiver saw.
    pub fn received<'a>(&'a self, setup: &'a Setup) -> impl Iterator<Item = (FlowId, &'a EndOutcome)> {
        let ends = setup.trees.iter().zip(&self.trees).flat_map(|(tree, ports)| tree.ends.iter().zip(ports.values()));
        let receivers = ends.filter(|(end, _)| end.role.receives());
        let coded = receivers.filter_map(|(end, port)| Some((end.sends.reversed(), port.end.as_ref()?)));
        coded.chain(self.rerouting.iter().flat_map(|rerouting| &rerouting.flows).map(|flow| (flow.id, &flow.seen)))
    }

    pub(super) fn gather(
        plan: &Plan,
        setup: &Setup,
        placement: &Placement,
        workers: impl IntoIterator<Item = WorkerOutcome>,
        cores: Vec<Option<Core>>,
    ) -> Self {
        let not_run = |&worker| PortOutcome { worker, inputs: Vec::new(), margins: Vec::new(), end: None };
        let mut all = Self {
            trees: placement.trees.iter().map(|workers| workers.values().map(not_run).collect()).collect(),
            rerouting: None,
            cores,
            allocated: Needs::of(plan, setup, placement).total,
            in_flight: Memory(0),
            wall: Duration::ZERO,
            behind: Time::ZERO,
            spent: Default::default(),
            udp: None,
            notes: Vec::new(),
            kernel_fault: setup.outside_kernel.and_then(|kernel| kernel.fault()),
            files_written: Ok(()),
        };
        for worker in workers {
            all.add(worker);
        }
        all
    }

    /// The outcome of a rerouting run on one `worker`, whose frames and clients took `memory`.
    pub(super) fn of_rerouting(worker: WorkerOutcome, cores: Vec<Option<Core>>, memory: Memory) -> Self {
        let WorkerOutcome { rerouting, wall, behind, udp, .. } = worker;
        Self {
            trees: Vec::new(),
            rerouting: Some(rerouting),
            cores,
            allocated: memory,
            in_flight: memory,
            wall,
            behind,
            spent: Default::default(),
            udp,
            notes: Vec::new(),
            kernel_fault: None,
            files_written: Ok(()),
        }
    }

    fn add(&mut self, worker: WorkerOutcome) {
        for finished in worker.ports {
            let port = &mut self.trees[finished.tree][finished.port];
            port.inputs = finished.inputs;
            port.margins = finished.margins;
            port.end = finished.end;
        }
        self.wall = self.wall.max(worker.wall);
        self.behind = self.behind.max(worker.behind);
        for (sum, spent) in self.spent.iter_mut().zip(worker.spent) {
            *sum += spent;
        }
        match (&mut self.udp, worker.udp) {
            (Some(all), Some(udp)) => all.add(udp),
            (all, udp) => *all = all.take().or(udp),
        }
    }
}
