//! The imperfect cards and fibres of the episodes that have them.

use std::ops::Range;

use crate::base::hash::SeededRng;
use crate::base::units::{Ppm, Skew, Time};
use crate::fault::{CardEffect, CardFault, Effect, Fault};
use crate::plan::{Plan, SpanId};

/// One of `spans` grows by up to a quarter of the `margin`, within these `times`.
pub fn delay(random: &mut SeededRng, spans: &[SpanId], margin: Time, times: Range<Time>) -> Fault {
    let start = times.start + random.time(times.end - times.start);
    let effect = Effect::Delay { extra: random.time(margin / 4).into(), ramp: random.time(times.end - start) };
    Fault { effect, ..Fault::cut(random.pick(spans), start, Time::NEVER) }
}

/// Each node has a clock within ±100 ppm. One restarts within these `times`, and is down for up to `longest`.
pub fn on_cards(random: &mut SeededRng, plan: &Plan, times: Range<Time>, longest: Time) -> Vec<CardFault> {
    let nodes = Vec::from_iter(plan.nodes.ids());
    let mut faults = Vec::new();
    for &node in &nodes {
        let effect = CardEffect::Clock { error: Ppm::new(random.below(201) as i64 - 100), offset: Skew::ZERO };
        faults.push(CardFault { effect, node, start: times.start, end: Time::NEVER });
    }
    let start = times.start + random.time(times.end - times.start);
    let end = start + Time::from_micros(1) + random.time(longest);
    faults.push(CardFault { effect: CardEffect::Restart, node: random.pick(&nodes), start, end });
    faults
}
