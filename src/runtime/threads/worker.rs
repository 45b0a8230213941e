//! A worker: one pinned thread, and how it ticks crews until they have finished.

use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam::atomic::AtomicCell;
use crossbeam::channel::{Receiver, TryRecvError};
use crossbeam::utils::{Backoff, CachePadded};

use crate::base::units::Time;
use crate::line::udp::Wire;
use crate::runtime::schedule::clock::Clock;
use crate::runtime::schedule::timetable::tree::{Crew, Tick};
use crate::runtime::threads::stopwatch::Meter;

/// The longest that a worker sleeps without showing a sign of life.
const LONGEST_NAP: Duration = Duration::from_millis(50);
/// A worker with a core to itself wakes this long before its next step and spins for the rest: timers are late.
const SPIN_AHEAD: Duration = Duration::from_millis(2);

/// What the coordinator tells a worker. Hanging up tells it to quit at once.
pub enum Command {
    Start { epoch: Instant, team: Arc<[Thread]> },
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
    commands: Receiver<Command>,
    gauges: Arc<CachePadded<Gauges>>,
    team: Arc<[Thread]>,
    may_spin: bool,
    /// When the whole team started.
    pub epoch: Instant,
    /// It has been told to finish what is in flight and start no more.
    pub draining: bool,
    pub meter: Option<Meter>,
    pub wire: Option<Wire>,
    /// It never spins, and sleeps at least this long when nothing is due.
    pub doze: Option<Duration>,
}

impl Worker {
    /// Waits for the start. Here and below, `None` means that the coordinator hung up.
    pub fn start(commands: Receiver<Command>, gauges: Arc<CachePadded<Gauges>>, may_spin: bool) -> Option<Self> {
        let Command::Start { epoch, team } = commands.recv().ok()? else { return None };
        let mut worker =
            Self { commands, gauges, team, may_spin, epoch, draining: false, meter: None, wire: None, doze: None };
        while let Some(wait) = epoch.checked_duration_since(Instant::now()) {
            worker.wait_for(wait);
        }
        Some(worker)
    }

    /// Ticks `crews` to their end.
    pub fn work(&mut self, crews: &mut [Crew], clock: Clock) -> Option<()> {
        let backoff = Backoff::new();
        let mut active = crews.len();
        while active > 0 {
            let (mut moved, mut blocked, mut next_due) = (false, false, Time::NEVER);
            // Finished crews are swapped to the back, out of the way.
            for index in (0..active).rev() {
                self.listen()?;
                match self.take_turn(&mut crews[index], clock) {
                    Tick::Moved(_) => moved = true,
                    Tick::Blocked => blocked = true,
                    Tick::Early(due) => next_due = next_due.min(due),
                    Tick::Finished => {
                        active -= 1;
                        crews.swap(index, active);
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
                self.waited(Duration::ZERO);
            } else {
                // A crew that can be blocked has its worker to itself, and its neighbours ring when they move.
                thread::park_timeout(LONGEST_NAP);
                self.waited(LONGEST_NAP);
            }
        }
        Some(())
    }

    fn listen(&mut self) -> Option<()> {
        self.gauges.pulse.store(self.gauges.pulse.load() + 1);
        match self.commands.try_recv() {
            Ok(_) => self.draining = true,
            Err(TryRecvError::Empty) => {}
            Err(TryRecvError::Disconnected) => return None,
        }
        Some(())
    }

    /// Ticks one crew for as long as it moves, up to a turn's worth.
    fn take_turn(&mut self, crew: &mut Crew, clock: Clock) -> Tick {
        if self.draining {
            crew.drain();
        }
        let mut taken = 0;
        let last = loop {
            let tick = crew.tick(clock, self.meter.as_mut(), self.wire.as_mut());
            let Tick::Moved(steps) = tick else { break tick };
            crew.neighbours.iter().for_each(|worker| self.team[worker.0].unpark());
            taken += steps;
            if taken >= crew.turn {
                break tick;
            }
        };
        self.gauges.steps.store(self.gauges.steps.load() + taken);
        if last == Tick::Blocked && taken > 0 { Tick::Moved(taken) } else { last }
    }

    /// Lets some or all of `wait` pass.
    fn wait_for(&mut self, wait: Duration) {
        let nap = match self.doze {
            Some(least) => wait.max(least),
            None if self.may_spin => wait.saturating_sub(SPIN_AHEAD),
            None => wait,
        };
        let nap = nap.min(LONGEST_NAP);
        if nap.is_zero() {
            std::hint::spin_loop()
        } else {
            thread::park_timeout(nap)
        }
        self.waited(nap);
    }

    fn waited(&mut self, intended: Duration) {
        self.meter.iter_mut().for_each(|meter| meter.waited(intended));
    }

    /// Does `work` that is not the frame path's, such as setting up the next run.
    pub fn aside<T>(&mut self, work: impl FnOnce() -> T) -> T {
        match &mut self.meter {
            Some(meter) => meter.aside(work),
            None => work(),
        }
    }
}
