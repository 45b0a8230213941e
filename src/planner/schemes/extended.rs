//! Extended diversity coding: either path of a connection may merge into any of its group's sums, primaries' included.
//!
//! The two paths must end in sums that no other flows link, as a [`Code`] requires. So the first path is routed freely, and
//! the second keeps off the first and off all that the first is linked to.

use std::sync::Arc;

use crate::plan::{Code, ConnectionId, Hop, MOST_PER_GROUP, Rule};
use crate::planner::anneal::Grouping;
use crate::planner::draft::{DraftGroup, Member, primaries, protections};
use crate::planner::graph::Cost;
use crate::planner::problem::Problem;
use crate::planner::router::Route;
use crate::planner::shared::Routes;
use crate::planner::workspace::Workspace;

/// The rules for grouping one-way connections that have one destination.
pub struct Extended<'a> {
    pub problem: &'a Problem,
    /// The routes that connections must keep, if any.
    pub kept: Option<&'a Routes>,
}

fn paths(member: &Member) -> [&[Hop]; 2] {
    [&member.route.primary, &member.route.protection]
}

impl Extended<'_> {
    /// `members` as a group, which pays for each span once.
    fn draft(&self, workspace: &mut Workspace, members: Vec<Member>) -> DraftGroup {
        workspace.spare.clear();
        let spans = primaries(&members).chain(protections(&members)).filter(|hop| workspace.spare.insert(hop.span));
        DraftGroup { cost: spans.map(|hop| self.problem.graph.costs[hop.span]).sum(), members }
    }

    /// The path for `id` that needs least new fibre, if that is under `below`. It keeps off the `closed` paths, and follows
    /// any of the `open` ones from where it first meets that.
    fn path(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        [open, closed]: [&[&[Hop]]; 2],
        below: Cost,
    ) -> Option<(Vec<Hop>, Cost)> {
        let Workspace { router, working, spare, .. } = workspace;
        working.set(closed.iter().copied().flatten());
        working.extend(closed.iter().flat_map(|path| self.problem.in_same_risk(id, path)));
        spare.set(open.iter().copied().flatten());
        router.work += 2 * (open.len() + closed.len()) as u64;
        let way_on = |hop: Hop| open.iter().find_map(|path| Some(&path[path.iter().position(|&it| it == hop)?..]));
        let (mut path, cost) = router.cheapest(self.problem.demands[id].ends, below, |exit| match exit.hop.span {
            span if working.has(span) => None,
            span if spare.has(span) => way_on(exit.hop).map(|_| Cost::ZERO),
            _ => Some(exit.cost),
        })?;
        // Where two sums cross, it would be as cheap to change from one to the other.
        if let Some((place, rest)) = path.iter().enumerate().find_map(|(place, &hop)| Some((place, way_on(hop)?))) {
            path.splice(place.., rest.iter().copied());
        }
        Some((path, cost))
    }

    /// Both paths for `id` beside `members`, if together they add less than `below`.
    fn route(&self, workspace: &mut Workspace, members: &[Member], id: ConnectionId, below: Cost) -> Option<Route> {
        let code = Code::of(members.iter().map(paths)).ok()?;
        let all: Vec<_> = members.iter().flat_map(paths).collect();
        workspace.router.work += 20 * all.len() as u64;
        // The first path may block the best choice for the second, so half the time it is the one that merges with nothing.
        let sides = if workspace.rng.one_in(2) { [&all[..], &[]] } else { [&[], &all[..]] };
        let (first, cost) = self.path(workspace, id, sides, below)?;

        let its_sum = code.last_hops.iter().position(|hop| Some(hop) == first.last());
        let linked = its_sum.map_or(Vec::new(), |sum| code.linked_to(sum, None));
        let is_linked = |path: &&[Hop]| linked.iter().any(|&sum| path.last() == Some(&code.last_hops[sum]));
        let (mut closed, open): (Vec<_>, Vec<_>) = all.into_iter().partition(is_linked);
        closed.push(&first);
        let (second, _) = self.path(workspace, id, [&open, &closed], below - cost)?;
        let mut both = [first, second];
        both.sort_by_key(|path| self.problem.graph.cost(path));
        let [primary, protection] = both;
        Some(Route { primary, protection })
    }
}

impl Grouping for Extended<'_> {
    /// Both its paths may be in sums that are there already.
    fn least_cost(&self, _: ConnectionId) -> Cost {
        Cost::ZERO
    }

    fn alone(&self, workspace: &mut Workspace, id: ConnectionId) -> DraftGroup {
        let route = self.kept.map_or(&self.problem.demands[id].pair, |routes| &routes[id]);
        self.draft(workspace, vec![Member { id, route: route.clone() }])
    }

    fn join(&self, workspace: &mut Workspace, group: &DraftGroup, id: ConnectionId, below: Cost) -> Option<DraftGroup> {
        // N flows need N + 1 sums, and each sum needs a span of its own into the destination.
        let spans_in = self.problem.graph.exits[self.problem.demands[id].ends[1]].len();
        if group.members.len() >= MOST_PER_GROUP.min(spans_in - 1) {
            return None;
        }
        let route = match self.kept {
            Some(routes) => routes[id].clone(),
            None => Arc::new(self.route(workspace, &group.members, id, below)?),
        };
        let joined = self.draft(workspace, group.members.iter().cloned().chain([Member { id, route }]).collect());
        workspace.router.work += 20 * joined.members.len() as u64;
        let fits = joined.cost - group.cost < below
            && Code::of(joined.members.iter().map(paths)).is_ok()
            && workspace.keeps_risks(Rule::Strict, &joined.members)
            && workspace.meets_latency_bound(&joined.members);
        fits.then_some(joined)
    }

    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup> {
        Some(self.draft(workspace, members))
    }
}
