//! What one thread of a search works with, and the checks that it makes on a group.

use super::draft::{DraftGroup, Member, primaries, protections};
use super::graph::{Cost, SpanSet};
use super::latency::Limit;
use super::problem::Problem;
use super::router::{Route, Router};
use crate::base::hash::SeededRng;
use crate::base::units::Time;
use crate::plan::{
    Connection, ConnectionId, Forest, Group, GroupId, Hop, MOST_PER_GROUP, Plan, Rule, SpanId, Table, Tree,
};

/// One thread's router, random numbers and scratch space, which are kept so that a search need not allocate them anew.
///
/// The three span sets are scratch: any function that is handed the workspace may overwrite them.
pub struct Workspace<'a> {
    pub problem: &'a Problem,
    pub router: Router<'a>,
    pub rng: SeededRng,
    /// For the spans of a group's primaries.
    pub working: SpanSet,
    /// For the spans of a group's protection paths.
    pub spare: SpanSet,
    /// For the spans that the path being routed must keep off, such as those of its connection's other path.
    pub own: SpanSet,
    /// A plan of one group, so that a draft is judged by the very code that checks and wires plans.
    trial: Option<Plan>,
}

impl<'a> Workspace<'a> {
    /// What putting one member into the trial plan costs, in the router's units of work.
    const TRIAL_WORK: u64 = 150;

    pub fn new(problem: &'a Problem, seed: u64) -> Self {
        Self {
            problem,
            router: Router::new(&problem.graph),
            rng: SeededRng::new(seed),
            working: SpanSet::new(&problem.graph),
            spare: SpanSet::new(&problem.graph),
            own: SpanSet::new(&problem.graph),
            trial: None,
        }
    }

    /// `members` as a group, with its cost worked out. It does not check that they can be one.
    pub fn draft(&mut self, members: Vec<Member>) -> DraftGroup {
        let costs = &self.problem.graph.costs;
        let mut cost: Cost = primaries(&members).map(|hop| costs[hop.span]).sum();
        self.spare.clear();
        for hop in protections(&members) {
            if self.spare.insert(hop.span) {
                cost += costs[hop.span];
            }
        }
        DraftGroup { members, cost }
    }

    /// Whether `members` keep the disjointness `rule`, have one rate, and are few enough for one group.
    pub fn keeps_rule(&mut self, rule: Rule, members: &[Member]) -> bool {
        if members.len() > MOST_PER_GROUP || members.iter().any(|it| !self.problem.have_one_rate(it.id, members[0].id))
        {
            return false;
        }
        self.working.clear();
        let primaries_are_disjoint = primaries(members).all(|hop| self.working.insert(hop.span));
        if !primaries_are_disjoint {
            return false;
        }
        let keeps_off_primaries = || !protections(members).any(|hop| self.working.has(hop.span));
        (rule == Rule::Relaxed || keeps_off_primaries()) && self.keeps_risks(rule, members)
    }

    /// Whether `members`, which must keep `rule` for single spans, keep it for risks too.
    pub fn keeps_risks(&mut self, rule: Rule, members: &[Member]) -> bool {
        if !self.problem.graph.network.risks.claims_any() {
            return true;
        }
        let trial = self.trial_plan(members);
        trial.groups[GroupId(0)].rule = rule;
        trial.groups_keep_risks()
    }

    /// Fills `own` with the spans that one path of `id` must keep off, given its `other` path.
    pub fn keep_off(&mut self, id: ConnectionId, other: &[Hop]) {
        self.own.set(other);
        self.own.extend(self.problem.in_same_risk(id, other));
    }

    /// Adds to `own` what the risks of `members` bar to a primary of `id` that is to join them.
    pub fn bar_to_primary(&mut self, id: ConnectionId, rule: Rule, members: &[Member]) {
        let Self { problem, own, .. } = self;
        for member in members.iter().filter(|_| problem.graph.network.risks.claims_any()) {
            let Route { primary, protection } = &*member.route;
            own.extend(problem.in_same_risk(id, primary).chain(problem.in_same_risk(member.id, primary)));
            if rule == Rule::Strict {
                own.extend(problem.in_same_risk(id, protection));
            }
        }
    }

    /// The same for a protection path, in a strict group.
    pub fn bar_to_protection(&mut self, members: &[Member]) {
        let Self { problem, own, .. } = self;
        for member in members.iter().filter(|_| problem.graph.network.risks.claims_any()) {
            own.extend(problem.in_same_risk(member.id, &member.route.primary));
        }
    }

    /// The cycles that would stop `members` from decoding. A ring with a separation point does not count as one.
    pub fn cycles(&mut self, members: &[Member]) -> Vec<Vec<SpanId>> {
        let trial = &*self.trial_plan(members);
        trial.groups.values().flat_map(|group| Forest::of(trial, group).cycles()).collect()
    }

    /// Whether `members`, which must form no cycle, keep within the bounds on latency as a group.
    pub fn meets_latency_bound(&mut self, members: &[Member]) -> bool {
        let Limit { bounds, stagger, .. } = self.problem.limit;
        if !self.problem.bounds_any(members.iter().map(|member| member.id)) {
            return true;
        }
        self.router.work += 3 * Self::TRIAL_WORK * members.len() as u64;
        let trees = Tree::all(self.trial_plan(members), Time::ZERO);
        trees.iter().all(|tree| if stagger { tree.can_keep(bounds) } else { tree.keeps(bounds) })
    }

    /// The network with `members` as its only connections and its only group.
    fn trial_plan(&mut self, members: &[Member]) -> &mut Plan {
        self.router.work += Self::TRIAL_WORK * members.len() as u64;
        let trial = self.trial.get_or_insert_with(|| self.problem.graph.network.clone());
        let connection = |member: &Member| {
            let Route { primary, protection } = Route::clone(&member.route);
            let demand = &self.problem.demands[member.id];
            Connection {
                service: demand.service,
                exposed_to: demand.exposed_to.clone(),
                one_way: trial.scheme.is_one_way(),
                starts: self.problem.limit.stagger.then_some([Time::ZERO; 2]),
                ..Connection::new(String::new(), demand.ends, primary, protection)
            }
        };
        trial.connections = members.iter().map(connection).collect();
        let mut group = Group::new(String::new(), Rule::Relaxed, trial.connections.ids().collect());
        // While rings are searched for, each member has the whole of its ring for its protection.
        if self.problem.graph.is_ring(&members[0].route.protection) {
            group.ring.clone_from(&members[0].route.protection);
        }
        trial.groups = Table::from_iter([group]);
        trial
    }
}
