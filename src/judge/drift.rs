//! Where and when clocks that differ, and fibres that are not as planned, may put a frame out of its margin.
//!
//! The promise: while ends follow, clocks up to 200 ppm apart and delays within a quarter of the margin put none out. The
//! one exception is a span that has been dark, whose two ends may have drifted apart meanwhile. All that is beyond the
//! promise is bounded here by the rates alone. No phase is worked out, as it is for the lines.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Conditions;
use super::delays::Delays;
use super::hazards::{Harm, Hazard};
use crate::base::units::{Ppm, Time};
use crate::fault::{CardEffect, Effect, Fault, Faults, SyncMode};
use crate::plan::{NodeId, SpanId};

const PROMISED_DIFFERENCE: Ppm = Ppm::new(200);
const PULL: Ppm = Ppm::new(250);
/// A frame period may be this many margins long, and no more. An end learns of a drift only once in each.
const MARGINS_IN_A_PERIOD: u64 = 1_000;

pub struct Drift<'a> {
    conditions: &'a Conditions,
    spans: Vec<SpanId>,
    /// The most by which two of the tree's clocks differ in rate, all their offsets together, and when the first goes wrong.
    difference: Ppm,
    offsets: Time,
    clocks_start: Time,
    /// Its delay faults, each with the most that all those on its span add up to.
    stretches: Vec<(&'a Fault, Time)>,
    /// A round meets a fault up to this long after it starts, and clocks take up to this long to react.
    slop: Time,
}

impl<'a> Drift<'a> {
    /// `None` if the tree has neither kind of fault. `nodes` are those of its ends.
    pub fn new(
        faults: &'a Faults,
        delays: &Delays,
        nodes: &BTreeSet<NodeId>,
        conditions: &'a Conditions,
    ) -> Option<Self> {
        let spans: Vec<_> = delays.spans().into_keys().collect();
        let extra =
            |fault: &Fault| if let Effect::Delay { extra, .. } = fault.effect { Some(extra.size()) } else { None };
        let of_span = |&span: &SpanId| {
            let total = faults.on(span).filter_map(extra).sum();
            faults.on(span).filter(move |fault| extra(fault).is_some()).map(move |fault| (fault, total))
        };
        let stretches: Vec<_> = spans.iter().flat_map(of_span).collect();

        let (mut rates, mut offsets, mut clocks_start) = (Vec::new(), Time::ZERO, Time::NEVER);
        for &node in nodes {
            let (mut least, mut most) = (Ppm::ZERO, Ppm::ZERO);
            for fault in faults.at(node) {
                let CardEffect::Clock { error, offset } = fault.effect else { continue };
                let is_throughout =
                    fault.start <= conditions.period.start_of(conditions.first_round) && fault.end == Time::NEVER;
                let absent = if is_throughout { error } else { Ppm::ZERO };
                (least, most) = (least + error.min(absent), most + error.max(absent));
                (offsets, clocks_start) = (offsets + offset.size(), clocks_start.min(fault.start));
            }
            rates.extend([least, most]);
        }
        let difference = *rates.iter().max()? - *rates.iter().min()?;
        let longest_line = conditions.jitter_margin * spans.len() as u64;
        let slop = delays.latency() + conditions.period.length() + longest_line * 64;
        let has_either = clocks_start < Time::NEVER || !stretches.is_empty();
        has_either.then_some(Self { conditions, spans, difference, offsets, clocks_start, stretches, slop })
    }

    /// The times at which frames may be out of their margins. `others` are the tree's other hazards, in order.
    pub fn hazards(&self, others: &[Hazard]) -> Vec<Fault> {
        let margin = self.conditions.jitter_margin;
        let follows = self.conditions.sync == SyncMode::Follow && self.conditions.allowance == Time::ZERO;
        let has_clocks = self.difference > Ppm::ZERO || self.offsets > Time::ZERO;
        let reacts_in_time = margin * MARGINS_IN_A_PERIOD >= self.conditions.period.length();
        let dark = || {
            others
                .iter()
                .filter(|it| it.harm == Harm::Restart || matches!(it.fault.effect, Effect::Cut | Effect::Flap { .. }))
        };
        let mut spells = Vec::new();

        // Ends that pull each other use up three quarters of the margin. One delay by itself moves them all alike.
        let is_alone = !has_clocks && self.stretches.len() == 1 && reacts_in_time && dark().next().is_none();
        let room = if follows && !is_alone { margin / 4 } else { margin };
        for &(fault, _) in self.stretches.iter().filter(|&&(_, total)| total > room) {
            if follows {
                let lag = PULL.gain_in(fault.end - fault.start + self.slop).size();
                spells.extend(self.everywhere(fault.start..fault.end + self.time_to_make_up(lag)));
            } else {
                spells.push((fault.span, fault.start..fault.end));
            }
        }

        let is_promised = follows && reacts_in_time && self.difference <= PROMISED_DIFFERENCE && self.offsets <= room;
        if has_clocks && !is_promised {
            let used = self.offsets + self.stretches.iter().map(|&(_, total)| total).max().unwrap_or_default();
            let safe_for = if used > room { Time::ZERO } else { self.difference.time_to_gain(room - used) };
            spells.extend(self.everywhere(self.clocks_start + safe_for..Time::NEVER));
        }
        if follows {
            spells.extend(self.out_of_step(dark()));
        } else if dark().any(|hazard| hazard.harm == Harm::Restart) && has_clocks {
            // A card that has restarted takes the time from its slowest input, however far that is from the others.
            spells
                .extend(self.everywhere(dark().map(|hazard| hazard.fault.end).min().unwrap_or_default()..Time::NEVER));
        }

        let as_fault = |(span, times): (SpanId, Range<Time>)| {
            Hazard::at_random(span, times.start - self.slop..times.end + self.slop)
        };
        spells.into_iter().filter(|(_, times)| times.start < Time::NEVER).map(as_fault).collect()
    }

    /// The spells in which the two ends of a span that has been `dark` may be too far apart, until they are pulled back.
    ///
    /// One dark span leaves the tree coupled by its other paths. A restart or a second dark span may part it, and then a
    /// card with no clock passes the difference on to any other span.
    fn out_of_step<'h>(&self, dark: impl Iterator<Item = &'h Hazard>) -> Vec<(SpanId, Range<Time>)> {
        let margin = self.conditions.jitter_margin;
        let mut spells = Vec::new();
        let (mut in_step_at, mut was_parted) = (Time::ZERO, false);
        let mut dark_until = BTreeMap::new();
        for &Hazard { ref fault, harm, .. } in dark {
            // Lags add up along the tree, and a card that restarts may take the time from the far end of it.
            let jump = if harm == Harm::Restart { margin * self.spans.len() as u64 } else { Time::ZERO };
            let lag = jump + self.difference.gain_in(fault.end - fault.start).size();
            let is_left_over = in_step_at > fault.start;
            in_step_at = fault.end + (in_step_at - fault.start) + self.time_to_make_up(lag);
            let is_second = dark_until.iter().any(|(&span, &end)| span != fault.span && end > fault.start);
            dark_until.entry(fault.span).and_modify(|end| *end = fault.end.max(*end)).or_insert(fault.end);
            was_parted = harm == Harm::Restart || is_second || (was_parted && is_left_over);
            if lag > margin / 4 || (is_left_over && lag > Time::ZERO) {
                let spans = self.everywhere(fault.start..in_step_at);
                spells.extend(spans.filter(|&(span, _)| was_parted || span == fault.span));
            }
        }
        spells
    }

    fn time_to_make_up(&self, lag: Time) -> Time {
        (PULL - self.difference).time_to_gain(lag)
    }

    fn everywhere(&self, times: Range<Time>) -> impl Iterator<Item = (SpanId, Range<Time>)> {
        self.spans.iter().map(move |&span| (span, times.clone()))
    }
}
