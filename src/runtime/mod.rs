//! The runtime: runs a setup's ports on pinned workers, under either clock.
//!
//! It has three jobs, in three folders. [`build`] sizes and joins the ports, lines and clients. [`schedule`] says when
//! each port acts. [`threads`] pins the workers and watches over them. Beside each end a [`monitor`] records what its
//! client sees, and the run's [`outcome`] is gathered from those.

mod build;
pub mod defects;
mod live;
mod monitor;
mod outcome;
mod schedule;
mod threads;

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

pub use self::build::buffers::{Needs, udp_batch};
use self::build::external::ExternalIo;
pub use self::build::placement::{Placement, WorkerId};
pub use self::live::{Condition, Live};
pub use self::monitor::{EndOutcome, FailureKind, Losses};
pub use self::outcome::{Outcome, PortOutcome};
pub use self::threads::pool::{Job, WorkerPool};
pub use self::threads::stopwatch::{Readings, STALL, Stopwatch};
pub use self::threads::worker::Worker;
use crate::base::error::Result;
use crate::line::Arena;
use crate::plan::Plan;
use crate::scenario::{ClockKind, Setup};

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
    let placement = Placement::new(&setup.trees, setup.workers, setup.cores.len());
    let needs = Needs::of(plan, setup, &placement);
    let mut arena = needs.reserve(setup.rate)?;
    let mut live = Live::new();
    let mut io = ExternalIo::open(plan, setup, &placement, &mut live)?;
    let jobs = build::timetable::jobs(plan, setup, &placement, &mut arena, &mut io);
    let all_steps = jobs.iter().map(|job| job.steps_in_a_round()).sum::<u64>() as f64 * setup.round_count() as f64;

    let pool = WorkerPool::spawn(&setup.cores, jobs)?;
    let cores = pool.cores();
    let finished = pool.run(start_time(setup), |steps| {
        for file in &io.files {
            file.flush();
            // A node may run for months, so it tells of a failed file at once.
            if let Some(failure) = file.failure().filter(|_| setup.site.is_some()) {
                live.notes().say(failure.to_string());
            }
        }
        watch(steps as f64 / all_steps, &mut live)
    })?;

    live.fresh_notes();
    // Every file is finished, even after one has failed.
    let written: Vec<_> = io.files.iter().map(|file| file.finish()).collect();
    let outcome = Outcome::gather(&placement, finished.iter().map(|job| job.outcome()), cores, needs.total);
    Ok(Outcome { notes: live.heard, files_written: written.into_iter().collect(), ..outcome })
}

/// When the first round starts.
fn start_time(setup: &Setup) -> Instant {
    match (&setup.site, setup.clock) {
        (Some(site), _) => site.epoch,
        (None, ClockKind::Real) => Instant::now() + WAKING_TIME,
        (None, ClockKind::Virtual) => Instant::now(),
    }
}

/// Runs `setup`, which asks for one worker, on the calling `worker` and in its `arena`. `None` if it was hung up on.
pub fn execute_here(plan: &Plan, setup: &Setup, arena: &mut Arena, worker: &mut Worker) -> Option<Outcome> {
    let placement = Placement::new(&setup.trees, setup.workers, 1);
    arena.reset();
    let mut job =
        worker.aside(|| build::timetable::jobs(plan, setup, &placement, arena, &mut ExternalIo::default()).remove(0));
    job.work(worker, Instant::now())?;
    let cores = setup.cores.iter().copied().map(Some).collect();
    Some(worker.aside(move || {
        let memory = Needs::of(plan, setup, &placement).total;
        Outcome::gather(&placement, [job.outcome()], cores, memory)
    }))
}

#[cfg(test)]
mod tests;
