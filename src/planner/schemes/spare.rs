//! Spare wavelengths that are given to connections beforehand, as hot standby and PXT need.
//!
//! Connections may share a wavelength if their primaries are disjoint, since no single cut then needs it twice.

use std::collections::HashMap;
use std::sync::Arc;

use crate::plan::{ConnectionId, Hop, Plan, Scheme, SpanId, Table, Wavelength};
use crate::planner::graph::{Cost, Graph};
use crate::planner::problem::Problem;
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

/// A set of spans in one word: a span sets the bit of its number, modulo the width. Sets whose masks are disjoint are
/// disjoint. In a network with more spans than bits, the converse does not hold.
type Mask = u128;

/// A primary that seeks wavelengths to share.
#[derive(Clone, Copy)]
pub struct Primary<'a> {
    hops: &'a [Hop],
    mask: Mask,
}

impl<'a> Primary<'a> {
    pub fn new(hops: &'a [Hop]) -> Self {
        Self { hops, mask: hops.iter().fold(0, |mask, hop| mask | 1 << (hop.span.0 % Mask::BITS)) }
    }
}

/// One spare wavelength of one span.
#[derive(Clone, Default)]
struct Channel {
    /// The connections that share it, with the masks of their primaries. With none, it costs nothing.
    sharers: Vec<(ConnectionId, Mask)>,
    /// The union of those masks.
    cuts: Mask,
}

/// The spare wavelengths of every span, and who shares each.
#[derive(Clone)]
pub struct SpareWavelengths<'a> {
    pub graph: &'a Graph,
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
        Self { graph: &problem.graph, channels, routes: problem.pairs(), cost: Cost::ZERO }
    }

    pub fn add(&mut self, id: ConnectionId, placement: &Placement) {
        let mask = Primary::new(&placement.route.primary).mask;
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
            channel.sharers.push((id, mask));
            channel.cuts |= mask;
        }
    }

    pub fn remove(&mut self, id: ConnectionId, placement: &Placement) {
        self.cost -= self.graph.cost(&placement.route.primary);
        for (hop, wavelength) in placement.hops() {
            let channels = &mut self.channels[hop.span];
            let channel = &mut channels[wavelength.0 as usize];
            channel.sharers.retain(|&(other, _)| other != id);
            channel.cuts = channel.sharers.iter().fold(0, |cuts, (_, mask)| cuts | mask);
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
        if channel.cuts & primary.mask == 0 {
            return !channel.sharers.is_empty();
        }
        let masks_are_exact = self.channels.len() <= Mask::BITS as usize;
        !masks_are_exact && self.is_disjoint(channel, primary)
    }

    /// Whether no sharer of `channel` has a span of `primary` in its own.
    fn is_disjoint(&self, channel: &Channel, primary: &Primary) -> bool {
        let suspects = channel.sharers.iter().filter(|(_, mask)| mask & primary.mask != 0);
        let mut their_hops = suspects.flat_map(|&(id, _)| &self.routes[id].primary);
        their_hops.all(|theirs| primary.hops.iter().all(|hop| hop.span != theirs.span))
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
