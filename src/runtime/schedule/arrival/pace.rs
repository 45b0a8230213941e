//! What time a worker's ports are told, when the worker has not kept up with the wall clock.

use std::sync::Arc;

use crossbeam::atomic::AtomicCell;
use crossbeam::utils::CachePadded;

use crate::base::units::Time;
use crate::port::SocketTimers;
use crate::runtime::WorkerId;

/// How soon a worker looks again at a neighbour that holds it back.
const LOOK_AGAIN: Time = Time::from_micros(50);

pub enum Pace {
    /// A node's neighbours go by their own clocks, so it must keep to the wall clock too. After a stall it leaps.
    Wall,
    /// A run owns every port, so it slows them all together, and loses nothing.
    Lockstep(Lockstep),
}

/// Emulated time follows the wall clock, but never leaps. After a stall it catches up in steps, with the sockets read
/// before each, and it never gets far ahead of a worker that it exchanges frames with. So no deadline passes over a
/// frame that is only waiting to be read, or that another port has yet to send.
pub struct Lockstep {
    now: Time,
    /// For each worker, the instant up to which its neighbours may run.
    horizons: Arc<[CachePadded<AtomicCell<Time>>]>,
    worker: WorkerId,
    neighbours: Vec<WorkerId>,
}

impl Lockstep {
    /// One for each worker, which has those `neighbours`. Time starts at `origin`.
    pub fn all(neighbours: Vec<Vec<WorkerId>>, origin: Time) -> impl Iterator<Item = Self> {
        let horizons: Arc<[_]> = neighbours.iter().map(|_| AtomicCell::new(origin).into()).collect();
        let of_worker = move |(place, neighbours)| Self {
            now: origin,
            horizons: horizons.clone(),
            worker: WorkerId(place),
            neighbours,
        };
        neighbours.into_iter().enumerate().map(of_worker)
    }

    fn limit(&self) -> Time {
        self.neighbours.iter().map(|other| self.horizons[other.0].load()).min().unwrap_or(Time::NEVER)
    }
}

impl Pace {
    /// The instant to which the ports must leap before the sockets are read, if the turn that was `due` is so late.
    ///
    /// What waits in the sockets is offered before any deadline is looked at, so a short stall loses none of it. But a
    /// port has room only for one step's worth, and it must give up the older rounds first.
    pub fn leap(&self, due: Time, wall: Time, timers: SocketTimers) -> Option<Time> {
        (matches!(self, Self::Wall) && wall > due + timers.longest_step).then(|| wall - timers.longest_step)
    }

    /// The time of a turn that was `due` at that instant.
    pub fn advance(&mut self, due: Time, wall: Time, timers: SocketTimers) -> Time {
        let Self::Lockstep(lockstep) = self else { return wall };
        lockstep.now = wall.min(due + timers.longest_step).min(lockstep.limit()).max(lockstep.now);
        lockstep.now
    }

    /// Ends a turn after which the next is `due` at that instant. Returns when by the `wall` clock to take it.
    pub fn end_turn(&self, due: Time, wall: Time, timers: SocketTimers) -> Time {
        let Self::Lockstep(lockstep) = self else { return due };
        if lockstep.neighbours.is_empty() {
            return due;
        }
        // A worker that has stalled looks like one that sleeps. So it wakes often, and no other gets further ahead of its
        // last turn than the allowance can make good.
        let longest_sleep = timers.allowance / 16;
        let lead = timers.longest_step.min(SocketTimers::LONGEST_TICK);
        lockstep.horizons[lockstep.worker.0].store(due.min(lockstep.now + longest_sleep * 2) + lead);
        let wanted = due.min(lockstep.now + longest_sleep);
        if lockstep.limit() <= lockstep.now { wanted.max(wall + LOOK_AGAIN) } else { wanted }
    }

    /// Lets the other workers go on without this one.
    pub fn finish(&self) {
        if let Self::Lockstep(lockstep) = self {
            lockstep.horizons[lockstep.worker.0].store(Time::NEVER);
        }
    }
}
