//! The ports of one tree that share a worker, and the order in which their steps run.
//!
//! Emulated time moves in ticks. In each, every step is taken for all the rounds that have fallen due, in the order of
//! the steps' moments. A frame is thus never read before it arrives, and no result depends on the length of a tick or
//! on how far another worker has got. The earliest step that is due anywhere on a tree can always be taken, since
//! every ring has room for its frames' whole stay, so workers never deadlock.

use super::WiredPort;
use crate::base::units::{Period, Round, Time};
use crate::plan::PortIndex;
use crate::port::Step;
use crate::runtime::outcome::FinishedPort;
use crate::runtime::schedule::clock::Clock;
use crate::runtime::schedule::last_round::LastRound;
use crate::runtime::{Stopwatch, WorkerId};
use crate::scenario::Setup;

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

/// One step of one port, and how far it has got.
struct Entry {
    /// The port's place in the timetable's list.
    place: usize,
    step: Step,
    /// How long after the start of each round it is due.
    age: Time,
    next: Round,
}

pub struct Timetable {
    /// Its tree's position in the setup.
    tree: usize,
    ports: Vec<(PortIndex, Box<dyn WiredPort>)>,
    /// The other workers that its lines lead to.
    pub neighbours: Vec<WorkerId>,
    entries: Vec<Entry>,
    period: Period,
    /// How far emulated time moves in a tick.
    tick: Time,
    last_round: LastRound,
    /// The round after the last one that it will run.
    end: Round,
    /// When the earliest step not yet taken is due.
    next_due: Time,
}

impl Timetable {
    /// A timetable that takes up to `batch` rounds in a tick.
    pub fn new(
        tree: usize,
        ports: Vec<(PortIndex, Box<dyn WiredPort>)>,
        neighbours: Vec<WorkerId>,
        last_round: LastRound,
        setup: &Setup,
        batch: u64,
    ) -> Self {
        let period = setup.timing.period;
        let mut steps = Vec::new();
        for (place, (_, port)) in ports.iter().enumerate() {
            steps.extend(port.steps().into_iter().map(|(moment, step)| (moment, step, place)));
        }
        steps.sort();
        let first = setup.rounds.start;
        let entries =
            steps.into_iter().map(|(moment, step, place)| Entry { place, step, age: moment.age, next: first });
        Self {
            tree,
            ports,
            neighbours,
            entries: entries.collect(),
            period,
            tick: period * batch,
            last_round,
            end: setup.rounds.end,
            next_due: period.start_of(first),
        }
    }

    pub fn steps_in_a_round(&self) -> u64 {
        self.entries.len() as u64
    }

    pub fn touch(&mut self) {
        for (_, port) in &mut self.ports {
            port.touch();
        }
    }

    /// Has the tree's clients stop sending. What is in flight still drains.
    pub fn drain(&self) {
        self.last_round.stop();
    }

    pub fn tick(&mut self, clock: Clock, mut stopwatch: Option<&mut Stopwatch>) -> Tick {
        let limit = clock.limit();
        if self.next_due == Time::NEVER {
            return Tick::Finished;
        }
        if self.next_due > limit {
            return Tick::Early(self.next_due);
        }
        // The tick covers one tick's length from the earliest step due, with its last instant left to the next.
        let now = limit.min(self.next_due + (self.tick - Time::from_picos(1)));
        if let Some(end) = self.last_round.claim(self.period.first_after(now).min(self.end)) {
            self.end = end;
        }

        let mut taken = 0;
        let mut next_due = Time::NEVER;
        for entry in &mut self.entries {
            let due = self.period.first_not_due(now, entry.age).min(self.end);
            if entry.next < due {
                let (_, port) = &mut self.ports[entry.place];
                let reached = port.run(entry.step, entry.next..due, clock);
                taken += reached.since(entry.next);
                entry.next = reached;
                if let Some(stopwatch) = &mut stopwatch {
                    let lap = stopwatch.step(entry.step);
                    // Under the virtual clock all work is due at once, so a step is as late as the last was long.
                    stopwatch.late_by(if limit == Time::NEVER { lap } else { (limit - self.next_due).into() });
                }
            }
            if entry.next < self.end {
                next_due = next_due.min(self.period.start_of(entry.next) + entry.age);
            }
        }

        let is_stuck = taken == 0 && next_due == self.next_due;
        self.next_due = next_due;
        if is_stuck { Tick::Blocked } else { Tick::Moved(taken) }
    }

    pub fn finished_ports(&self) -> impl Iterator<Item = FinishedPort> {
        let tree = self.tree;
        self.ports.iter().map(move |(port, it)| FinishedPort {
            tree,
            port: *port,
            inputs: it.inputs(),
            end: it.outcome(),
        })
    }
}
