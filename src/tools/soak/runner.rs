//! A lane: one core's run of episodes, and the figures that it keeps of them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::queue::ArrayQueue;

use super::availability::Seconds;
use super::report::{Evidence, SoakFlow};
use super::{EpisodeId, Recipe, Soak};
use crate::base::hash::mix;
use crate::base::host::Core;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::line::Arena;
use crate::plan::{FlowId, Tree};
use crate::report::{Report, Verdict};
use crate::runtime::{self, Job, Meter, Outcome, Readings, Worker};
use crate::scenario::{ClockKind, Setup};

/// Where a lane leaves its news. It never waits for anyone to collect it.
pub struct Mailbox {
    /// Only the latest matter.
    pub figures: ArrayQueue<Figures>,
    pub failures: ArrayQueue<(Evidence, Report)>,
}

impl Mailbox {
    pub fn new() -> Self {
        Self { figures: ArrayQueue::new(1), failures: ArrayQueue::new(1) }
    }
}

/// A lane's figures since the start.
#[derive(Clone, Default)]
pub struct Figures {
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

pub struct Lane {
    recipe: Arc<Recipe>,
    index: u32,
    core: Core,
    trees: Vec<Tree>,
    arena: Arena,
    mailbox: Arc<Mailbox>,
    once: bool,
    figures: Figures,
    /// For each of `figures.flows`.
    seconds: Vec<Seconds>,
    /// What a round last cost this core, by kernel and payload size.
    costs: HashMap<(&'static str, usize), Time>,
}

impl Job for Lane {
    /// Its buffers, which stay resident until the soak's last sample of memory.
    type Output = Arena;

    fn prepare(&mut self) {
        self.arena.touch();
    }

    fn run(mut self, worker: &mut Worker) -> Option<Arena> {
        worker.meter = Some(Meter::new());
        while !(worker.draining || self.once && self.figures.episodes > 0) {
            let id = self.recipe.replay.unwrap_or(EpisodeId { lane: self.index, number: self.figures.episodes });
            let setup = worker
                .aside(|| Setup { cores: vec![self.core], ..self.recipe.episode(id, &self.trees, self.rate(id)) });
            let outcome = runtime::execute_here(&self.recipe.plan, &setup, &mut self.arena, worker)?;
            let (readings, elapsed) = (worker.meter.as_ref()?.readings, worker.epoch.elapsed());
            worker.aside(|| {
                self.note_cost(&setup, &readings);
                self.record(id, &setup, &outcome);
                (self.figures.readings, self.figures.elapsed) = (readings, elapsed);
                self.mailbox.figures.force_push(self.figures.clone());
            });
        }
        Some(self.arena)
    }
}

impl Lane {
    pub fn new(soak: &Soak, index: usize, trees: Vec<Tree>, arena: Arena, mailbox: Arc<Mailbox>) -> Self {
        let recipe = soak.recipe.clone();
        let ends = trees.iter().flat_map(|tree| &tree.ends);
        let flows: Vec<_> =
            ends.map(|end| end.sends.reversed()).map(|flow| (flow, SoakFlow::new(&recipe.plan, flow))).collect();
        Self {
            index: index as u32,
            core: recipe.base.cores[index],
            trees,
            arena,
            mailbox,
            once: recipe.replay.is_some() && soak.duration.is_none(),
            seconds: vec![Seconds::default(); flows.len()],
            figures: Figures { flows, ..Figures::default() },
            costs: HashMap::new(),
            recipe,
        }
    }

    /// On the real clock a rate must leave this core room to catch up: it aims at 60 % load.
    fn rate(&self, id: EpisodeId) -> Rate {
        let (payload, recipe) = (self.recipe.payload(id), &self.recipe);
        if recipe.base.clock == ClockKind::Virtual || recipe.flags.rate.is_some() {
            return recipe.rate(payload);
        }
        let cost = self
            .costs
            .get(&(recipe.kernel(id).name(), payload.bytes()))
            .copied()
            .unwrap_or_else(|| self.guess_cost(payload));
        recipe.rate(payload).min(Rate::filling(payload, cost * 5 / 3))
    }

    /// What a round might cost the slowest kernel.
    fn guess_cost(&self, payload: PayloadSize) -> Time {
        Time::from_picos(200_000 + 500 * payload.bytes() as u64)
            * self.trees.iter().map(|tree| tree.lines.len() as u64).sum::<u64>()
    }

    fn note_cost(&mut self, setup: &Setup, readings: &Readings) {
        let busy = readings.spent.iter().sum::<Duration>() - self.figures.readings.spent.iter().sum();
        self.costs.insert((setup.kernel.name(), setup.payload.bytes()), Time::from(busy) / setup.round_count());
    }

    fn record(&mut self, id: EpisodeId, setup: &Setup, outcome: &Outcome) {
        let (report, figures, period) =
            (Report::new(&self.recipe.plan, setup, outcome), &mut self.figures, setup.timing.period);
        figures.episodes += 1;
        figures.delivered_bytes += report.totals.delivered * setup.payload.bytes() as u64;
        if !figures.kernels.contains(&setup.kernel.name()) {
            figures.kernels.push(setup.kernel.name());
        }
        for kind in setup.faults.all()[..report.faults.len()].iter().map(|fault| fault.effect.name()) {
            match figures.faults.iter_mut().find(|(known, _)| *known == kind) {
                Some((_, count)) => *count += 1,
                None => figures.faults.push((kind, 1)),
            }
        }

        let ends: Vec<_> =
            outcome.trees.iter().flat_map(|ports| ports.values()).filter_map(|port| port.end.as_ref()).collect();
        for (position, ((_, flow), seconds)) in figures.flows.iter_mut().zip(&mut self.seconds).enumerate() {
            // A connection's two ends are neighbours, and each sends what the other receives.
            let (seen, sent) = (ends[position], ends[position ^ 1].sent);
            for (window, first) in seen.windows.iter().zip((0..sent).step_by(setup.window_rounds as usize)) {
                let rounds = setup.window_rounds.min(sent - first);
                seconds.add(period * rounds, rounds, window.errored);
            }
            flow.digest.0 = mix(flow.digest.0, seen.tally.digest);
            flow.add_episode(sent, seen, seconds.availability());
        }

        if report.verdict == Verdict::Fail {
            figures.failed_episodes += 1;
            let evidence = Evidence::new(&self.recipe, id, self.index, setup, &report);
            // If the last is not yet collected, the count above still tells of this one.
            let _ = self.mailbox.failures.push((evidence, report));
        }
    }
}
