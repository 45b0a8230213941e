//! 1+N: strict coding groups in which the protection is a single [`trail`], with no branches, or else a [`ring`].
//!
//! It uses the same search as CPP, with its own rules for joining a group. Those change the trail as a whole, so during
//! the search each member holds the whole trail as its protection. At the end each is left with its own stretch of it.

pub mod ring;
mod trail;

use std::collections::HashMap;
use std::sync::Arc;

use self::trail::Trail;
use super::kept_paths::KeptPaths;
use crate::plan::{ConnectionId, Hop, MOST_PER_GROUP, NodeId, Plan, Rule, Scheme};
use crate::planner::anneal::{self, Grouping};
use crate::planner::assemble;
use crate::planner::cooling::CoolingSchedule;
use crate::planner::draft::{DraftGroup, Member, protections};
use crate::planner::graph::Cost;
use crate::planner::prepare::Prepared;
use crate::planner::problem::Problem;
use crate::planner::router::Route;
use crate::planner::workspace::Workspace;

pub fn design(prepared: &Prepared, keep_paths: bool, schedule: CoolingSchedule, progress: &mut dyn FnMut(f64)) -> Plan {
    let Prepared { problem, input, given } = prepared;
    let kept = given.as_ref().filter(|_| keep_paths);
    let routes = &kept.cloned().unwrap_or_else(|| problem.pairs());
    let protected = routes.ids().filter(|&id| !routes[id].protection.is_empty());
    let groups = if kept.is_some() {
        anneal::group(problem, &KeptPaths { problem, routes, has_shape: is_one_trail }, protected, schedule, progress)
    } else {
        let grouping = OnTrails { problem };
        let mut workspace = Workspace::new(problem, 0);
        let found = anneal::group(problem, &grouping, protected, schedule, progress);
        let finished = found.iter().flat_map(|group| grouping.finished(&group.members));
        finished.map(|members| workspace.draft(members)).collect()
    };
    Plan { scheme: Scheme::OnePlusN, ..assemble(problem, input, routes, &groups) }
}

/// Whether the members' protection paths lie along one trail, which has no branch and no gap and is not a ring.
fn is_one_trail(workspace: &mut Workspace, members: &[Member]) -> bool {
    // For each end of a span, known by the hop that arrives there, the hop by which paths go on.
    let mut onward = HashMap::new();
    for pair in members.iter().flat_map(|member| member.route.protection.windows(2)) {
        for (arriving, leaving) in [(pair[0], pair[1]), (pair[1].reversed(), pair[0].reversed())] {
            if *onward.entry(arriving).or_insert(leaving) != leaving {
                return false;
            }
        }
    }
    workspace.spare.clear();
    let spans = protections(members).filter(|hop| workspace.spare.insert(hop.span)).count();
    // With no branches, the paths form trails and rings. Only a trail has ends that lead nowhere, and it has two.
    onward.len() + 2 == 2 * spans && workspace.cycles(members).is_empty()
}

/// The rules for grouping connections along one trail.
struct OnTrails<'a> {
    problem: &'a Problem,
}

impl OnTrails<'_> {
    fn trail(&self, members: &[Member]) -> Trail {
        Trail::new(&self.problem.graph, members[0].route.protection.clone())
    }

    fn ends(&self, members: &[Member]) -> Vec<[NodeId; 2]> {
        members.iter().map(|member| self.problem.demands[member.id].ends).collect()
    }

    /// `members`, each protected by only its own stretch of their trail. Stretches that share no span, even through
    /// others, are separate trails, and so come as separate groups.
    fn finished(&self, members: &[Member]) -> Vec<Vec<Member>> {
        let trail = self.trail(members);
        let mut in_order: Vec<_> = members.iter().zip(self.ends(members)).collect();
        in_order.sort_by_key(|&(_, ends)| trail.stretch(ends).start);
        let mut groups = Vec::new();
        let mut reached = 0;
        for (member, ends) in in_order {
            let stretch = trail.stretch(ends);
            if stretch.start >= reached {
                groups.push(Vec::new());
            }
            reached = reached.max(stretch.end);
            let group = groups.last_mut().expect("the first stretch starts a group");
            group.push(new_member(member.id, &member.route.primary, trail.path(ends)));
        }
        groups
    }

    /// The group of these connections and primaries on `trail`, if it keeps the rules for risks and the bounds on latency.
    fn draft<'a>(
        &self,
        workspace: &mut Workspace,
        primaries: impl Iterator<Item = (ConnectionId, &'a [Hop])>,
        trail: &Trail,
    ) -> Option<DraftGroup> {
        let members: Vec<_> = primaries.map(|(id, primary)| new_member(id, primary, trail.hops.clone())).collect();
        // About what copying the paths takes, in the router's units of work.
        workspace.router.work += 20 * members.len() as u64;
        let is_quick_enough = !self.problem.bounds_any(members.iter().map(|member| member.id))
            || self.finished(&members).iter().all(|group| workspace.meets_latency_bound(group));
        (is_quick_enough && workspace.keeps_risks(Rule::Strict, &members)).then(|| workspace.draft(members))
    }

    /// A primary for `id`, and the `trail` of `members` with its ends on it, if together they add less than `below`.
    fn route(
        &self,
        workspace: &mut Workspace,
        members: &[Member],
        trail: Trail,
        id: ConnectionId,
        below: Cost,
    ) -> Option<(Vec<Hop>, Trail)> {
        let graph = &self.problem.graph;
        workspace.router.work += 4 * members.len() as u64;
        close_to_trail(workspace, with_primaries(members));
        let length = graph.cost(&trail.hops);

        // Whichever is routed first may block the best choice for the other, so each goes first some of the time.
        if workspace.rng.one_in(3) {
            let trail = self.extended(workspace, members, trail, id, below - self.least_cost(id))?;
            let added = graph.cost(&trail.hops) - length;
            Some((self.primary(workspace, members, id, &trail, below - added)?.0, trail))
        } else {
            let (primary, cost) = self.primary(workspace, members, id, &trail, below)?;
            close_to_trail(workspace, with_primaries(members).chain([(id, &primary[..])]));
            Some((primary, self.extended(workspace, members, trail, id, below - cost)?))
        }
    }

    /// The shortest primary for `id` that keeps off the workspace's `working` set and off `trail`.
    fn primary(
        &self,
        workspace: &mut Workspace,
        members: &[Member],
        id: ConnectionId,
        trail: &Trail,
        below: Cost,
    ) -> Option<(Vec<Hop>, Cost)> {
        workspace.keep_off(id, &trail.hops);
        workspace.bar_to_primary(id, Rule::Relaxed, members);
        let Workspace { router, working, own, .. } = workspace;
        router.cheapest(self.problem.demands[id].ends, below, |exit| {
            (!working.has(exit.hop.span) && !own.has(exit.hop.span)).then_some(exit.cost)
        })
    }

    /// The `trail` of `members` with both ends of `id` on it, if that adds less than `below`.
    fn extended(
        &self,
        workspace: &mut Workspace,
        members: &[Member],
        trail: Trail,
        id: ConnectionId,
        below: Cost,
    ) -> Option<Trail> {
        let graph = &self.problem.graph;
        let longest = graph.cost(&trail.hops) + below;
        let mut kept = self.ends(members).into_flattened();
        let mut ends = self.problem.demands[id].ends;
        workspace.rng.shuffle(&mut ends);
        // Both ends are kept from the start, so that bringing one onto the trail does not take the other off.
        kept.extend(ends);
        let trail = trail.visiting(workspace, ends[0], &kept, below)?;
        let left = longest - graph.cost(&trail.hops);
        trail.visiting(workspace, ends[1], &kept, left)
    }
}

fn new_member(id: ConnectionId, primary: &[Hop], protection: Vec<Hop>) -> Member {
    Member { id, route: Arc::new(Route { primary: primary.to_vec(), protection }) }
}

/// Fills the workspace's `working` set with the spans that a trail must keep off, beside these `primaries`.
fn close_to_trail<'a>(workspace: &mut Workspace, primaries: impl Iterator<Item = (ConnectionId, &'a [Hop])>) {
    workspace.working.clear();
    for (id, primary) in primaries {
        workspace.working.extend(primary.iter().map(|hop| hop.span).chain(workspace.problem.in_same_risk(id, primary)));
    }
}

fn with_primaries(members: &[Member]) -> impl Iterator<Item = (ConnectionId, &[Hop])> {
    members.iter().map(|member| (member.id, &member.route.primary[..]))
}

/// A connection that is left alone goes back to its own best paths half of the time. Returns it if it does so now.
fn starts_afresh(workspace: &mut Workspace, members: &[Member]) -> Option<ConnectionId> {
    let [lone] = members else { return None };
    workspace.rng.one_in(2).then_some(lone.id)
}

impl Grouping for OnTrails<'_> {
    fn least_cost(&self, id: ConnectionId) -> Cost {
        self.problem.graph.cost(&self.problem.demands[id].shortest)
    }

    fn alone(&self, workspace: &mut Workspace, id: ConnectionId) -> DraftGroup {
        workspace.draft(vec![Member { id, route: self.problem.demands[id].pair.clone() }])
    }

    fn join(&self, workspace: &mut Workspace, group: &DraftGroup, id: ConnectionId, below: Cost) -> Option<DraftGroup> {
        let members = &group.members;
        if members.len() >= MOST_PER_GROUP || below <= self.least_cost(id) {
            return None;
        }
        let (primary, trail) = self.route(workspace, members, self.trail(members), id, below)?;
        let joined = self.draft(workspace, with_primaries(members).chain([(id, &primary[..])]), &trail)?;
        (joined.cost - group.cost < below).then_some(joined)
    }

    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup> {
        if let Some(id) = starts_afresh(workspace, &members) {
            return Some(self.alone(workspace, id));
        }
        close_to_trail(workspace, with_primaries(&members));
        let trail = self.trail(&members).tightened(workspace, &self.ends(&members));
        self.draft(workspace, with_primaries(&members), &trail)
    }
}
