//! 1+N on a ring: a group's ends lie on one ring that none of its primaries takes, and all of the ring is spare.
//!
//! A ring pays only once several connections share it, so a search that began with 1+1 would never form one. The first
//! search therefore gives every connection a ring, if it has the three disjoint paths that this takes. The second lets a
//! connection fall back on 1+1 where that is cheaper.

use std::sync::Arc;

use super::trail::Trail;
use super::{OnTrails, close_to_trail, new_member, starts_afresh, with_primaries};
use crate::plan::{ConnectionId, Hop, MOST_PER_GROUP, Plan, Rule, Scheme, Table};
use crate::planner::anneal::{self, Grouping};
use crate::planner::assemble;
use crate::planner::cooling::CoolingSchedule;
use crate::planner::draft::{DraftGroup, Member, primaries, total_cost};
use crate::planner::graph::Cost;
use crate::planner::prepare::Prepared;
use crate::planner::router::{Route, reversed};
use crate::planner::shared::Routes;
use crate::planner::workspace::Workspace;

/// No input has rings to keep, so `keep_paths` keeps just the primaries of those that join one.
pub fn design(prepared: &Prepared, keep_paths: bool, schedule: CoolingSchedule, progress: &mut dyn FnMut(f64)) -> Plan {
    let problem = &prepared.problem.part(Scheme::OnePlusNRing, prepared.problem.demands.ids());
    let kept = prepared.given.as_ref().filter(|_| keep_paths);
    let pairs = &kept.cloned().unwrap_or_else(|| problem.pairs());
    let protected = pairs.ids().filter(|&id| !pairs[id].protection.is_empty());
    let workspace = &mut Workspace::new(problem, 0);
    let half = CoolingSchedule { work: schedule.work / 2, ..schedule };

    let or_pairs = OnRings { trails: OnTrails { problem }, alone: pairs, keeps_primaries: kept.is_some() };
    let own_rings: Routes =
        pairs.ids().map(|id| or_pairs.own_ring(workspace, id).unwrap_or(pairs[id].clone())).collect();
    let only_rings = OnRings { trails: OnTrails { problem }, alone: &own_rings, keeps_primaries: kept.is_some() };
    let rings = anneal::group(problem, &only_rings, protected, half, &mut |done| progress(done / 2.0));

    let mut start = Vec::new();
    for ring in rings {
        let as_pairs: Vec<_> = ring.ids().map(|id| or_pairs.alone(workspace, id)).collect();
        start.extend(if total_cost(&as_pairs) <= ring.cost { as_pairs } else { vec![ring] });
    }
    let groups = anneal::improve(problem, &or_pairs, start, half, &mut |done| progress(0.5 + done / 2.0));

    let mut plan = Plan { scheme: Scheme::OnePlusNRing, ..assemble(problem, &prepared.input, pairs, &groups) };
    for id in plan.groups.ids() {
        let hops = plan.connections[plan.groups[id].connections[0]].protection.clone();
        if problem.graph.is_ring(&hops) {
            let ring = Trail::new(&problem.graph, hops);
            for &member in &plan.groups[id].connections {
                plan.connections[member].protection = ring.path(problem.demands[member].ends);
            }
            plan.groups[id].ring = ring.hops;
        }
    }
    plan
}

/// The rules for grouping connections on one ring. Each member has all of the ring, from its hub, for its protection.
struct OnRings<'a> {
    trails: OnTrails<'a>,
    /// The route of each connection in a group of its own.
    alone: &'a Table<ConnectionId, Arc<Route>>,
    keeps_primaries: bool,
}

impl OnRings<'_> {
    /// The cheapest primary and ring found for `id` by itself.
    fn own_ring(&self, workspace: &mut Workspace, id: ConnectionId) -> Option<Arc<Route>> {
        let demand = &self.trails.problem.demands[id];
        let to_try = [&self.alone[id].primary, &demand.shortest, &demand.pair.protection];
        let with_ring = |primary: &&Vec<Hop>| {
            workspace.keep_off(id, primary);
            let halves = workspace.router.pair_over(demand.ends, |span| !workspace.own.has(span))?;
            let ring = [halves.primary, reversed(&halves.protection)].concat();
            self.draft(workspace, [(id, &primary[..])].into_iter(), ring)
        };
        let found = to_try[..if self.keeps_primaries { 1 } else { 3 }].iter().filter(|path| !path.is_empty());
        Some(found.filter_map(with_ring).min_by_key(|group| group.cost)?.members.remove(0).route)
    }

    /// The group of these connections and primaries on `ring`, if that is one, and keeps the rules for risks and the
    /// bounds on latency.
    fn draft<'a>(
        &self,
        workspace: &mut Workspace,
        primaries: impl Iterator<Item = (ConnectionId, &'a [Hop])>,
        ring: Vec<Hop>,
    ) -> Option<DraftGroup> {
        let problem = self.trails.problem;
        if !problem.graph.is_ring(&ring) {
            return None;
        }
        let primaries: Vec<_> = primaries.collect();
        let ends: Vec<_> = primaries.iter().flat_map(|&(id, _)| problem.demands[id].ends).collect();
        let ring = Trail::ring(&problem.graph, ring, &ends).hops;
        let members: Vec<_> =
            primaries.into_iter().map(|(id, primary)| new_member(id, primary, ring.clone())).collect();
        // About what copying the paths takes, in the router's units of work.
        workspace.router.work += 30 * members.len() as u64;
        let fits = workspace.keeps_risks(Rule::Strict, &members) && workspace.meets_latency_bound(&members);
        fits.then(|| workspace.draft(members))
    }

    /// `None` for a connection under 1+1.
    fn ring(&self, members: &[Member]) -> Option<Trail> {
        let (graph, hops) = (&self.trails.problem.graph, &members[0].route.protection);
        graph.is_ring(hops).then(|| Trail::ring(graph, hops.clone(), self.trails.ends(members).as_flattened()))
    }
}

impl Grouping for OnRings<'_> {
    fn least_cost(&self, id: ConnectionId) -> Cost {
        self.trails.least_cost(id)
    }

    fn alone(&self, workspace: &mut Workspace, id: ConnectionId) -> DraftGroup {
        workspace.draft(vec![Member { id, route: self.alone[id].clone() }])
    }

    fn join(&self, workspace: &mut Workspace, group: &DraftGroup, id: ConnectionId, below: Cost) -> Option<DraftGroup> {
        let members = &group.members;
        if members.len() >= MOST_PER_GROUP || below <= self.least_cost(id) {
            return None;
        }
        workspace.router.work += 4 * members.len() as u64;
        let ring = self.ring(members)?;
        let (primary, ring) = if self.keeps_primaries {
            let primary = &self.alone[id].primary;
            workspace.working.set(primaries(members).chain(&ring.hops));
            if workspace.working.intersects(primary) {
                return None;
            }
            close_to_trail(workspace, with_primaries(members).chain([(id, &primary[..])]));
            (primary.clone(), self.trails.extended(workspace, members, ring, id, below - self.least_cost(id))?)
        } else {
            self.trails.route(workspace, members, ring, id, below)?
        };
        let joined = self.draft(workspace, with_primaries(members).chain([(id, &primary[..])]), ring.hops)?;
        (joined.cost - group.cost < below).then_some(joined)
    }

    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup> {
        if let Some(id) = starts_afresh(workspace, &members) {
            return Some(self.alone(workspace, id));
        }
        close_to_trail(workspace, with_primaries(&members));
        let ring = self.ring(&members)?.tightened(workspace, &self.trails.ends(&members));
        self.draft(workspace, with_primaries(&members), ring.hops)
    }
}
