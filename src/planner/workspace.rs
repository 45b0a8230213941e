//! What one thread of a search works with, and the checks that it makes on a group.

use super::draft::{DraftGroup, Member, primaries, protections};
use super::graph::SpanSet;
use super::problem::Problem;
use super::router::{Route, Router};
use crate::base::hash::SeededRng;
use crate::base::units::Time;
use crate::plan::{Connection, Forest, Group, MOST_PER_GROUP, Plan, Rule, SpanId, Table, Tree};

/// One thread's tools. The sets hold nothing from one call to the next.
pub struct Workspace<'a> {
    pub problem: &'a Problem,
    pub router: Router<'a>,
    pub rng: SeededRng,
    pub working: SpanSet,
    pub spare: SpanSet,
    pub own: SpanSet,
    /// A plan of one group, so that a draft is judged by the very code that checks and wires plans.
    trial: Option<Plan>,
}

impl<'a> Workspace<'a> {
    /// What judging a member costs, in the router's units of work.
    const TRIAL_WORK: u64 = 150;

    pub fn new(problem: &'a Problem, seed: u64) -> Self {
        let [working, spare, own] = [(); 3].map(|()| SpanSet::new(&problem.graph));
        Self {
            problem,
            router: Router::new(&problem.graph),
            rng: SeededRng::new(seed),
            working,
            spare,
            own,
            trial: None,
        }
    }

    pub fn draft(&mut self, members: Vec<Member>) -> DraftGroup {
        self.spare.clear();
        let spare = protections(&members).filter(|hop| self.spare.insert(hop.span));
        let cost = primaries(&members).chain(spare).map(|hop| self.problem.graph.costs[hop.span]).sum();
        DraftGroup { members, cost }
    }

    /// Whether `members` keep the disjointness `rule`, and are few enough.
    pub fn keeps_rule(&mut self, rule: Rule, members: &[Member]) -> bool {
        self.working.clear();
        members.len() <= MOST_PER_GROUP
            && primaries(members).all(|hop| self.working.insert(hop.span))
            && (rule == Rule::Relaxed || !protections(members).any(|hop| self.working.has(hop.span)))
    }

    /// The cycles that would stop `members` from decoding. A ring with a separation point is none.
    pub fn cycles(&mut self, members: &[Member]) -> Vec<Vec<SpanId>> {
        let trial = self.trial(members);
        trial.groups.values().flat_map(|group| Forest::of(trial, group).cycles()).collect()
    }

    /// The worst hitless latency among `members`, which form no cycle.
    pub fn latency(&mut self, members: &[Member]) -> Time {
        self.router.work += 3 * Self::TRIAL_WORK * members.len() as u64;
        Tree::all(self.trial(members), Time::ZERO).iter().map(Tree::latency).max().unwrap_or_default()
    }

    pub fn meets_latency_bound(&mut self, members: &[Member]) -> bool {
        self.problem.max_latency.is_none_or(|most| self.latency(members) <= most)
    }

    fn trial(&mut self, members: &[Member]) -> &Plan {
        self.router.work += Self::TRIAL_WORK * members.len() as u64;
        let trial = self.trial.get_or_insert_with(|| self.problem.graph.network.clone());
        let connection = |member: &Member| {
            let Route { primary, protection } = Route::clone(&member.route);
            Connection { name: String::new(), nodes: self.problem.demands[member.id].ends, primary, protection }
        };
        trial.connections = members.iter().map(connection).collect();
        let group = Group { name: String::new(), rule: Rule::Relaxed, connections: trial.connections.ids().collect() };
        trial.groups = Table::from_iter([group]);
        trial
    }
}
