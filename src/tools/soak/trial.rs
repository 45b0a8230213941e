//! A trial: the work that failed, done over and over on a few cores at once, to count how often it fails on each.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use crossbeam::atomic::AtomicCell;
use oxcard_kernels::Kernel;

use super::long_fibre::{LongFibre, SECTION, Visitor};
use super::{EpisodeGenerator, damage};
use crate::base::arena::Arena;
use crate::base::error::{Error, Result};
use crate::base::host::Core;
use crate::report::Verdict;
use crate::runtime::{InlineRun, Job, Worker, WorkerId, WorkerPool};
use crate::scenario::{OutsideKernel, Setup};

pub enum Work {
    /// It is run whole on each core, even if it was split.
    Episode(Box<Setup>),
    /// One replay is a visit to a section.
    LongFibre,
}

/// The replays on one core.
#[derive(Clone, Copy, Debug)]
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
    let mut jobs = Vec::new();
    for count in &shared {
        let task = match work {
            Work::Episode(setup) => {
                let setup = Setup { kernel, outside_kernel: library, cores: cores.to_vec(), ..Setup::clone(setup) };
                let arena = InlineRun::new(&generator.plan, setup.clone(), WorkerId(0), None).reserve()?;
                Task::Episode(Box::new(setup), arena)
            }
            Work::LongFibre => {
                let fibre = LongFibre::new(SECTION, 1, generator.base.seed);
                Task::LongFibre(fibre.map_err(|cause| Error::new(cause.to_string()))?)
            }
        };
        jobs.push(Repeater { generator: generator.clone(), task, kernel, library, count: count.clone() });
    }

    let pool = WorkerPool::spawn(cores, jobs)?;
    if pool.cores().contains(&None) {
        return Err(Error::new("the host would not pin a worker"));
    }
    let counts = || Vec::from_iter(shared.iter().map(|count| count.load()));
    pool.run(Instant::now(), |_| if enough(&counts()) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })?;
    Ok(counts())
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
                let Count { core, replays, failures } = self.count.load();
                self.count.store(Count { core, replays: replays + 1, failures: failures + u64::from(failed) });
            }
        }
        Some(())
    }
}
