//! The paper's conversion (section III-A): coding groups for paths that are given. Primaries stay, and protection
//! paths change only by cycle elimination.

use std::sync::Arc;

use super::anneal::Grouping;
use super::cycles::{self, Steps};
use super::draft::{DraftGroup, Member};
use super::graph::Cost;
use super::problem::Problem;
use super::router::Route;
use super::workspace::Workspace;
use crate::plan::{ConnectionId, Rule, Table};

/// The rules for grouping connections whose paths are given.
pub struct Conversion<'a> {
    pub problem: &'a Problem,
    /// The shared path protection solution.
    pub routes: &'a Table<ConnectionId, Arc<Route>>,
    pub rule: Rule,
    /// If not, connections whose protection paths form a cycle cannot be a group.
    pub eliminate_cycles: bool,
}

impl Conversion<'_> {
    /// What looking at a pair of connections costs, in the router's units of work.
    const PAIR_WORK: u64 = 2;

    /// `ids` on their given paths. They are sorted, so that cycle elimination gives one result for one set.
    fn given(&self, ids: impl IntoIterator<Item = ConnectionId>) -> Vec<Member> {
        let mut members: Vec<_> = ids.into_iter().map(|id| Member { id, route: self.routes[id].clone() }).collect();
        members.sort_by_key(|member| member.id);
        members
    }

    /// Whether the given paths of `id` keep the rule with those of all `others`.
    pub fn is_compatible(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        mut others: impl Iterator<Item = ConnectionId>,
    ) -> bool {
        workspace.working.set(&self.routes[id].primary);
        workspace.spare.set(&self.routes[id].protection);
        others.all(|other| {
            let Route { primary, protection } = &*self.routes[other];
            workspace.router.work += Self::PAIR_WORK;
            if workspace.working.intersects(primary) || !self.problem.have_one_rate(id, other) {
                return false;
            }
            match self.rule {
                Rule::Relaxed => true,
                Rule::Strict => !workspace.working.intersects(protection) && !workspace.spare.intersects(primary),
            }
        })
    }

    /// `ids` as one group, if they can all be in it.
    pub fn group(&self, workspace: &mut Workspace, ids: impl IntoIterator<Item = ConnectionId>) -> Option<DraftGroup> {
        let (draft, evicted) = self.try_group(workspace, self.given(ids), &mut Steps::default())?;
        evicted.is_empty().then_some(draft)
    }

    /// `ids` as one group as far as they can be, and the rest of them as 1+1.
    pub fn groups(&self, workspace: &mut Workspace, ids: &[ConnectionId], steps: &mut Steps) -> Vec<DraftGroup> {
        let mut groups = Vec::new();
        let left_out = match self.try_group(workspace, self.given(ids.iter().copied()), steps) {
            Some((group, evicted)) => {
                groups.push(group);
                evicted
            }
            None => ids.to_vec(),
        };
        for id in left_out {
            groups.push(self.alone(workspace, id));
        }
        groups
    }

    /// The group of `members`, and those that cycle elimination had to evict from it. `None` if they break the rule or
    /// the latency bound, or form a cycle that may not be eliminated.
    fn try_group(
        &self,
        workspace: &mut Workspace,
        mut members: Vec<Member>,
        steps: &mut Steps,
    ) -> Option<(DraftGroup, Vec<ConnectionId>)> {
        if members.is_empty() || !workspace.keeps_rule(self.rule, &members) {
            return None;
        }
        let mut evicted = Vec::new();
        if self.eliminate_cycles {
            evicted = cycles::eliminate(workspace, &mut members, steps);
        } else if cycles::has_cycle(workspace, &members) {
            return None;
        }
        // Cycle elimination takes no heed of risks.
        if !workspace.keeps_risks(self.rule, &members) || !workspace.meets_latency_bound(&members) {
            return None;
        }
        Some((workspace.draft(members), evicted))
    }
}

impl Grouping for Conversion<'_> {
    fn least_cost(&self, id: ConnectionId) -> Cost {
        self.problem.graph.cost(&self.routes[id].primary)
    }

    fn alone(&self, workspace: &mut Workspace, id: ConnectionId) -> DraftGroup {
        workspace.draft(self.given([id]))
    }

    fn join(&self, workspace: &mut Workspace, group: &DraftGroup, id: ConnectionId, below: Cost) -> Option<DraftGroup> {
        if !self.is_compatible(workspace, id, group.ids()) {
            return None;
        }
        self.group(workspace, group.ids().chain([id])).filter(|joined| joined.cost - group.cost < below)
    }

    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup> {
        self.group(workspace, members.iter().map(|member| member.id))
    }
}
