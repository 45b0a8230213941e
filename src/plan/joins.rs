//! Which spare wavelengths are joined to which, at the nodes that protection paths pass through.
//!
//! A trail can be connected before any cut as long as each wavelength leads on to only one other. Where paths that
//! share a wavelength go on by different ones, they part, and the node cannot know beforehand which way to connect.

use std::collections::{BTreeMap, BTreeSet};

use super::{Connection, ConnectionId, Hop, Plan, Wavelength};

/// One end of a spare wavelength on one span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkEnd {
    /// The hop that arrives at this end.
    pub hop: Hop,
    pub wavelength: Wavelength,
}

/// The ends that one end is joined to, each with the first connection whose path joins them.
pub type Onward = BTreeMap<LinkEnd, ConnectionId>;

pub struct Joins(BTreeMap<LinkEnd, Onward>);

impl Joins {
    /// The joins that the protection paths of `connections` need.
    pub fn of(plan: &Plan, connections: impl IntoIterator<Item = ConnectionId>) -> Self {
        let mut joins: BTreeMap<LinkEnd, Onward> = BTreeMap::new();
        for id in connections {
            for [arriving, leaving] in crossings(&plan.connections[id]) {
                joins.entry(arriving).or_default().entry(leaving).or_insert(id);
                joins.entry(leaving).or_default().entry(arriving).or_insert(id);
            }
        }
        Self(joins)
    }

    /// The ends that are joined to more than one other. Of those that are joined to one another, only the first.
    pub fn branches(&self) -> Vec<(LinkEnd, &Onward)> {
        let mut named = BTreeSet::new();
        let mut branches = Vec::new();
        for (&end, onward) in &self.0 {
            if onward.len() > 1 && !named.contains(&end) {
                named.extend(onward.keys().copied());
                branches.push((end, onward));
            }
        }
        branches
    }

    /// The hops of `connection`'s protection path after which it parts from others. It must be among those joined.
    pub fn partings(&self, connection: &Connection) -> Vec<Hop> {
        let parts = |ends: &[LinkEnd; 2]| ends.iter().any(|end| self.0[end].len() > 1);
        crossings(connection).filter(parts).map(|[arriving, _]| arriving.hop).collect()
    }
}

/// The two ends that a protection path joins at each node on its way.
fn crossings(connection: &Connection) -> impl Iterator<Item = [LinkEnd; 2]> {
    // A coding group's paths have no numbers, since they all share one wavelength.
    let wavelength = |place: usize| connection.wavelengths.get(place).copied().unwrap_or(Wavelength(0));
    connection.protection.windows(2).enumerate().map(move |(place, hops)| {
        let arriving = LinkEnd { hop: hops[0], wavelength: wavelength(place) };
        let leaving = LinkEnd { hop: hops[1].reversed(), wavelength: wavelength(place + 1) };
        [arriving, leaving]
    })
}
