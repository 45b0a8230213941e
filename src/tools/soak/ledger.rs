//! One worker's account of what it has done and found, and the way that this reaches the coordinator.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crossbeam::queue::ArrayQueue;
use oxcard_kernels::Kernel;

use super::activity::Activity;
use super::availability::SecondCounter;
use super::evidence::Failure;
use super::long_fibre::Visitor;
use super::pace::KernelTurns;
use super::report::SoakFlow;
use super::{EpisodeGenerator, EpisodeId, damage};
use crate::base::hash::mix;
use crate::base::host::Core;
use crate::base::units::Memory;
use crate::plan::FlowId;
use crate::report::{Report, Verdict};
use crate::runtime::{InlineOutcome, InlineRun, Outcome, Readings, Worker, WorkerId};
use crate::scenario::Setup;

/// Where a worker leaves its results for the coordinator. The worker never waits for them to be collected.
pub struct Mailbox {
    /// Newer totals replace any that were not collected.
    pub totals: ArrayQueue<WorkerTotals>,
    /// A failure is dropped if the last is not yet collected. The totals still count it, and so fail the soak.
    pub failures: ArrayQueue<(Failure, Option<Report>)>,
    /// What it is at, for the coordinator to replay if it crashes.
    activity: Mutex<Activity>,
    /// The host has taken its core away.
    lacks_core: AtomicBool,
}

impl Mailbox {
    pub fn new() -> Self {
        Self {
            totals: ArrayQueue::new(1),
            failures: ArrayQueue::new(1),
            activity: Activity::Visit(oxcard_kernels::fastest()).into(),
            lacks_core: false.into(),
        }
    }

    /// What `worker` was at last. For a half, that is the whole episode.
    pub fn activity_of(worker: WorkerId, all: &[Self]) -> Activity {
        // One that has crashed may hold its lock for good.
        let activity = |mailbox: &Self| mailbox.activity.try_lock().map_or(Activity::Half, |it| it.clone());
        let takes_part =
            |activity: &Activity| matches!(activity, Activity::Episode(_, _, workers) if workers.contains(&worker));
        match activity(&all[worker.0]) {
            Activity::Half => all.iter().map(activity).find(takes_part).unwrap_or(Activity::Half),
            own => own,
        }
    }
}

/// One worker's totals since the start of the soak.
#[derive(Clone, Default)]
pub struct WorkerTotals {
    pub episodes: u64,
    pub failed_episodes: u64,
    /// Those that did not fit in its home, even at a lower rate.
    pub skipped_episodes: u64,
    /// By kind.
    pub faults: BTreeMap<String, u64>,
    pub kernels: KernelTurns,
    pub delivered_bytes: u64,
    pub flows: BTreeMap<FlowId, SoakFlow>,
    /// The workers to which it has handed half a tree.
    pub partners: BTreeSet<usize>,
    /// These four are of the long fibre.
    pub written: Memory,
    pub read: Memory,
    pub failed_visits: u64,
    pub visiting: Duration,
    pub resting: Duration,
    /// When it first found that the host had taken its core away, and for how long in all it has had none.
    pub lost_core_after: Option<Duration>,
    pub without_core: Duration,
    pub readings: Readings,
    pub elapsed: Duration,
}

impl WorkerTotals {
    pub fn was_mostly_without_core(&self) -> bool {
        self.without_core > self.elapsed / 2
    }
}

pub struct Ledger {
    generator: Arc<EpisodeGenerator>,
    pub id: WorkerId,
    /// Every worker's.
    mailboxes: Arc<[Mailbox]>,
    /// When it last looked for its core.
    looked_after: Duration,
    pub totals: WorkerTotals,
    seconds: BTreeMap<FlowId, SecondCounter>,
}

impl Ledger {
    pub fn new(generator: &Arc<EpisodeGenerator>, id: WorkerId, mailboxes: &Arc<[Mailbox]>) -> Self {
        let totals = WorkerTotals { kernels: KernelTurns::new(&generator.kernels), ..WorkerTotals::default() };
        Self {
            generator: generator.clone(),
            id,
            mailboxes: mailboxes.clone(),
            looked_after: Duration::ZERO,
            totals,
            seconds: BTreeMap::new(),
        }
    }

    fn mailbox(&self) -> &Mailbox {
        &self.mailboxes[self.id.0]
    }

    /// Whether `worker` is still on its own core. Work that it did on another would prove nothing of either.
    pub fn look_for_core(&mut self, worker: &Worker) -> bool {
        let (has_core, now) = (worker.core.is_none_or(Core::is_kept), worker.epoch.elapsed());
        if !has_core {
            self.totals.lost_core_after.get_or_insert(now);
            self.totals.without_core += now - self.looked_after;
        }
        self.looked_after = now;
        self.mailbox().lacks_core.store(!has_core, Relaxed);
        has_core
    }

    /// Whether that worker had its core when it last looked.
    pub fn has_core(&self, worker: WorkerId) -> bool {
        !self.mailboxes[worker.0].lacks_core.load(Relaxed)
    }

    fn begin(&self, activity: Activity) {
        *self.mailbox().activity.lock().expect("no thread panics while it holds this") = activity;
    }

    pub fn begin_visit(&self, kernel: &'static dyn Kernel) {
        self.begin(Activity::Visit(kernel));
    }

    pub fn begin_episode(&self, id: EpisodeId, run: &InlineRun) {
        self.begin(Activity::Episode(id, Box::new(run.setup.clone()), self.workers_of(run)));
    }

    pub fn begin_half(&self) {
        self.begin(Activity::Half);
    }

    fn workers_of(&self, run: &InlineRun) -> Vec<WorkerId> {
        Vec::from_iter([self.id].into_iter().chain(run.partner()))
    }

    pub fn publish(&mut self, worker: &mut Worker) {
        self.totals.readings = worker.readings();
        self.totals.elapsed = worker.epoch.elapsed();
        worker.aside(|| drop(self.mailbox().totals.force_push(self.totals.clone())));
    }

    /// Takes over what `visitor` has done and found in the long fibre, this long `after` the start.
    pub fn add_visits(&mut self, visitor: Visitor, after: Duration) {
        self.totals.written = self.totals.written + visitor.written;
        self.totals.read = self.totals.read + visitor.read;
        let library_fault = self.generator.base.outside_kernel.and_then(|library| library.take_fault_here());
        if visitor.found.is_some() || library_fault.is_some() {
            self.totals.failed_visits += 1;
            let failure = Failure::in_long_fibre(&self.generator, &visitor, library_fault, after);
            let _ = self.mailbox().failures.push((failure, None));
        }
    }

    /// Enters an episode that took this `time`. It has no outcome if the soak ended before its partner was free.
    pub fn add_episode(
        &mut self,
        id: EpisodeId,
        run: &InlineRun,
        ran: Option<InlineOutcome>,
        time: Duration,
        worker: &mut Worker,
    ) {
        self.totals.kernels.add_episode(run.setup.kernel, time);
        if let Some(ran) = ran {
            let after = worker.epoch.elapsed();
            self.look_for_core(worker);
            worker.aside(|| self.add_outcome(id, run, &ran, after));
        }
    }

    fn add_outcome(&mut self, id: EpisodeId, run: &InlineRun, ran: &InlineOutcome, after: Duration) {
        let (report, damage) = damage::judge(&self.generator.plan, &run.setup, ran);
        let kept_cores = self.workers_of(run).into_iter().all(|worker| self.has_core(worker));
        let totals = &mut self.totals;
        totals.episodes += 1;
        totals.delivered_bytes += report.totals.delivered * run.setup.payload.bytes() as u64;
        totals
            .partners
            .extend(run.partner().filter(|_| kept_cores && report.totals.delivered > 0).map(|partner| partner.0));
        // An episode that was stopped early reports only the faults that it reached.
        for fault in &report.faults {
            *totals.faults.entry(fault.kind.clone()).or_default() += 1;
        }
        self.add_flows(&run.setup, &ran.outcome);

        if report.verdict == Verdict::Fail {
            self.totals.failed_episodes += 1;
            let workers = self.workers_of(run);
            let failure = Failure::in_episode(&self.generator, id, &run.setup, &workers, &report, damage, after);
            let _ = self.mailbox().failures.push((failure, Some(report)));
        }
    }

    fn add_flows(&mut self, setup: &Setup, outcome: &Outcome) {
        for (tree, ports) in setup.trees.iter().zip(&outcome.trees) {
            for (port, end) in tree.ports().zip(&tree.ends).filter(|(_, end)| end.role.receives()) {
                let (Some(seen), Some(peer)) = (&ports[port].end, &ports[port.peer()].end) else { continue };
                let id = end.sends.reversed();
                let seconds = self.seconds.entry(id).or_default();
                for (window, first) in seen.windows.iter().zip((0..peer.sent).step_by(setup.window_rounds as usize)) {
                    let rounds = setup.window_rounds.min(peer.sent - first);
                    seconds.add(setup.timing.period * rounds, rounds, window.errored);
                }
                let flow = self.totals.flows.entry(id).or_insert_with(|| SoakFlow::new(&self.generator.plan, id));
                flow.digest.0 = mix(flow.digest.0, seen.tally.digest);
                flow.emulated_s += (setup.timing.period * peer.sent).secs();
                flow.add_episode(peer.sent, seen, seconds.availability());
            }
        }
    }
}
