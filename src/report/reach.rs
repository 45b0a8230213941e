//! Which faults an interrupted run reached.
//!
//! Coding trees run on their own, and on the virtual clock they take long turns. So an interruption finds each at a
//! different emulated time, and some not yet begun. A fault has run only as far as the trees that cross its span.

use std::collections::BTreeMap;

use crate::base::units::Time;
use crate::fault::Fault;
use crate::plan::{Connection, SpanId};

/// How much of a fault ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Nothing,
    /// Some flows over its span were stopped before it began, or before its repair.
    Part,
    Whole,
}

/// How far some flows got.
#[derive(Clone, Copy)]
pub struct Stop {
    /// All of them were sending until this.
    all_sent_until: Time,
    /// Some of them had frames in the fibres until this.
    any_lit_until: Time,
}

impl Stop {
    /// That of a flow which sent all its rounds.
    pub const NEVER: Self = Self { all_sent_until: Time::NEVER, any_lit_until: Time::NEVER };
    pub const BEFORE_THE_START: Self = Self { all_sent_until: Time::ZERO, any_lit_until: Time::ZERO };

    /// That of a flow which stopped sending at `instant`, and whose frames are under way for `latency`.
    pub fn at(instant: Time, latency: Time) -> Self {
        Self { all_sent_until: instant, any_lit_until: instant + latency }
    }

    fn and(self, other: Self) -> Self {
        Self {
            all_sent_until: self.all_sent_until.min(other.all_sent_until),
            any_lit_until: self.any_lit_until.max(other.any_lit_until),
        }
    }
}

#[derive(Default)]
pub struct Reach {
    by_span: BTreeMap<SpanId, Stop>,
    /// Of all the flows. `None` until there is one.
    overall: Option<Stop>,
}

impl Reach {
    /// Takes note of where a flow of `connection` stopped.
    pub fn add(&mut self, connection: &Connection, stop: Stop) {
        for hop in connection.primary.iter().chain(&connection.protection) {
            self.by_span.entry(hop.span).and_modify(|others| *others = others.and(stop)).or_insert(stop);
        }
        self.overall = Some(self.overall.map_or(stop, |others| others.and(stop)));
    }

    pub fn extent(&self, fault: &Fault) -> Extent {
        // A span on no connection's paths may still carry a ring. Rerouted flows all stop together, so any will do.
        let Some(stop) = self.by_span.get(&fault.span).or(self.overall.as_ref()) else { return Extent::Whole };
        let saw_its_repair = fault.end == Time::NEVER || fault.end <= stop.all_sent_until;
        if fault.start < stop.all_sent_until && saw_its_repair {
            Extent::Whole
        } else if fault.start < stop.any_lit_until {
            Extent::Part
        } else {
            Extent::Nothing
        }
    }
}
