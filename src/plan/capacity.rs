//! How much fibre a plan takes, and what it protects.
//!
//! Capacity is in km of one wavelength in both directions, so a hop that is used one way counts half its span.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{Connection, ConnectionId, Group, Hop, Plan, Scheme, Side, SpanId, Table};
use crate::base::units::Km;

impl Plan {
    /// The length of all primaries. Where those of a group are summed onto one wavelength, that counts once.
    pub(crate) fn working(&self) -> Km {
        let lines = self.wavelengths_in_use().filter(|&(_, is_working, _)| is_working);
        lines.map(|(span, _, share)| Km(self.spans[span].length.0 * share)).sum()
    }

    /// The length of all that is set aside for protection.
    pub(crate) fn spare(&self) -> Km {
        let lines = self.wavelengths_in_use().filter(|&(_, is_working, _)| !is_working);
        lines.map(|(span, _, share)| Km(self.spans[span].length.0 * share)).sum()
    }

    /// Each use of a span: whether it is for primaries, and how many two-way wavelengths it comes to.
    fn wavelengths_in_use(&self) -> impl Iterator<Item = (SpanId, bool, f64)> {
        let share = if self.scheme.is_one_way() { 0.5 } else { 1.0 };
        let grouped: HashSet<_> = self.groups.values().flat_map(|group| &group.connections).collect();
        let mut uses = Vec::new();
        for (_, connection) in self.connections.iter().filter(|(id, _)| !grouped.contains(id)) {
            uses.extend(connection.primary.iter().map(|hop| (hop.span, true, share)));
        }
        for group in self.groups.values() {
            let (working, spare) = self.fibres_of(group);
            uses.extend(working.iter().map(|hop| (hop.span, true, share)));
            uses.extend(spare.iter().map(|hop| (hop.span, false, share)));
        }
        let pools = self.spare_wavelengths();
        uses.extend(pools.iter().map(|(span, &count)| (span, false, f64::from(count))));
        uses.into_iter()
    }

    /// The working and the spare wavelengths of `group`. It needs one of a span, however many of its sums' paths take that.
    fn fibres_of(&self, group: &Group) -> (Vec<Hop>, BTreeSet<Hop>) {
        let members = || group.connections.iter().map(|&id| &self.connections[id]);
        let as_used = |&hop: &Hop| if self.scheme.is_one_way() { hop } else { Hop { towards: Side::B, ..hop } };
        let mut working: Vec<_> = members().flat_map(|connection| &connection.primary).map(as_used).collect();
        let protections = members().flat_map(|connection| &connection.protection);
        let mut spare: BTreeSet<_> = protections.chain(&group.ring).map(as_used).collect();
        if self.scheme == Scheme::ExtendedDiversity {
            working.sort_unstable();
            working.dedup();
            spare.retain(|hop| !working.contains(hop));
        }
        (working, spare)
    }

    /// How many spare wavelengths a rerouting scheme needs on each span. A coded scheme has none to switch to.
    ///
    /// This is a count, and no bound on a [`Wavelength`](super::Wavelength): a file may skip numbers.
    pub(crate) fn spare_wavelengths(&self) -> Table<SpanId, u32> {
        let protection_hops = self.connections.values().flat_map(|connection| &connection.protection);
        match self.scheme {
            Scheme::OneToOne => self.count_by_span(protection_hops.map(|hop| hop.span)),
            Scheme::Spp => self.shared_pools(),
            Scheme::HotStandby | Scheme::Pxt => {
                let distinct: HashSet<_> = self.connections.values().flat_map(Connection::spare_links).collect();
                self.count_by_span(distinct.into_iter().map(|(span, _)| span))
            }
            Scheme::PCycle => {
                self.count_by_span(self.cycles.values().flat_map(|cycle| &cycle.ring).map(|hop| hop.span))
            }
            _ => self.count_by_span([]),
        }
    }

    fn count_by_span(&self, spans: impl IntoIterator<Item = SpanId>) -> Table<SpanId, u32> {
        let mut counts: Table<SpanId, u32> = self.spans.ids().map(|_| 0).collect();
        for span in spans {
            counts[span] += 1;
        }
        counts
    }

    /// On each span, the most protection paths that any one cut sends over it.
    fn shared_pools(&self) -> Table<SpanId, u32> {
        let mut pools = self.count_by_span([]);
        for hit in self.primaries_by_span().values() {
            let mut needed: HashMap<SpanId, u32> = HashMap::new();
            for hop in hit.iter().flat_map(|&id| &self.connections[id].protection) {
                *needed.entry(hop.span).or_default() += 1;
            }
            for (span, count) in needed {
                pools[span] = pools[span].max(count);
            }
        }
        pools
    }

    /// The connections that a cut of each span hits.
    pub(crate) fn primaries_by_span(&self) -> Table<SpanId, Vec<ConnectionId>> {
        let mut hit: Table<SpanId, Vec<ConnectionId>> = self.spans.ids().map(|_| Vec::new()).collect();
        for (id, connection) in self.connections.iter() {
            for hop in &connection.primary {
                hit[hop.span].push(id);
            }
        }
        hit
    }

    /// The connections that a cut of each span hits, and that the plan has a way round it for.
    #[cfg(feature = "cli")]
    pub(crate) fn protected_by_span(&self) -> Table<SpanId, Vec<ConnectionId>> {
        let unprotected = self.unprotected_spans();
        let protected = |(span, hit): (SpanId, &Vec<ConnectionId>)| {
            hit.iter().copied().filter(|&id| !unprotected[id].contains(&span)).collect()
        };
        self.primaries_by_span().iter().map(protected).collect()
    }

    /// For each connection, the spans of its primary that the plan has no way round.
    pub(crate) fn unprotected_spans(&self) -> Table<ConnectionId, Vec<SpanId>> {
        let detours = self.cycles.values().flat_map(|cycle| &cycle.detours);
        let covered: HashSet<_> = detours.map(|detour| (detour.connection, detour.span)).collect();
        let exposed = |(id, connection): (ConnectionId, &Connection)| {
            let spans = connection.primary.iter().map(|hop| hop.span);
            spans.filter(|&span| connection.protection.is_empty() && !covered.contains(&(id, span))).collect()
        };
        self.connections.iter().map(exposed).collect()
    }
}
