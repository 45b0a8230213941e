//! A crew: the ports of one tree that share a worker, and the timetable by which it runs them.
//!
//! Emulated time moves in ticks. In each, every step is taken for all the rounds that have fallen due, in the order of
//! the steps' moments. A frame is thus never read before it arrives, and no result depends on the length of a tick or
//! on how far another worker has got. The earliest step that is due anywhere on a tree can always be taken, since
//! every ring has room for its frames' whole stay, so crews never deadlock.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam::utils::CachePadded;

use crate::base::units::{Period, Round, Time};
use crate::line::udp::Wire;
use crate::plan::PortIndex;
use crate::runtime::build::placement::WorkerId;
use crate::runtime::schedule::clock::Clock;
use crate::runtime::schedule::timetable::{Station, Step};
use crate::runtime::threads::stopwatch::Meter;
use crate::scenario::{ClockKind, Setup};

/// Where the crews of one tree agree on their last round when a run is stopped early.
///
/// An end that sent a round which its peer did not would leave poison, and so a loss that no fault caused.
pub struct Gate {
    /// The first round not yet granted, and whether no more will be.
    state: CachePadded<AtomicU64>,
}

impl Gate {
    const CLOSED: u64 = 1 << 63;

    pub fn new(first: Round) -> Arc<Self> {
        Arc::new(Self { state: AtomicU64::new(first.0).into() })
    }

    /// Grants the rounds before `wanted`, or returns the round at which the tree stops.
    fn pass(&self, wanted: Round) -> Option<Round> {
        let state = self.state.fetch_max(wanted.0, Relaxed);
        (state & Self::CLOSED != 0).then_some(Round(state & !Self::CLOSED))
    }

    fn close(&self) {
        self.state.fetch_or(Self::CLOSED, Relaxed);
    }
}

/// What a tick came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tick {
    /// It took this many steps, counting each round of each.
    Moved(u64),
    /// What is due waits on another worker.
    Blocked,
    /// Nothing is due before this.
    Early(Time),
    Finished,
}

struct Task {
    station: usize,
    step: Step,
    age: Time,
    next: Round,
}

pub struct Crew {
    /// Its tree's position in the setup.
    pub tree: usize,
    pub stations: Vec<(PortIndex, Box<dyn Station>)>,
    /// The workers at the other extremities of its lines.
    pub neighbours: Vec<WorkerId>,
    /// How many steps it may take before the worker's next crew has its turn.
    pub turn: u64,
    timetable: Vec<Task>,
    period: Period,
    /// How far emulated time moves in a tick.
    tick: Time,
    gate: Arc<Gate>,
    end: Round,
    /// When the earliest step not yet taken is due.
    next_due: Time,
}

impl Crew {
    /// A crew that takes up to `batch` rounds in a tick.
    pub fn new(
        tree: usize,
        stations: Vec<(PortIndex, Box<dyn Station>)>,
        neighbours: Vec<WorkerId>,
        gate: Arc<Gate>,
        setup: &Setup,
        batch: u64,
    ) -> Self {
        let (period, rounds) = (setup.timing.period, &setup.rounds);
        // In emulated time a long turn keeps one tree's buffers in cache. On the wall clock no tree may be kept waiting.
        let turn =
            if setup.clock == ClockKind::Virtual { (128 << 20) / setup.payload.bytes().max(256) as u64 } else { 1 };
        let mut steps = Vec::new();
        for (index, (_, station)) in stations.iter().enumerate() {
            steps.extend(station.steps().into_iter().map(|(moment, step)| (moment, step, index)));
        }
        steps.sort();
        let timetable = steps
            .into_iter()
            .map(|(moment, step, station)| Task { station, step, age: moment.age, next: rounds.start })
            .collect();
        Self {
            tree,
            stations,
            neighbours,
            turn,
            timetable,
            period,
            // No frame may be sent and be due over a socket within one tick.
            tick: if setup.udp.is_some() { (period * batch).min(setup.allowance() / 2) } else { period * batch },
            gate,
            end: rounds.end,
            next_due: period.start_of(rounds.start),
        }
    }

    /// How many steps it takes in each round.
    pub fn steps(&self) -> u64 {
        self.timetable.len() as u64
    }

    /// Has the tree's clients stop sending. What is in flight still drains.
    pub fn drain(&self) {
        self.gate.close();
    }

    pub fn tick(&mut self, clock: Clock, mut meter: Option<&mut Meter>, mut wire: Option<&mut Wire>) -> Tick {
        let limit = clock.limit();
        if self.next_due == Time::NEVER {
            return Tick::Finished;
        } else if self.next_due > limit {
            return Tick::Early(self.next_due);
        }
        let now = limit.min(self.next_due + (self.tick - Time::from_picos(1)));
        let started = |instant| self.period.first_after(instant);
        self.end = self.gate.pass(started(now).min(self.end)).unwrap_or(self.end);

        // Deadlines pass in the crew's own time, so one that has been stalled catches up without losing what has come.
        wire.iter_mut().for_each(|wire| wire.receive(self.tree, now));
        let (mut taken, mut next_due) = (0, Time::NEVER);
        for task in &mut self.timetable {
            let due = if task.age <= now { started(now - task.age).min(self.end) } else { task.next };
            if task.next < due {
                let reached = self.stations[task.station].1.run(task.step, task.next..due, clock);
                if let Some(meter) = &mut meter {
                    let lap = meter.step(task.step);
                    // Under the virtual clock all work is due at once, so a step is as late as the last was long.
                    meter.late_by(if limit == Time::NEVER { lap } else { (limit - self.next_due).into() });
                }
                taken += reached.since(task.next);
                task.next = reached;
            }
            if task.next < self.end {
                next_due = next_due.min(self.period.start_of(task.next) + task.age);
            }
        }
        wire.into_iter().for_each(|wire| wire.send(self.tree));
        let waited_on_the_same = std::mem::replace(&mut self.next_due, next_due) == next_due;
        if taken == 0 && waited_on_the_same { Tick::Blocked } else { Tick::Moved(taken) }
    }
}
