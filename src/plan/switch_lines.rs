//! The lines of a rerouting plan over sockets: each section's primary, and on each spare fibre its wavelengths and a
//! channel for the switches' messages.

use std::collections::BTreeMap;

use super::{Hop, NodeId, Plan, SectionId, Sections, Side, SpanId, Table, Wavelength};

#[derive(Clone, Debug)]
pub struct SwitchLine {
    /// Its number, which its datagrams carry.
    pub number: u32,
    pub carries: Carries,
    pub hops: Vec<Hop>,
    pub from: NodeId,
    pub to: NodeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Carries {
    /// A section's primary, towards this side.
    Primary(SectionId, Side),
    Messages(Hop),
    Spare(Hop, Wavelength),
}

impl SwitchLine {
    /// All the lines of `sections`, in the order of their numbers. `pools` says how many wavelengths each span has for
    /// legs that name none.
    pub fn all(plan: &Plan, sections: &Sections, pools: &Table<SpanId, u32>) -> Vec<Self> {
        let mut lines = Vec::new();
        let mut add = |carries, hops: Vec<Hop>| {
            let [from, to] = [hops[0].reversed(), hops[hops.len() - 1]].map(|hop| plan.node_after(hop));
            lines.push(Self { number: lines.len() as u32, carries, hops, from, to });
        };
        let mut wavelengths = BTreeMap::<SpanId, u32>::new();
        for (id, section) in sections.iter() {
            for towards in [Side::B, Side::A] {
                add(Carries::Primary(id, towards), section.primary_towards(towards));
            }
            for leg in &section.backup {
                let count = wavelengths.entry(leg.hop.span).or_default();
                *count = leg.wavelengths_needed(pools).max(*count);
            }
        }
        for (span, count) in wavelengths {
            for hop in [Side::B, Side::A].map(|towards| Hop { span, towards }) {
                add(Carries::Messages(hop), vec![hop]);
                (0..count).for_each(|wavelength| add(Carries::Spare(hop, Wavelength(wavelength)), vec![hop]));
            }
        }
        lines
    }
}
