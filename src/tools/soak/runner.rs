//! One worker's part of a soak: episodes, visits to the long fibre, halves of other workers' episodes, and rests.

use std::collections::HashMap;
use std::slice;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel::{self, Receiver, Sender};
use oxcard_kernels::Kernel;

use super::ledger::Ledger;
use super::long_fibre::{LongFibre, Visitor};
use super::pace::Rhythm;
use super::{EpisodeGenerator, EpisodeId};
use crate::base::stop;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::plan::Tree;
use crate::runtime::{Half, InlineRun, Job, Stopwatch, Worker, WorkerId};
use crate::scenario::{ClockKind, Setup};

/// The long fibre gets this many times as long as the episodes.
const FIBRE_TO_EPISODES: u32 = 3;
const PUBLISH_EVERY: Duration = Duration::from_millis(200);
/// An episode that would take over half its worker's home is tried at half the rate, up to this many times.
const MOST_HALVINGS: u32 = 8;

pub struct Runner {
    generator: Arc<EpisodeGenerator>,
    fibre: Arc<LongFibre>,
    ledger: Ledger,
    trees: Vec<Tree>,
    /// The halves that earlier workers hand it.
    inbox: Receiver<Half>,
    /// Every later worker, and its inbox. A worker waits only for a later one, so no two can wait for each other.
    partners: Vec<(WorkerId, Sender<Half>)>,
    next_episode: u64,
    /// Its time in episodes, its own and others'.
    in_episodes: Duration,
    /// What a round of all its trees last cost this core, by kernel and payload size.
    costs: HashMap<(&'static str, usize), Time>,
}

impl Job for Runner {
    type Output = ();

    fn prepare(&mut self) {
        // A user's library waits for the start, from which on a worker that hangs in it is noticed.
        let mut visitor = Visitor::new(self.ledger.id, oxcard_kernels::fastest());
        self.fibre.fill_home(&mut visitor, stop::is_requested);
        // The filling comes before the clock starts, so its bytes are not counted.
        self.ledger.add_visits(Visitor { written: Default::default(), ..visitor }, Duration::ZERO);
    }

    fn run(mut self, worker: &mut Worker) -> Option<()> {
        worker.stopwatch = Some(Stopwatch::new());
        while !worker.draining {
            let elapsed = worker.epoch.elapsed();
            let has_core = self.ledger.look_for_core(worker);
            if let Ok(half) = self.inbox.try_recv() {
                self.serve(half, worker)?;
            } else if !has_core {
                worker.rest(PUBLISH_EVERY);
            } else if let Some(rest) = Rhythm::SOAK.rest(self.generator.base.seed, worker) {
                self.ledger.totals.resting += rest;
            } else if self.in_episodes * FIBRE_TO_EPISODES <= self.ledger.totals.visiting {
                self.run_episode(worker)?;
                self.ledger.publish(worker);
            } else {
                self.visit(worker, |fibre, visitor, worker| worker.aside(|| fibre.visit_next(visitor)));
            }
            if elapsed >= self.ledger.totals.elapsed + PUBLISH_EVERY {
                self.ledger.publish(worker);
            }
            worker.check_in()?;
        }
        self.ledger.publish(worker);
        Some(())
    }
}

impl Runner {
    pub fn all(generator: &Arc<EpisodeGenerator>, fibre: &Arc<LongFibre>, ledgers: Vec<Ledger>) -> Vec<Self> {
        let (senders, inboxes): (Vec<_>, Vec<_>) = ledgers.iter().map(|_| channel::bounded(0)).unzip();
        let runner = |((ledger, trees), inbox): ((Ledger, _), _)| Self {
            generator: generator.clone(),
            fibre: fibre.clone(),
            trees,
            inbox,
            partners: (0..).map(WorkerId).zip(senders.iter().cloned()).skip(ledger.id.0 + 1).collect(),
            ledger,
            next_episode: 0,
            in_episodes: Duration::ZERO,
            costs: HashMap::new(),
        };
        ledgers.into_iter().zip(generator.shares()).zip(inboxes).map(runner).collect()
    }

    /// Does some `work` in the long fibre, and enters that in the ledger.
    fn visit<T>(&mut self, worker: &mut Worker, work: impl FnOnce(&LongFibre, &mut Visitor, &mut Worker) -> T) -> T {
        let mut visitor = Visitor::new(worker.id, self.ledger.totals.kernels.for_visit());
        self.ledger.begin_visit(visitor.kernel);
        let totals = &mut self.ledger.totals;
        let (result, time) = worker.timed(|worker| work(&self.fibre, &mut visitor, worker));
        totals.visiting += time;
        totals.kernels.add_time(visitor.kernel, time);
        self.ledger.add_visits(visitor, worker.epoch.elapsed());
        result
    }

    fn serve(&mut self, half: Half, worker: &mut Worker) -> Option<()> {
        self.ledger.begin_half();
        let (served, time) = worker.timed(|worker| half.run(worker));
        self.in_episodes += time;
        self.ledger.totals.kernels.add_time(self.generator.kernels[0], time);
        served
    }

    /// Runs its next episode, in memory that it borrows from the long fibre. `None` if the coordinator hung up.
    fn run_episode(&mut self, worker: &mut Worker) -> Option<()> {
        let id = EpisodeId::of_soak(worker.id.0 as u32, self.next_episode);
        self.next_episode += 1;
        let generator = self.generator.clone();
        let (run, time_to_plan) = worker.timed(|worker| worker.aside(|| self.plan_episode(&generator, id)));
        self.in_episodes += time_to_plan;
        let Some(run) = run else {
            self.ledger.totals.skipped_episodes += 1;
            return Some(());
        };

        let mut arena = self.visit(worker, |fibre, visitor, worker| fibre.borrow(run.room(), visitor, worker))?;
        worker.aside(|| self.ledger.begin_episode(id, &run));
        let busy_before = worker.readings().busy();
        let (ran, time) = worker.timed(|worker| run.execute(&mut arena, worker));
        worker.check_in()?;
        if run.partner().is_none() {
            let cost = Time::from(worker.readings().busy() - busy_before) / run.setup.round_count();
            self.costs.insert((run.setup.kernel.name(), run.setup.payload.bytes()), cost);
        }
        self.visit(worker, |fibre, visitor, worker| worker.aside(|| fibre.give_back(arena, visitor)));

        self.in_episodes += time;
        self.ledger.add_episode(id, &run, ran, time, worker);
        Some(())
    }

    /// Every other episode is of one tree, split with the next partner in turn. The rest are of all its trees.
    /// `None` if the episode does not fit in its home.
    fn plan_episode<'a>(&self, generator: &'a EpisodeGenerator, id: EpisodeId) -> Option<InlineRun<'a>> {
        let turn = (id.number / 2) as usize;
        let partners = Vec::from_iter(self.partners.iter().filter(|(partner, _)| self.ledger.has_core(*partner)));
        let (trees, partner, kernel) = if id.number % 2 == 1 && !partners.is_empty() {
            let tree = &self.trees[turn % self.trees.len()];
            (slice::from_ref(tree), Some(partners[turn % partners.len()]), generator.kernels[0])
        } else {
            (&self.trees[..], None, self.ledger.totals.kernels.for_episode())
        };
        let at_rate = |rate| {
            let setup = Setup { kernel, ..generator.episode(id, trees, rate) };
            InlineRun::new(&generator.plan, setup, self.ledger.id, partner.cloned())
        };

        let home = self.fibre.home_size(self.ledger.id);
        let mut run = at_rate(self.rate(generator.payload(id), kernel));
        for _ in 0..if generator.flags.rate.is_some() { 0 } else { MOST_HALVINGS } {
            if run.room().0 <= home.0 / 2 {
                break;
            }
            run = at_rate(Rate::from_bps(run.setup.rate.bps() / 2));
        }
        (run.room() <= home).then_some(run)
    }

    /// On the real clock a rate must leave this core room to catch up: it aims at 60 % load.
    fn rate(&self, payload: PayloadSize, kernel: &dyn Kernel) -> Rate {
        let generator = &self.generator;
        if generator.base.clock == ClockKind::Virtual || generator.flags.rate.is_some() {
            return generator.rate(payload);
        }
        let known_cost = self.costs.get(&(kernel.name(), payload.bytes())).copied();
        let cost = known_cost.unwrap_or_else(|| self.guess_cost(payload));
        generator.rate(payload).min(Rate::filling(payload, cost * 5 / 3))
    }

    /// What a round might cost the slowest kernel: 200 ns for each frame, and 0.5 ns for each of its bytes.
    fn guess_cost(&self, payload: PayloadSize) -> Time {
        let lines: u64 = self.trees.iter().map(|tree| tree.lines.len() as u64).sum();
        Time::from_picos(200_000 + 500 * payload.bytes() as u64) * lines
    }
}
