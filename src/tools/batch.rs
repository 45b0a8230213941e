//! Many small runs side by side, each on one core.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::thread;

use crossbeam::channel;

use crate::base::error::{Error, Result};
use crate::base::{host, stop};
use crate::plan::Plan;
use crate::runtime::{self, Outcome};
use crate::scenario::{Settings, Setup};

pub fn refuse_if_stopped() -> Result<()> {
    if stop::is_requested() { Err(Error::new("interrupted before every span was cut")) } else { Ok(()) }
}

/// Runs `setup`, unless a signal comes first.
pub fn run(plan: &Plan, setup: &Setup) -> Result<Outcome> {
    refuse_if_stopped()?;
    let watch = |_| if stop::is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    let outcome = runtime::execute(plan, setup, watch)?;
    refuse_if_stopped().map(|()| outcome)
}

/// Runs the `setup` of each of `jobs`, on the cores that `flags` allow. Each core takes the next job as soon as it is free.
///
/// Returns what `read` makes of each outcome, in the jobs' order. `finished` is told of each job as it ends.
pub fn run_all<J: Sync, R: Send>(
    plan: &Plan,
    flags: &Settings,
    jobs: &[J],
    setup: impl Fn(&J) -> Setup + Sync,
    read: impl Fn(&J, &Setup, Outcome) -> Result<R> + Sync,
    mut finished: impl FnMut(&J),
) -> Result<Vec<R>> {
    let mut cores = host::cores(flags.cores.as_ref())?;
    cores.truncate(flags.workers.map_or(usize::MAX, usize::from));
    let (post, waiting) = channel::unbounded();
    jobs.iter().enumerate().for_each(|job| post.send(job).expect("the channel is open"));
    let (tell, told) = channel::unbounded();
    let mut results = Vec::new();
    thread::scope(|scope| {
        for core in cores {
            let (waiting, tell, setup, read) = (&waiting, tell.clone(), &setup, &read);
            scope.spawn(move || {
                for (place, job) in waiting.try_iter() {
                    let setup = Setup { cores: vec![core], workers: Some(NonZeroUsize::MIN), ..setup(job) };
                    let _ = tell.send((place, run(plan, &setup).and_then(|outcome| read(job, &setup, outcome))));
                }
            });
        }
        drop(tell);
        for (place, result) in told {
            finished(&jobs[place]);
            results.push((place, result));
        }
    });
    results.sort_by_key(|&(place, _)| place);
    results.into_iter().map(|(_, result)| result).collect()
}
