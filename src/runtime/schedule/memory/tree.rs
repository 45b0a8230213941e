//! The ports of one tree that share a worker, and how far each of their steps has got.

use super::WiredPort;
use crate::base::units::{Period, Round, Time};
use crate::plan::PortIndex;
use crate::port::Step;
use crate::runtime::WorkerId;
use crate::runtime::outcome::FinishedPort;
use crate::runtime::schedule::clock::Clock;
use crate::runtime::schedule::last_round::LastRound;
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
#[derive(Clone, Copy)]
pub struct Entry {
    /// The port's place in the list.
    place: usize,
    pub step: Step,
    /// How long after the start of each round it is due.
    pub age: Time,
    pub next: Round,
}

pub struct TreeSteps {
    /// Its tree's position in the setup.
    tree: usize,
    ports: Vec<(PortIndex, Box<dyn WiredPort>)>,
    /// The other workers that its lines lead to.
    pub neighbours: Vec<WorkerId>,
    /// In the order of their moments, so that each comes after those whose frames it reads.
    pub entries: Vec<Entry>,
    last_round: LastRound,
    /// The round after the last one that it will run.
    pub end: Round,
}

impl TreeSteps {
    pub fn new(
        tree: usize,
        ports: Vec<(PortIndex, Box<dyn WiredPort>)>,
        neighbours: Vec<WorkerId>,
        last_round: LastRound,
        setup: &Setup,
    ) -> Self {
        let mut steps = Vec::new();
        for (place, (_, port)) in ports.iter().enumerate() {
            steps.extend(port.steps().into_iter().map(|(moment, step)| (moment, step, place)));
        }
        steps.sort();
        let next = setup.rounds.start;
        let entries = steps.into_iter().map(|(moment, step, place)| Entry { place, step, age: moment.age, next });
        Self { tree, ports, neighbours, entries: entries.collect(), last_round, end: setup.rounds.end }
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

    /// Claims the rounds before `wanted`, which must be done before they run. It may find that the end has come nearer.
    #[inline]
    pub fn claim(&mut self, wanted: Round) {
        if let Some(end) = self.last_round.claim(wanted.min(self.end)) {
            self.end = end;
        }
    }

    /// Takes the step at `index` for as many of the rounds before `until` as its lines allow, and returns their number.
    #[inline]
    pub fn take(&mut self, index: usize, until: Round, clock: Clock) -> u64 {
        let entry = &mut self.entries[index];
        let (_, port) = &mut self.ports[entry.place];
        let from = entry.next;
        entry.next = port.run(entry.step, from..until, clock);
        entry.next.since(from)
    }

    /// When its last step is due, or a round later at most.
    pub fn ends_at(&self, period: Period) -> Time {
        period.start_of(self.end) + self.entries.last().map_or(Time::ZERO, |entry| entry.age)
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
