//! Resolves p-cycles: each one's ring, and its detours.

use super::{Place, Resolver};
use crate::plan::file::{CycleEntry, DetourEntry};
use crate::plan::violation::{Kind, Violation};
use crate::plan::{Cycle, Detour, Hop, Side};

impl<'a> Resolver<'a> {
    pub(super) fn add_cycle(&mut self, entry: &'a CycleEntry) {
        let place = self.cycles.define(&entry.id, &mut self.violations);
        let ring = self.ring(place, &entry.spans).unwrap_or_default();
        let detours = entry.protects.iter().filter_map(|detour| self.detour(place, detour)).collect();
        self.plan.cycles.push(Cycle { name: entry.id.clone(), ring, detours });
    }

    /// The hops over the spans called `names`, or `None` after noting why they are no ring.
    pub(super) fn ring(&mut self, place: Place, names: &[String]) -> Option<Vec<Hop>> {
        let mend = "list each span once, in order round the ring";
        let spans = self.find_spans(place, names)?;
        let [first, second, ..] = spans[..] else {
            self.note(Kind::BrokenPath, place, "its ring has fewer than two spans", mend);
            return None;
        };
        // The ring starts at the node of its first span that leads away from its second.
        let nodes = self.plan.spans[first].nodes;
        let leads_on = self.plan.spans[second].nodes.contains(&nodes[Side::B]);
        let start = nodes[if leads_on { Side::A } else { Side::B }];
        let walk = self.follow(&spans, [start, start]);
        self.hops_or_note(walk, place, "ring", mend)
    }

    fn detour(&mut self, place: Place, entry: &DetourEntry) -> Option<Detour> {
        let connection = self.connections.find(&entry.connection, place, &mut self.violations);
        let span = self.spans.find(&entry.span, place, &mut self.violations);
        let spans = self.find_spans(place, &entry.route)?;
        let span = span?;

        let ends = self.plan.spans[span].nodes;
        let [a, b] = ends.map(|node| &self.plan.nodes[node].name);
        let role = format!("route for {:?} round span {:?}", entry.connection, entry.span);
        let mend = format!("list the ring's spans in order from {a:?} to {b:?}");
        if spans.is_empty() {
            self.violations.push(Violation::new(Kind::BrokenPath, place, format!("its {role} is empty"), mend));
            return None;
        }
        let walk = self.follow(&spans, ends);
        let route = self.hops_or_note(walk, place, &role, &mend)?;
        Some(Detour { connection: connection?, span, route })
    }
}
