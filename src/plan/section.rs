//! Switch configs: a rerouting plan as the sections that fail over, and what each node of their backups must do.
//!
//! This is all that the five rerouting schemes differ in. A p-cycle protects each span of a primary by itself, so each
//! is a section. Under the others the whole primary is one.

use std::collections::{BTreeMap, HashMap};

use super::ids::ids;
use super::{Connection, ConnectionId, Hop, Joins, NodeId, Plan, Scheme, Side, SpanId, Table, Wavelength};
use crate::base::units::Time;

ids! {
    /// A section of one run. Those of a connection are numbered in a row, from its A to its B.
    SectionId;
}

impl SectionId {
    /// The section of the same connection that begins where this one's `side` is.
    pub fn next_towards(self, side: Side) -> Self {
        Self(if side == Side::A { self.0 - 1 } else { self.0 + 1 })
    }
}

pub type Sections = Table<SectionId, Section>;

/// How long the equipment of a rerouting scheme takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SwitchTimes {
    /// From a loss of light until a node acts on it.
    pub detect: Time,
    /// For a node to read a message.
    pub per_node: Time,
    /// For a route's end, or a node between lit segments, to switch.
    pub switch: Time,
    /// For a node to set up a light path.
    pub cross_connect: Time,
    /// How long the light must have been back before traffic returns.
    pub wait_to_restore: Time,
}

impl SwitchTimes {
    /// Real networks wait minutes to restore, which would only lengthen a run.
    pub const DEFAULT: Self = Self {
        detect: Time::from_micros(10),
        per_node: Time::from_micros(10),
        switch: Time::from_micros(10),
        cross_connect: Time::from_millis(10),
        wait_to_restore: Time::from_millis(5),
    };
}

/// A stretch of one connection's primary, and the route that stands in for it. Both run from side A to side B.
#[derive(Clone, Debug)]
pub struct Section {
    pub connection: ConnectionId,
    /// Whether the connection's client is at each side. Where it is not, the next section is.
    pub has_client: [bool; 2],
    pub primary: Vec<Hop>,
    /// Empty if it is unprotected.
    pub backup: Vec<Leg>,
    /// The nodes of the backup, with both its ends.
    pub stops: Vec<Stop>,
}

/// One hop of a backup.
#[derive(Clone, Copy, Debug)]
pub struct Leg {
    pub hop: Hop,
    /// `None` if any free one of the span's will do.
    pub wavelength: Option<Wavelength>,
}

/// One node of a backup.
#[derive(Clone, Copy, Debug)]
pub struct Stop {
    pub node: NodeId,
    /// How long it takes to switch. `None` if its two legs are joined beforehand.
    pub sets_in: Option<Time>,
}

impl Leg {
    /// How many spare wavelengths its span must have. `pools` says how many each has for legs that name none.
    pub fn wavelengths_needed(self, pools: &Table<SpanId, u32>) -> u32 {
        self.wavelength.map_or(pools[self.hop.span], |fixed| fixed.0 + 1)
    }

    fn reversed(self) -> Self {
        Self { hop: self.hop.reversed(), ..self }
    }
}

impl Section {
    /// Every section of a rerouting plan.
    pub fn all(plan: &Plan, times: &SwitchTimes) -> Vec<Self> {
        let mut sections = if plan.scheme == Scheme::PCycle { of_spans(plan) } else { of_paths(plan) };
        let joins = (plan.scheme == Scheme::HotStandby).then(|| Joins::of(plan, plan.connections.ids()));
        for section in &mut sections {
            let connection = &plan.connections[section.connection];
            let partings = joins.as_ref().map(|joins| joins.partings(connection)).unwrap_or_default();
            section.add_stops(plan, plan.scheme, times, |hop| partings.contains(&hop));
        }
        sections
    }

    /// Adds a stop for each node of its backup. `sharers_part` says whether they do so after a hop, under hot standby.
    pub(super) fn add_stops(
        &mut self,
        plan: &Plan,
        scheme: Scheme,
        times: &SwitchTimes,
        sharers_part: impl Fn(Hop) -> bool,
    ) {
        let (Some(first), Some((last, between))) = (self.backup.first(), self.backup.split_last()) else { return };
        self.stops.push(Stop { node: plan.node_after(first.hop.reversed()), sets_in: Some(times.switch) });
        for leg in between {
            let sets_in = match scheme {
                Scheme::Spp => Some(times.cross_connect),
                Scheme::HotStandby if sharers_part(leg.hop) => Some(times.switch),
                _ => None,
            };
            self.stops.push(Stop { node: plan.node_after(leg.hop), sets_in });
        }
        self.stops.push(Stop { node: plan.node_after(last.hop), sets_in: Some(times.switch) });
    }

    /// The leg that leaves the stop at `place` towards `side`, or `None` at that end.
    pub fn leg_from(&self, place: usize, side: Side) -> Option<Leg> {
        match side {
            Side::A => Some(self.backup[place.checked_sub(1)?].reversed()),
            Side::B => self.backup.get(place).copied(),
        }
    }

    /// The node of the end at `side`.
    pub fn node_at(&self, plan: &Plan, side: Side) -> NodeId {
        plan.node_after(if side == Side::A { self.primary[0].reversed() } else { self.primary[self.primary.len() - 1] })
    }

    /// The place among its stops of the end at `side`.
    pub fn place_of(&self, side: Side) -> usize {
        if side == Side::A { 0 } else { self.backup.len() }
    }

    /// The hops of the primary, in the order of travel towards `side`.
    pub fn primary_towards(&self, side: Side) -> Vec<Hop> {
        match side {
            Side::A => self.primary.iter().rev().map(|hop| hop.reversed()).collect(),
            Side::B => self.primary.clone(),
        }
    }
}

/// Gives out the wavelengths of each span in order, where the plan does not number them.
#[derive(Default)]
struct Numbering(HashMap<SpanId, u32>);

impl Numbering {
    fn next_on(&mut self, span: SpanId) -> Wavelength {
        let taken = self.0.entry(span).or_default();
        *taken += 1;
        Wavelength(*taken - 1)
    }
}

/// A section for each connection.
fn of_paths(plan: &Plan) -> Vec<Section> {
    let mut dedicated = Numbering::default();
    let section = |(id, connection): (ConnectionId, &Connection)| {
        let leg = |(index, &hop): (usize, &Hop)| {
            let wavelength = match plan.scheme {
                Scheme::OneToOne => Some(dedicated.next_on(hop.span)),
                _ => connection.wavelengths.get(index).copied(),
            };
            Leg { hop, wavelength }
        };
        Section {
            connection: id,
            has_client: [true; 2],
            primary: connection.primary.clone(),
            backup: connection.protection.iter().enumerate().map(leg).collect(),
            stops: Vec::new(),
        }
    };
    plan.connections.iter().map(section).collect()
}

/// A section for each span of each primary, with its detour round a ring.
fn of_spans(plan: &Plan) -> Vec<Section> {
    let mut numbering = Numbering::default();
    let mut detours = HashMap::new();
    for cycle in plan.cycles.values() {
        let ring: BTreeMap<_, _> = cycle.ring.iter().map(|hop| (hop.span, numbering.next_on(hop.span))).collect();
        for detour in &cycle.detours {
            let legs = detour.route.iter().map(|&hop| Leg { hop, wavelength: Some(ring[&hop.span]) });
            detours.insert((detour.connection, detour.span), Vec::from_iter(legs));
        }
    }

    let mut sections = Vec::new();
    for (id, connection) in plan.connections.iter() {
        for (index, &hop) in connection.primary.iter().enumerate() {
            let mut backup = detours.remove(&(id, hop.span)).unwrap_or_default();
            // A detour runs from its span's A to its B, and the primary may cross the other way.
            if hop.towards == Side::A {
                backup = backup.into_iter().rev().map(Leg::reversed).collect();
            }
            let has_client = [index == 0, index + 1 == connection.primary.len()];
            sections.push(Section { connection: id, has_client, primary: vec![hop], backup, stops: Vec::new() });
        }
    }
    sections
}
