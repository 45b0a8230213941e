//! The searches that make up a job: how much work each is given, and how far the whole job has come.

use super::Request;
use super::cooling::CoolingSchedule;
use super::graph::Cost;
use super::problem::Problem;
use crate::plan::Rule;

/// One search. A job runs each at most once, however many schemes build on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Sharing,
    Conversion(Rule),
    Redesign(Rule),
    HotStandby,
    Trails,
    Rings,
    Diversity,
    ExtendedDiversity,
    OnePlusNRing,
    OnePlusN,
    G1PlusN,
}

impl Stage {
    /// Its work, against that of the other stages.
    fn share(self) -> f64 {
        match self {
            Self::Sharing | Self::Conversion(_) => 0.15,
            Self::Redesign(Rule::Strict) => 0.7,
            // It starts from the finished strict plan, so it needs less.
            Self::Redesign(Rule::Relaxed) => 0.35,
            Self::HotStandby => 0.5,
            Self::Trails => 1.0,
            Self::Rings | Self::G1PlusN => 0.5,
            Self::Diversity | Self::ExtendedDiversity => 0.3,
            Self::OnePlusN | Self::OnePlusNRing => 1.0,
        }
    }

    pub fn schedule(self, problem: &Problem, request: &Request) -> CoolingSchedule {
        // The first 60 connections get enough work for a small network to settle. Further ones get less, and past 5,000
        // none, which bounds the time that a large network takes.
        let connections = problem.demands.len().min(5_000) as f64;
        let work = (connections.min(60.0) * 6e6 + connections * 1.3e6) * self.share() * request.effort;

        // At first a move may waste about a span and a half, whatever the scale of the network.
        let hops = || problem.demands.values().flat_map(|demand| &demand.shortest);
        let length: Cost = hops().map(|hop| problem.graph.costs[hop.span]).sum();
        let mean_span = length.0 / hops().count() as i64;
        CoolingSchedule::new(request.seed, work as u64, Cost(mean_span * 3 / 2))
    }
}

/// Runs the stages of a job, and reports their progress as one.
pub struct Stages<'a> {
    pub problem: &'a Problem,
    pub request: &'a Request,
    progress: &'a mut dyn FnMut(f64),
    /// The sum of the shares of the stages that have finished.
    share_done: f64,
    total_share: f64,
}

impl<'a> Stages<'a> {
    /// For a job of the `expected` stages. One that is listed twice counts once.
    pub fn new(
        problem: &'a Problem,
        request: &'a Request,
        expected: &[Stage],
        progress: &'a mut dyn FnMut(f64),
    ) -> Self {
        let distinct = expected.iter().enumerate().filter(|(place, stage)| !expected[..*place].contains(stage));
        let total_share = distinct.map(|(_, stage)| stage.share()).sum();
        Self { problem, request, progress, share_done: 0.0, total_share }
    }

    /// Runs `search` with the schedule of `stage`. It is to tell its last argument the share of it that is done.
    pub fn run<T>(
        &mut self,
        stage: Stage,
        search: impl FnOnce(&Problem, CoolingSchedule, &mut dyn FnMut(f64)) -> T,
    ) -> T {
        let schedule = stage.schedule(self.problem, self.request);
        let mut progress = |of_stage| (self.progress)((self.share_done + of_stage * stage.share()) / self.total_share);
        let found = search(self.problem, schedule, &mut progress);
        progress(1.0);
        self.share_done += stage.share();
        found
    }
}
