//! The coordinator: starts pinned workers together, watches over them, and gathers what they bring back.

use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};
use crossbeam::utils::CachePadded;

use crate::base::error::{Error, Result};
use crate::base::host::{self, Core};
use crate::runtime::build::placement::WorkerId;
use crate::runtime::threads::worker::{Command, Gauges, Worker};

const POLL: Duration = Duration::from_millis(50);
/// Polls without a pulse before a worker counts as stuck. Polls, not seconds, so that a frozen process is not blamed.
const PATIENCE: u32 = if cfg!(test) { 40 } else { 400 };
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

enum Event<T> {
    Ready { pinned: bool },
    Finished(T),
    Panicked(String),
}

struct Member<T> {
    core: Core,
    pinned: bool,
    thread: Thread,
    commands: Sender<Command>,
    gauges: Arc<CachePadded<Gauges>>,
    last_pulse: u64,
    silent_polls: u32,
    output: Option<T>,
}

/// A set of workers. Dropping it hangs up on them, and they quit.
pub struct Team<J: Job> {
    members: Vec<Member<J::Output>>,
    events: Receiver<(WorkerId, Event<J::Output>)>,
}

impl<J: Job> Team<J> {
    /// Starts a worker for each job, on `cores` in rotation, and waits until all are pinned and ready.
    pub fn hire(cores: &[Core], jobs: Vec<J>) -> Result<Self> {
        let may_spin = host::may_spin(jobs.len(), cores);
        let (report, events) = channel::bounded(2 * jobs.len());
        let mut team = Self { members: Vec::new(), events };
        for (job, &core) in jobs.into_iter().zip(cores.iter().cycle()) {
            let (id, report, gauges) =
                (WorkerId(team.members.len()), report.clone(), Arc::<CachePadded<Gauges>>::default());
            let (commands, inbox) = channel::bounded(2);
            let start = {
                let gauges = gauges.clone();
                move || Worker::start(inbox, gauges, may_spin)
            };
            let builder = thread::Builder::new().name(format!("worker {}", id.0)).stack_size(STACK_BYTES);
            let spawned = builder.spawn(move || live(job, core, start, |event| drop(report.send((id, event)))));
            let handle = spawned.map_err(|cause| {
                Error::new(format!("cannot start worker {}: {cause}", id.0)).mend("use fewer workers")
            })?;
            let thread = handle.thread().clone();
            team.members.push(Member {
                core,
                pinned: false,
                thread,
                commands,
                gauges,
                last_pulse: 0,
                silent_polls: 0,
                output: None,
            });
        }
        for _ in 0..team.members.len() {
            let (id, event) = team.events.recv().expect("this thread holds a sender");
            team.note(id, event)?;
        }
        Ok(team)
    }

    /// Each worker's core, or `None` where the host would not pin it.
    pub fn cores(&self) -> Vec<Option<Core>> {
        self.members.iter().map(|member| member.pinned.then_some(member.core)).collect()
    }

    /// Runs every job from `epoch` to its end. `watch` is told now and then how many steps have been taken, and may
    /// break to have the workers drain early.
    pub fn run(mut self, epoch: Instant, mut watch: impl FnMut(u64) -> ControlFlow<()>) -> Result<Vec<J::Output>> {
        let team: Arc<[_]> = self.members.iter().map(|member| member.thread.clone()).collect();
        self.tell(|| Command::Start { epoch, team: team.clone() });

        let (mut working, mut draining) = (self.members.len(), false);
        while working > 0 {
            if let Ok((id, event)) = self.events.recv_timeout(POLL) {
                self.note(id, event)?;
                working -= 1;
                continue;
            }
            self.take_pulses()?;
            let steps = self.members.iter().map(|member| member.gauges.steps.load()).sum();
            if watch(steps).is_break() && !std::mem::replace(&mut draining, true) {
                self.tell(|| Command::Drain);
            }
        }
        Ok(self.members.into_iter().filter_map(|member| member.output).collect())
    }

    fn tell(&self, command: impl Fn() -> Command) {
        for member in &self.members {
            // One that has finished is no longer listening.
            let _ = member.commands.try_send(command());
            member.thread.unpark();
        }
    }

    fn note(&mut self, id: WorkerId, event: Event<J::Output>) -> Result<()> {
        let member = &mut self.members[id.0];
        match event {
            Event::Ready { pinned } => member.pinned = pinned,
            Event::Finished(output) => member.output = Some(output),
            Event::Panicked(message) => {
                return Err(Error::failure(format!("worker {} on core {} panicked: {message}", id.0, member.core.0)));
            }
        }
        Ok(())
    }

    fn take_pulses(&mut self) -> Result<()> {
        for (id, member) in self.members.iter_mut().enumerate().filter(|(_, member)| member.output.is_none()) {
            let pulse = member.gauges.pulse.load();
            member.silent_polls =
                if std::mem::replace(&mut member.last_pulse, pulse) == pulse { member.silent_polls + 1 } else { 0 };
            if member.silent_polls > PATIENCE {
                let silence = (POLL * PATIENCE).as_secs();
                return Err(Error::failure(format!(
                    "worker {id} on core {} has made no progress for {silence} s",
                    member.core.0
                )));
            }
        }
        Ok(())
    }
}

/// The life of a worker's thread.
fn live<J: Job>(mut job: J, core: Core, start: impl FnOnce() -> Option<Worker>, report: impl Fn(Event<J::Output>)) {
    let life = panic::catch_unwind(AssertUnwindSafe(|| {
        let pinned = job.is_pinned() && core.pin();
        job.prepare();
        report(Event::Ready { pinned });
        job.run(&mut start()?)
    }));
    match life {
        Ok(Some(output)) => report(Event::Finished(output)),
        Ok(None) => {}
        Err(cause) => {
            let message = cause.downcast_ref::<&str>().copied().or(cause.downcast_ref::<String>().map(String::as_str));
            report(Event::Panicked(message.unwrap_or("no message").to_owned()));
        }
    }
}
