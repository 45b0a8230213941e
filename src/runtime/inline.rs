//! Runs on workers that are already running: the calling one alone, or that and a partner.
//!
//! A soak makes thousands of short runs, and keeps its threads and its memory between them.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use crossbeam::channel::{self, RecvTimeoutError, SendTimeoutError, Sender};

use super::builder::Supplies;
use super::builder::external::ExternalIo;
use super::outcome::WorkerOutcome;
use super::schedule::memory::MemoryJob;
use super::{Needs, Outcome, Placement, Worker, WorkerId, builder};
use crate::base::arena::Arena;
use crate::base::error::Result;
use crate::base::units::Memory;
use crate::frame::{DamageLog, DamagedFrame};
use crate::plan::Plan;
use crate::scenario::{KernelFault, OutsideKernel, Setup};

pub struct InlineRun<'a> {
    plan: &'a Plan,
    /// Its cores are those of the whole pool.
    pub setup: Setup,
    placement: Placement,
    needs: Needs,
    /// The worker that takes half of each tree, and the way to hand it that. The channel has no capacity, so a half
    /// has been sent only once the partner is free to run it.
    partner: Option<(WorkerId, Sender<Half>)>,
}

pub struct InlineOutcome {
    pub outcome: Outcome,
    pub damaged: Vec<DamagedFrame>,
    /// The first thing that a user's library did wrong, and on which worker.
    pub kernel_fault: Option<(WorkerId, KernelFault)>,
}

/// One worker's share of a run.
struct Share {
    job: Box<MemoryJob>,
    /// Set by whichever worker starts first.
    epoch: Arc<OnceLock<Instant>>,
    library: Option<&'static dyn OutsideKernel>,
}

type Finished = (WorkerOutcome, Option<(WorkerId, KernelFault)>);

impl Share {
    /// `None` if the coordinator hung up.
    fn run(mut self, worker: &mut Worker) -> Option<Finished> {
        self.job.work(worker, *self.epoch.get_or_init(Instant::now))?;
        // Other workers run other episodes, and what the library did there is theirs to tell.
        let fault = self.library.and_then(|library| library.take_fault_here()).map(|fault| (worker.id, fault));
        Some((worker.aside(move || self.job.outcome()), fault))
    }
}

/// The partner's share of a split run.
pub struct Half {
    share: Share,
    finished: Sender<Finished>,
}

impl Half {
    /// `None` if the coordinator hung up.
    pub fn run(self, worker: &mut Worker) -> Option<()> {
        self.finished.send(self.share.run(worker)?).ok()
    }
}

impl<'a> InlineRun<'a> {
    pub fn new(plan: &'a Plan, setup: Setup, own: WorkerId, partner: Option<(WorkerId, Sender<Half>)>) -> Self {
        let workers = Vec::from_iter([own].into_iter().chain(partner.as_ref().map(|&(partner, _)| partner)));
        let placement = Placement::among(&setup.trees, &workers);
        Self { plan, needs: Needs::of(plan, &setup, &placement), placement, setup, partner }
    }

    pub fn partner(&self) -> Option<WorkerId> {
        self.partner.as_ref().map(|&(partner, _)| partner)
    }

    /// How large an arena it needs.
    pub fn room(&self) -> Memory {
        self.needs.arena
    }

    /// An arena of its own, if the host has the memory.
    pub fn reserve(&self) -> Result<Arena> {
        self.needs.reserve(self.setup.rate)
    }

    /// Returns `None` if the coordinator hung up, or if the pool began to drain before the partner was free.
    pub fn execute(&self, arena: &mut Arena, worker: &mut Worker) -> Option<InlineOutcome> {
        let Self { plan, setup, placement, .. } = self;
        let log = DamageLog::new();
        let mut io = ExternalIo { damage_log: Some(log.clone()), ..ExternalIo::default() };
        arena.reset();
        let supplies = Supplies { placement, arenas: std::slice::from_mut(arena), io: &mut io };
        let jobs = worker.aside(|| builder::memory_jobs(plan, setup, supplies));
        let epoch = Arc::new(OnceLock::new());
        let share = |job| Some(Share { job: Box::new(job), epoch: epoch.clone(), library: setup.outside_kernel });
        let mut shares: Vec<_> = jobs.into_iter().map(share).collect();

        let own = shares[worker.id.0].take()?;
        let finished = match &self.partner {
            None => vec![own.run(worker)?],
            Some((partner, inbox)) => run_split(own, shares[partner.0].take()?, inbox, worker)?.into(),
        };

        let (workers, faults): (Vec<_>, Vec<_>) = finished.into_iter().unzip();
        let kernel_fault = faults.into_iter().flatten().next();
        let cores = setup.cores.iter().copied().map(Some).collect();
        let mut outcome = worker.aside(|| Outcome::gather(plan, setup, placement, workers, cores));
        outcome.kernel_fault = kernel_fault.as_ref().map(|(_, fault)| fault.sentence.clone());
        Some(InlineOutcome { outcome, damaged: log.take_all(), kernel_fault })
    }
}

/// Hands one share to the partner as soon as that is free, runs the other, and waits for both.
fn run_split(own: Share, other: Share, partner: &Sender<Half>, worker: &mut Worker) -> Option<[Finished; 2]> {
    let (finished, from_partner) = channel::bounded(1);
    let mut half = Half { share: other, finished };
    while let Err(refusal) = worker.block_on(|longest| partner.send_timeout(half, longest)) {
        worker.check_in()?;
        match refusal {
            SendTimeoutError::Timeout(unsent) if !worker.draining => half = unsent,
            _ => return None,
        }
    }
    let own = own.run(worker)?;
    loop {
        match worker.block_on(|longest| from_partner.recv_timeout(longest)) {
            Ok(other) => return Some([own, other]),
            Err(RecvTimeoutError::Timeout) => worker.check_in()?,
            Err(RecvTimeoutError::Disconnected) => return None,
        }
    }
}
