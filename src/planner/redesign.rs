//! Past the paper: a connection that joins a group chooses both its paths to suit that group.
//!
//! Its protection rides free on the group's protection spans. In a strict group the cheapest such path never leaves a
//! tree to come back to it, so no cycle can form.

use std::sync::Arc;

use super::anneal::Grouping;
use super::cycles;
use super::draft::{Draft, Member, primaries, protections};
use super::graph::Cost;
use super::problem::Problem;
use super::router::Route;
use super::workspace::Workshop;
use crate::plan::{ConnectionId, Hop, MOST_PER_GROUP, Rule};

pub struct Redesign<'a> {
    pub problem: &'a Problem,
    pub rule: Rule,
}

/// Both searches take the group's spans from the workshop's sets, and keep off the connection's `other` path.
impl Redesign<'_> {
    fn primary(&self, shop: &mut Workshop, id: ConnectionId, other: &[Hop], below: Cost) -> Option<(Vec<Hop>, Cost)> {
        let Workshop { router, working, spare, own, .. } = shop;
        own.set(other);
        let open = |span| !(working.has(span) || own.has(span) || (self.rule == Rule::Strict && spare.has(span)));
        let wish = &self.problem.wishes[id];
        if wish.shortest.iter().all(|hop| open(hop.span)) {
            return (self.least(id) < below).then(|| (wish.shortest.clone(), self.least(id)));
        }
        router.cheapest(wish.ends, below, |exit| open(exit.hop.span).then_some(exit.cost))
    }

    fn protection(
        &self,
        shop: &mut Workshop,
        id: ConnectionId,
        other: &[Hop],
        below: Cost,
    ) -> Option<(Vec<Hop>, Cost)> {
        let Workshop { router, working, spare, own, .. } = shop;
        own.set(other);
        router.cheapest(self.problem.wishes[id].ends, below, |exit| {
            let span = exit.hop.span;
            let closed = own.has(span) || (self.rule == Rule::Strict && working.has(span));
            (!closed).then(|| if spare.has(span) { Cost::ZERO } else { exit.cost })
        })
    }
}

impl Grouping for Redesign<'_> {
    fn least(&self, id: ConnectionId) -> Cost {
        self.problem.graph.cost(&self.problem.wishes[id].shortest)
    }

    fn alone(&self, shop: &mut Workshop, id: ConnectionId) -> Draft {
        shop.draft(vec![Member { id, route: self.problem.wishes[id].pair.clone() }])
    }

    fn join(&self, shop: &mut Workshop, group: &Draft, id: ConnectionId, below: Cost) -> Option<Draft> {
        if group.members.len() >= MOST_PER_GROUP || below <= self.least(id) {
            return None;
        }
        shop.router.work += 2 * group.members.len() as u64;
        shop.working.set(primaries(&group.members));
        shop.spare.set(protections(&group.members));
        // Whichever path is chosen first may stand in the other's way, so they take turns.
        let ((primary, working), (protection, spare)) = if shop.dice.below(2) == 0 {
            let first = self.primary(shop, id, &[], below)?;
            let second = self.protection(shop, id, &first.0, below - first.1)?;
            (first, second)
        } else {
            let first = self.protection(shop, id, &[], below - self.least(id))?;
            (self.primary(shop, id, &first.0, below - first.1)?, first)
        };
        let newcomer = Member { id, route: Arc::new(Route { primary, protection }) };
        let members: Vec<_> = group.members.iter().cloned().chain([newcomer]).collect();
        let cyclic =
            self.rule == Rule::Relaxed && cycles::has_ring(shop, &members) && !shop.cycles(&members).is_empty();
        (working + spare < below && !cyclic && shop.is_prompt(&members))
            .then(|| Draft { members, cost: group.cost + working + spare })
    }

    fn remnant(&self, shop: &mut Workshop, members: Vec<Member>) -> Option<Draft> {
        Some(shop.draft(members))
    }
}
