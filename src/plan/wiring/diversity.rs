//! Diversity coding's trees: one-way flows, whose sources' symbols are summed on their way to one destination.
//!
//! At the destination, each end passes the symbol that came on its primary to a last adder, which so takes the
//! survivors out of the sum. What is left goes back to each of those ends.

use super::Wiring;
use super::adders::Ports;
use crate::plan::tree::{Coding, PortIndex, Tree};
use crate::plan::{ConnectionId, GroupId, Hop, Side};

/// A source, and the part of one of its paths that is not wired yet. Paths are wired from the destination backwards.
#[derive(Clone, Copy)]
pub(super) struct Feed<'a> {
    pub source: PortIndex,
    pub hops: &'a [Hop],
    pub is_primary: bool,
}

impl Wiring<'_> {
    /// The trees of `group`: one for each span by which its protection paths reach the destination.
    pub(super) fn diversity(&mut self, group: GroupId) -> Vec<Tree> {
        let plan = self.plan;
        let members = plan.groups[group].connections.iter().copied();
        let protected = members.filter(|&id| !plan.connections[id].protection.is_empty());
        let trees = by_last_hop(protected, |&id| &plan.connections[id].protection);
        trees.iter().map(|connections| self.diversity_tree(group, connections)).collect()
    }

    fn diversity_tree(&mut self, group: GroupId, connections: &[ConnectionId]) -> Tree {
        let plan = self.plan;
        let mut ports = Ports::default();
        let mut feeds = Vec::new();
        for &id in connections {
            let source = ports.next();
            ports.ends.extend(self.wire_primary(id, source));
            feeds.push(Feed { source, hops: &plan.connections[id].protection, is_primary: false });
        }
        let decoder = ports.add_adder(plan.connections[connections[0]].nodes[Side::B]);
        self.wire_sum(&feeds, decoder, &mut ports);
        for feed in &feeds {
            let destination = feed.source.peer();
            self.add_line(destination, decoder, Vec::new(), false);
            self.add_line(decoder, destination, Vec::new(), false);
        }
        self.finish_with_adders(group, Coding::Diversity, ports)
    }

    /// Brings the sum of `feeds` to the port `to`. If there are several, they end with the same hop.
    pub(super) fn wire_sum(&mut self, feeds: &[Feed], to: PortIndex, ports: &mut Ports) {
        let first = feeds[0];
        if feeds.len() == 1 {
            self.add_line(first.source, to, first.hops.to_vec(), first.is_primary);
            return;
        }
        let mut shared = first.hops;
        while !feeds.iter().all(|feed| feed.hops.ends_with(shared)) {
            shared = &shared[1..];
        }
        let adder = ports.add_adder(self.plan.spans[shared[0].span].nodes[shared[0].towards.other()]);
        self.add_line(adder, to, shared.to_vec(), false);
        let before = feeds.iter().map(|feed| Feed { hops: &feed.hops[..feed.hops.len() - shared.len()], ..*feed });
        for branch in by_last_hop(before, |feed| feed.hops) {
            self.wire_sum(&branch, adder, ports);
        }
    }
}

/// Sorts `items` into sets whose `path`s end with the same hop, keeping their order. One with no hops stands alone.
fn by_last_hop<'a, T>(items: impl Iterator<Item = T>, path: impl Fn(&T) -> &'a [Hop]) -> Vec<Vec<T>> {
    let mut sets: Vec<Vec<T>> = Vec::new();
    for item in items {
        let last = path(&item).last();
        match sets.iter_mut().find(|set| last.is_some() && path(&set[0]).last() == last) {
            Some(set) => set.push(item),
            None => sets.push(vec![item]),
        }
    }
    sets
}
