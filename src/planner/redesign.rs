//! Past the paper: a connection that joins a group chooses both its paths to suit that group.
//!
//! Its protection rides free on the group's protection spans. In a strict group the cheapest such path never leaves a
//! tree to come back to it, so no cycle can form.

use std::sync::Arc;

use super::anneal::Grouping;
use super::cycles;
use super::draft::{DraftGroup, Member, primaries, protections};
use super::graph::Cost;
use super::problem::Problem;
use super::router::Route;
use super::workspace::Workspace;
use crate::plan::{ConnectionId, Hop, MOST_PER_GROUP, Rule};

pub struct Redesign<'a> {
    pub problem: &'a Problem,
    pub rule: Rule,
}

/// Both searches take the group's spans from the workspace's sets, and keep off the connection's `other` path.
impl Redesign<'_> {
    fn primary(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        other: &[Hop],
        below: Cost,
    ) -> Option<(Vec<Hop>, Cost)> {
        let Workspace { router, working, spare, own, .. } = workspace;
        own.set(other);
        let open = |span| !(working.has(span) || own.has(span) || (self.rule == Rule::Strict && spare.has(span)));
        let demand = &self.problem.demands[id];
        if demand.shortest.iter().all(|hop| open(hop.span)) {
            return (self.least_cost(id) < below).then(|| (demand.shortest.clone(), self.least_cost(id)));
        }
        router.cheapest(demand.ends, below, |exit| open(exit.hop.span).then_some(exit.cost))
    }

    fn protection(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        other: &[Hop],
        below: Cost,
    ) -> Option<(Vec<Hop>, Cost)> {
        let Workspace { router, working, spare, own, .. } = workspace;
        own.set(other);
        router.cheapest(self.problem.demands[id].ends, below, |exit| {
            let span = exit.hop.span;
            let closed = own.has(span) || (self.rule == Rule::Strict && working.has(span));
            (!closed).then(|| if spare.has(span) { Cost::ZERO } else { exit.cost })
        })
    }
}

impl Grouping for Redesign<'_> {
    fn least_cost(&self, id: ConnectionId) -> Cost {
        self.problem.graph.cost(&self.problem.demands[id].shortest)
    }

    fn alone(&self, workspace: &mut Workspace, id: ConnectionId) -> DraftGroup {
        workspace.draft(vec![Member { id, route: self.problem.demands[id].pair.clone() }])
    }

    fn join(&self, workspace: &mut Workspace, group: &DraftGroup, id: ConnectionId, below: Cost) -> Option<DraftGroup> {
        if group.members.len() >= MOST_PER_GROUP || below <= self.least_cost(id) {
            return None;
        }
        workspace.router.work += 2 * group.members.len() as u64;
        workspace.working.set(primaries(&group.members));
        workspace.spare.set(protections(&group.members));
        // Whichever path is chosen first may stand in the other's way, so they take turns.
        let ((primary, working), (protection, spare)) = if workspace.rng.below(2) == 0 {
            let first = self.primary(workspace, id, &[], below)?;
            let second = self.protection(workspace, id, &first.0, below - first.1)?;
            (first, second)
        } else {
            let first = self.protection(workspace, id, &[], below - self.least_cost(id))?;
            (self.primary(workspace, id, &first.0, below - first.1)?, first)
        };
        let newcomer = Member { id, route: Arc::new(Route { primary, protection }) };
        let members: Vec<_> = group.members.iter().cloned().chain([newcomer]).collect();
        let cyclic = self.rule == Rule::Relaxed
            && cycles::has_ring(workspace, &members)
            && !workspace.cycles(&members).is_empty();
        (working + spare < below && !cyclic && workspace.meets_latency_bound(&members))
            .then(|| DraftGroup { members, cost: group.cost + working + spare })
    }

    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup> {
        Some(workspace.draft(members))
    }
}
