//! A worker: one pinned thread that ticks its crews until they have finished.

use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam::atomic::AtomicCell;
use crossbeam::channel::{Receiver, TryRecvError};
use crossbeam::utils::{Backoff, CachePadded};

use super::clock::Clock;
use super::crew::{Crew, Tick};
use crate::host::Core;
use crate::units::Time;

/// The longest that a worker sleeps without showing a sign of life.
const LONGEST_NAP: Duration = Duration::from_millis(50);
/// A worker with a core to itself wakes this long before its next step and spins for the rest: timers are late.
const SPIN_AHEAD: Duration = Duration::from_millis(2);

/// What the coordinator tells a worker. Hanging up tells it to quit at once.
pub enum Command {
    Start { clock: Clock, threads: Arc<[Thread]> },
    Drain,
}

/// What a worker shows of itself while it runs. It alone writes here, and it never waits for a reader.
#[derive(Default)]
pub struct Gauges {
    pub steps: AtomicCell<u64>,
    /// Goes up while it is alive, even with nothing to do.
    pub pulse: AtomicCell<u64>,
}

pub struct Worker {
    pub crews: Vec<Crew>,
    pub commands: Receiver<Command>,
    pub gauges: Arc<CachePadded<Gauges>>,
    pub may_spin: bool,
    /// How many steps one crew may take before the next has its turn.
    pub turn: u64,
}

impl Worker {
    /// Pins the thread and takes ownership of its buffers' pages. Returns whether the host let it pin.
    pub fn settle_on(&mut self, core: Core) -> bool {
        let pinned = core.pin();
        self.crews.iter_mut().flat_map(|crew| &mut crew.stations).for_each(|(_, station)| station.touch());
        pinned
    }

    /// Runs to the end, and returns `None` if the coordinator hung up first.
    pub fn run(&mut self) -> Option<()> {
        let Command::Start { clock, threads } = self.commands.recv().ok()? else { return None };
        if let Clock::Real { epoch, .. } = clock {
            while let Some(wait) = epoch.checked_duration_since(Instant::now()) {
                self.wait_for(wait);
            }
        }
        let backoff = Backoff::new();
        let mut active = self.crews.len();
        while active > 0 {
            let (mut moved, mut blocked, mut next_due) = (false, false, Time::NEVER);
            // Finished crews are swapped to the back, out of the way.
            for index in (0..active).rev() {
                self.obey()?;
                match self.take_turn(index, clock, &threads) {
                    Tick::Moved(_) => moved = true,
                    Tick::Blocked => blocked = true,
                    Tick::Early(due) => next_due = next_due.min(due),
                    Tick::Finished => {
                        active -= 1;
                        self.crews.swap(index, active);
                        moved = true;
                    }
                }
            }
            if moved {
                backoff.reset();
            } else if !blocked {
                self.wait_for((next_due - clock.limit()).into());
            } else if self.may_spin && !backoff.is_completed() {
                backoff.snooze();
            } else {
                // A crew that can be blocked has its worker to itself, and its neighbours ring when they move.
                thread::park_timeout(LONGEST_NAP);
            }
        }
        Some(())
    }

    fn obey(&self) -> Option<()> {
        self.gauges.pulse.store(self.gauges.pulse.load() + 1);
        match self.commands.try_recv() {
            Ok(_) => self.crews.iter().for_each(Crew::drain),
            Err(TryRecvError::Empty) => {}
            Err(TryRecvError::Disconnected) => return None,
        }
        Some(())
    }

    /// Ticks one crew for as long as it moves, up to a turn's worth.
    fn take_turn(&mut self, index: usize, clock: Clock, threads: &[Thread]) -> Tick {
        let crew = &mut self.crews[index];
        let mut taken = 0;
        let last = loop {
            let tick = crew.tick(clock);
            let Tick::Moved(steps) = tick else { break tick };
            crew.neighbours.iter().for_each(|worker| threads[worker.0].unpark());
            taken += steps;
            if taken >= self.turn {
                break tick;
            }
        };
        self.gauges.steps.store(self.gauges.steps.load() + taken);
        if last == Tick::Blocked && taken > 0 { Tick::Moved(taken) } else { last }
    }

    /// Lets some or all of `wait` pass.
    fn wait_for(&self, wait: Duration) {
        let nap = if self.may_spin { wait.saturating_sub(SPIN_AHEAD) } else { wait };
        if nap.is_zero() { std::hint::spin_loop() } else { thread::park_timeout(nap.min(LONGEST_NAP)) }
    }
}
