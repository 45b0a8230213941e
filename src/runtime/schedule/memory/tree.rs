//! The ports of one tree that share a worker, and how far each of their steps has got.

use std::ops::Range;

use crate::base::units::{Period, Round, Time};
use crate::line::Clocks;
use crate::plan::Tree;
use crate::port::{Now, Step};
use crate::runtime::WorkerId;
use crate::runtime::schedule::WiredPort;
use crate::runtime::schedule::last_round::LastRound;
use crate::scenario::Traffic;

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
pub struct Entry {
    /// The port's place in the list.
    place: usize,
    pub step: Step,
    /// The inputs whose frames are offered first.
    inputs: Range<usize>,
    /// The entry of the port's step before this one. No step gets ahead of that, so a port's passes and checks are the
    /// same however far other workers have got.
    follows: Option<usize>,
    /// How long after the start of each round it is due.
    pub age: Time,
    pub next: Round,
}

pub struct TreeSteps {
    pub ports: Vec<WiredPort>,
    /// The other workers that its lines lead to.
    pub neighbours: Vec<WorkerId>,
    /// In the order of their moments, so that each comes after those whose frames it reads.
    pub entries: Vec<Entry>,
    last_round: LastRound,
    /// Set if faults move its ports from the timetable.
    clocks: Option<Box<Clocks>>,
    period: Period,
    /// The round after the last one that it will run.
    pub end: Round,
}

impl TreeSteps {
    pub fn new(
        tree: &Tree,
        ports: Vec<WiredPort>,
        neighbours: Vec<WorkerId>,
        last_round: LastRound,
        clocks: Option<Clocks>,
        traffic: Traffic,
    ) -> Self {
        let mut steps = Vec::new();
        for (place, port) in ports.iter().enumerate() {
            steps.extend(Step::all_of(tree, port.index).into_iter().map(|step| (step, place)));
        }
        steps.sort_by_key(|&((moment, step, _), place)| (moment, step, place));
        let mut latest_entries = vec![None; ports.len()];
        let mut entries = Vec::new();
        for ((moment, step, inputs), place) in steps {
            let follows = latest_entries[place].replace(entries.len());
            entries.push(Entry { place, step, inputs, follows, age: moment.age, next: traffic.first_round });
        }
        Self {
            ports,
            neighbours,
            entries,
            last_round,
            clocks: clocks.map(Box::new),
            period: traffic.timing.period,
            end: traffic.rounds().end,
        }
    }

    /// Has the tree's clients stop sending. What is in flight still drains.
    pub fn drain(&self) {
        self.last_round.stop();
    }

    /// Starts the rounds before `wanted` at `time`, as far as they are to run. It may find that the end has come nearer.
    #[inline]
    pub fn start(&mut self, wanted: Round, time: Time) -> Now {
        if let Some(end) = self.last_round.claim(wanted.min(self.end)) {
            self.end = end;
        }
        if let Some(clocks) = &mut self.clocks {
            clocks.forget_before(self.entries.iter().map(|entry| entry.next).min().unwrap_or(self.end));
        }
        let started = wanted.min(self.end);
        Now { time, started, claimed: started, end: self.end }
    }

    /// Takes the step at `index` for as many of the rounds before `until` as its lines allow, and returns their number.
    #[inline]
    pub fn take(&mut self, index: usize, until: Round, now: &Now) -> u64 {
        let until = self.entries[index].follows.map_or(until, |earlier| until.min(self.entries[earlier].next));
        let entry = &mut self.entries[index];
        let WiredPort { port, outputs, ring_lines, .. } = &mut self.ports[entry.place];
        for line in &mut ring_lines[entry.inputs.clone()] {
            line.carry(until, self.clocks.as_deref_mut(), &mut **port, now, outputs);
        }
        port.poll(now, outputs);
        let from = std::mem::replace(&mut entry.next, port.reached(entry.step, outputs));
        entry.next.since(from)
    }

    /// When its last step is due, or a round later at most.
    pub fn ends_at(&self) -> Time {
        self.period.start_of(self.end) + self.entries.last().map_or(Time::ZERO, |entry| entry.age)
    }
}
