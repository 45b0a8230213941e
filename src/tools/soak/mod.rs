//! The soak: every core runs verified traffic under seeded faults, for as long as it is left to.
//!
//! Each core is a [`runner`] with its share of the plan's trees. A lane runs one short [`episode`] after another, each
//! with its own frame size, kernel and faults, all drawn from the seed, the lane and the episode's number. So any
//! episode can be replayed alone, and a soak's memory does not depend on its length.

mod availability;
mod episode;
mod history;
mod merge;
mod metrics;
pub mod page;
mod report;
mod runner;
mod text;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::episode::{EpisodeId, Recipe};
use self::history::History;
pub use self::metrics::{Endpoint, MetricsAddress};
pub use self::report::{Evidence, SoakReport, State};
use self::runner::{Lane, Mailbox};
pub use self::text::{Detail, Line};
use crate::base::error::Result;
use crate::base::host;
use crate::base::shard::Shard;
use crate::report::Report;
use crate::runtime::{Needs, Placement, Team};

/// How often the watcher is shown a report.
const REPORT_EVERY: Duration = Duration::from_secs(1);

pub struct Soak {
    pub recipe: Arc<Recipe>,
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
        let recipe = &self.recipe;
        let mailboxes: Vec<_> = recipe.base.cores.iter().map(|_| Arc::new(Mailbox::new())).collect();
        let team = Team::hire(&recipe.base.cores, self.lanes(&mailboxes)?)?;
        let mut history = History::new(self, team.cores());

        let epoch = Instant::now();
        let gather = |watcher: &mut dyn Watcher, history: &mut History| {
            for (lane, mailbox) in mailboxes.iter().enumerate() {
                while let Some((mut evidence, episode)) = mailbox.failures.pop() {
                    watcher.failed(&mut evidence, &episode);
                    history.failures.push(evidence);
                }
                mailbox.figures.pop().into_iter().for_each(|figures| history.lanes[lane] = figures);
            }
        };
        let mut next_report = Duration::ZERO;
        let ended = team.run(epoch, |_| {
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
        // The lanes' buffers are still mapped, so the last sample is like the rest.
        history.sample(epoch.elapsed(), host::resident_memory());
        Ok(history.report(epoch.elapsed(), if watcher.wants_stop() { State::Stopped } else { State::Finished }))
    }

    /// Deals the trees out as a run would. Where cores outnumber them, the rest of the cores run copies.
    fn lanes(&self, mailboxes: &[Arc<Mailbox>]) -> Result<Vec<Lane>> {
        let trees = &self.recipe.base.trees;
        let distinct = mailboxes.len().min(trees.len());
        let placement = Placement::new(trees, distinct.try_into().ok(), distinct);
        let share = |lane: usize| {
            let mine = trees
                .iter()
                .zip(&placement.trees)
                .filter(|(_, workers)| workers.values().all(|worker| worker.0 == lane % distinct));
            mine.map(|(tree, _)| tree.clone()).collect::<Vec<_>>()
        };
        let shares: Vec<_> = (0..mailboxes.len()).map(share).collect();
        let needs: Vec<_> = shares.iter().map(|trees| self.recipe.needs(trees)).collect();
        needs.iter().copied().sum::<Needs>().check(self.recipe.base.rate)?;
        let lane = |(index, ((trees, needs), mailbox)): (usize, ((_, Needs), &Arc<Mailbox>))| {
            Ok(Lane::new(self, index, trees, needs.reserve(self.recipe.base.rate)?, mailbox.clone()))
        };
        shares.into_iter().zip(needs).zip(mailboxes).enumerate().map(lane).collect()
    }
}

#[cfg(test)]
mod tests;
