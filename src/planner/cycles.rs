//! The paper's cycle elimination procedure: section III-B, and the five steps of III-D.
//!
//! A *ring* is any closed loop of a group's protection spans. It is a *cycle*, which stops the group from decoding,
//! only if protection paths join its spans at every node. A node where none does is a *separation point*.
//!
//! 1. Take all traffic off the longest span on a ring, and send it round the rest of the ring.
//! 2. If that would put some protection path on its own primary, try the next longest span, and so on.
//! 3. If no span can be emptied but each ring has a separation point, let the rings stand.
//! 4. Otherwise reroute one protection path off the cycle, over new spans.
//! 5. If that fails too, take a connection out of the group and protect it as 1+1.
//!
//! Steps 1 and 2 come first even where a separation point would let a ring stand, since they save fibre. In a strict
//! group no primary lies on a ring, so step 1 always succeeds.

use std::cmp::Reverse;
use std::sync::Arc;

use petgraph::unionfind::UnionFind;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::draft::{Member, protections};
use super::graph::Cost;
use super::router::Route;
use super::workspace::Workspace;
use crate::plan::{ConnectionId, SpanId};

/// How often each step settled a cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Steps {
    pub longest_link: u32,
    pub next_longest: u32,
    pub separation_point: u32,
    pub reroute: u32,
    pub one_plus_one: u32,
}

/// Changes the protection paths of `members` until they form a forest. Returns those that had to leave for 1+1.
pub fn eliminate(workspace: &mut Workspace, members: &mut Vec<Member>, steps: &mut Steps) -> Vec<ConnectionId> {
    // Steps 1 and 2 always shrink the group's spans, and step 4 takes each connection once, so this ends.
    let mut rerouted = Vec::new();
    let mut evicted = Vec::new();
    loop {
        let on_rings = spans_on_rings(workspace, members);
        if on_rings.is_empty() {
            return evicted;
        }
        // Steps 1 and 2.
        if let Some((rank, mended)) = empty_first_possible(workspace, members, &on_rings) {
            *members = mended;
            if rank == 0 {
                steps.longest_link += 1;
            } else {
                steps.next_longest += 1;
            }
            continue;
        }
        // Step 3.
        let cycles = workspace.cycles(members);
        let Some(cycle) = cycles.first() else {
            steps.separation_point += 1;
            return evicted;
        };
        // Step 4.
        let uses = uses_of_cycle(members, &on_rings, cycle);
        let mut untried = uses.iter().filter(|(_, user)| !rerouted.contains(&members[*user].id));
        let detour = untried.find_map(|&(span, user)| {
            let mended = reroute(workspace, members, span, user)?;
            let has_fewer_cycles = workspace.cycles(&mended).len() < cycles.len();
            has_fewer_cycles.then_some((user, mended))
        });
        if let Some((user, mended)) = detour {
            rerouted.push(members[user].id);
            *members = mended;
            steps.reroute += 1;
            continue;
        }
        // Step 5, for a user of the cycle's longest span.
        let (_, user) = uses[0];
        evicted.push(members.remove(user).id);
        steps.one_plus_one += 1;
    }
}

/// Whether the protection paths form a cycle. Most groups have no ring at all, which is much quicker to find out.
pub fn has_cycle(workspace: &mut Workspace, members: &[Member]) -> bool {
    has_ring(workspace, members) && !workspace.cycles(members).is_empty()
}

/// Whether the protection spans close a ring, be it a true cycle or one with a separation point.
fn has_ring(workspace: &mut Workspace, members: &[Member]) -> bool {
    let network = &workspace.problem.graph.network;
    let mut connected = UnionFind::new(network.nodes.len());
    // About what this takes, in the router's units of work.
    workspace.router.work += (network.nodes.len() / 4 + 8 * members.len()) as u64;
    workspace.spare.clear();
    for hop in protections(members) {
        let is_new_span = workspace.spare.insert(hop.span);
        if is_new_span {
            let [a, b] = network.spans[hop.span].nodes;
            let were_apart = connected.union(a.0, b.0);
            if !were_apart {
                return true;
            }
        }
    }
    false
}

/// The protection spans that lie on a ring, longest first.
fn spans_on_rings(workspace: &mut Workspace, members: &[Member]) -> Vec<SpanId> {
    if !has_ring(workspace, members) {
        return Vec::new();
    }
    let Workspace { problem, router, spare, .. } = workspace;
    spare.clear();
    let mut spans: Vec<_> = protections(members).map(|hop| hop.span).filter(|&span| spare.insert(span)).collect();
    // A span is on a ring if the other protection spans join its two nodes as well.
    spans.retain(|&span| {
        let nodes = problem.graph.network.spans[span].nodes;
        router.shortest(nodes, |hop| hop.span != span && spare.has(hop.span)).is_some()
    });
    spans.sort_by_key(|&span| (Reverse(problem.graph.costs[span]), span));
    spans
}

/// The indices of the members whose protection takes `span`.
fn users(members: &[Member], span: SpanId) -> impl Iterator<Item = usize> {
    (0..members.len()).filter(move |&user| members[user].route.protection.iter().any(|hop| hop.span == span))
}

/// Each span of `cycle`, in the order of `on_rings`, paired with each of its [`users`].
fn uses_of_cycle(members: &[Member], on_rings: &[SpanId], cycle: &[SpanId]) -> Vec<(SpanId, usize)> {
    let mut uses = Vec::new();
    for &span in on_rings.iter().filter(|span| cycle.contains(span)) {
        uses.extend(users(members, span).map(|user| (span, user)));
    }
    uses
}

/// Empties the first of `spans` that can be emptied. Returns its index, and the members with their new paths.
fn empty_first_possible(
    workspace: &mut Workspace,
    members: &[Member],
    spans: &[SpanId],
) -> Option<(usize, Vec<Member>)> {
    for (index, &span) in spans.iter().enumerate() {
        if let Some(mended) = empty_span(workspace, members, span) {
            return Some((index, mended));
        }
    }
    None
}

/// Sends all that `span` carries round the rest of its ring, unless that puts some protection on its own primary.
fn empty_span(workspace: &mut Workspace, members: &[Member], span: SpanId) -> Option<Vec<Member>> {
    workspace.spare.set(protections(members));
    let only_group_spans = |in_group: bool, cost| in_group.then_some(cost);
    let mut mended = members.to_vec();
    for user in users(members, span) {
        mended[user] = avoiding(workspace, &members[user], span, only_group_spans)?;
    }
    Some(mended)
}

/// Takes one `user` off `span`, over as little new fibre as can be.
fn reroute(workspace: &mut Workspace, members: &[Member], span: SpanId, user: usize) -> Option<Vec<Member>> {
    workspace.spare.set(protections(members));
    let group_spans_are_free = |in_group: bool, cost| Some(if in_group { Cost::ZERO } else { cost });
    let mut mended = members.to_vec();
    mended[user] = avoiding(workspace, &members[user], span, group_spans_are_free)?;
    Some(mended)
}

/// `member` with the cheapest protection path that keeps off `span` and off its own primary.
///
/// The workspace's `spare` set must hold the group's protection spans. `price` is given whether a span is one of them,
/// and its length. It returns what taking the span costs, or `None` if it may not be taken.
fn avoiding(
    workspace: &mut Workspace,
    member: &Member,
    span: SpanId,
    price: impl Fn(bool, Cost) -> Option<Cost>,
) -> Option<Member> {
    let Workspace { problem, router, spare, own, .. } = workspace;
    own.set(&member.route.primary);
    own.insert(span);
    let (protection, _) = router.cheapest(problem.demands[member.id].ends, Cost::UNBOUNDED, |exit| {
        if own.has(exit.hop.span) {
            return None;
        }
        price(spare.has(exit.hop.span), exit.cost)
    })?;
    Some(Member { id: member.id, route: Arc::new(Route { primary: member.route.primary.clone(), protection }) })
}
