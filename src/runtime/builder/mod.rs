//! Building a run: all that happens before the first round.
//!
//! [`placement`] deals the ports out to workers, [`buffers`] sizes their memory, [`footprint`] refuses a run that will
//! not fit, [`external`] opens devices and files, and [`links`] opens sockets. Then [`ports`] wires ends and sums to
//! their lines and [`client`]s, [`sockets`] joins their lines to the links, and [`rerouting`] lays out switches. Memory
//! is taken here, so that the frame path need not allocate.

pub mod buffers;
mod client;
pub mod external;
mod footprint;
pub mod links;
pub mod placement;
mod ports;
pub mod rerouting;
mod sockets;

use std::collections::BTreeMap;

use self::buffers::Sizes;
use self::client::Clients;
use self::links::Links;
use self::placement::WorkerId;
pub use self::ports::Supplies;
use super::schedule::WiredPort;
use super::schedule::arrival::ArrivalJob;
use super::schedule::last_round::LastRound;
use super::schedule::memory::{Lean, MemoryJob, Schedule, Timetable, TreeSteps};
use crate::base::error::Result;
use crate::base::notes::Notes;
use crate::client::Noise;
use crate::plan::Plan;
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
    let noise = Noise::new(setup.seed, setup.payload);
    let mut shares = Vec::new();
    for (position, sizes) in Sizes::of_trees(plan, setup, supplies.placement).enumerate() {
        let mut by_worker: BTreeMap<WorkerId, Vec<_>> = BTreeMap::new();
        for port in supplies.wire(position, sizes, &Clients::new(plan, setup, sizes.tree, &noise)) {
            by_worker.entry(sizes.workers[port.index]).or_default().push(port);
        }
        let last_round = LastRound::new(setup.rounds.start);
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
            Buffers::Full => Box::new(Timetable::new(setup, sizes.burst)),
        };
        jobs[worker.0].add(TreeSteps::new(sizes.tree, ports, sizes.neighbours(worker), last_round, setup), schedule);
    }
    jobs
}

/// The job of each worker, for lines over these `links`.
pub fn arrival_jobs<'a>(
    plan: &'a Plan,
    setup: &'a Setup,
    mut supplies: Supplies<'a>,
    links: &Links,
    notes: Notes,
) -> Result<Vec<ArrivalJob>> {
    let transceivers = sockets::transceivers(plan, setup, supplies.placement, links, notes)?;
    let mut jobs: Vec<_> = transceivers.into_iter().map(|transceiver| ArrivalJob::new(setup, transceiver)).collect();
    for Share { sizes, worker, ports, last_round } in shares(plan, setup, &mut supplies) {
        for port in ports {
            for arm in sizes.tree.arms(port.index) {
                sockets::add_arm(sizes, arm, links, &mut supplies, &mut jobs);
            }
            jobs[worker.0].add(port, &last_round);
        }
    }
    Ok(jobs)
}
