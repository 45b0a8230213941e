//! The paper's cycle elimination procedure: section III-B, and the five steps of III-D.
//!
//! Cycles are sought among the physical spans, so a ring is shortened even where a separation point would have let it
//! stand. In a strict group no primary lies on a cycle, and the first step always succeeds.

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
    let (mut rerouted, mut evicted) = (Vec::new(), Vec::new());
    loop {
        let on_rings = spans_on_rings(workspace, members);
        if on_rings.is_empty() {
            break;
        }
        if let Some((rank, mended)) =
            on_rings.iter().enumerate().find_map(|(rank, &span)| Some((rank, empty_span(workspace, members, span)?)))
        {
            *members = mended;
            *(if rank == 0 { &mut steps.longest_link } else { &mut steps.next_longest }) += 1;
            continue;
        }
        let cycles = workspace.cycles(members);
        let Some(cycle) = cycles.first() else {
            steps.separation_point += 1;
            break;
        };
        let conflicts: Vec<_> = (on_rings.into_iter().filter(|span| cycle.contains(span)))
            .flat_map(|span| users(members, span).map(move |user| (span, user)))
            .collect();
        let untried = conflicts.iter().filter(|&&(_, user)| !rerouted.contains(&members[user].id));
        let detour = untried.copied().find_map(|(span, user)| {
            let mended = reroute(workspace, members, span, user)?;
            (workspace.cycles(&mended).len() < cycles.len()).then_some((user, mended))
        });
        if let Some((user, mended)) = detour {
            rerouted.push(members[user].id);
            *members = mended;
            steps.reroute += 1;
        } else {
            evicted.push(members.remove(conflicts[0].1).id);
            steps.one_plus_one += 1;
        }
    }
    evicted
}

/// Whether the protection spans close a ring, be it a true cycle or one with a separation point.
pub fn has_ring(workspace: &mut Workspace, members: &[Member]) -> bool {
    let network = &workspace.problem.graph.network;
    let mut connected = UnionFind::new(network.nodes.len());
    workspace.router.work += (network.nodes.len() / 4 + 8 * members.len()) as u64;
    workspace.spare.clear();
    protections(members).filter(|hop| workspace.spare.insert(hop.span)).any(|hop| {
        let [a, b] = network.spans[hop.span].nodes;
        !connected.union(a.0, b.0)
    })
}

/// The protection spans that lie on a ring, longest first.
fn spans_on_rings(workspace: &mut Workspace, members: &[Member]) -> Vec<SpanId> {
    if !has_ring(workspace, members) {
        return Vec::new();
    }
    let Workspace { problem, router, spare, .. } = workspace;
    spare.clear();
    let mut spans: Vec<_> = protections(members).map(|hop| hop.span).filter(|&span| spare.insert(span)).collect();
    spans.retain(|&span| {
        router
            .shortest(problem.graph.network.spans[span].nodes, |hop| hop.span != span && spare.has(hop.span))
            .is_some()
    });
    spans.sort_by_key(|&span| (Reverse(problem.graph.costs[span]), span));
    spans
}

fn users(members: &[Member], span: SpanId) -> impl Iterator<Item = usize> {
    (0..members.len()).filter(move |&user| members[user].route.protection.iter().any(|hop| hop.span == span))
}

/// Sends all that `span` carries round the rest of its ring, unless that puts some protection on its own primary.
fn empty_span(workspace: &mut Workspace, members: &[Member], span: SpanId) -> Option<Vec<Member>> {
    workspace.spare.set(protections(members));
    let mut mended = members.to_vec();
    for user in users(members, span) {
        mended[user] = avoiding(workspace, &members[user], span, |shared, cost| shared.then_some(cost))?;
    }
    Some(mended)
}

/// Takes one `user` off `span`, over as little new fibre as can be.
fn reroute(workspace: &mut Workspace, members: &[Member], span: SpanId, user: usize) -> Option<Vec<Member>> {
    workspace.spare.set(protections(members));
    let mut mended = members.to_vec();
    mended[user] =
        avoiding(workspace, &members[user], span, |shared, cost| Some(if shared { Cost::ZERO } else { cost }))?;
    Some(mended)
}

/// `member`, protected off `span` and its own primary. `price` is told whether a span is in the workspace's spare set.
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
        price(spare.has(exit.hop.span), exit.cost).filter(|_| !own.has(exit.hop.span))
    })?;
    Some(Member { id: member.id, route: Arc::new(Route { primary: member.route.primary.clone(), protection }) })
}
