//! The coordinator: starts pinned workers together, watches over them, and gathers what they bring back.

use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};
use crossbeam::utils::CachePadded;

use super::worker::{Command, Progress, Worker};
use crate::base::crash::{self, Crash};
use crate::base::error::{Error, Result};
use crate::base::host::{self, Core};
use crate::runtime::WorkerId;

const POLL: Duration = Duration::from_millis(50);
/// A worker counts as stuck after this many polls without a heartbeat. They are counted, and not timed, so that no
/// worker is blamed when the whole process has been frozen.
const MOST_SILENT_POLLS: u32 = if cfg!(test) { 40 } else { 400 };
const STACK_BYTES: usize = 1 << 20;

/// What one worker is to do.
pub trait Job: Send + 'static {
    type Output: Send;

    fn is_pinned(&self) -> bool {
        true
    }

    /// Runs on the pinned thread before the start.
    fn prepare(&mut self);

    /// Returns `None` if the coordinator hung up.
    fn run(self, worker: &mut Worker) -> Option<Self::Output>;
}

/// Why a pool could not start, or did not finish.
#[derive(Debug)]
pub enum Breakdown {
    /// A fatal signal has stopped these workers, and the process has survived it.
    Crashed(Vec<(WorkerId, Crash)>),
    Other(Error),
}

impl Breakdown {
    pub fn into_error(self) -> Error {
        match self {
            Self::Crashed(workers) => Error::failure(format!("worker {} got {}", workers[0].0.0, workers[0].1)),
            Self::Other(error) => error,
        }
    }
}

impl From<Error> for Breakdown {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

enum Event<T> {
    Ready { pinned: bool },
    Finished(T),
    Panicked(String),
}

/// The coordinator's view of one worker.
struct Handle<T> {
    core: Core,
    pinned: bool,
    thread: Thread,
    commands: Sender<Command>,
    progress: Arc<CachePadded<Progress>>,
    crash: Arc<crash::Record>,
    last_heartbeat: u64,
    silent_polls: u32,
    output: Option<T>,
}

/// A set of workers. Dropping it hangs up on them, and they quit.
pub struct WorkerPool<J: Job> {
    workers: Vec<Handle<J::Output>>,
    events: Receiver<(WorkerId, Event<J::Output>)>,
}

impl<J: Job> WorkerPool<J> {
    /// Starts a worker for each job, on `cores` in rotation, and waits until all are pinned and ready.
    pub fn spawn(cores: &[Core], jobs: Vec<J>) -> Result<Self, Breakdown> {
        let may_spin = host::may_spin(jobs.len(), cores);
        // Each worker reports twice, so none ever waits to do so.
        let (report, events) = channel::bounded(2 * jobs.len());
        let mut pool = Self { workers: Vec::new(), events };
        for (job, &core) in jobs.into_iter().zip(cores.iter().cycle()) {
            let id = WorkerId(pool.workers.len());
            pool.workers.push(spawn_one(id, job, core, may_spin, report.clone())?);
        }
        let mut preparing = pool.workers.len();
        while preparing > 0 {
            preparing -= usize::from(pool.take_event()?);
        }
        Ok(pool)
    }

    /// Each worker's core, or `None` where the host would not pin it.
    pub fn cores(&self) -> Vec<Option<Core>> {
        self.workers.iter().map(|worker| worker.pinned.then_some(worker.core)).collect()
    }

    /// Runs every job from `epoch` to its end. `watch` is told now and then how many steps have been taken, and may
    /// break to have the workers drain early.
    pub fn run(
        mut self,
        epoch: Instant,
        mut watch: impl FnMut(u64) -> ControlFlow<()>,
    ) -> Result<Vec<J::Output>, Breakdown> {
        let threads: Arc<[_]> = self.workers.iter().map(|worker| worker.thread.clone()).collect();
        self.tell(|| Command::Start { epoch, threads: threads.clone() });

        let mut working = self.workers.len();
        let mut draining = false;
        while working > 0 {
            if self.take_event()? {
                working -= 1;
                continue;
            }
            self.check_heartbeats()?;
            let steps = self.workers.iter().map(|worker| worker.progress.steps.load()).sum();
            if watch(steps).is_break() && !draining {
                draining = true;
                self.tell(|| Command::Drain);
            }
        }
        Ok(self.workers.into_iter().filter_map(|worker| worker.output).collect())
    }

    fn tell(&self, command: impl Fn() -> Command) {
        for worker in &self.workers {
            // One that has finished is no longer listening.
            let _ = worker.commands.try_send(command());
            worker.thread.unpark();
        }
    }

    /// Waits a little for a worker to be ready or to finish. Returns whether one did.
    fn take_event(&mut self) -> Result<bool, Breakdown> {
        if let Ok((id, event)) = self.events.recv_timeout(POLL) {
            self.note(id, event)?;
            return Ok(true);
        }
        let crashes =
            (0..).map(WorkerId).zip(&self.workers).filter_map(|(id, worker)| Some((id, *worker.crash.get()?)));
        let crashed = Vec::from_iter(crashes);
        if crashed.is_empty() { Ok(false) } else { Err(Breakdown::Crashed(crashed)) }
    }

    fn note(&mut self, id: WorkerId, event: Event<J::Output>) -> Result<()> {
        let worker = &mut self.workers[id.0];
        match event {
            Event::Ready { pinned } => worker.pinned = pinned,
            Event::Finished(output) => worker.output = Some(output),
            Event::Panicked(message) => {
                return Err(Error::failure(format!("worker {} on core {} panicked: {message}", id.0, worker.core.0)));
            }
        }
        Ok(())
    }

    fn check_heartbeats(&mut self) -> Result<()> {
        for (id, worker) in self.workers.iter_mut().enumerate().filter(|(_, worker)| worker.output.is_none()) {
            let heartbeat = worker.progress.heartbeat.load();
            worker.silent_polls = if heartbeat == worker.last_heartbeat { worker.silent_polls + 1 } else { 0 };
            worker.last_heartbeat = heartbeat;
            if worker.silent_polls > MOST_SILENT_POLLS {
                let silence = (POLL * MOST_SILENT_POLLS).as_secs();
                let core = worker.core.0;
                return Err(Error::failure(format!("worker {id} on core {core} has made no progress for {silence} s")));
            }
        }
        Ok(())
    }
}

/// Starts a thread that pins itself, prepares `job`, and runs it when told to.
fn spawn_one<J: Job>(
    id: WorkerId,
    mut job: J,
    core: Core,
    may_spin: bool,
    events: Sender<(WorkerId, Event<J::Output>)>,
) -> Result<Handle<J::Output>> {
    let (commands, inbox) = channel::bounded(2);
    let progress = Arc::<CachePadded<Progress>>::default();
    let own_progress = progress.clone();
    let crash = Arc::<crash::Record>::default();
    let own_crash = crash.clone();
    let body = move || {
        // If the coordinator has hung up, nobody needs the news.
        let report = |event| drop(events.send((id, event)));
        let ended = panic::catch_unwind(AssertUnwindSafe(|| {
            let pinned = job.is_pinned() && core.pin();
            job.prepare();
            report(Event::Ready { pinned });
            job.run(&mut Worker::start(id, inbox, own_progress, pinned.then_some(core), may_spin && pinned)?)
        }));
        match ended {
            Ok(Some(output)) => report(Event::Finished(output)),
            Ok(None) => {}
            Err(cause) => {
                let text = cause.downcast_ref::<&str>().copied().or(cause.downcast_ref::<String>().map(String::as_str));
                report(Event::Panicked(text.unwrap_or("no message").to_owned()));
            }
        }
    };
    let spawned = thread::Builder::new()
        .name(format!("worker {}", id.0))
        .stack_size(STACK_BYTES)
        .spawn(move || crash::recording(&own_crash, body));
    let spawned = spawned
        .map_err(|cause| Error::new(format!("cannot start worker {}: {cause}", id.0)).mend("use fewer workers"))?;
    let thread = spawned.thread().clone();
    Ok(Handle {
        core,
        pinned: false,
        thread,
        commands,
        progress,
        crash,
        last_heartbeat: 0,
        silent_polls: 0,
        output: None,
    })
}
