//! Coded path protection, from a shared path protection solution.
//!
//! 1. [`Conversion`] puts its paths into coding groups, as the paper does. If asked, [`exact`] then proves or improves
//!    that grouping with an integer program.
//! 2. [`Redesign`] changes groups and paths together, unless the paths are to be kept.
//!
//! Both use the same search, [`anneal`], with different rules for what may join a group.

use std::time::{Duration, Instant};

use crate::plan::{Plan, Rule};
use crate::planner::anneal::{self, Grouping};
use crate::planner::convert::Conversion;
use crate::planner::draft::{DraftGroup, Member, total_cost};
use crate::planner::redesign::Redesign;
use crate::planner::shared::Routes;
use crate::planner::stages::{Stage, Stages};
use crate::planner::workspace::Workspace;
use crate::planner::{ExactLimits, Proof, Request, Steps, exact, prepare};

/// The groups that were found under one rule.
pub struct Coded {
    pub converted: Converted,
    pub best: Vec<DraftGroup>,
}

/// The result of the paper's conversion.
pub struct Converted {
    pub groups: Vec<DraftGroup>,
    pub steps: Steps,
    pub proof: Option<Proof>,
}

/// The strict groups, and the relaxed ones if they were asked for.
pub struct Groupings {
    pub strict: Coded,
    pub relaxed: Option<Coded>,
}

/// The stages that [`design`] runs for one `rule`.
pub fn stages(rule: Rule, request: &Request) -> Vec<Stage> {
    if request.keep_paths {
        vec![Stage::Conversion(rule)]
    } else {
        vec![Stage::Conversion(rule), Stage::Redesign(rule)]
    }
}

/// Groups the connections of `input`, starting from `routes`. It goes on to relaxed groups if that is the `last_rule`.
pub fn design(stages: &mut Stages, input: &Plan, routes: &Routes, last_rule: Rule) -> Groupings {
    let mut planner = Planner { stages, input, routes, last_rule, deadline: None };
    let converted = planner.convert(Rule::Strict, None);
    let best = planner.redesign(Rule::Strict, &converted.groups, None);
    let strict = Coded { converted, best };

    // Strict groups keep the relaxed rule too. Going on from them ensures that a relaxed plan is never dearer.
    let relaxed = (last_rule == Rule::Relaxed).then(|| {
        let converted = planner.convert(Rule::Relaxed, Some(strict.converted.groups.clone()));
        let best = planner.redesign(Rule::Relaxed, &converted.groups, Some(strict.best.clone()));
        Coded { converted, best }
    });
    Groupings { strict, relaxed }
}

struct Planner<'a, 'job> {
    stages: &'a mut Stages<'job>,
    input: &'a Plan,
    routes: &'a Routes,
    last_rule: Rule,
    /// When the integer programs must all have stopped. It is set when the first of them starts.
    deadline: Option<Instant>,
}

impl Planner<'_, '_> {
    fn anneal(&mut self, stage: Stage, grouping: &impl Grouping, start: Vec<DraftGroup>) -> Vec<DraftGroup> {
        self.stages
            .run(stage, |problem, schedule, progress| anneal::improve(problem, grouping, start, schedule, progress))
    }

    /// Puts `routes` into groups. It starts from those that `input` came with, or from `earlier` ones if cheaper.
    fn convert(&mut self, rule: Rule, earlier: Option<Vec<DraftGroup>>) -> Converted {
        let Self { input, routes, .. } = *self;
        let problem = self.stages.problem;
        let conversion = Conversion { problem, routes, rule, eliminate_cycles: self.stages.request.eliminate_cycles };
        let mut workspace = Workspace::new(problem, 0);

        let mut given = Vec::new();
        let mut steps_on_given = Steps::default();
        for ids in prepare::groups(input, routes) {
            given.extend(conversion.groups(&mut workspace, &ids, &mut steps_on_given));
        }
        let mut groups = self.anneal(Stage::Conversion(rule), &conversion, cheaper(given, earlier));

        let mut proof = None;
        if let Some(limits) = self.stages.request.exact {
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
        if rule != self.last_rule {
            // This is the strict program on the way to a relaxed one, for which it must leave half the time.
            deadline -= Duration::from(limits.time / 2);
        }
        exact::Limits { deadline, memory: limits.memory }
    }

    /// Improves the `converted` groups, or `earlier` ones if cheaper, by rerouting. `--keep-paths` forbids that.
    fn redesign(&mut self, rule: Rule, converted: &[DraftGroup], earlier: Option<Vec<DraftGroup>>) -> Vec<DraftGroup> {
        if self.stages.request.keep_paths {
            return converted.to_vec();
        }
        let redesign = Redesign { problem: self.stages.problem, rule };
        let mut workspace = Workspace::new(self.stages.problem, 0);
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
