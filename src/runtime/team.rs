//! The coordinator: starts the workers together, watches over them, and gathers their crews at the end.

use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};
use crossbeam::utils::CachePadded;

use super::clock::Clock;
use super::crew::Crew;
use super::placement::WorkerId;
use super::worker::{Command, Gauges, Worker};
use crate::error::{Error, Result};
use crate::host::{self, Core};
use crate::scenario::{ClockKind, Setup};

const POLL: Duration = Duration::from_millis(50);
/// Polls without a pulse before a worker counts as stuck. Polls, not seconds, so that a frozen process is not blamed.
const PATIENCE: u32 = if cfg!(test) { 40 } else { 400 };
/// Under the real clock, time for every worker to wake before the first round.
const LEAD: Duration = Duration::from_millis(2);
const STACK_BYTES: usize = 512 << 10;

enum Event {
    Ready { pinned: bool },
    Finished { crews: Vec<Crew>, at: Instant },
    Panicked(String),
}

struct Member {
    core: Core,
    pinned: bool,
    thread: Thread,
    commands: Sender<Command>,
    gauges: Arc<CachePadded<Gauges>>,
    last_pulse: u64,
    silent_polls: u32,
    finished: Option<(Vec<Crew>, Instant)>,
}

/// The workers of one run. Dropping it hangs up on them, and they quit.
pub struct Team {
    members: Vec<Member>,
    events: Receiver<(WorkerId, Event)>,
    all_steps: f64,
}

/// What one worker brings back.
pub struct Shift {
    /// `None` if the host would not pin it.
    pub core: Option<Core>,
    pub crews: Vec<Crew>,
    pub wall: Duration,
}

impl Team {
    /// Starts a worker for each list of crews, and waits until all are pinned and ready.
    pub fn hire(setup: &Setup, crews: Vec<Vec<Crew>>) -> Result<Self> {
        let may_spin = host::may_spin(crews.len(), &setup.cores);
        // In emulated time a long turn keeps one tree's buffers in cache. On the wall clock no tree may be kept waiting.
        let turn =
            if setup.clock == ClockKind::Virtual { (128 << 20) / setup.payload.bytes().max(256) as u64 } else { 1 };
        let all_steps = crews.iter().flatten().map(Crew::steps).sum::<u64>() as f64 * setup.round_count() as f64;
        let (report, events) = channel::bounded(2 * crews.len());
        let mut team = Self { members: Vec::new(), events, all_steps };
        for (crews, &core) in crews.into_iter().zip(setup.cores.iter().cycle()) {
            let (id, report, gauges) =
                (WorkerId(team.members.len()), report.clone(), Arc::<CachePadded<Gauges>>::default());
            let (commands, inbox) = channel::bounded(2);
            let worker = Worker { crews, commands: inbox, gauges: gauges.clone(), may_spin, turn };
            let builder = thread::Builder::new().name(format!("worker {}", id.0)).stack_size(STACK_BYTES);
            let spawned = builder.spawn(move || work(worker, core, |event| drop(report.send((id, event)))));
            let handle = spawned.map_err(|cause| {
                Error::new(format!("cannot start worker {}: {cause}", id.0)).mend("lower --workers")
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
                finished: None,
            });
        }
        for _ in 0..team.members.len() {
            let (id, event) = team.events.recv().expect("this thread holds a sender");
            team.note(id, event)?;
        }
        Ok(team)
    }

    /// Runs to the end. `watch` is told the share done now and then, and may break to drain early.
    pub fn run(mut self, setup: &Setup, mut watch: impl FnMut(f64) -> ControlFlow<()>) -> Result<Vec<Shift>> {
        let now = Instant::now();
        let (epoch, clock) = match setup.clock {
            ClockKind::Virtual => (now, Clock::Virtual),
            ClockKind::Real => (now + LEAD, Clock::Real { epoch: now + LEAD, origin: setup.origin() }),
        };
        let threads: Arc<[_]> = self.members.iter().map(|member| member.thread.clone()).collect();
        self.tell(|| Command::Start { clock, threads: threads.clone() });

        let (mut working, mut draining) = (self.members.len(), false);
        while working > 0 {
            if let Ok((id, event)) = self.events.recv_timeout(POLL) {
                self.note(id, event)?;
                working -= 1;
                continue;
            }
            self.take_pulses()?;
            let steps: u64 = self.members.iter().map(|member| member.gauges.steps.load()).sum();
            if watch(steps as f64 / self.all_steps).is_break() && !std::mem::replace(&mut draining, true) {
                self.tell(|| Command::Drain);
            }
        }
        let shift = |member: Member| {
            let (crews, at) = member.finished?;
            Some(Shift { core: member.pinned.then_some(member.core), crews, wall: at.saturating_duration_since(epoch) })
        };
        Ok(self.members.into_iter().filter_map(shift).collect())
    }

    fn tell(&self, command: impl Fn() -> Command) {
        for member in &self.members {
            // One that has finished is no longer listening.
            let _ = member.commands.try_send(command());
            member.thread.unpark();
        }
    }

    fn note(&mut self, id: WorkerId, event: Event) -> Result<()> {
        let member = &mut self.members[id.0];
        match event {
            Event::Ready { pinned } => member.pinned = pinned,
            Event::Finished { crews, at } => member.finished = Some((crews, at)),
            Event::Panicked(message) => {
                return Err(Error::failure(format!("worker {} on core {} panicked: {message}", id.0, member.core.0)));
            }
        }
        Ok(())
    }

    fn take_pulses(&mut self) -> Result<()> {
        for (id, member) in self.members.iter_mut().enumerate().filter(|(_, member)| member.finished.is_none()) {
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
fn work(mut worker: Worker, core: Core, report: impl Fn(Event)) {
    let life = panic::catch_unwind(AssertUnwindSafe(|| {
        report(Event::Ready { pinned: worker.settle_on(core) });
        worker.run()
    }));
    match life {
        Ok(Some(())) => report(Event::Finished { at: Instant::now(), crews: worker.crews }),
        Ok(None) => {}
        Err(cause) => {
            let message = cause.downcast_ref::<&str>().copied().or(cause.downcast_ref::<String>().map(String::as_str));
            report(Event::Panicked(message.unwrap_or("no message").to_owned()));
        }
    }
}
