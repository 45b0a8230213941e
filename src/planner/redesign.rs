//! An extension of the paper: a connection that joins a group chooses both its paths to suit that group.
//!
//! Its protection path pays nothing for spans that the group's protection takes already. In a strict group the
//! cheapest such path never leaves a coding tree to come back to it, since staying on the tree is free. So no cycle can
//! form, and only relaxed groups need to be checked for one.

use std::sync::Arc;

use super::anneal::Grouping;
use super::cycles;
use super::draft::{DraftGroup, Member, primaries, protections};
use super::graph::Cost;
use super::problem::Problem;
use super::router::Route;
use super::workspace::Workspace;
use crate::plan::{ConnectionId, Hop, MOST_PER_GROUP, Rule, Scheme};

/// The rules for grouping connections whose paths are free to change.
pub struct Redesign<'a> {
    pub problem: &'a Problem,
    pub rule: Rule,
}

/// These methods route a connection into a group. They expect the group's primary spans in the workspace's `working`
/// set, and its protection spans in `spare`. Each returns what it found with what that adds to the group's cost.
impl Redesign<'_> {
    /// Both paths of `id`, if together they add less than `below`.
    fn route(
        &self,
        workspace: &mut Workspace,
        members: &[Member],
        id: ConnectionId,
        below: Cost,
    ) -> Option<(Route, Cost)> {
        // The path that is chosen first may block the best choice for the other, so each goes first half the time.
        if workspace.rng.one_in(2) {
            let (primary, working) = self.primary(workspace, members, id, &[], below)?;
            let (protection, spare) = self.protection(workspace, members, id, &primary, below - working)?;
            Some((Route { primary, protection }, working + spare))
        } else {
            let (protection, spare) = self.protection(workspace, members, id, &[], below - self.least_cost(id))?;
            let (primary, working) = self.primary(workspace, members, id, &protection, below - spare)?;
            Some((Route { primary, protection }, working + spare))
        }
    }

    /// The shortest primary that the rule allows and that keeps off the connection's `other` path.
    fn primary(
        &self,
        workspace: &mut Workspace,
        members: &[Member],
        id: ConnectionId,
        other: &[Hop],
        below: Cost,
    ) -> Option<(Vec<Hop>, Cost)> {
        workspace.keep_off(id, other);
        workspace.bar_to_primary(id, self.rule, members);
        let Workspace { router, working, spare, own, .. } = workspace;
        let closed = |span| working.has(span) || own.has(span) || (self.rule == Rule::Strict && spare.has(span));
        let demand = &self.problem.demands[id];
        // If nothing blocks the shortest path in the whole network, no search can do better.
        if !demand.shortest.iter().any(|hop| closed(hop.span)) {
            let cost = self.least_cost(id);
            return (cost < below).then(|| (demand.shortest.clone(), cost));
        }
        router.cheapest(demand.ends, below, |exit| if closed(exit.hop.span) { None } else { Some(exit.cost) })
    }

    /// The protection path that needs least new fibre, that the rule allows, and that keeps off the `other` path.
    fn protection(
        &self,
        workspace: &mut Workspace,
        members: &[Member],
        id: ConnectionId,
        other: &[Hop],
        below: Cost,
    ) -> Option<(Vec<Hop>, Cost)> {
        workspace.keep_off(id, other);
        if self.rule == Rule::Strict {
            workspace.bar_to_protection(members);
        }
        let Workspace { router, working, spare, own, .. } = workspace;
        router.cheapest(self.problem.demands[id].ends, below, |exit| {
            let span = exit.hop.span;
            if own.has(span) || (self.rule == Rule::Strict && working.has(span)) {
                None
            } else if spare.has(span) {
                Some(Cost::ZERO)
            } else {
                Some(exit.cost)
            }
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
        // About what filling the two sets takes, in the router's units of work.
        workspace.router.work += 2 * group.members.len() as u64;
        workspace.working.set(primaries(&group.members));
        workspace.spare.set(protections(&group.members));
        let (route, added) = self.route(workspace, &group.members, id, below)?;
        let newcomer = Member { id, route: Arc::new(route) };
        let members: Vec<_> = group.members.iter().cloned().chain([newcomer]).collect();
        if self.rule == Rule::Relaxed && cycles::has_cycle(workspace, &members) {
            return None;
        }
        if added >= below || !workspace.meets_latency_bound(&members) {
            return None;
        }
        Some(DraftGroup { members, cost: group.cost + added })
    }

    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup> {
        // Fewer members never take longer, unless that moves the root of a tree.
        let has_a_root = self.problem.graph.network.scheme == Scheme::G1PlusN;
        (!has_a_root || workspace.meets_latency_bound(&members)).then(|| workspace.draft(members))
    }
}
