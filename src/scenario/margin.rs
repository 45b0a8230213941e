//! The jitter margin that a run's faults call for.

use std::collections::BTreeMap;

use super::{Setup, defaults};
use crate::base::units::{Ppm, Skew, Time};
use crate::fault::{CardEffect, Effect, SyncMode};
use crate::plan::{Plan, SpanId};

impl Setup {
    /// A `--jitter-margin` with which its faults would put no frame out of its margin, in a run of this `duration`.
    pub fn margin_needed(&self, plan: &Plan, duration: Time) -> Time {
        let periods = self.trees.iter().map(|tree| self.traffic_of(tree).timing.period);
        let period = periods.max_by_key(|period| period.length()).unwrap_or(self.timing.period);
        let mut by_span = BTreeMap::<SpanId, Time>::new();
        let mut delays = 0;
        for fault in self.faults.all() {
            let shift = match fault.effect {
                Effect::Delay { extra, .. } => {
                    delays += 1;
                    extra.size()
                }
                effect => effect.longest_delay(period).unwrap_or_default(),
            };
            let total = by_span.entry(fault.span).or_default();
            *total = *total + shift;
        }
        let of_spans = by_span.into_values().max().unwrap_or_default();

        let [mut slowest, mut fastest] = [Ppm::ZERO; 2];
        let mut offsets = Time::ZERO;
        for node in plan.nodes.ids() {
            let (mut slow, mut fast) = (Ppm::ZERO, Ppm::ZERO);
            for fault in self.faults.at(node) {
                let CardEffect::Clock { error, offset } = fault.effect else { continue };
                (slow, fast) = (slow + error.min(Ppm::ZERO), fast + error.max(Ppm::ZERO));
                offsets = offsets + Skew::size(offset);
            }
            (slowest, fastest) = (slowest.min(slow), fastest.max(fast));
        }
        let difference = fastest - slowest;

        let has_clocks = difference > Ppm::ZERO || offsets > Time::ZERO;
        let is_pulled = self.sync == SyncMode::Follow && (has_clocks || delays > 1);
        let unfollowed = if is_pulled && difference < SyncMode::PULL { Ppm::ZERO } else { difference };
        let shift = of_spans + offsets + unfollowed.gain_in(duration).size();
        // An end that follows lags by a quarter of the margin, and by what it drifts in the round that it takes to notice.
        let needed = if is_pulled { (shift * 4).max(period.length() / 1_000) } else { shift };
        defaults::round_up(needed - Time::from_picos(1))
    }
}
