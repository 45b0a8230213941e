//! How much fibre a plan takes, and what it protects.
//!
//! Capacity is in km of one wavelength in both directions, so a hop that is used one way counts half its span.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{Connection, ConnectionId, Group, Hop, Plan, Scheme, SpanId, Table, rules};
use crate::base::units::Km;

impl Plan {
    /// The length of all primaries.
    pub(crate) fn working(&self) -> Km {
        let working = |connection: &Connection| {
            let length = self.length(&connection.primary);
            if connection.one_way { Km(length.0 / 2.0) } else { length }
        };
        self.connections.values().map(working).sum()
    }

    /// The length of all that is set aside for protection.
    pub(crate) fn spare(&self) -> Km {
        if self.scheme.reroutes() {
            let wavelengths = self.spare_wavelengths();
            return self.spans.iter().map(|(id, span)| Km(span.length.0 * f64::from(wavelengths[id]))).sum();
        }
        if self.scheme == Scheme::Diversity {
            return self.groups.values().map(|group| self.one_way_spare(group)).sum();
        }
        // A group needs one wavelength of a span, however many of its protection paths take it.
        let spans = self.groups.values().flat_map(|group| rules::users(self, group, |c| &c.protection).into_keys());
        spans.map(|span| self.spans[span].length).sum()
    }

    fn one_way_spare(&self, group: &Group) -> Km {
        let hops = group.connections.iter().flat_map(|&id| &self.connections[id].protection);
        let fibres: BTreeSet<&Hop> = hops.collect();
        fibres.iter().map(|hop| Km(self.spans[hop.span].length.0 / 2.0)).sum()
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
