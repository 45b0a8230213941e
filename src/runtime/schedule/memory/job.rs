//! One worker's part of a run: its trees, which take turns until all have finished.

use std::time::{Duration, Instant};

use crossbeam::utils::Backoff;

use super::{Schedule, Tick, TreeSteps};
use crate::base::units::Time;
use crate::runtime::outcome::WorkerOutcome;
use crate::runtime::schedule::WiredPort;
use crate::runtime::schedule::clock::Clock;
use crate::runtime::{Job, Readings, Stopwatch, Worker};
use crate::scenario::{ClockKind, Setup};

/// On the virtual clock, the payload that one tree's steps handle in a turn. A long turn keeps its buffers in cache.
const TURN_BYTES: usize = 128 << 20;

pub struct MemoryJob {
    trees: Vec<(TreeSteps, Box<dyn Schedule>)>,
    /// How many steps a tree may take before the next has its turn.
    turn: u64,
    clock: ClockKind,
    origin: Time,
    time_steps: bool,
    readings: Readings,
    wall: Duration,
    /// The most that any tree was behind the clock when it finished.
    behind: Time,
}

impl MemoryJob {
    pub fn new(setup: &Setup) -> Self {
        let turn = match setup.clock {
            ClockKind::Virtual => (TURN_BYTES / setup.payload.bytes().max(256)) as u64,
            // On the wall clock no tree may be kept waiting.
            ClockKind::Real => 1,
        };
        Self {
            trees: Vec::new(),
            turn,
            clock: setup.clock,
            origin: setup.origin(),
            time_steps: setup.time_steps,
            readings: Readings::default(),
            wall: Duration::ZERO,
            behind: Time::ZERO,
        }
    }

    pub fn add(&mut self, steps: TreeSteps, schedule: Box<dyn Schedule>) {
        self.trees.push((steps, schedule));
    }

    /// The steps that it has yet to take, counting each round of each.
    pub fn steps_left(&self) -> f64 {
        let of_tree =
            |steps: &TreeSteps| steps.entries.iter().map(|entry| steps.end.since(entry.next) as f64).sum::<f64>();
        self.trees.iter().map(|(steps, _)| of_tree(steps)).sum()
    }

    /// Runs every tree from `epoch` to its end. `None` if the coordinator hung up.
    pub fn work(&mut self, worker: &mut Worker, epoch: Instant) -> Option<()> {
        let clock = match self.clock {
            ClockKind::Virtual => Clock::Virtual,
            ClockKind::Real => Clock::Real { epoch, origin: self.origin },
        };
        for port in self.trees.iter_mut().flat_map(|(steps, _)| &mut steps.ports) {
            port.start(clock);
        }
        let backoff = Backoff::new();
        let mut unfinished = self.trees.len();
        while unfinished > 0 {
            let mut moved = false;
            let mut blocked = false;
            let mut next_due = Time::NEVER;
            // Finished trees are swapped to the back, out of the way.
            for place in (0..unfinished).rev() {
                worker.check_in()?;
                match self.take_turn(place, worker, clock) {
                    Tick::Moved(_) => moved = true,
                    Tick::Blocked => blocked = true,
                    Tick::Early(due) => next_due = next_due.min(due),
                    Tick::Finished => {
                        let due = self.trees[place].0.ends_at();
                        self.behind = self.behind.max(clock.stamp(due) - due);
                        unfinished -= 1;
                        self.trees.swap(place, unfinished);
                        moved = true;
                    }
                }
            }
            if moved {
                backoff.reset();
            } else if blocked {
                // Only a tree that is split can block, and its other worker wakes this one.
                worker.wait_for_neighbour(&backoff);
            } else {
                worker.wait_for((next_due - clock.limit()).into());
            }
        }
        self.wall = epoch.elapsed();
        Some(())
    }

    /// Ticks the tree at `place` for as long as it moves, up to a turn's worth.
    fn take_turn(&mut self, place: usize, worker: &mut Worker, clock: Clock) -> Tick {
        let (tree, schedule) = &mut self.trees[place];
        if worker.draining {
            tree.drain();
        }
        let mut taken = 0;
        let last = loop {
            let tick = schedule.tick(tree, clock, worker.stopwatch.as_mut());
            let Tick::Moved(steps) = tick else { break tick };
            for &neighbour in &tree.neighbours {
                worker.wake(neighbour);
            }
            taken += steps;
            if taken >= self.turn {
                break tick;
            }
        };
        worker.count_steps(taken);
        if last == Tick::Blocked && taken > 0 { Tick::Moved(taken) } else { last }
    }

    pub fn outcome(&mut self) -> WorkerOutcome {
        let ports = self.trees.iter_mut().flat_map(|(steps, _)| &mut steps.ports).map(WiredPort::finish).collect();
        WorkerOutcome { ports, wall: self.wall, behind: self.behind, spent: self.readings.spent, ..Default::default() }
    }
}

impl Job for MemoryJob {
    type Output = Self;

    fn prepare(&mut self) {
        self.trees.iter_mut().flat_map(|(steps, _)| &mut steps.ports).for_each(WiredPort::touch);
    }

    fn run(mut self, worker: &mut Worker) -> Option<Self> {
        worker.stopwatch = self.time_steps.then(Stopwatch::new);
        self.work(worker, worker.epoch)?;
        if let Some(stopwatch) = &worker.stopwatch {
            self.readings = stopwatch.readings;
        }
        Some(self)
    }
}

#[cfg(test)]
mod tests {
    use crate::plan::{Plan, Scheme};
    use crate::port::{CardMemory, Step};
    use crate::runtime::builder::external::ExternalIo;
    use crate::runtime::builder::{self, Supplies};
    use crate::runtime::{Needs, Placement};
    use crate::scenario::{Scenario, Settings};

    /// Takes each step at its very instant, and just before counts what every port holds, with frames a margin early.
    #[test]
    fn the_memory_of_a_card_is_what_its_ports_hold_at_their_fullest() {
        for scheme in [Scheme::Cpp, Scheme::G1PlusN, Scheme::OnePlusOne, Scheme::Diversity] {
            let plan = Plan::load("tree").unwrap().under(scheme).unwrap();
            let keys =
                "cut = 'none'\nrate = '37M'\nframe_bytes = 64\njitter_margin = '30us'\nbuffers = 'full'\nworkers = 1";
            let setup = Scenario::from_toml(keys).unwrap().setup(&plan, &Settings::default()).unwrap();
            let (period, placement) = (setup.timing.period, Placement::of(&plan, &setup));
            let mut arenas = Needs::reserve_all(&plan, &setup, &placement).unwrap();
            let supplies = Supplies { placement: &placement, arenas: &mut arenas, io: &mut ExternalIo::default() };
            let mut job = builder::memory_jobs(&plan, &setup, supplies).remove(0);

            for (tree, (steps, _)) in setup.trees.iter().zip(&mut job.trees) {
                let mut fullest = vec![0; steps.ports.len()];
                let due = |entry: &super::super::tree::Entry| period.start_of(entry.next) + entry.age;
                while let Some(index) = (0..steps.entries.len())
                    .filter(|&it| steps.entries[it].next < steps.end)
                    .min_by_key(|&it| due(&steps.entries[it]))
                {
                    let time = due(&steps.entries[index]);
                    let now = steps.start(period.first_after(time), time);
                    for (wired, fullest) in steps.ports.iter_mut().zip(&mut fullest) {
                        let mut held = 0;
                        for (place, line) in
                            tree.inputs(wired.index).into_iter().map(|line| &tree.lines[line]).enumerate()
                        {
                            let come = period.first_not_due(time + line.margin(), line.arrives()).min(now.end);
                            held += come.since(wired.port.ring(place).oldest());
                        }
                        if CardMemory::new(tree, period, setup.payload).own_frames(wired.index) > 0 {
                            held += now.started.since(wired.port.reached(Step::Settle, &wired.outputs));
                        }
                        *fullest = held.max(*fullest);
                    }
                    let next = steps.entries[index].next + 1;
                    assert_eq!(steps.take(index, next, &now), 1);
                }
                for (port, fullest) in tree.ports().zip(fullest) {
                    let frame_len = setup.port_settings().layout(tree).frame_len() as u64;
                    let figure = CardMemory::new(tree, period, setup.payload).of_port(port).0 / frame_len;
                    assert_eq!(figure, fullest, "{scheme}: {}", tree.port_name(&plan, port));
                }
            }
        }
    }
}
