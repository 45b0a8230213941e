//! The paper's conversion (section III-A): coding groups for paths that are given. Primaries stay, and protection
//! paths change only by cycle elimination.

use std::sync::Arc;

use super::anneal::Grouping;
use super::cycles::{self, Steps};
use super::draft::{Draft, Member};
use super::graph::Cost;
use super::problem::Problem;
use super::router::Route;
use super::workspace::Workshop;
use crate::plan::{ConnectionId, Rule, Table};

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

    fn given(&self, ids: impl IntoIterator<Item = ConnectionId>) -> Vec<Member> {
        let mut members: Vec<_> = ids.into_iter().map(|id| Member { id, route: self.routes[id].clone() }).collect();
        members.sort_by_key(|member| member.id);
        members
    }

    /// Whether the given paths of `id` keep the rule with those of all `others`.
    pub fn suits(&self, shop: &mut Workshop, id: ConnectionId, mut others: impl Iterator<Item = ConnectionId>) -> bool {
        shop.working.set(&self.routes[id].primary);
        shop.spare.set(&self.routes[id].protection);
        others.all(|other| {
            let Route { primary, protection } = &*self.routes[other];
            shop.router.work += Self::PAIR_WORK;
            !shop.working.meets(primary)
                && (self.rule == Rule::Relaxed || !(shop.working.meets(protection) || shop.spare.meets(primary)))
        })
    }

    /// `ids` as one group, if they can all be in it.
    pub fn group(&self, shop: &mut Workshop, ids: impl IntoIterator<Item = ConnectionId>) -> Option<Draft> {
        let (draft, evicted) = self.try_group(shop, self.given(ids), &mut Steps::default())?;
        evicted.is_empty().then_some(draft)
    }

    /// `ids` as one group as far as they can be, and the rest of them as 1+1.
    pub fn groups(&self, shop: &mut Workshop, ids: &[ConnectionId], steps: &mut Steps) -> Vec<Draft> {
        let (draft, alone) = match self.try_group(shop, self.given(ids.iter().copied()), steps) {
            Some((draft, evicted)) => (Some(draft), evicted),
            None => (None, ids.to_vec()),
        };
        draft.into_iter().chain(alone.into_iter().map(|id| self.alone(shop, id))).collect()
    }

    fn try_group(
        &self,
        shop: &mut Workshop,
        mut members: Vec<Member>,
        steps: &mut Steps,
    ) -> Option<(Draft, Vec<ConnectionId>)> {
        let evicted = if members.is_empty() || !shop.keep(self.rule, &members) {
            return None;
        } else if self.eliminate_cycles {
            cycles::eliminate(shop, &mut members, steps)
        } else if cycles::has_ring(shop, &members) && !shop.cycles(&members).is_empty() {
            return None;
        } else {
            Vec::new()
        };
        shop.is_prompt(&members).then(|| (shop.draft(members), evicted))
    }
}

impl Grouping for Conversion<'_> {
    fn least(&self, id: ConnectionId) -> Cost {
        self.problem.graph.cost(&self.routes[id].primary)
    }

    fn alone(&self, shop: &mut Workshop, id: ConnectionId) -> Draft {
        shop.draft(self.given([id]))
    }

    fn join(&self, shop: &mut Workshop, group: &Draft, id: ConnectionId, below: Cost) -> Option<Draft> {
        if !self.suits(shop, id, group.ids()) {
            return None;
        }
        self.group(shop, group.ids().chain([id])).filter(|joined| joined.cost - group.cost < below)
    }

    fn remnant(&self, shop: &mut Workshop, members: Vec<Member>) -> Option<Draft> {
        self.group(shop, members.iter().map(|member| member.id))
    }
}
