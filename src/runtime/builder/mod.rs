//! Building a run: all that happens before the first round.
//!
//! [`placement`] deals the ports out to workers, [`buffers`] sizes their memory, [`footprint`] refuses a run that will
//! not fit, [`external`] opens devices and files, and [`links`] opens sockets. Then [`ports`] wires ends and sums to
//! their lines and [`client`]s, and [`sockets`] joins the [`wires`] of any scheme to the links. [`rerouting`] lays out
//! switches in memory, and [`switch_nodes`] over sockets. Memory is taken here, so that the frame path need not allocate.

pub mod buffers;
mod client;
pub mod external;
mod footprint;
mod links;
pub mod placement;
mod ports;
pub mod rerouting;
mod sockets;
pub mod switch_nodes;
mod wires;

use std::collections::BTreeMap;

use self::buffers::Sizes;
use self::client::Clients;
use self::placement::{Placement, WorkerId};
pub use self::ports::Supplies;
pub use self::sockets::Sockets;
use self::wires::Wire;
use super::schedule::WiredPort;
use super::schedule::arrival::{ArrivalJob, CodingStation};
use super::schedule::last_round::LastRound;
use super::schedule::memory::{Lean, MemoryJob, Schedule, Timetable, TreeSteps};
use crate::base::error::Result;
use crate::base::notes::Notes;
use crate::client::Noise;
use crate::line::Clocks;
use crate::plan::{LineIndex, Plan};
use crate::scenario::{Buffers, Setup};

/// The ports of one tree that share a worker.
struct Share<'a> {
    sizes: Sizes<'a>,
    worker: WorkerId,
    ports: Vec<WiredPort>,
    last_round: LastRound,
}

/// Wires every port that runs in this process.
fn shares<'a>(plan: &'a Plan, setup: &'a Setup, supplies: &mut Supplies<'a>) -> Vec<Share<'a>> {
    let mut noises = BTreeMap::new();
    let mut shares = Vec::new();
    for (position, sizes) in Sizes::of_trees(plan, setup, supplies.placement).enumerate() {
        let payload = sizes.traffic.payload;
        let noise = noises.entry(payload).or_insert_with(|| Noise::new(setup.seed, payload));
        let mut by_worker: BTreeMap<WorkerId, Vec<_>> = BTreeMap::new();
        for port in supplies.wire(position, sizes, &Clients::new(plan, setup, sizes.tree, noise)) {
            by_worker.entry(sizes.workers[port.index]).or_default().push(port);
        }
        let last_round = LastRound::new(sizes.traffic.first_round);
        let share = |(worker, ports)| Share { sizes, worker, ports, last_round: last_round.clone() };
        shares.extend(by_worker.into_iter().map(share));
    }
    shares
}

/// The job of each worker, for lines in memory.
pub fn memory_jobs<'a>(plan: &'a Plan, setup: &'a Setup, mut supplies: Supplies<'a>) -> Vec<MemoryJob> {
    let mut jobs: Vec<_> = (0..supplies.placement.workers).map(|_| MemoryJob::new(setup)).collect();
    for Share { sizes, worker, ports, last_round } in shares(plan, setup, &mut supplies) {
        let schedule: Box<dyn Schedule> = match setup.buffers {
            Buffers::Lean => Box::new(Lean { burst: sizes.burst }),
            Buffers::Full => Box::new(Timetable::new(sizes.traffic, sizes.burst)),
        };
        let Sizes { tree, traffic, .. } = sizes;
        let start = (traffic.timing.period, traffic.first_round);
        let clocks = Clocks::new(plan, tree, &setup.faults, start, setup.sync, |line| sizes.impairments(line));
        jobs[worker.0]
            .add(TreeSteps::new(tree, ports, sizes.neighbours(worker), last_round, clocks, traffic), schedule);
    }
    jobs
}

/// Opens the sockets of a coded scheme.
pub fn open_sockets<'a>(
    plan: &'a Plan,
    setup: &'a Setup,
    placement: &'a Placement,
    notes: Notes,
) -> Result<Sockets<'a>> {
    let of_tree = |sizes: Sizes<'a>| sizes.tree.lines.values().map(move |line| Wire::of_tree(sizes, line));
    let wires = Sizes::of_trees(plan, setup, placement).flat_map(of_tree).filter(Wire::has_a_port_here).collect();
    Sockets::open(plan, setup, wires, placement.workers, notes)
}

/// The job of each worker, for lines over these `sockets`.
pub fn arrival_jobs<'a>(
    plan: &'a Plan,
    setup: &'a Setup,
    mut supplies: Supplies<'a>,
    mut sockets: Sockets,
) -> Vec<ArrivalJob> {
    for Share { sizes: Sizes { tree, .. }, worker, ports, last_round } in shares(plan, setup, &mut supplies) {
        sockets.jobs[worker.0].begin_circle(last_round);
        for port in ports {
            let numbers = |lines: Vec<LineIndex>| lines.into_iter().map(|line| tree.lines[line].number).collect();
            let lines = [tree.inputs(port.index), tree.outputs(port.index)].map(numbers);
            let arena = &mut supplies.arenas[supplies.placement.arena_of(worker)];
            sockets.add(worker, Box::new(CodingStation(port)), lines, arena, supplies.io);
        }
    }
    sockets.jobs
}
