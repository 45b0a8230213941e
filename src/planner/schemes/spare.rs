//! Spare wavelengths that are given to connections beforehand, as hot standby and PXT need.
//!
//! Connections may share a wavelength if no one failure hits both, or if neither is to survive those that do.

use std::collections::HashMap;
use std::sync::Arc;

use crate::plan::{ConnectionId, Hop, Plan, Scheme, SpanId, Table, Wavelength};
use crate::planner::graph::{Cost, Graph};
use crate::planner::problem::{Failure, Problem};
use crate::planner::router::Route;
use crate::planner::workspace::Workspace;

/// A connection's route, with the wavelength that it takes on each hop of its protection path.
#[derive(Clone)]
pub struct Placement {
    pub route: Arc<Route>,
    pub wavelengths: Vec<Wavelength>,
}

pub type Placements = Table<ConnectionId, Placement>;

impl Placement {
    pub fn hops(&self) -> impl Iterator<Item = (Hop, Wavelength)> + Clone {
        self.route.protection.iter().copied().zip(self.wavelengths.iter().copied())
    }
}

impl AsRef<Route> for Placement {
    fn as_ref(&self) -> &Route {
        &self.route
    }
}

/// The connections of `input` as they are placed. Each span's wavelengths are numbered afresh, to close the gaps that
/// a search leaves.
pub fn plan(input: &Plan, scheme: Scheme, placements: &Placements) -> Plan {
    let routes = placements.values().map(|placement| placement.route.clone()).collect();
    let mut plan = super::routed(input, scheme, &routes);
    let mut numbers: Table<SpanId, HashMap<u32, Wavelength>> = input.spans.values().map(|_| HashMap::new()).collect();
    for (id, placement) in placements.iter() {
        for (hop, wavelength) in placement.hops() {
            let next = Wavelength(numbers[hop.span].len() as u32);
            plan.connections[id].wavelengths.push(*numbers[hop.span].entry(wavelength.0).or_insert(next));
        }
    }
    plan
}

/// A set of failures in one word: each sets the bit of its number, modulo the width. Sets whose masks are disjoint are
/// disjoint. With more failures than bits, the converse does not hold.
type Mask = u128;

/// The failures that hit some primaries, and those of them that their connections are to survive.
#[derive(Clone, Copy, Default)]
struct Hits {
    all: Mask,
    promised: Mask,
}

impl Hits {
    fn union(self, other: Self) -> Self {
        Self { all: self.all | other.all, promised: self.promised | other.promised }
    }

    /// Whether one failure may hit both, while either is to survive it.
    fn may_clash(self, other: Self) -> bool {
        (self.all & other.promised) | (self.promised & other.all) != 0
    }
}

/// A primary that seeks wavelengths to share.
#[derive(Clone, Copy)]
pub struct Primary<'a> {
    id: ConnectionId,
    hops: &'a [Hop],
    hits: Hits,
}

impl<'a> Primary<'a> {
    pub fn new(problem: &Problem, id: ConnectionId, hops: &'a [Hop]) -> Self {
        let hit = |(failure, is_promised): (Failure, bool)| {
            let bit = 1 << (failure.0 % Mask::BITS);
            Hits { all: bit, promised: if is_promised { bit } else { 0 } }
        };
        Self { id, hops, hits: problem.failures(id, hops).map(hit).fold(Hits::default(), Hits::union) }
    }
}

/// One spare wavelength of one span.
#[derive(Clone, Default)]
struct Channel {
    /// The connections that share it. With none, it costs nothing.
    sharers: Vec<(ConnectionId, Hits)>,
    /// The union of their hits.
    hits: Hits,
}

/// The spare wavelengths of every span, and who shares each.
#[derive(Clone)]
pub struct SpareWavelengths<'a> {
    problem: &'a Problem,
    pub graph: &'a Graph,
    masks_are_exact: bool,
    channels: Table<SpanId, Vec<Channel>>,
    /// The route that each connection had when it was last added.
    routes: Table<ConnectionId, Arc<Route>>,
    /// Working and spare capacity together.
    pub cost: Cost,
}

impl<'a> SpareWavelengths<'a> {
    /// With no connection added yet.
    pub fn new(problem: &'a Problem) -> Self {
        let channels = problem.graph.costs.values().map(|_| Vec::new()).collect();
        let masks_are_exact = problem.failure_count() <= Mask::BITS as usize;
        Self { problem, graph: &problem.graph, masks_are_exact, channels, routes: problem.pairs(), cost: Cost::ZERO }
    }

    pub fn add(&mut self, id: ConnectionId, placement: &Placement) {
        let hits = Primary::new(self.problem, id, &placement.route.primary).hits;
        self.routes[id] = placement.route.clone();
        self.cost += self.graph.cost(&placement.route.primary);
        for (hop, wavelength) in placement.hops() {
            let channels = &mut self.channels[hop.span];
            let index = wavelength.0 as usize;
            channels.resize_with(channels.len().max(index + 1), Channel::default);
            let channel = &mut channels[index];
            if channel.sharers.is_empty() {
                self.cost += self.graph.costs[hop.span];
            }
            channel.sharers.push((id, hits));
            channel.hits = channel.hits.union(hits);
        }
    }

    pub fn remove(&mut self, id: ConnectionId, placement: &Placement) {
        self.cost -= self.graph.cost(&placement.route.primary);
        for (hop, wavelength) in placement.hops() {
            let channels = &mut self.channels[hop.span];
            let channel = &mut channels[wavelength.0 as usize];
            channel.sharers.retain(|&(other, _)| other != id);
            channel.hits = channel.sharers.iter().map(|&(_, hits)| hits).fold(Hits::default(), Hits::union);
            if channel.sharers.is_empty() {
                self.cost -= self.graph.costs[hop.span];
            }
            while channels.pop_if(|last| last.sharers.is_empty()).is_some() {}
        }
    }

    /// How many wavelengths `span` has numbered, some of which may have no sharer.
    pub fn count(&self, span: SpanId) -> usize {
        self.channels[span].len()
    }

    /// The first wavelength of `span` that nobody uses.
    pub fn unused(&self, span: SpanId) -> Wavelength {
        let channels = &self.channels[span];
        Wavelength(channels.iter().position(|channel| channel.sharers.is_empty()).unwrap_or(channels.len()) as u32)
    }

    /// The wavelengths of `span` that are in use, and that a connection on `primary` may share.
    #[inline]
    pub fn shareable(&self, span: SpanId, primary: &Primary) -> impl Iterator<Item = Wavelength> {
        let admitting = (0..).zip(&self.channels[span]).filter(|(_, channel)| self.admits(channel, primary));
        admitting.map(|(number, _)| Wavelength(number))
    }

    /// Whether a connection on `primary` may share this wavelength, which must be in use.
    #[inline]
    pub fn can_share(&self, span: SpanId, wavelength: Wavelength, primary: &Primary) -> bool {
        self.admits(&self.channels[span][wavelength.0 as usize], primary)
    }

    #[inline]
    fn admits(&self, channel: &Channel, primary: &Primary) -> bool {
        if !channel.hits.may_clash(primary.hits) {
            return !channel.sharers.is_empty();
        }
        !self.masks_are_exact && !self.clashes(channel, primary)
    }

    /// Whether one failure hits both `primary` and a sharer of `channel`, while either is to survive it.
    fn clashes(&self, channel: &Channel, primary: &Primary) -> bool {
        let suspects = channel.sharers.iter().filter(|(_, hits)| hits.may_clash(primary.hits));
        let mut theirs = suspects.flat_map(|&(id, _)| self.problem.failures(id, &self.routes[id].primary));
        theirs.any(|(failure, is_promised)| {
            let mut own = self.problem.failures(primary.id, primary.hops);
            own.any(|(own, is_own_promised)| own == failure && (is_promised || is_own_promised))
        })
    }

    pub fn sharers(&self, span: SpanId, wavelength: Wavelength) -> impl ExactSizeIterator<Item = ConnectionId> {
        self.channels[span][wavelength.0 as usize].sharers.iter().map(|&(id, _)| id)
    }

    /// The sharers of one wavelength of `span`. Of two random ones it takes that with fewer, as the easier to free.
    pub fn holders(&self, workspace: &mut Workspace, span: SpanId) -> Vec<ConnectionId> {
        let mut draw = || self.sharers(span, Wavelength(workspace.rng.index(self.count(span)) as u32));
        std::cmp::min_by_key(draw(), draw(), ExactSizeIterator::len).collect()
    }
}
