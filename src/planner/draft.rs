//! Coding groups in the making: the connections in each, their routes, and what the group costs.

use std::sync::Arc;

use super::graph::Cost;
use super::router::Route;
use crate::plan::{ConnectionId, Hop};

#[derive(Clone, Debug)]
pub struct Member {
    pub id: ConnectionId,
    pub route: Arc<Route>,
}

#[derive(Clone, Debug)]
pub struct DraftGroup {
    pub members: Vec<Member>,
    /// Its primaries, and each of its protection spans once.
    pub cost: Cost,
}

impl DraftGroup {
    pub fn ids(&self) -> impl Iterator<Item = ConnectionId> {
        self.members.iter().map(|member| member.id)
    }
}

pub fn total_cost<D: AsRef<DraftGroup>>(drafts: &[D]) -> Cost {
    drafts.iter().map(|draft| draft.as_ref().cost).sum()
}

impl AsRef<Self> for DraftGroup {
    fn as_ref(&self) -> &Self {
        self
    }
}

pub fn primaries(members: &[Member]) -> impl Iterator<Item = &Hop> {
    members.iter().flat_map(|member| &member.route.primary)
}

pub fn protections(members: &[Member]) -> impl Iterator<Item = &Hop> {
    members.iter().flat_map(|member| &member.route.protection)
}
