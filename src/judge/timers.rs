//! The muting timers that the manual promises, in rounds.

use super::Conditions;
use super::delays::Delays;
use crate::plan::PortIndex;

/// Without `--hold-off`, an end mutes on the fourth miss in a row.
const USUAL_HOLD_OFF: u64 = 4;

pub struct MuteTimers {
    /// How many rounds in a row an end must miss its peer before it mutes.
    pub hold_off: u64,
    /// How long after both ends say that they hear each other they resume.
    wait: u64,
    lags: Vec<u64>,
    longest_lag: u64,
}

impl MuteTimers {
    pub fn new(delays: &Delays, conditions: &Conditions) -> Self {
        let period = conditions.period.length().picos();
        let lags: Vec<_> = delays.ends().map(|end| delays.wait_for_parity(end).picos() / period + 1).collect();
        let longest_lag = lags.iter().copied().max().unwrap_or(1);
        let hold_off = conditions.hold_off.map_or(USUAL_HOLD_OFF, |time| time.picos().div_ceil(period).max(1));
        let asked_wait = conditions.wait_to_restore.unwrap_or(delays.latency()).picos().div_ceil(period);
        Self { hold_off, wait: asked_wait.max(longest_lag), lags, longest_lag }
    }

    /// How many rounds after the one that it decodes `end` can first act on it. It has sent those between already.
    pub fn lag(&self, end: PortIndex) -> u64 {
        self.lags[end.0 as usize]
    }

    /// How long after a repair an end may still be muted. It hears its peer in the next round, says so a lag later,
    /// and both then wait.
    pub fn aftermath(&self) -> u64 {
        1 + self.longest_lag + self.wait
    }
}
