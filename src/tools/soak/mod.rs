//! The soak: every core runs verified traffic, for as long as it is left to.
//!
//! Each core has a worker, whose [`runner`] takes turns between two kinds of work. It goes round the [`long_fibre`],
//! which fills the memory under test. And it runs one short [`episode`] after another on its share of the plan's trees,
//! alone or split with another core. An episode's frame size and faults are drawn from the seed, the worker's number and
//! its own, so any of them can be [`replay`]ed alone.
//!
//! The calling thread is the coordinator. It collects the workers' [`ledger`]s into a [`history`], and makes reports of
//! it. After a failure it runs [`trial`]s, to find what to [`blame`].

mod activity;
mod availability;
mod blame;
mod card_faults;
mod coverage;
mod damage;
mod episode;
mod evidence;
mod exposition;
mod history;
mod ledger;
mod long_fibre;
mod merge;
mod metrics;
mod pace;
pub mod page;
mod parity;
mod replay;
mod report;
mod runner;
mod text;
mod trial;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::coverage::MemoryChoice;
use self::coverage::MemoryLimits;
pub use self::episode::{EpisodeGenerator, EpisodeId, PlanSource};
pub use self::evidence::Evidence;
use self::evidence::Failure;
use self::history::History;
use self::ledger::{Ledger, Mailbox};
use self::long_fibre::LongFibre;
pub use self::metrics::{MetricsAddress, MetricsServer};
pub use self::replay::Replay;
use self::replay::Replayer;
pub use self::report::SoakReport;
use self::report::State;
use self::runner::Runner;
pub use self::text::LogLine;
use crate::base::crash::{self, Crash};
use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::shard::Shard;
use crate::base::units::Memory;
use crate::report::{Report, Verdict};
use crate::runtime::{Breakdown, Job, WorkerId, WorkerPool};

/// How often the watcher is shown a report.
const REPORT_EVERY: Duration = Duration::from_secs(1);
/// What a worker needs besides its episodes' buffers and records: its stack, and its reports.
const WORKER_OVERHEAD: usize = 16 << 20;

pub struct Soak {
    pub generator: Arc<EpisodeGenerator>,
    pub shard: Shard,
    /// Wall time. With none it runs until it is stopped, or a replay once.
    pub duration: Option<Duration>,
    pub memory: Option<MemoryChoice>,
    /// It stops after this many failures.
    pub most_failures: usize,
    /// It fails unless it has been through its memory so many times.
    pub least_passes: u64,
    /// What was found to warn of before it started.
    pub warnings: Vec<String>,
}

/// Whoever is watching a soak. These are called on the coordinator's thread, never on a worker's.
pub trait Watcher {
    fn wants_stop(&self) -> bool;
    fn progress(&mut self, report: &SoakReport);
    /// May note in `evidence` where it was saved. A crash, or a failure in the long fibre, has no `episode`.
    fn failed(&mut self, evidence: &mut Evidence, episode: Option<&Report>);
    /// The workers have stopped with this `report`, and its failures are about to be replayed.
    fn blaming(&mut self, report: &SoakReport);
}

impl Soak {
    /// Returns an error only if it could not start. A worker that breaks down fails the report.
    pub fn run(&self, watcher: &mut impl Watcher) -> Result<SoakReport> {
        let generator = &self.generator;
        let mailboxes: Arc<[_]> = generator.base.cores.iter().map(|_| Mailbox::new()).collect();
        let ledgers = (0..mailboxes.len()).map(|id| Ledger::new(generator, WorkerId(id), &mailboxes)).collect();
        let (mut history, elapsed) = match generator.replay {
            Some(replay) => {
                let replayers = Replayer::all(generator, replay, self.duration.is_some(), ledgers)?;
                self.supervise(replayers, None, &mailboxes, watcher)?
            }
            None => {
                let fibre = Arc::new(self.long_fibre()?);
                self.supervise(Runner::all(generator, &fibre, ledgers), Some(&fibre), &mailboxes, watcher)?
            }
        };

        let state = if watcher.wants_stop() { State::Stopped } else { State::Finished };
        if !history.failures.is_empty() {
            watcher.blaming(&history.report(elapsed, state));
            blame::all(generator, &mut history.failures, &|| watcher.wants_stop());
        }
        Ok(history.report(elapsed, state))
    }

    /// The last word of a soak whose coordinator may have been stopped by `crash`, after its `last` report.
    pub fn report_after(&self, crash: Crash, last: Option<SoakReport>) -> SoakReport {
        let mut report = last.unwrap_or_else(|| History::new(self).report(Duration::ZERO, State::Running));
        report.failures.push(Failure::of_crash(&self.generator, crash, None, Duration::ZERO).evidence);
        for host in &mut report.hosts {
            (host.state, host.verdict) = (State::Stopped, Verdict::Fail);
        }
        report.conclude()
    }

    fn long_fibre(&self) -> Result<LongFibre> {
        let generator = &self.generator;
        let needs: Vec<_> = generator.shares().iter().map(|trees| generator.needs(trees)).collect();
        let records: Memory = needs.iter().map(|needs| Memory(needs.total.0 - needs.arena.0)).sum();
        let limits = MemoryLimits {
            cores: needs.len(),
            largest_episode: needs.iter().map(|needs| needs.arena).max().unwrap_or_default(),
            is_rate_fixed: generator.flags.rate.is_some(),
            overhead: records + Memory::of(needs.len() as u64, WORKER_OVERHEAD),
            available: host::available_memory(),
        };
        let size = limits.size(self.memory)?;
        LongFibre::new(size, limits.cores, generator.base.seed).map_err(|cause| {
            Error::new(format!("the host refused {size} of memory: {cause}")).mend("ask for less with --memory")
        })
    }

    /// Runs `jobs` until the soak is over. Returns what they came to, and how long that took.
    fn supervise<J: Job>(
        &self,
        jobs: Vec<J>,
        fibre: Option<&LongFibre>,
        mailboxes: &[Mailbox],
        watcher: &mut impl Watcher,
    ) -> Result<(History<'_>, Duration)> {
        let cores = &self.generator.base.cores;
        let mut history = History::new(self);
        let pool = match WorkerPool::spawn(cores, jobs) {
            Err(Breakdown::Other(error)) => return Err(error),
            pool => pool,
        };
        if let Ok(pool) = &pool {
            history.begin(pool.cores());
        }

        let epoch = Instant::now();
        let mut next_report = Duration::ZERO;
        let watch = |_| {
            self.gather(mailboxes, &[], epoch.elapsed(), &mut history, watcher);
            if epoch.elapsed() >= next_report {
                next_report = epoch.elapsed() + REPORT_EVERY;
                history.sample_host(epoch.elapsed(), fibre);
                watcher.progress(&history.report(epoch.elapsed(), State::Running));
            }
            let over = self.duration.is_some_and(|duration| epoch.elapsed() >= duration);
            if over || watcher.wants_stop() || history.failure_count() >= self.most_failures {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        let ended = pool.and_then(|pool| pool.run(epoch, watch));
        let elapsed = epoch.elapsed();
        let crashed = if let Err(Breakdown::Crashed(workers)) = &ended { &workers[..] } else { &[] };
        self.gather(mailboxes, crashed, elapsed, &mut history, watcher);
        if let Err(Breakdown::Other(error)) = &ended {
            history.breakdown = Some(error.to_string());
        }
        // `ended` still holds the workers' buffers, so the last sample of memory can be compared with the others.
        history.sample_host(elapsed, fibre);
        Ok((history, elapsed))
    }

    /// Takes in what the workers have left, and the crashes of those that have `crashed`, this long `after` the start.
    fn gather(
        &self,
        mailboxes: &[Mailbox],
        crashed: &[(WorkerId, Crash)],
        after: Duration,
        history: &mut History,
        watcher: &mut impl Watcher,
    ) {
        let mut failures = Vec::new();
        for (worker, mailbox) in mailboxes.iter().enumerate() {
            failures.extend(mailbox.failures.pop());
            if let Some(totals) = mailbox.totals.pop() {
                history.workers[worker] = totals;
            }
        }
        let of_workers = crashed.iter().map(|&(worker, crash)| (crash, Some(Mailbox::activity_of(worker, mailboxes))));
        let crashes = std::iter::from_fn(crash::next_reported).map(|crash| (crash, None)).chain(of_workers);
        failures.extend(
            crashes.map(|(crash, activity)| (Failure::of_crash(&self.generator, crash, activity, after), None)),
        );
        failures.sort_by_key(|(failure, _)| failure.case.found_after);
        // Those beyond the most are still counted in their workers' totals.
        for (mut failure, episode) in failures.into_iter().take(self.most_failures - history.failures.len()) {
            watcher.failed(&mut failure.evidence, episode.as_ref());
            history.failures.push(failure);
        }
    }
}

#[cfg(test)]
mod tests;
