//! When a connection may be muted long after a repair, because its protection path has failed again and again.
//!
//! The judge cannot know which frames a random fault took. So it counts the most outages that the faults could have
//! caused, and allows for the back-off that those would bring.

use std::ops::Range;

use super::delays::Delays;
use super::hazards::Hazards;
use super::timers::MuteTimers;
use crate::base::units::{Period, Time};
use crate::fault::{Effect, Fault};
use crate::plan::PortIndex;

/// The spells in which one connection may be backed off, in order. Times are those at which rounds are sent.
#[derive(Default)]
pub struct BackOffs(Vec<Range<Time>>);

impl BackOffs {
    /// Those of the connection that `end` belongs to.
    pub fn of(end: PortIndex, hazards: &Hazards, delays: &Delays, timers: &MuteTimers, period: Period) -> Self {
        let Some(free_outages) = timers.free_outages(end) else { return Self::default() };
        let protection = delays.protection_into(end);
        let memory = period * timers.longest_back_off() + period.length() + delays.latency();

        let mut spells: Vec<Range<Time>> = Vec::new();
        let mut outages = 0;
        let mut repaired = Time::ZERO;
        for fault in hazards.all().map(|hazard| &hazard.fault).filter(|fault| protection.crosses(fault.span)) {
            if fault.start > repaired + memory {
                outages = 0;
            }
            outages = most_outages_after(fault, outages, free_outages, timers, period);
            repaired = repaired.max(fault.end);
            if outages <= free_outages {
                continue;
            }
            let resumes = repaired + period * timers.back_off(outages - free_outages) + period * timers.aftermath();
            match spells.last_mut() {
                Some(last) if fault.start <= last.end => last.end = last.end.max(resumes),
                _ => spells.push(fault.start..resumes),
            }
        }
        Self(spells)
    }

    pub fn contain(&self, sent: Time) -> bool {
        let begun = self.0.partition_point(|spell| spell.start <= sent);
        self.0[..begun].last().is_some_and(|spell| sent < spell.end)
    }
}

/// The most outages that an end can have counted once `fault` is over, if it had counted `before` until then.
fn most_outages_after(fault: &Fault, before: u64, free_outages: u64, timers: &MuteTimers, period: Period) -> u64 {
    let length = fault.end - fault.start;
    // The fault's first outage always counts. The others count only until the back-off outlasts the gaps between them.
    let with_gaps_of = |rounds: u64| {
        let returns = timers.returns_to_outlast(rounds.min(timers.longest_back_off())).unwrap_or_default();
        (free_outages + returns).max(before + 1)
    };
    match fault.effect {
        Effect::Cut => before + 1,
        Effect::Flap { down, up } => {
            let downs = length.picos().div_ceil((down + up).picos());
            let each_is_noticed = down >= period * timers.hold_off;
            let longest_gap = if each_is_noticed { up + period * timers.hold_off } else { length };
            with_gaps_of(period.rounds_covering(longest_gap)).min(before.saturating_add(downs))
        }
        _ => with_gaps_of(period.rounds_covering(length)),
    }
}
