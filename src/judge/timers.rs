//! The muting timers that the manual promises, in rounds.

use std::collections::BTreeSet;

use super::Conditions;
use super::delays::Delays;
use crate::plan::{PortIndex, Risks};

/// Without `--hold-off`, an end mutes on the fourth miss in a row.
const USUAL_HOLD_OFF: u64 = 4;
/// An end that damps flaps forgives one miss in this many rounds,
pub const ROUNDS_PER_MISS: u64 = 64;
/// and mutes when those that it has not forgiven would fill this many hold-offs.
const HOLD_OFFS_OF_MISSES: u64 = 4;
/// Its back-off doubles this many times at most.
const MOST_DOUBLINGS: u64 = 6;

pub struct MuteTimers {
    /// How many rounds in a row an end must miss its peer before it mutes.
    pub hold_off: u64,
    /// How long after both ends say that they hear each other they resume.
    wait: u64,
    lags: Vec<u64>,
    longest_lag: u64,
    /// For each end that damps flaps, how many outages bring it no back-off.
    free_outages: Vec<Option<u64>>,
}

impl MuteTimers {
    pub fn new(delays: &Delays, risks: &Risks, conditions: &Conditions) -> Self {
        let period = conditions.period.length().picos();
        let lags: Vec<_> = delays.ends().map(|end| delays.wait_for_parity(end).picos() / period + 1).collect();
        let longest_lag = lags.iter().copied().max().unwrap_or(1);
        let hold_off = conditions.hold_off.map_or(USUAL_HOLD_OFF, |time| time.picos().div_ceil(period).max(1));
        let asked_wait = conditions.wait_to_restore.unwrap_or(delays.latency()).picos().div_ceil(period);

        let working: BTreeSet<_> = delays.ends().flat_map(|end| delays.primary_into(end).spans()).collect();
        let free_outages_of = |end| {
            let protection = delays.protection_into(end);
            let damps = conditions.damps_flaps && protection.spans().any(|span| working.contains(&span));
            // Each span may be cut once by itself, and once with each of its risks.
            damps.then(|| protection.spans().map(|span| 1 + risks.claimed_of_span(span).count() as u64).sum())
        };
        let free_outages = delays.ends().map(free_outages_of).collect();
        Self { hold_off, wait: asked_wait.max(longest_lag), lags, longest_lag, free_outages }
    }

    /// How many rounds after the one that it decodes `end` can first act on it. It has sent those between already.
    pub fn lag(&self, end: PortIndex) -> u64 {
        self.lags[end.0 as usize]
    }

    /// How long after its first miss an end has muted, and its peer too.
    pub fn longest_to_mute(&self) -> u64 {
        self.hold_off + 2 * self.longest_lag
    }

    /// How long after a repair an end may still be muted. It hears its peer in the next round, says so a lag later,
    /// and both then wait.
    pub fn aftermath(&self) -> u64 {
        1 + self.longest_lag + self.wait
    }

    /// How many outages bring `end` no back-off, or `None` if it does not damp flaps.
    pub fn free_outages(&self, end: PortIndex) -> Option<u64> {
        self.free_outages[end.0 as usize]
    }

    /// How long it takes to forgive the misses that make an end mute.
    pub fn most_to_forgive(&self) -> u64 {
        self.hold_off.saturating_mul(ROUNDS_PER_MISS * HOLD_OFFS_OF_MISSES)
    }

    /// The back-off once a fault has returned this many times, not counting the free outages.
    pub fn back_off(&self, returns: u64) -> u64 {
        let Some(doublings) = returns.checked_sub(1) else { return 0 };
        let first = self.wait.saturating_mul(2).max(self.hold_off.saturating_mul(ROUNDS_PER_MISS));
        first.saturating_mul(1 << doublings.min(MOST_DOUBLINGS))
    }

    /// An end forgets the outages of a path that has been sound for longer than this.
    pub fn longest_back_off(&self) -> u64 {
        self.back_off(u64::MAX)
    }

    /// The fewest returns that make the back-off last `rounds`, or `None` if it never does.
    pub fn returns_to_outlast(&self, rounds: u64) -> Option<u64> {
        (1..=MOST_DOUBLINGS + 1).find(|&returns| self.back_off(returns) >= rounds)
    }
}
