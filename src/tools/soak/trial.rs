//! A trial: the work that failed, done over and over on a few cores at once, to count how often it fails on each.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use crossbeam::atomic::AtomicCell;
use oxcard_kernels::Kernel;

use super::long_fibre::{LongFibre, SECTION, Visitor};
use super::pace::Rhythm;
use super::{EpisodeGenerator, damage};
use crate::base::arena::Arena;
use crate::base::error::{Error, Result};
use crate::base::host::Core;
use crate::report::Verdict;
use crate::runtime::{Breakdown, InlineRun, Job, Worker, WorkerId, WorkerPool};
use crate::scenario::{OutsideKernel, Setup};

/// A core's replays end after so many, since the memory of a worker that has crashed is never freed.
const MOST_CRASHES: usize = 12;
const LOOK_EVERY: Duration = Duration::from_millis(20);

#[derive(Clone)]
pub enum Work {
    /// It is run whole on each core, even if it was split.
    Episode(Box<Setup>),
    /// One replay is a visit to a section.
    LongFibre,
}

/// The replays on one core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Count {
    pub core: Core,
    pub replays: u64,
    pub failures: u64,
}

/// Does `work` with `kernel` on each of `cores`, until the counts so far are `enough`.
pub fn run(
    generator: &Arc<EpisodeGenerator>,
    work: &Work,
    kernel: &'static dyn Kernel,
    cores: &[Core],
    mut enough: impl FnMut(&[Count]) -> bool,
) -> Result<Vec<Count>> {
    let library = generator.base.outside_kernel.filter(|library| library.name() == kernel.name());
    let shared: Vec<_> =
        cores.iter().map(|&core| Arc::new(AtomicCell::new(Count { core, replays: 0, failures: 0 }))).collect();
    let repeater = |count: &Arc<AtomicCell<Count>>| {
        let task = match work {
            Work::Episode(setup) => {
                let setup =
                    Setup { kernel, outside_kernel: library, cores: vec![count.load().core], ..Setup::clone(setup) };
                let arena = InlineRun::new(&generator.plan, setup.clone(), WorkerId(0), None).reserve()?;
                Task::Episode(Box::new(setup), arena)
            }
            Work::LongFibre => {
                let fibre = LongFibre::new(SECTION, 1, generator.base.seed);
                Task::LongFibre(fibre.map_err(|cause| Error::new(cause.to_string()))?)
            }
        };
        Ok(Repeater { generator: generator.clone(), task, kernel, library, count: count.clone() })
    };

    let counts = || Vec::from_iter(shared.iter().map(|count| count.load()));
    let (epoch, is_over) = (Instant::now(), AtomicBool::new(false));
    thread::scope(|scope| {
        let (repeater, is_over) = (&repeater, &is_over);
        let supervise = |count| scope.spawn(move || repeat(|| repeater(count), epoch, is_over));
        let supervisors = Vec::from_iter(shared.iter().map(supervise));
        while !enough(&counts()) && !supervisors.iter().all(ScopedJoinHandle::is_finished) {
            thread::sleep(LOOK_EVERY);
        }
        is_over.store(true, Relaxed);
        supervisors.into_iter().try_for_each(|supervisor| supervisor.join().expect("it only waits for its worker"))
    })?;
    Ok(counts())
}

/// Keeps a worker at the replays of one core until the trial `is_over`. A crash is a failure too, and costs a worker.
fn repeat(new_repeater: impl Fn() -> Result<Repeater>, epoch: Instant, is_over: &AtomicBool) -> Result<()> {
    let watch = |_| if is_over.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    for _ in (0..MOST_CRASHES).take_while(|_| !is_over.load(Relaxed)) {
        let repeater = new_repeater()?;
        let count = repeater.count.clone();
        let pool = WorkerPool::spawn(&[count.load().core], vec![repeater]).map_err(Breakdown::into_error)?;
        if pool.cores().contains(&None) {
            return Err(Error::new("the host would not pin a worker"));
        }
        match pool.run(epoch, watch) {
            Ok(_) => break,
            Err(Breakdown::Crashed(_)) => add_replay(&count, true),
            Err(Breakdown::Other(error)) => return Err(error),
        }
    }
    Ok(())
}

fn add_replay(count: &AtomicCell<Count>, has_failed: bool) {
    let added = |Count { core, replays, failures }| {
        Some(Count { core, replays: replays + 1, failures: failures + u64::from(has_failed) })
    };
    let _ = count.fetch_update(added);
}

/// The work, with memory of its own.
enum Task {
    Episode(Box<Setup>, Arena),
    LongFibre(LongFibre),
}

struct Repeater {
    generator: Arc<EpisodeGenerator>,
    task: Task,
    kernel: &'static dyn Kernel,
    library: Option<&'static dyn OutsideKernel>,
    count: Arc<AtomicCell<Count>>,
}

impl Repeater {
    /// Does the work once, and says whether it failed. `None` if the coordinator hung up.
    fn fails(&mut self, worker: &mut Worker) -> Option<bool> {
        match &mut self.task {
            Task::Episode(setup, arena) => {
                let plan = &self.generator.plan;
                let ran = InlineRun::new(plan, Setup::clone(setup), worker.id, None).execute(arena, worker)?;
                Some(damage::judge(plan, setup, &ran).0.verdict == Verdict::Fail)
            }
            Task::LongFibre(fibre) => {
                let mut visitor = Visitor::new(worker.id, self.kernel);
                fibre.visit_next(&mut visitor);
                let library_fault = self.library.and_then(|library| library.take_fault_here());
                Some(visitor.found.is_some() || library_fault.is_some())
            }
        }
    }
}

impl Job for Repeater {
    type Output = ();

    fn prepare(&mut self) {}

    fn run(mut self, worker: &mut Worker) -> Option<()> {
        while !worker.draining {
            let failed = self.fails(worker)?;
            worker.check_in()?;
            // A replay that was cut short may have passed only for that.
            if failed || !worker.draining {
                add_replay(&self.count, failed);
            }
            while Rhythm::REPLAYS.rest(self.generator.base.seed, worker).is_some() {}
        }
        Some(())
    }
}
