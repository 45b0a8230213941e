//! How much fibre a plan takes, and what it protects.
//!
//! Capacity is in km of one wavelength in both directions, so a hop that is used one way counts half its span.

use std::collections::{BTreeSet, HashMap, HashSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Connection, ConnectionId, Group, Hop, Plan, Scheme, Side, Span, SpanId, Table};
use crate::base::units::Km;

/// The wavelengths that a plan takes of one span. Where its two fibres differ, these are the fuller one's.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct SpanLoad {
    pub id: String,
    pub working_wavelengths: u32,
    pub spare_wavelengths: u32,
    /// How many it has room for, if that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limit: Option<u32>,
}

impl SpanLoad {
    pub fn total(&self) -> u32 {
        self.working_wavelengths.saturating_add(self.spare_wavelengths)
    }

    /// A sentence, if it is past its limit.
    pub fn warning(&self) -> Option<String> {
        let limit = self.limit.filter(|&limit| self.total() > limit)?;
        Some(format!("span {:?} needs {} wavelengths, and has room for {limit}", self.id, self.total()))
    }
}

/// Some wavelengths of one fibre. Those of a two-way scheme are on both fibres, and are listed towards side B.
struct Use {
    hop: Hop,
    is_working: bool,
    wavelengths: u32,
}

impl Plan {
    /// The length of all primaries. Where those of a group are summed onto one wavelength, that counts once.
    pub(crate) fn working(&self) -> Km {
        self.length_of(self.wavelengths_in_use().into_iter().filter(|it| it.is_working))
    }

    /// The length of all that is set aside for protection.
    pub(crate) fn spare(&self) -> Km {
        self.length_of(self.wavelengths_in_use().into_iter().filter(|it| !it.is_working))
    }

    fn length_of(&self, uses: impl Iterator<Item = Use>) -> Km {
        let share = if self.scheme.is_one_way() { 0.5 } else { 1.0 };
        uses.map(|it| Km(self.spans[it.hop.span].length.0 * share * f64::from(it.wavelengths))).sum()
    }

    /// Each span's, in order. No span has room for more than `most`.
    pub(crate) fn loads(&self, most: Option<u32>) -> Vec<SpanLoad> {
        let empty = |span: &Span| SpanLoad {
            id: span.name.clone(),
            working_wavelengths: 0,
            spare_wavelengths: 0,
            limit: span.most_wavelengths.into_iter().chain(most).min(),
        };
        let mut fibres: Table<SpanId, _> = self.spans.values().map(|span| [empty(span), empty(span)]).collect();
        for Use { hop, is_working, wavelengths } in self.wavelengths_in_use() {
            let load = &mut fibres[hop.span][hop.towards];
            *(if is_working { &mut load.working_wavelengths } else { &mut load.spare_wavelengths }) += wavelengths;
        }
        fibres.values().map(|[a, b]| if a.total() > b.total() { a } else { b }.clone()).collect()
    }

    fn wavelengths_in_use(&self) -> Vec<Use> {
        let one = |hop, is_working| Use { hop, is_working, wavelengths: 1 };
        let grouped: HashSet<_> = self.groups.values().flat_map(|group| &group.connections).collect();
        let mut uses = Vec::new();
        for (_, connection) in self.connections.iter().filter(|(id, _)| !grouped.contains(id)) {
            uses.extend(connection.primary.iter().map(|hop| one(self.as_listed(hop), true)));
        }
        for group in self.groups.values() {
            let (working, spare) = self.fibres_of(group);
            uses.extend(working.into_iter().map(|hop| one(hop, true)));
            uses.extend(spare.into_iter().map(|hop| one(hop, false)));
        }
        for (span, &wavelengths) in self.spare_wavelengths().iter() {
            uses.push(Use { hop: Hop { span, towards: Side::B }, is_working: false, wavelengths });
        }
        uses
    }

    fn as_listed(&self, &hop: &Hop) -> Hop {
        if self.scheme.is_one_way() { hop } else { Hop { towards: Side::B, ..hop } }
    }

    /// The working and the spare wavelengths of `group`. It needs one of a span, however many of its sums' paths take that.
    fn fibres_of(&self, group: &Group) -> (Vec<Hop>, BTreeSet<Hop>) {
        let members = || group.connections.iter().map(|&id| &self.connections[id]);
        let as_used = |hop| self.as_listed(hop);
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
    ///
    /// A connection that a risk takes down for good still asks for its backup. So it counts wherever it could take the
    /// wavelength of one that is promised to survive.
    fn shared_pools(&self) -> Table<SpanId, u32> {
        let by_span = self.primaries_by_span();
        let of_spans = by_span.values().map(|hit| Vec::from_iter(hit.iter().map(|&id| (id, true))));
        let of_risks = self.risks.claimed().map(|(id, risk)| {
            let hit: BTreeSet<_> = risk.spans.iter().flat_map(|&span| &by_span[span]).collect();
            Vec::from_iter(hit.into_iter().map(|&it| (it, self.promises(&self.connections[it], id))))
        });
        let mut pools = self.count_by_span([]);
        for hit in of_spans.chain(of_risks) {
            let mut needed: HashMap<SpanId, (u32, bool)> = HashMap::new();
            for (id, is_promised) in hit {
                for hop in &self.connections[id].protection {
                    let (count, has_promised) = needed.entry(hop.span).or_default();
                    *count += 1;
                    *has_promised |= is_promised;
                }
            }
            for (span, (count, _)) in needed.into_iter().filter(|(_, (_, has_promised))| *has_promised) {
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
