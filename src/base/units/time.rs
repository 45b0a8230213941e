//! Emulated time, and the rounds that it is cut into.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, Div, Mul, Rem, Sub};
use std::str::FromStr;
use std::time::Duration;

use super::{number_and_unit, trimmed};

/// A length of time, or an instant counted from round zero, in picoseconds.
///
/// Whole numbers keep runs identical on every host. Arithmetic saturates, so [`Time::NEVER`] stays never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

const UNITS: [(&str, u64); 8] = [
    ("d", 86_400_000_000_000_000),
    ("h", 3_600_000_000_000_000),
    ("min", 60_000_000_000_000),
    ("s", 1_000_000_000_000),
    ("ms", 1_000_000_000),
    ("us", 1_000_000),
    ("ns", 1_000),
    ("ps", 1),
];

impl Time {
    pub const ZERO: Self = Self(0);
    pub const NEVER: Self = Self(u64::MAX);
    /// The longest time that a user may write. Two of them add up within 64 bits.
    pub const LONGEST: Self = Self::from_secs(100 * 86_400);

    pub const fn from_picos(picos: u64) -> Self {
        Self(picos)
    }

    pub const fn from_micros(micros: u64) -> Self {
        Self(micros * 1_000_000)
    }

    pub const fn from_millis(millis: u64) -> Self {
        Self::from_micros(millis * 1_000)
    }

    pub const fn from_secs(secs: u64) -> Self {
        Self::from_millis(secs * 1_000)
    }

    /// The inverse of [`Time::micros`], for times read from a report.
    pub fn from_reported(micros: f64) -> Self {
        Self((micros * 1e6).round() as u64)
    }

    pub const fn picos(self) -> u64 {
        self.0
    }

    pub fn micros(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn secs(self) -> f64 {
        self.0 as f64 / 1e12
    }
}

impl From<Duration> for Time {
    fn from(duration: Duration) -> Self {
        Self(duration.as_secs()) * 1_000_000_000_000 + Self(u64::from(duration.subsec_nanos()) * 1_000)
    }
}

impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        Self::from_nanos(time.0 / 1_000)
    }
}

impl Add for Time {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Time {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Time {
    type Output = Self;
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<u64> for Time {
    type Output = Self;
    fn div(self, divisor: u64) -> Self {
        Self(self.0 / divisor)
    }
}

impl Rem for Time {
    type Output = Self;
    fn rem(self, cycle: Self) -> Self {
        Self(self.0 % cycle.0)
    }
}

impl Sum for Time {
    fn sum<I: Iterator<Item = Self>>(times: I) -> Self {
        times.fold(Self::ZERO, Add::add)
    }
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = || format!("{text:?} is not a time; write a number and a unit, like 250us, 10ms, 1.5s or 8h");
        let (number, unit) = number_and_unit(text).ok_or_else(refuse)?;
        let unit = match unit {
            "µs" | "μs" => "us",
            "m" => "min",
            "" if number == 0.0 => "s",
            unit => unit,
        };
        let (_, picos) = UNITS.iter().find(|(name, _)| *name == unit).ok_or_else(refuse)?;
        let time = Self((number * *picos as f64).round() as u64);
        if time > Self::LONGEST {
            return Err(format!("{text:?} is too long; the most is {}", Self::LONGEST));
        }
        Ok(time)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (name, picos) = UNITS.into_iter().find(|&(_, picos)| self.0 >= picos).unwrap_or(("us", 1));
        let value = self.0 as f64 / picos as f64;
        let name = if name == "us" { "µs" } else { name };
        f.pad(&format!("{} {name}", trimmed(value, if value < 100.0 { 2 } else { 1 })))
    }
}

/// The number of a round. Each end sends one symbol in each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Round(pub u64);

impl Round {
    /// The rounds from this one up to, but not including, `end`.
    pub fn until(self, end: Self) -> impl Iterator<Item = Self> {
        (self.0..end.0).map(Self)
    }

    /// How many rounds this one comes after `earlier`, or zero if it does not.
    pub fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    /// The round after so many `frames` from this one. Unlike `+` it does not saturate, which would slow the frame
    /// path. No run has rounds that come near overflowing.
    #[inline(always)]
    pub fn after(self, frames: usize) -> Self {
        Self(self.0.wrapping_add(frames as u64))
    }

    /// The inverse of [`Round::after`]: how many frames there are from this round up to `end`, which is not before it.
    #[inline(always)]
    pub fn frames_to(self, end: Self) -> usize {
        end.0.wrapping_sub(self.0) as usize
    }
}

impl Add<u64> for Round {
    type Output = Self;
    fn add(self, rounds: u64) -> Self {
        Self(self.0.saturating_add(rounds))
    }
}

/// The length of a round, never zero, and the round that starts at time zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    length: Time,
    first: Round,
}

impl Period {
    pub fn new(length: Time) -> Self {
        Self { length: length.max(Time(1)), first: Round(0) }
    }

    /// The same period, with `first` as the round that starts at time zero.
    ///
    /// Nodes number their rounds from 1970, which is further back than a [`Time`] reaches.
    pub fn starting_at(self, first: Round) -> Self {
        Self { first, ..self }
    }

    pub fn length(self) -> Time {
        self.length
    }

    /// When the clients send `round`.
    pub fn start_of(self, round: Round) -> Time {
        self.length * round.since(self.first)
    }

    /// The first round that starts at or after `instant`.
    pub fn first_from(self, instant: Time) -> Round {
        self.first + self.rounds_covering(instant)
    }

    /// The first round that starts after `instant`.
    pub fn first_after(self, instant: Time) -> Round {
        self.first + self.rounds_beyond(instant)
    }

    /// The first round that has not yet reached `age` at `instant`.
    pub fn first_not_due(self, instant: Time, age: Time) -> Round {
        if instant < age { self.first } else { self.first_after(instant - age) }
    }

    /// The fewest rounds that last `time` or more.
    pub fn rounds_covering(self, time: Time) -> u64 {
        time.picos().div_ceil(self.length.picos())
    }

    /// The fewest rounds that last more than `time`.
    pub fn rounds_beyond(self, time: Time) -> u64 {
        (time.picos() / self.length.picos()).saturating_add(1)
    }
}

impl Mul<u64> for Period {
    type Output = Time;
    fn mul(self, rounds: u64) -> Time {
        self.length * rounds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_read_as_people_write_them() {
        for (text, micros) in
            [("250us", 250), ("250 µs", 250), ("10ms", 10_000), ("1.5s", 1_500_000), ("1e3us", 1_000), ("0", 0)]
        {
            assert_eq!(text.parse(), Ok(Time::from_micros(micros)), "{text}");
        }
        assert_eq!("8h".parse(), Ok(Time::from_secs(8 * 3_600)));
    }

    #[test]
    fn a_time_needs_a_unit_and_a_sane_size() {
        for text in ["", "10", "ms", "-1ms", "NaNs", "infs", "10 parsecs", "101d", "1,5s"] {
            assert!(text.parse::<Time>().is_err(), "{text}");
        }
    }

    #[test]
    fn times_show_in_their_largest_unit() {
        assert_eq!(Time::from_picos(127_400_000).to_string(), "127.4 µs");
        assert_eq!(Time::from_millis(1_500).to_string(), "1.5 s");
        assert_eq!(Time::ZERO.to_string(), "0 µs");
    }
}
