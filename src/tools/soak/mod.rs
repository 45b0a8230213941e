//! The soak: every core runs verified traffic under seeded faults, for as long as it is left to.
//!
//! Each core has a worker with its share of the plan's trees. Its [`runner`] runs one short [`episode`] after another,
//! each with its own frame size, kernel and faults, all drawn from the seed, the worker's number and the episode's. So
//! any episode can be replayed alone, and a soak's memory does not depend on its length.
//!
//! The calling thread is the coordinator. It collects the workers' totals into a [`history`], and makes reports of it.

mod availability;
mod episode;
mod exposition;
mod history;
mod merge;
mod metrics;
pub mod page;
mod replay;
mod report;
mod runner;
mod text;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::episode::{EpisodeGenerator, EpisodeId};
use self::history::History;
pub use self::metrics::{MetricsAddress, MetricsServer};
use self::report::State;
pub use self::report::{Evidence, SoakReport};
use self::runner::{EpisodeRunner, Mailbox};
pub use self::text::{Detail, LogLine};
use crate::base::error::Result;
use crate::base::host;
use crate::base::shard::Shard;
use crate::report::Report;
use crate::runtime::{Needs, Placement, WorkerPool};

/// How often the watcher is shown a report.
const REPORT_EVERY: Duration = Duration::from_secs(1);

pub struct Soak {
    pub generator: Arc<EpisodeGenerator>,
    pub shard: Shard,
    /// Wall time. With none it runs until it is stopped, or a replay once.
    pub duration: Option<Duration>,
    /// It stops after this many failed episodes.
    pub most_failures: usize,
}

/// Whoever is watching a soak. These are called on the coordinator's thread, never on a worker's.
pub trait Watcher {
    fn wants_stop(&self) -> bool;
    fn progress(&mut self, report: &SoakReport);
    /// May note in `evidence` where it was saved.
    fn failed(&mut self, evidence: &mut Evidence, episode: &Report);
}

impl Soak {
    /// Returns an error only if it could not start. A worker that breaks down fails the report.
    pub fn run(&self, watcher: &mut impl Watcher) -> Result<SoakReport> {
        let generator = &self.generator;
        let mailboxes: Vec<_> = generator.base.cores.iter().map(|_| Arc::new(Mailbox::new())).collect();
        let pool = WorkerPool::spawn(&generator.base.cores, self.runners(&mailboxes)?)?;
        let mut history = History::new(self, pool.cores());

        let epoch = Instant::now();
        let gather = |watcher: &mut dyn Watcher, history: &mut History| {
            for (worker, mailbox) in mailboxes.iter().enumerate() {
                while let Some((mut evidence, episode)) = mailbox.failures.pop() {
                    watcher.failed(&mut evidence, &episode);
                    history.failures.push(evidence);
                }
                if let Some(totals) = mailbox.totals.pop() {
                    history.workers[worker] = totals;
                }
            }
        };
        let mut next_report = Duration::ZERO;
        let ended = pool.run(epoch, |_| {
            gather(watcher, &mut history);
            if epoch.elapsed() >= next_report {
                next_report = epoch.elapsed() + REPORT_EVERY;
                history.sample(epoch.elapsed(), host::resident_memory());
                watcher.progress(&history.report(epoch.elapsed(), State::Running));
            }
            let over = self.duration.is_some_and(|duration| epoch.elapsed() >= duration);
            if over || watcher.wants_stop() || history.failures.len() >= self.most_failures {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        gather(watcher, &mut history);
        history.breakdown = ended.as_ref().err().map(ToString::to_string);
        // `ended` still holds the workers' buffers, so the last sample of memory can be compared with the others.
        history.sample(epoch.elapsed(), host::resident_memory());
        Ok(history.report(epoch.elapsed(), if watcher.wants_stop() { State::Stopped } else { State::Finished }))
    }

    /// Deals the trees out as a run would. Where cores outnumber them, the rest of the cores run copies.
    fn runners(&self, mailboxes: &[Arc<Mailbox>]) -> Result<Vec<EpisodeRunner>> {
        let trees = &self.generator.base.trees;
        let distinct = mailboxes.len().min(trees.len());
        let placement = Placement::new(trees, distinct.try_into().ok(), distinct);
        let trees_of = |index: usize| {
            let mut share = Vec::new();
            for (tree, workers) in trees.iter().zip(&placement.trees) {
                if workers.values().all(|worker| worker.0 == index % distinct) {
                    share.push(tree.clone());
                }
            }
            share
        };
        let shares: Vec<_> = (0..mailboxes.len()).map(trees_of).collect();

        // The memory of all workers together is checked before any of it is reserved.
        let rate = self.generator.base.rate;
        let needs: Vec<_> = shares.iter().map(|trees| self.generator.needs(trees)).collect();
        needs.iter().copied().sum::<Needs>().check(rate)?;
        let mut runners = Vec::new();
        for (index, trees) in shares.into_iter().enumerate() {
            let arena = needs[index].reserve(rate)?;
            runners.push(EpisodeRunner::new(self, index, trees, arena, mailboxes[index].clone()));
        }
        Ok(runners)
    }
}

#[cfg(test)]
mod tests;
