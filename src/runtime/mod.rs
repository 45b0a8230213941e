//! The runtime: runs a setup's ports on pinned workers, under either clock.
//!
//! It has three jobs, in three folders. [`builder`] sizes and joins the ports, lines and clients. [`schedule`] says when
//! each port acts. [`threads`] pins the workers and watches over them. Beside each end a [`monitor`] records what its
//! client sees, and the run's [`outcome`] is gathered from those.

mod builder;
mod client;
mod inline;
mod live;
mod monitor;
mod outcome;
mod schedule;
mod threads;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::builder::buffers::Needs;
use self::builder::external::ExternalIo;
pub use self::builder::placement::{Placement, WorkerId};
use self::builder::switch_nodes::SwitchNodes;
use self::builder::{Sockets, Supplies};
pub use self::inline::{Half, InlineOutcome, InlineRun};
pub use self::live::{Condition, Live};
pub use self::monitor::{EndOutcome, FailureKind, Losses};
use self::outcome::WorkerOutcome;
pub use self::outcome::{FlowOutcome, Outcome, PortOutcome};
use self::schedule::arrival::ArrivalJob;
use self::schedule::memory::MemoryJob;
pub use self::threads::pool::{Breakdown, Job, WorkerPool};
pub use self::threads::stopwatch::{Readings, STALL, Stopwatch};
pub use self::threads::worker::Worker;
use crate::base::error::{Error, Result};
use crate::base::host::Core;
use crate::base::pcap::Writer;
use crate::plan::Plan;
use crate::scenario::{ClockKind, Rerouting, Setup};

/// Under the real clock, time for every worker to wake before the first round.
const WAKING_TIME: Duration = Duration::from_millis(2);

/// Runs `setup`. `watch` is told the share done now and then, and may break to have the run drain early.
pub fn execute(plan: &Plan, setup: &Setup, mut watch: impl FnMut(f64) -> ControlFlow<()>) -> Result<Outcome> {
    execute_live(plan, setup, |share, _| watch(share))
}

/// As [`execute`], with `watch` also shown what the run has to tell.
pub fn execute_live(
    plan: &Plan,
    setup: &Setup,
    mut watch: impl FnMut(f64, &mut Live) -> ControlFlow<()>,
) -> Result<Outcome> {
    let mut live = Live::new();
    match &setup.rerouting {
        None => execute_coded(plan, setup, &mut live, &mut watch),
        Some(rerouting) if setup.udp.is_some() => execute_switch_nodes(plan, setup, rerouting, &mut live, &mut watch),
        Some(rerouting) => execute_rerouting(plan, setup, rerouting, &mut live, &mut watch),
    }
}

/// Is told the share done and what the run has to tell, and may break to have it drain early.
type Watch<'a> = &'a mut dyn FnMut(f64, &mut Live) -> ControlFlow<()>;

fn execute_coded(plan: &Plan, setup: &Setup, live: &mut Live, watch: Watch) -> Result<Outcome> {
    let placement = Placement::of(plan, setup);
    let mut arenas = Needs::reserve_all(plan, setup, &placement)?;
    // Sockets come first, so that no file has been replaced if an address is refused.
    let sockets = setup.udp.map(|_| builder::open_sockets(plan, setup, &placement, live.notes())).transpose()?;
    let mut io = ExternalIo::open(plan, setup, live)?;
    let files = io.files.clone();
    let supervise = |share| supervise(setup, &files, share, live, watch);

    let supplies = Supplies { placement: &placement, arenas: &mut arenas, io: &mut io };
    let (cores, workers) = if let Some(sockets) = sockets {
        let jobs = builder::arrival_jobs(plan, setup, supplies, sockets);
        // Each worker counts the rounds that have started.
        let steps = jobs.len() as f64 * setup.round_count() as f64;
        run_jobs(setup, jobs, steps, ArrivalJob::outcome, supervise)?
    } else {
        let jobs = builder::memory_jobs(plan, setup, supplies);
        let steps = jobs.iter().map(MemoryJob::steps_left).sum();
        run_jobs(setup, jobs, steps, MemoryJob::outcome, supervise)?
    };
    Ok(close(Outcome::gather(plan, setup, &placement, workers, cores), live, &files))
}

/// Runs a rerouting scheme in memory. Its switches answer each other at any instant, so one worker runs them all.
fn execute_rerouting(
    plan: &Plan,
    setup: &Setup,
    rerouting: &Rerouting,
    live: &mut Live,
    watch: Watch,
) -> Result<Outcome> {
    let builder = builder::rerouting::Builder::new(plan, setup, rerouting);
    let (store, memory) = builder.reserve()?;
    let allocated = store.size();
    let mut io = ExternalIo::open(plan, setup, live)?;
    let jobs = vec![builder.job(store, &mut io)];
    let supervise = |share| supervise(setup, &io.files, share, live, watch);
    let (cores, mut workers) = run_jobs(setup, jobs, setup.round_count() as f64, std::mem::take, supervise)?;
    Ok(close(Outcome { allocated, ..Outcome::of_rerouting(workers.remove(0), cores, memory) }, live, &io.files))
}

/// Runs a rerouting scheme over sockets.
fn execute_switch_nodes(
    plan: &Plan,
    setup: &Setup,
    rerouting: &Rerouting,
    live: &mut Live,
    watch: Watch,
) -> Result<Outcome> {
    let nodes = SwitchNodes::new(plan, setup, rerouting);
    let (mut arena, memory) = nodes.reserve()?;
    let mut sockets = Sockets::open(plan, setup, nodes.wires(), 1, live.notes())?;
    let mut io = ExternalIo::open(plan, setup, live)?;
    nodes.add_to(&mut sockets, &mut arena, &mut io);
    let supervise = |share| supervise(setup, &io.files, share, live, watch);
    let (cores, mut workers) =
        run_jobs(setup, sockets.jobs, setup.round_count() as f64, ArrivalJob::outcome, supervise)?;
    Ok(close(Outcome::of_rerouting(workers.remove(0), cores, memory), live, &io.files))
}

/// Flushes the run's `files`, and tells `watch` the `share` done.
fn supervise(setup: &Setup, files: &[Arc<Writer>], share: f64, live: &mut Live, watch: Watch) -> ControlFlow<()> {
    for file in files {
        file.flush();
        // A node may run for months, so it tells of a failed file at once.
        if let Some(failure) = file.failure().filter(|_| setup.site.is_some()) {
            live.notes().say(failure.to_string());
        }
    }
    watch(share, live)
}

/// Finishes the run's `files`, and adds to `outcome` how that went and what the workers had to say.
fn close(outcome: Outcome, live: &mut Live, files: &[Arc<Writer>]) -> Outcome {
    live.fresh_notes();
    // Every file is finished, even after one has failed.
    let written: Vec<_> = files.iter().map(|file| file.finish()).collect();
    Outcome { notes: live.heard.clone(), files_written: written.into_iter().collect(), ..outcome }
}

/// Runs each job on a worker of its own. Returns the core that each was pinned to, and what each came to.
fn run_jobs<J: Job>(
    setup: &Setup,
    jobs: Vec<J>,
    all_steps: f64,
    outcome: fn(&mut J::Output) -> WorkerOutcome,
    mut watch: impl FnMut(f64) -> ControlFlow<()>,
) -> Result<(Vec<Option<Core>>, Vec<WorkerOutcome>)> {
    let pool = WorkerPool::spawn(&setup.cores, jobs).map_err(Breakdown::into_error)?;
    let cores = pool.cores();
    let mut finished = pool
        .run(start_time(setup), |steps| watch(steps as f64 / all_steps))
        .map_err(Breakdown::into_error)
        .map_err(|error| match setup.outside_kernel {
            Some(library) => Error::failure(format!("{error}, with the library {} in use", library.name())),
            None => error,
        })?;
    Ok((cores, finished.iter_mut().map(outcome).collect()))
}

/// When the first round starts.
fn start_time(setup: &Setup) -> Instant {
    match (&setup.site, setup.clock) {
        (Some(site), _) => site.epoch,
        (None, ClockKind::Real) => Instant::now() + WAKING_TIME,
        (None, ClockKind::Virtual) => Instant::now(),
    }
}

#[cfg(test)]
mod tests;
