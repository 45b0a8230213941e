//! Networks in, plans out.
//!
//! A [`network`] is routed for [`shared`] path protection, unless the input has its paths. That solution is
//! [`convert`]ed into coding groups, with the paper's elimination of [`cycles`], and [`exact`]ly if asked. Then groups
//! and paths are [`redesign`]ed together. Both searches [`anneal`].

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
    fn share(self) -> f64 {
        match self {
            Self::Sharing | Self::Conversion => 0.15,
            Self::Redesign(Rule::Strict) => 0.7,
            // It starts from a good plan.
            Self::Redesign(Rule::Relaxed) => 0.35,
        }
    }

    fn schedule(self, problem: &Problem, request: &Request) -> CoolingSchedule {
        // Enough for a small network to settle, and then a little for each connection.
        let connections = problem.demands.len().min(5_000) as f64;
        let work = (connections.min(60.0) * 6e6 + connections * 1.3e6) * self.share() * request.effort;
        let hops = problem.demands.values().flat_map(|demand| &demand.shortest);
        let mean_span = hops.clone().map(|hop| problem.graph.costs[hop.span]).sum::<Cost>().0 / hops.count() as i64;
        CoolingSchedule { seed: request.seed, work: work as u64, first_threshold: Cost(mean_span * 3 / 2) }
    }
}

/// Makes a plan that keeps every rule. `progress` is told the share done.
pub fn plan(source: Source, request: &Request, progress: &mut dyn FnMut(f64)) -> Result<(Plan, Summary)> {
    let Prepared { problem, input, given } = Prepared::new(source, request)?;
    // A relaxed plan goes on from the strict one, and so is never dearer.
    let rules = &[Rule::Strict, Rule::Relaxed][..=usize::from(request.rule == Rule::Relaxed)];
    let per_rule =
        |&rule| Stage::Conversion.share() + if request.keep_paths { 0.0 } else { Stage::Redesign(rule).share() };
    let whole = rules.iter().map(per_rule).sum::<f64>() + if given.is_none() { Stage::Sharing.share() } else { 0.0 };
    let mut planner = Planner { problem: &problem, request, progress, done: 0.0, whole, deadline: None };

    let routes = given.unwrap_or_else(|| planner.stage(Stage::Sharing, shared::solve));
    let (mut converted, mut best) = (None::<Converted>, None::<Vec<DraftGroup>>);
    for &rule in rules {
        let earlier = converted.take();
        let conversion = converted.insert(planner.convert(&input, &routes, rule, earlier));
        best = Some(match request.keep_paths {
            true => conversion.groups.clone(),
            false => planner.redesign(rule, &conversion.groups, best),
        });
    }
    let (converted, best) = converted.zip(best).expect("there is a rule");

    let [paper, plan] = [&converted.groups, &best].map(|groups| assemble(&problem, &input, &routes, groups));
    let plan = Plan::from_json(&plan.to_json())
        .map_err(|cause| Error::failure(format!("the planner made a plan that fails its check: {cause}")))?;

    let summary = Summary::new(&problem, &routes, [&paper, &plan], converted.steps, converted.proof);
    Ok((plan, summary))
}

struct Converted {
    groups: Vec<DraftGroup>,
    steps: Steps,
    proof: Option<Proof>,
}

struct Planner<'a> {
    problem: &'a Problem,
    request: &'a Request,
    progress: &'a mut dyn FnMut(f64),
    /// The shares of the stages that are done, and of them all.
    done: f64,
    whole: f64,
    /// Of the integer programs, from when the first starts.
    deadline: Option<Instant>,
}

impl Planner<'_> {
    fn stage<T>(
        &mut self,
        stage: Stage,
        search: impl FnOnce(&Problem, CoolingSchedule, &mut dyn FnMut(f64)) -> T,
    ) -> T {
        let before = self.done;
        self.done += stage.share();
        let progress = &mut |share| (self.progress)((before + share * stage.share()) / self.whole);
        search(self.problem, stage.schedule(self.problem, self.request), progress)
    }

    fn anneal(&mut self, stage: Stage, grouping: &impl Grouping, start: Vec<DraftGroup>) -> Vec<DraftGroup> {
        self.stage(stage, |problem, schedule, progress| anneal::improve(problem, grouping, start, schedule, progress))
    }

    /// Converts `routes`, starting from the groups that `input` came with or from an `earlier` conversion.
    fn convert(&mut self, input: &Plan, routes: &Routes, rule: Rule, earlier: Option<Converted>) -> Converted {
        let Self { problem, request, .. } = *self;
        let conversion = Conversion { problem, routes, rule, eliminate_cycles: request.eliminate_cycles };
        let (mut workspace, mut first_steps) = (Workspace::new(problem, 0), Steps::default());
        let given = prepare::groups(input, routes);
        let given = given.iter().flat_map(|ids| conversion.groups(&mut workspace, ids, &mut first_steps)).collect();
        let mut groups =
            self.anneal(Stage::Conversion, &conversion, cheaper(given, earlier.map(|earlier| earlier.groups)));

        let mut proof = None;
        if let Some(ExactLimits { time, memory }) = request.exact {
            let deadline = *self.deadline.get_or_insert_with(|| Instant::now() + time.into());
            // A strict program on the way to a relaxed one gets half the time.
            let deadline = if rule == request.rule { deadline } else { deadline - Duration::from(time / 2) };
            let solved = exact::convert(&conversion, groups, exact::Limits { deadline, memory });
            (groups, proof) = (solved.0, Some(solved.1));
        }
        let mut steps = Steps { one_plus_one: first_steps.one_plus_one, ..Steps::default() };
        for group in &groups {
            conversion.groups(&mut workspace, &Vec::from_iter(group.ids()), &mut steps);
        }
        Converted { groups, steps, proof }
    }

    fn redesign(&mut self, rule: Rule, converted: &[DraftGroup], earlier: Option<Vec<DraftGroup>>) -> Vec<DraftGroup> {
        let (redesign, mut workspace) = (Redesign { problem: self.problem, rule }, Workspace::new(self.problem, 0));
        // A given protection path may be too slow even as 1+1.
        let afresh = |group: &DraftGroup| match group.members[..] {
            [Member { id, .. }] => redesign.alone(&mut workspace, id),
            _ => group.clone(),
        };
        let start = cheaper(converted.iter().map(afresh).collect(), earlier);
        self.anneal(Stage::Redesign(rule), &redesign, start)
    }
}

fn cheaper(groups: Vec<DraftGroup>, rival: Option<Vec<DraftGroup>>) -> Vec<DraftGroup> {
    rival.filter(|rival| total_cost(rival) <= total_cost(&groups)).unwrap_or(groups)
}

/// `input` with these groups. A connection in none of them keeps its place in `routes`.
fn assemble(problem: &Problem, input: &Plan, routes: &Routes, drafts: &[DraftGroup]) -> Plan {
    let (mut routes, mut workspace) = (routes.clone(), Workspace::new(problem, 0));
    let mut groups = Vec::new();
    for DraftGroup { members, .. } in drafts {
        members.iter().for_each(|member| routes[member.id] = member.route.clone());
        let mut connections: Vec<_> = members.iter().map(|member| member.id).collect();
        connections.sort();
        groups.push((
            connections,
            if workspace.keeps_rule(Rule::Strict, members) { Rule::Strict } else { Rule::Relaxed },
        ));
    }
    groups.sort_by_key(|(connections, _)| connections[0]);
    let group = |(number, (connections, rule))| Group { name: format!("g{number}"), rule, connections };
    let connections = input.connections.iter().map(|(id, connection)| Connection {
        primary: routes[id].primary.clone(),
        protection: routes[id].protection.clone(),
        ..connection.clone()
    });
    Plan { connections: connections.collect(), groups: (1..).zip(groups).map(group).collect(), ..input.clone() }
}
