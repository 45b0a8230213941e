//! Under extended diversity coding, the fibres that a flow needs in order to come without being recovered.
//!
//! Those are its primary's, and the fibres of every path that is summed with that. Each such path brings in another flow,
//! which cancels only if its other path comes too, with all that is summed with that one, and so on.

use std::collections::{BTreeMap, BTreeSet};

use super::Conditions;
use super::delays::Path;
use crate::base::units::Time;
use crate::plan::{ConnectionId, Hop, Plan, Side};

pub struct Halves<'a> {
    plan: &'a Plan,
    connections: &'a [ConnectionId],
    /// For each fibre, the last hop of the paths that take it, and the age at which a round enters it.
    fibres: BTreeMap<Hop, (Hop, Time)>,
    all_due: Time,
}

impl<'a> Halves<'a> {
    pub fn new(plan: &'a Plan, connections: &'a [ConnectionId], conditions: &Conditions) -> Self {
        let mut paths = Vec::new();
        for connection in connections.iter().map(|&id| &plan.connections[id]) {
            paths.extend([&connection.primary, &connection.protection].map(|path| (connection.start(Side::A), path)));
        }
        let sharers = |hop: &Hop| paths.iter().filter(|(_, path)| path.contains(hop)).count();
        let mut fibres = BTreeMap::new();
        let mut all_due = Time::ZERO;
        for &(start, path) in &paths {
            let (mut age, mut margins) = (start, Time::ZERO);
            for (place, hop) in path.iter().enumerate() {
                // Where another path joins, an adder waits out the margins of the spans so far.
                if place > 0 && sharers(hop) > sharers(&path[place - 1]) {
                    age = age + std::mem::take(&mut margins);
                }
                let (_, enters) = fibres.entry(*hop).or_insert((path[path.len() - 1], age));
                *enters = age.max(*enters);
                (age, margins) = (age + plan.delay(&[*hop]), margins + conditions.jitter_margin);
            }
            all_due = all_due.max(age + margins);
        }
        Self { plan, connections, fibres, all_due }
    }

    pub fn fibres(&self) -> impl Iterator<Item = Hop> {
        self.fibres.keys().copied()
    }

    /// The age at which the last sum is due at the destination.
    pub fn all_due(&self) -> Time {
        self.all_due
    }

    /// The half that has the primary of `flow`.
    pub fn with_primary_of(&self, flow: ConnectionId) -> Path {
        let last_hops = |id: ConnectionId| {
            let connection = &self.plan.connections[id];
            [&connection.primary, &connection.protection].map(|path| path[path.len() - 1])
        };
        let mut half = BTreeSet::from([last_hops(flow)[0]]);
        // Each pass finds at least one more of the other flows, until it has all that are in the half.
        for _ in self.connections {
            for ends in self.connections.iter().filter(|&&other| other != flow).map(|&other| last_hops(other)) {
                if ends.iter().any(|hop| half.contains(hop)) {
                    half.extend(ends);
                }
            }
        }
        let middle = |(&hop, &(_, enters)): (&Hop, &(Hop, Time))| {
            let delay = self.plan.delay(&[hop]);
            (hop, enters + (delay - delay / 2))
        };
        let middles = self.fibres.iter().filter(|(_, (last, _))| half.contains(last)).map(middle).collect();
        Path { middles, arrives: self.all_due }
    }
}
