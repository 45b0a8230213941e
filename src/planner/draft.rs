//! Coding groups in the making: the connections in each, their routes, and what the group costs.

use std::sync::Arc;

use super::graph::Cost;
use super::router::Route;
use crate::plan::{ConnectionId, Hop};

/// A connection in a group, with the paths that it takes there.
#[derive(Clone, Debug)]
pub struct Member {
    pub id: ConnectionId,
    pub route: Arc<Route>,
}

#[derive(Clone, Debug)]
pub struct DraftGroup {
    pub members: Vec<Member>,
    /// The length of its primaries, plus that of each protection span once, however many members share the span.
    pub cost: Cost,
}

impl DraftGroup {
    pub fn ids(&self) -> impl Iterator<Item = ConnectionId> {
        self.members.iter().map(|member| member.id)
    }
}

/// The cost of all of `drafts`, whether they are owned or shared.
pub fn total_cost<D: AsRef<DraftGroup>>(drafts: &[D]) -> Cost {
    drafts.iter().map(|draft| draft.as_ref().cost).sum()
}

impl AsRef<Self> for DraftGroup {
    fn as_ref(&self) -> &Self {
        self
    }
}

/// The hops of all the members' primaries.
pub fn primaries(members: &[Member]) -> impl Iterator<Item = &Hop> {
    members.iter().flat_map(|member| &member.route.primary)
}

/// The hops of all the members' protection paths. A span comes once for each member that takes it.
pub fn protections(members: &[Member]) -> impl Iterator<Item = &Hop> {
    members.iter().flat_map(|member| &member.route.protection)
}
