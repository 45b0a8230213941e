//! Networks in, plans out.
//!
//! [`plan`] goes through these stages:
//!
//! 1. [`prepare`] finds each connection's shortest path and its cheapest pair of disjoint paths.
//! 2. [`shared`] routes the connections for shared path protection, unless the input has its paths already.
//! 3. [`convert`] puts those paths into coding groups, as the paper does, with its elimination of [`cycles`]. If asked,
//!    [`exact`] then proves or improves that grouping with an integer program.
//! 4. [`redesign`] changes groups and paths together, unless the paths are to be kept.
//!
//! Stages 3 and 4 use the same search, [`anneal`], with different rules for what may join a group.

mod anneal;
mod convert;
mod cooling;
mod cycles;
mod draft;
mod exact;
mod graph;
mod latency;
mod pool;
mod prepare;
mod prices;
mod problem;
mod redesign;
mod router;
mod shared;
mod summary;
#[cfg(test)]
mod tests;
mod workspace;

use std::time::{Duration, Instant};

use self::anneal::Grouping;
use self::convert::Conversion;
use self::cooling::CoolingSchedule;
pub use self::cycles::Steps;
use self::draft::{DraftGroup, Member, total_cost};
pub use self::exact::Proof;
use self::graph::Cost;
use self::prepare::Prepared;
use self::problem::Problem;
use self::redesign::Redesign;
use self::shared::Routes;
pub use self::summary::Summary;
use self::workspace::Workspace;
use crate::base::error::{Error, Result};
use crate::base::units::{Memory, Time};
use crate::network::Source;
use crate::plan::{Connection, Group, Plan, Rule};

/// What the user asks of the planner.
#[derive(Clone, Copy)]
pub struct Request {
    pub rule: Rule,
    /// Stop at the paper's conversion.
    pub keep_paths: bool,
    pub eliminate_cycles: bool,
    pub exact: Option<ExactLimits>,
    pub max_latency: Option<Time>,
    pub seed: u64,
    /// Multiplies the work of every search.
    pub effort: f64,
}

#[derive(Clone, Copy)]
pub struct ExactLimits {
    pub time: Time,
    pub memory: Memory,
}

/// The searches, which each get a share of the work.
#[derive(Clone, Copy)]
enum Stage {
    Sharing,
    Conversion,
    Redesign(Rule),
}

impl Stage {
    /// Its part of the work. The three stages of a strict plan add up to 1.
    fn share(self) -> f64 {
        match self {
            Self::Sharing | Self::Conversion => 0.15,
            Self::Redesign(Rule::Strict) => 0.7,
            // It starts from the finished strict plan, so it needs less.
            Self::Redesign(Rule::Relaxed) => 0.35,
        }
    }

    fn schedule(self, problem: &Problem, request: &Request) -> CoolingSchedule {
        // The first 60 connections get enough work for a small network to settle. Further ones get less, and past 5,000
        // none, which bounds the time that a large network takes.
        let connections = problem.demands.len().min(5_000) as f64;
        let work = (connections.min(60.0) * 6e6 + connections * 1.3e6) * self.share() * request.effort;

        // At first a move may waste about a span and a half, whatever the scale of the network.
        let hops = || problem.demands.values().flat_map(|demand| &demand.shortest);
        let length: Cost = hops().map(|hop| problem.graph.costs[hop.span]).sum();
        let mean_span = length.0 / hops().count() as i64;
        CoolingSchedule { seed: request.seed, work: work as u64, first_threshold: Cost(mean_span * 3 / 2) }
    }
}

/// Makes a plan that keeps every rule. `progress` is told the share done.
pub fn plan(source: Source, request: &Request, progress: &mut dyn FnMut(f64)) -> Result<(Plan, Summary)> {
    let Prepared { problem, input, given } = Prepared::new(source, request)?;
    let total_share = total_share(request, given.is_some());
    let mut planner = Planner { problem: &problem, request, progress, share_done: 0.0, total_share, deadline: None };

    let routes = match given {
        Some(routes) => routes,
        None => planner.stage(Stage::Sharing, shared::solve),
    };
    let mut converted = planner.convert(&input, &routes, Rule::Strict, None);
    let mut best = planner.redesign(Rule::Strict, &converted.groups, None);
    if request.rule == Rule::Relaxed {
        // Strict groups keep the relaxed rule too. Going on from them ensures that a relaxed plan is never dearer.
        converted = planner.convert(&input, &routes, Rule::Relaxed, Some(converted.groups));
        best = planner.redesign(Rule::Relaxed, &converted.groups, Some(best));
    }

    let converted_plan = assemble(&problem, &input, &routes, &converted.groups);
    // Reading the plan back holds it to every rule, as it would be if a user had written it.
    let plan = Plan::from_json(&assemble(&problem, &input, &routes, &best).to_json())
        .map_err(|cause| Error::failure(format!("the planner made a plan that fails its check: {cause}")))?;

    let summary = Summary::new(&problem, &routes, &converted_plan, &plan, converted.steps, converted.proof);
    Ok((plan, summary))
}

/// The sum of the shares of the stages that will run, against which progress is measured.
fn total_share(request: &Request, has_routes: bool) -> f64 {
    let under = |rule| {
        let redesign = if request.keep_paths { 0.0 } else { Stage::Redesign(rule).share() };
        Stage::Conversion.share() + redesign
    };
    let mut total = under(Rule::Strict);
    if request.rule == Rule::Relaxed {
        total += under(Rule::Relaxed);
    }
    if !has_routes {
        total += Stage::Sharing.share();
    }
    total
}

/// The result of the paper's conversion.
struct Converted {
    groups: Vec<DraftGroup>,
    steps: Steps,
    proof: Option<Proof>,
}

/// Runs the stages, and reports their progress as that of one job.
struct Planner<'a> {
    problem: &'a Problem,
    request: &'a Request,
    progress: &'a mut dyn FnMut(f64),
    /// The sum of the shares of the stages that have finished.
    share_done: f64,
    total_share: f64,
    /// When the integer programs must all have stopped. It is set when the first of them starts.
    deadline: Option<Instant>,
}

impl Planner<'_> {
    /// Runs `search` with the schedule of `stage`.
    fn stage<T>(
        &mut self,
        stage: Stage,
        search: impl FnOnce(&Problem, CoolingSchedule, &mut dyn FnMut(f64)) -> T,
    ) -> T {
        let schedule = stage.schedule(self.problem, self.request);
        let mut progress = |of_stage| (self.progress)((self.share_done + of_stage * stage.share()) / self.total_share);
        let found = search(self.problem, schedule, &mut progress);
        self.share_done += stage.share();
        found
    }

    fn anneal(&mut self, stage: Stage, grouping: &impl Grouping, start: Vec<DraftGroup>) -> Vec<DraftGroup> {
        self.stage(stage, |problem, schedule, progress| anneal::improve(problem, grouping, start, schedule, progress))
    }

    /// Puts `routes` into groups. It starts from those that `input` came with, or from `earlier` ones if cheaper.
    fn convert(&mut self, input: &Plan, routes: &Routes, rule: Rule, earlier: Option<Vec<DraftGroup>>) -> Converted {
        let problem = self.problem;
        let conversion = Conversion { problem, routes, rule, eliminate_cycles: self.request.eliminate_cycles };
        let mut workspace = Workspace::new(problem, 0);

        let mut given = Vec::new();
        let mut steps_on_given = Steps::default();
        for ids in prepare::groups(input, routes) {
            given.extend(conversion.groups(&mut workspace, &ids, &mut steps_on_given));
        }
        let mut groups = self.anneal(Stage::Conversion, &conversion, cheaper(given, earlier));

        let mut proof = None;
        if let Some(limits) = self.request.exact {
            let (solved, how_far) = exact::convert(&conversion, groups, self.exact_limits(limits, rule));
            groups = solved;
            proof = Some(how_far);
        }

        // The search eliminated cycles from a great many groups that it then dropped. Only the final groups should
        // count, so they are formed once more. None of them evicts a connection, so evictions are counted from the
        // groups that were given.
        let mut steps = Steps { one_plus_one: steps_on_given.one_plus_one, ..Steps::default() };
        for group in &groups {
            let ids: Vec<_> = group.ids().collect();
            conversion.groups(&mut workspace, &ids, &mut steps);
        }
        Converted { groups, steps, proof }
    }

    /// The part of the user's `limits` that the integer program for `rule` may use.
    fn exact_limits(&mut self, limits: ExactLimits, rule: Rule) -> exact::Limits {
        let mut deadline = *self.deadline.get_or_insert_with(|| Instant::now() + limits.time.into());
        if rule != self.request.rule {
            // This is the strict program on the way to a relaxed one, for which it must leave half the time.
            deadline -= Duration::from(limits.time / 2);
        }
        exact::Limits { deadline, memory: limits.memory }
    }

    /// Improves the `converted` groups, or `earlier` ones if cheaper, by rerouting. `--keep-paths` forbids that.
    fn redesign(&mut self, rule: Rule, converted: &[DraftGroup], earlier: Option<Vec<DraftGroup>>) -> Vec<DraftGroup> {
        if self.request.keep_paths {
            return converted.to_vec();
        }
        let redesign = Redesign { problem: self.problem, rule };
        let mut workspace = Workspace::new(self.problem, 0);
        // The conversion lets a connection stand alone even if its given paths break `--max-latency`. So each lone
        // connection starts from its own best pair, which is known to keep the bound.
        let reroute_if_alone = |group: &DraftGroup| match group.members[..] {
            [Member { id, .. }] => redesign.alone(&mut workspace, id),
            _ => group.clone(),
        };
        let start = cheaper(converted.iter().map(reroute_if_alone).collect(), earlier);
        self.anneal(Stage::Redesign(rule), &redesign, start)
    }
}

/// The cheaper of two groupings, and `earlier` if they cost the same.
fn cheaper(groups: Vec<DraftGroup>, earlier: Option<Vec<DraftGroup>>) -> Vec<DraftGroup> {
    match earlier {
        Some(earlier) if total_cost(&earlier) <= total_cost(&groups) => earlier,
        _ => groups,
    }
}

/// `input` with these groups and their paths. A connection in none of them takes its paths from `routes`.
fn assemble(problem: &Problem, input: &Plan, routes: &Routes, drafts: &[DraftGroup]) -> Plan {
    let mut routes = routes.clone();
    let mut workspace = Workspace::new(problem, 0);
    let mut groups = Vec::new();
    for draft in drafts {
        for member in &draft.members {
            routes[member.id] = member.route.clone();
        }
        // A group is marked strict whenever it happens to be so, even in a relaxed plan, since that promises more.
        let rule = if workspace.keeps_rule(Rule::Strict, &draft.members) { Rule::Strict } else { Rule::Relaxed };
        let mut connections: Vec<_> = draft.ids().collect();
        connections.sort();
        groups.push(Group { name: String::new(), rule, connections });
    }
    groups.sort_by_key(|group| group.connections[0]);
    for (index, group) in groups.iter_mut().enumerate() {
        group.name = format!("g{}", index + 1);
    }
    let connections = input.connections.iter().map(|(id, connection)| Connection {
        primary: routes[id].primary.clone(),
        protection: routes[id].protection.clone(),
        ..connection.clone()
    });
    Plan { connections: connections.collect(), groups: groups.into_iter().collect(), ..input.clone() }
}
