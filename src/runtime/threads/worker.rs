//! A worker: one pinned thread, its link to the coordinator, and its ways of waiting.

use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam::atomic::AtomicCell;
use crossbeam::channel::{Receiver, TryRecvError};
use crossbeam::utils::{Backoff, CachePadded};

use super::stopwatch::{Readings, Stopwatch};
use crate::base::host::Core;
use crate::runtime::WorkerId;

/// The longest that a worker sleeps without showing a sign of life.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);
/// Timers fire late, so a worker with a core to itself wakes this long before its next step and spins for the rest.
const SPIN_AHEAD: Duration = Duration::from_millis(2);

/// What the coordinator tells a worker. Hanging up tells it to quit at once.
pub(super) enum Command {
    Start { epoch: Instant, threads: Arc<[Thread]> },
    Drain,
}

/// What a worker shows of itself while it runs. It alone writes here, and it never waits for a reader.
#[derive(Default)]
pub(super) struct Progress {
    pub steps: AtomicCell<u64>,
    /// Goes up while it is alive, even with nothing to do.
    pub heartbeat: AtomicCell<u64>,
}

pub struct Worker {
    pub id: WorkerId,
    /// The core that it was pinned to.
    pub core: Option<Core>,
    commands: Receiver<Command>,
    progress: Arc<CachePadded<Progress>>,
    /// Every worker of the pool, by its id.
    threads: Arc<[Thread]>,
    may_spin: bool,
    /// When the whole pool started.
    pub epoch: Instant,
    /// It has been told to finish what is in flight and start no more.
    pub draining: bool,
    pub stopwatch: Option<Stopwatch>,
}

impl Worker {
    /// Waits for the start. `None` if the coordinator hung up.
    pub(super) fn start(
        id: WorkerId,
        commands: Receiver<Command>,
        progress: Arc<CachePadded<Progress>>,
        core: Option<Core>,
        may_spin: bool,
    ) -> Option<Self> {
        let Command::Start { epoch, threads } = commands.recv().ok()? else { return None };
        let mut worker =
            Self { id, core, commands, progress, threads, may_spin, epoch, draining: false, stopwatch: None };
        while let Some(wait) = epoch.checked_duration_since(Instant::now()) {
            worker.wait_for(wait);
        }
        Some(worker)
    }

    /// Shows a sign of life and takes any command. `None` if the coordinator hung up.
    pub fn check_in(&mut self) -> Option<()> {
        self.progress.heartbeat.store(self.progress.heartbeat.load() + 1);
        match self.commands.try_recv() {
            Ok(_) => self.draining = true,
            Err(TryRecvError::Empty) => {}
            Err(TryRecvError::Disconnected) => return None,
        }
        Some(())
    }

    pub fn count_steps(&self, taken: u64) {
        self.progress.steps.store(self.progress.steps.load() + taken);
    }

    /// Ends the sleep of a worker that may be in [`Worker::wait_for_neighbour`].
    pub fn wake(&self, other: WorkerId) {
        self.threads[other.0].unpark();
    }

    /// Spins for as long as `backoff` allows, if it has a core to itself. After that it sleeps until it is woken.
    pub fn wait_for_neighbour(&mut self, backoff: &Backoff) {
        if self.may_spin && !backoff.is_completed() {
            backoff.snooze();
            self.note_wait(Duration::ZERO);
        } else {
            self.sleep(LONGEST_SLEEP);
        }
    }

    /// How long to sleep when the next step is due after `wait`. A worker that would like to `spin`, and has a core to
    /// itself, spins for the last of it.
    pub fn nap_before(&self, wait: Duration, spin: bool) -> Duration {
        let nap = if spin && self.may_spin { wait.saturating_sub(SPIN_AHEAD) } else { wait };
        nap.min(LONGEST_SLEEP)
    }

    /// Lets some or all of `wait` pass.
    pub fn wait_for(&mut self, wait: Duration) {
        let nap = self.nap_before(wait, true);
        if nap.is_zero() {
            std::hint::spin_loop();
            self.note_wait(Duration::ZERO);
        } else {
            self.sleep(nap);
        }
    }

    /// Leaves its core idle for `rest`, or until it is woken.
    pub fn rest(&mut self, rest: Duration) {
        self.sleep(rest.min(LONGEST_SLEEP));
    }

    /// Makes a call that blocks for no longer than the time that it is given.
    pub fn block_on<T>(&mut self, call: impl FnOnce(Duration) -> T) -> T {
        let result = call(LONGEST_SLEEP);
        self.note_wait(LONGEST_SLEEP);
        result
    }

    fn sleep(&mut self, nap: Duration) {
        thread::park_timeout(nap);
        self.note_wait(nap);
    }

    fn note_wait(&mut self, intended: Duration) {
        if let Some(stopwatch) = &mut self.stopwatch {
            stopwatch.waited(intended);
        }
    }

    /// Its stopwatch's readings, which are all zero if it has none.
    pub fn readings(&self) -> Readings {
        self.stopwatch.as_ref().map(|stopwatch| stopwatch.readings).unwrap_or_default()
    }

    /// Does `work`, and returns how long that took apart from stalls.
    pub fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (T, Duration) {
        let (started, stalled_before) = (Instant::now(), self.readings().stalled);
        let result = work(self);
        (result, started.elapsed().saturating_sub(self.readings().stalled - stalled_before))
    }

    /// Does `work` that is not the frame path's, such as setting up the next run.
    pub fn aside<T>(&mut self, work: impl FnOnce() -> T) -> T {
        match &mut self.stopwatch {
            Some(stopwatch) => stopwatch.aside(work),
            None => work(),
        }
    }
}
