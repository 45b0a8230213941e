//! One worker's part of a soak: it runs episode after episode, and keeps their totals.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::queue::ArrayQueue;

use super::availability::SecondCounter;
use super::report::{Evidence, SoakFlow};
use super::{EpisodeGenerator, EpisodeId, Soak};
use crate::base::hash::mix;
use crate::base::host::Core;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::line::Arena;
use crate::plan::{FlowId, Tree};
use crate::report::{Report, Verdict};
use crate::runtime::{self, Job, Outcome, Readings, Stopwatch, Worker};
use crate::scenario::{ClockKind, Setup};

/// Where a worker leaves its results for the coordinator. The worker never waits for them to be collected.
pub struct Mailbox {
    /// Newer totals replace any that were not collected.
    pub totals: ArrayQueue<WorkerTotals>,
    pub failures: ArrayQueue<(Evidence, Report)>,
}

impl Mailbox {
    pub fn new() -> Self {
        Self { totals: ArrayQueue::new(1), failures: ArrayQueue::new(1) }
    }
}

/// One worker's totals since the start of the soak.
#[derive(Clone, Default)]
pub struct WorkerTotals {
    pub episodes: u64,
    pub failed_episodes: u64,
    /// By kind.
    pub faults: Vec<(&'static str, u64)>,
    pub kernels: Vec<&'static str>,
    pub delivered_bytes: u64,
    pub flows: Vec<(FlowId, SoakFlow)>,
    pub readings: Readings,
    pub elapsed: Duration,
}

pub struct EpisodeRunner {
    generator: Arc<EpisodeGenerator>,
    index: u32,
    core: Core,
    trees: Vec<Tree>,
    arena: Arena,
    mailbox: Arc<Mailbox>,
    /// It stops after one episode.
    once: bool,
    totals: WorkerTotals,
    /// For each of `totals.flows`.
    seconds: Vec<SecondCounter>,
    /// What a round last cost this core, by kernel and payload size.
    costs: HashMap<(&'static str, usize), Time>,
}

impl Job for EpisodeRunner {
    /// Its buffers, which stay resident until the soak's last sample of memory.
    type Output = Arena;

    fn prepare(&mut self) {
        self.arena.touch();
    }

    fn run(mut self, worker: &mut Worker) -> Option<Arena> {
        worker.stopwatch = Some(Stopwatch::new());
        while !(worker.draining || self.once && self.totals.episodes > 0) {
            let id = self.generator.replay.unwrap_or(EpisodeId { worker: self.index, number: self.totals.episodes });
            let setup = worker
                .aside(|| Setup { cores: vec![self.core], ..self.generator.episode(id, &self.trees, self.rate(id)) });
            let outcome = runtime::execute_here(&self.generator.plan, &setup, &mut self.arena, worker)?;
            let readings = worker.stopwatch.as_ref()?.readings;
            let elapsed = worker.epoch.elapsed();
            worker.aside(|| {
                self.note_cost(&setup, &readings);
                self.record(id, &setup, &outcome);
                self.totals.readings = readings;
                self.totals.elapsed = elapsed;
                self.mailbox.totals.force_push(self.totals.clone());
            });
        }
        Some(self.arena)
    }
}

impl EpisodeRunner {
    pub fn new(soak: &Soak, index: usize, trees: Vec<Tree>, arena: Arena, mailbox: Arc<Mailbox>) -> Self {
        let generator = soak.generator.clone();
        let ends = trees.iter().flat_map(|tree| &tree.ends);
        let flows: Vec<_> =
            ends.map(|end| end.sends.reversed()).map(|flow| (flow, SoakFlow::new(&generator.plan, flow))).collect();
        Self {
            index: index as u32,
            core: generator.base.cores[index],
            trees,
            arena,
            mailbox,
            once: generator.replay.is_some() && soak.duration.is_none(),
            seconds: vec![SecondCounter::default(); flows.len()],
            totals: WorkerTotals { flows, ..WorkerTotals::default() },
            costs: HashMap::new(),
            generator,
        }
    }

    /// On the real clock a rate must leave this core room to catch up: it aims at 60 % load.
    fn rate(&self, id: EpisodeId) -> Rate {
        let generator = &self.generator;
        let payload = generator.payload(id);
        if generator.base.clock == ClockKind::Virtual || generator.flags.rate.is_some() {
            return generator.rate(payload);
        }
        let cost = self
            .costs
            .get(&(generator.kernel(id).name(), payload.bytes()))
            .copied()
            .unwrap_or_else(|| self.guess_cost(payload));
        generator.rate(payload).min(Rate::filling(payload, cost * 5 / 3))
    }

    /// What a round might cost the slowest kernel: 200 ns for each frame, and 0.5 ns for each of its bytes.
    fn guess_cost(&self, payload: PayloadSize) -> Time {
        let lines: u64 = self.trees.iter().map(|tree| tree.lines.len() as u64).sum();
        Time::from_picos(200_000 + 500 * payload.bytes() as u64) * lines
    }

    fn note_cost(&mut self, setup: &Setup, readings: &Readings) {
        let busy = readings.spent.iter().sum::<Duration>() - self.totals.readings.spent.iter().sum();
        self.costs.insert((setup.kernel.name(), setup.payload.bytes()), Time::from(busy) / setup.round_count());
    }

    fn record(&mut self, id: EpisodeId, setup: &Setup, outcome: &Outcome) {
        let report = Report::new(&self.generator.plan, setup, outcome);
        let period = setup.timing.period;
        let totals = &mut self.totals;
        totals.episodes += 1;
        totals.delivered_bytes += report.totals.delivered * setup.payload.bytes() as u64;
        if !totals.kernels.contains(&setup.kernel.name()) {
            totals.kernels.push(setup.kernel.name());
        }
        // An episode that was stopped early reports only the faults that it reached.
        let kinds = || setup.faults.all().iter().map(|fault| fault.effect.name());
        for kind in report.faults.iter().filter_map(|ran| kinds().find(|&kind| kind == ran.kind)) {
            match totals.faults.iter_mut().find(|(known, _)| *known == kind) {
                Some((_, count)) => *count += 1,
                None => totals.faults.push((kind, 1)),
            }
        }

        let ends: Vec<_> =
            outcome.trees.iter().flat_map(|ports| ports.values()).filter_map(|port| port.end.as_ref()).collect();
        for (position, ((_, flow), seconds)) in totals.flows.iter_mut().zip(&mut self.seconds).enumerate() {
            // A connection's two ends are neighbours, and each sends what the other receives.
            let seen = ends[position];
            let sent = ends[position ^ 1].sent;
            for (window, first) in seen.windows.iter().zip((0..sent).step_by(setup.window_rounds as usize)) {
                let rounds = setup.window_rounds.min(sent - first);
                seconds.add(period * rounds, rounds, window.errored);
            }
            flow.digest.0 = mix(flow.digest.0, seen.tally.digest);
            flow.add_episode(sent, seen, seconds.availability());
        }

        if report.verdict == Verdict::Fail {
            totals.failed_episodes += 1;
            let evidence = Evidence::new(&self.generator, id, self.index, setup, &report);
            // If the last failure is not yet collected, this evidence is dropped. `failed_episodes` still fails the
            // soak.
            let _ = self.mailbox.failures.push((evidence, report));
        }
    }
}
