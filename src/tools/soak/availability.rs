//! The operators' figures of a flow: errored seconds, unavailable time and service disruption.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::Time;
use crate::client::Disruptions;

const SECOND: Time = Time::from_secs(1);
/// A second is severely errored when this share of its frames, or more, is lost or corrupt.
const SEVERE_PERCENT: u64 = 30;
/// This many severely errored seconds in a row begin unavailable time, and as many others end it.
const IN_A_ROW: u64 = 10;

/// Errored and severely errored seconds count only in available time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Availability {
    pub seconds: u64,
    pub errored_seconds: u64,
    pub severely_errored_seconds: u64,
    pub unavailable_seconds: u64,
    /// The share of the seconds that were available, or `None` before the first.
    pub availability: Option<f64>,
}

impl Availability {
    pub fn plus(self, other: Self) -> Self {
        let seconds = self.seconds.saturating_add(other.seconds);
        let unavailable_seconds = self.unavailable_seconds.saturating_add(other.unavailable_seconds);
        Self {
            seconds,
            errored_seconds: self.errored_seconds.saturating_add(other.errored_seconds),
            severely_errored_seconds: self.severely_errored_seconds.saturating_add(other.severely_errored_seconds),
            unavailable_seconds,
            availability: (seconds > 0).then(|| 1.0 - unavailable_seconds as f64 / seconds as f64),
        }
    }
}

/// Divides a flow's emulated time into seconds, and counts them by how errored they were.
#[derive(Clone, Default)]
pub struct SecondCounter {
    /// How much of the second under way has passed. Its frames, and those of them that were errored, follow.
    filled: Time,
    frames: u64,
    errored: u64,
    unavailable: bool,
    /// The latest seconds in a row that are severely errored while the flow is available, or are not while it is
    /// unavailable. The tenth changes the state from the first of them on, so until then they are not `settled`.
    pending: Availability,
    settled: Availability,
}

impl SecondCounter {
    /// Adds a stretch of time. Its frames count towards the second in which it starts.
    pub fn add(&mut self, length: Time, frames: u64, errored: u64) {
        self.filled = self.filled + length;
        self.frames += frames;
        self.errored += errored;
        while self.filled >= SECOND {
            self.close();
            self.filled = self.filled - SECOND;
            // Each further whole second of a long stretch is as errored as the stretch itself.
            let fills_another = self.filled >= SECOND;
            self.frames = if fills_another { frames } else { 0 };
            self.errored = if fills_another { errored } else { 0 };
        }
    }

    /// Counts the second under way.
    fn close(&mut self) {
        let severe = self.errored > 0 && self.errored * 100 >= self.frames * SEVERE_PERCENT;
        let second = Availability {
            seconds: 1,
            errored_seconds: (self.errored > 0).into(),
            severely_errored_seconds: severe.into(),
            ..Availability::default()
        };
        self.pending = self.pending.plus(second);
        if self.pending.seconds == IN_A_ROW {
            self.unavailable = severe;
        }
        // A second that agrees with the state ends the row, which then counts under that state.
        if severe == self.unavailable {
            self.settled = self.availability();
            self.pending = Availability::default();
        }
    }

    /// The figures of the whole seconds so far.
    pub fn availability(&self) -> Availability {
        let Availability { seconds, .. } = self.pending;
        self.settled.plus(if self.unavailable {
            Availability { seconds, unavailable_seconds: seconds, ..Availability::default() }
        } else {
            self.pending
        })
    }
}

/// The gaps that a client saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ServiceDisruption {
    pub count: u64,
    pub longest_us: f64,
    pub shortest_us: f64,
    pub last_us: f64,
    pub average_us: f64,
    pub total_us: f64,
}

impl ServiceDisruption {
    pub fn followed_by(self, later: Self) -> Self {
        if later.count == 0 {
            return self;
        }
        if self.count == 0 {
            return later;
        }
        let count = self.count.saturating_add(later.count);
        let total_us = self.total_us + later.total_us;
        Self {
            count,
            longest_us: self.longest_us.max(later.longest_us),
            shortest_us: self.shortest_us.min(later.shortest_us),
            last_us: later.last_us,
            average_us: total_us / count as f64,
            total_us,
        }
    }
}

impl From<Disruptions> for ServiceDisruption {
    fn from(Disruptions { count, longest, shortest, last, total }: Disruptions) -> Self {
        let [longest_us, shortest_us, last_us, total_us] = [longest, shortest, last, total].map(Time::micros);
        Self { count, longest_us, shortest_us, last_us, average_us: total_us / count.max(1) as f64, total_us }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A second each: `.` is clean, `e` has 29 % of its frames errored and `S` has 30 %. Gives ES, SES and UAS.
    fn figures(script: &str) -> [u64; 3] {
        let mut seconds = SecondCounter::default();
        for second in script.chars() {
            let errored = match second {
                'e' => 29,
                'S' => 30,
                _ => 0,
            };
            seconds.add(SECOND / 2, 50, errored);
            seconds.add(SECOND / 2, 50, 0);
        }
        let all = seconds.availability();
        assert_eq!(all.seconds, script.len() as u64);
        [all.errored_seconds, all.severely_errored_seconds, all.unavailable_seconds]
    }

    #[test]
    fn nine_severe_seconds_leave_a_flow_available_and_ten_do_not() {
        assert_eq!(figures(".e.SSSSSSSSS."), [10, 9, 0]);
        assert_eq!(figures(".SSSSSSSSSS.e........"), [1, 0, 10]);
    }

    #[test]
    fn unavailable_time_ends_only_with_ten_better_seconds_in_a_row() {
        assert_eq!(figures("SSSSSSSSSS.........S..........S"), [1, 1, 20]);
    }

    #[test]
    fn a_part_of_a_second_is_not_counted() {
        let mut seconds = SecondCounter::default();
        seconds.add(SECOND / 2, 50, 50);
        assert_eq!(seconds.availability(), Availability::default());
    }

    #[test]
    fn thirty_days_and_more_than_2_to_the_32_frames_are_counted() {
        let mut seconds = SecondCounter::default();
        seconds.add(Time::from_secs(30 * 86_400), 1 << 33, 0);
        seconds.add(Time::from_secs(20), 1 << 33, 1 << 32);
        let all = seconds.availability();
        assert_eq!((all.seconds, all.unavailable_seconds, all.errored_seconds), (30 * 86_400 + 20, 20, 0));
    }

    #[test]
    fn disruptions_add_up() {
        let of = |micros| {
            let mut one = Disruptions::default();
            one.add(Time::from_micros(micros));
            ServiceDisruption::from(one)
        };
        let all = [of(30), ServiceDisruption::default(), of(10), of(20)]
            .into_iter()
            .fold(ServiceDisruption::default(), ServiceDisruption::followed_by);
        assert_eq!(
            all,
            ServiceDisruption {
                count: 3,
                longest_us: 30.0,
                shortest_us: 10.0,
                last_us: 20.0,
                average_us: 20.0,
                total_us: 60.0
            }
        );
    }
}
