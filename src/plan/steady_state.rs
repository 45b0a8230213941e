//! Who is still served, long after any set of spans has been cut. This is worked out from the plan, and runs no frame.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::BitXor;

use super::{
    Coding, ConnectionId, Hop, Id, Leg, LineIndex, Plan, PortIndex, RiskId, Rule, Section, Side, SpanId, SwitchTimes,
    Table, Tree, Wavelength,
};
use crate::base::units::Time;

/// What a set of cuts does to one connection. The gravest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Its primary is cut, and has no protection.
    NoProtection,
    /// Its primary is cut, and so is its protection.
    BothCut,
    /// Its primary is cut, and the parity that it gets holds the symbols of another connection too.
    Poisoned,
    /// Its primary is cut, and its backup needs a wavelength of this span that others need too. The first to ask gets it.
    Contested(SpanId),
    /// Its primary is cut, and it is decoded or rerouted.
    Restored,
    /// Only its protection is cut.
    Unprotected,
}

impl Standing {
    /// Whether it is sure to be served.
    pub fn is_up(self) -> bool {
        self >= Self::Restored
    }
}

/// A set of the ends of one tree: a bit for each connection's A, and one for its B.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Ends([u128; 2]);

impl Ends {
    fn only(end: PortIndex) -> Self {
        let mut bits = [0; 2];
        bits[end.index() % 2] = 1 << (end.index() / 2);
        Self(bits)
    }

    fn union(self, other: Self) -> Self {
        Self([0, 1].map(|side| self.0[side] | other.0[side]))
    }

    fn has(self, end: PortIndex) -> bool {
        self.union(Self::only(end)) == self
    }
}

impl BitXor for Ends {
    type Output = Self;
    fn bitxor(self, other: Self) -> Self {
        Self([0, 1].map(|side| self.0[side] ^ other.0[side]))
    }
}

/// What comes out of one line.
#[derive(Clone, Copy, Default)]
struct Carried {
    /// The ends whose symbols are left in the sum.
    symbols: Ends,
    /// The ends whose frames went into it, whether or not they cancelled.
    senders: Ends,
}

fn crosses(path: &[Hop], cuts: &BTreeSet<SpanId>) -> bool {
    path.iter().any(|hop| cuts.contains(&hop.span))
}

impl Tree {
    /// The standing of each connection that `cuts` touch, by the port of its A end.
    pub fn standings(&self, plan: &Plan, cuts: &BTreeSet<SpanId>) -> BTreeMap<PortIndex, Standing> {
        if !self.lines.values().any(|line| crosses(&line.hops, cuts)) {
            return BTreeMap::new();
        }
        let carried = self.carried(plan, cuts);
        let mut standings = BTreeMap::new();
        for (port, end) in self.ports().zip(&self.ends).filter(|(_, end)| end.role.receives()) {
            let (own, peer) = (Ends::only(port), Ends::only(port.peer()));
            let has_primary = carried[end.primary.input].symbols == peer;
            let standing = match (has_primary, end.protection.map(|lines| carried[lines.input])) {
                (true, Some(parity)) if !parity.senders.has(port.peer()) => Standing::Unprotected,
                (true, _) => continue,
                (false, None) => Standing::NoProtection,
                (false, Some(parity)) if !parity.senders.has(port.peer()) => Standing::BothCut,
                // An end can take its own symbol out.
                (false, Some(parity)) if [peer, peer ^ own].contains(&parity.symbols) => Standing::Restored,
                (false, Some(_)) => Standing::Poisoned,
            };
            let gravest = standings.entry(port.min(port.peer())).or_insert(standing);
            *gravest = standing.min(*gravest);
        }
        standings
    }

    /// Follows one round through the tree. A line that is cut carries nothing, and nor does that of a muted end.
    fn carried(&self, plan: &Plan, cuts: &BTreeSet<SpanId>) -> Table<LineIndex, Carried> {
        let mut in_order: Vec<_> = self.lines.iter().collect();
        in_order.sort_by_key(|(_, line)| line.sent);
        let mut carried: Table<LineIndex, Carried> = self.lines.ids().map(|_| Carried::default()).collect();
        for (id, line) in in_order.into_iter().filter(|(_, line)| !crosses(&line.hops, cuts)) {
            let (has_own, terms) = self.terms(id);
            let mut sum = Carried::default();
            for term in terms.into_iter().map(|term| carried[term]) {
                sum = Carried { symbols: sum.symbols ^ term.symbols, senders: sum.senders.union(term.senders) };
            }
            if let Some(end) = self.end(line.from) {
                let protection = &plan.connections[end.sends.connection].protection;
                if !line.is_primary && self.coding == Coding::Parity(Rule::Relaxed) && crosses(protection, cuts) {
                    continue;
                }
                let own = Ends::only(line.from);
                sum = Carried { symbols: if has_own { sum.symbols ^ own } else { sum.symbols }, senders: own };
            }
            carried[id] = sum;
        }
        carried
    }
}

/// A rerouting plan, made ready to say what each of many sets of cuts does.
pub struct Switchover {
    sections: Vec<Section>,
    /// The places in `sections` of those whose primary takes each span.
    hit_by: Table<SpanId, Vec<usize>>,
    pools: Table<SpanId, u32>,
}

impl Switchover {
    pub fn of(plan: &Plan) -> Self {
        let sections = Section::all(plan, &SwitchTimes::DEFAULT);
        let mut hit_by: Table<SpanId, Vec<usize>> = plan.spans.ids().map(|_| Vec::new()).collect();
        for (place, section) in sections.iter().enumerate() {
            section.primary.iter().for_each(|hop| hit_by[hop.span].push(place));
        }
        Self { sections, hit_by, pools: plan.spare_wavelengths() }
    }

    /// The standing of each connection whose primary `cuts` touch.
    pub fn standings(&self, cuts: &BTreeSet<SpanId>) -> BTreeMap<ConnectionId, Standing> {
        let places: BTreeSet<_> = cuts.iter().flat_map(|&span| &self.hit_by[span]).collect();
        let hit = || places.iter().map(|&&place| &self.sections[place]);
        // A section whose backup is cut too still claims the wavelengths on either side of that cut.
        let mut claims: BTreeMap<(SpanId, Option<Wavelength>), u32> = BTreeMap::new();
        for leg in hit().flat_map(|section| &section.backup) {
            *claims.entry((leg.hop.span, leg.wavelength)).or_default() += 1;
        }
        let is_contested = |leg: &&Leg| {
            claims[&(leg.hop.span, leg.wavelength)] > leg.wavelength.map_or(self.pools[leg.hop.span], |_| 1)
        };
        let mut standings = BTreeMap::new();
        for section in hit() {
            let standing = match section.backup.iter().find(is_contested) {
                _ if section.backup.is_empty() => Standing::NoProtection,
                _ if section.backup.iter().any(|leg| cuts.contains(&leg.hop.span)) => Standing::BothCut,
                Some(leg) => Standing::Contested(leg.hop.span),
                None => Standing::Restored,
            };
            let gravest = standings.entry(section.connection).or_insert(standing);
            *gravest = standing.min(*gravest);
        }
        standings
    }
}

impl Plan {
    /// For each connection, the risks that may take it down, claimed or not. The nodes at its own ends are left out.
    pub(crate) fn fatal_risks(&self) -> Table<ConnectionId, Vec<RiskId>> {
        let mut fatal: Table<ConnectionId, Vec<RiskId>> = self.connections.ids().map(|_| Vec::new()).collect();
        let mut note = |id: ConnectionId, risk: RiskId, standing: Standing| {
            let is_own_end =
                Side::BOTH.iter().any(|&side| self.risks.of_node(self.connections[id].nodes[side]) == risk);
            if !standing.is_up() && !is_own_end {
                fatal[id].push(risk);
            }
        };
        if self.scheme.reroutes() {
            let backups = Switchover::of(self);
            for (id, risk) in self.risks.all.iter() {
                for (connection, standing) in backups.standings(&risk.spans) {
                    note(connection, id, standing);
                }
            }
            return fatal;
        }
        for tree in Tree::all(self, Time::ZERO) {
            let hops = tree.lines.values().flat_map(|line| &line.hops);
            for &risk in BTreeSet::from_iter(hops.flat_map(|hop| self.risks.of_span(hop.span))) {
                for (port, standing) in tree.standings(self, &self.risks.all[risk].spans) {
                    note(tree.ends[port.index()].sends.connection, risk, standing);
                }
            }
        }
        fatal
    }
}
