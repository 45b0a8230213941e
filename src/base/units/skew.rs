//! Differences of time and of rate, which may go either way.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, Neg, Sub};
use std::str::FromStr;

use super::{Time, trimmed};

/// How much later one instant is than another, in picoseconds. It is negative if it is earlier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Skew(i64);

impl Skew {
    pub const ZERO: Self = Self(0);

    pub const fn from_picos(picos: i64) -> Self {
        Self(picos)
    }

    /// How much later `later` is than `earlier`.
    #[inline(always)]
    pub fn between(earlier: Time, later: Time) -> Self {
        Self(later.picos().wrapping_sub(earlier.picos()) as i64)
    }

    pub const fn picos(self) -> i64 {
        self.0
    }

    pub fn micros(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn size(self) -> Time {
        Time::from_picos(self.0.unsigned_abs())
    }

    /// Its size if it is later, and otherwise zero.
    pub fn lateness(self) -> Time {
        self.max(Self::ZERO).size()
    }

    /// The share of it that `part` is of `whole`.
    pub fn share(self, part: u64, whole: u64) -> Self {
        Self((i128::from(self.0) * i128::from(part) / i128::from(whole)) as i64)
    }
}

impl From<Time> for Skew {
    fn from(time: Time) -> Self {
        Self(i64::try_from(time.picos()).unwrap_or(i64::MAX))
    }
}

impl Add for Skew {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Skew {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Neg for Skew {
    type Output = Self;
    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl Sum for Skew {
    fn sum<I: Iterator<Item = Self>>(skews: I) -> Self {
        skews.fold(Self::ZERO, Add::add)
    }
}

impl Time {
    /// It stops at zero.
    pub fn shifted(self, by: Skew) -> Self {
        Self::from_picos(self.picos().saturating_add_signed(by.0))
    }
}

impl FromStr for Skew {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().strip_prefix('-') {
            Some(size) => size.parse::<Time>().map(|size| -Self::from(size)),
            None => text.trim().trim_start_matches('+').parse::<Time>().map(Self::from),
        }
    }
}

impl fmt::Display for Skew {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&format!("{}{}", if self.0 < 0 { "-" } else { "" }, self.size()))
    }
}

/// How much faster than another a clock runs. It is kept in parts per billion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ppm(i64);

impl Ppm {
    pub const ZERO: Self = Self(0);
    const MOST: f64 = 10_000.0;

    pub const fn new(ppm: i64) -> Self {
        Self(ppm * 1_000)
    }

    /// What a clock so much faster gains in `time`.
    pub fn gain_in(self, time: Time) -> Skew {
        Skew((i128::from(time.picos()) * i128::from(self.0) / 1_000_000_000) as i64)
    }

    /// How long it takes to gain so much. That is never unless it is faster.
    pub fn time_to_gain(self, gain: Time) -> Time {
        let picos =
            u128::try_from(self.0).ok().and_then(|rate| (u128::from(gain.picos()) * 1_000_000_000).checked_div(rate));
        picos.and_then(|picos| u64::try_from(picos).ok()).map_or(Time::NEVER, Time::from_picos)
    }
}

impl Add for Ppm {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Ppm {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl FromStr for Ppm {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let ppm = text.trim().trim_end_matches("ppm").trim().parse::<f64>().ok().filter(|ppm| ppm.abs() <= Self::MOST);
        let refusal =
            || format!("{text:?} is not a clock's error; write parts per million from -10000 to 10000, like -4.6");
        ppm.map(|ppm| Self((ppm * 1e3).round() as i64)).ok_or_else(refusal)
    }
}

impl fmt::Display for Ppm {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "+" };
        write!(f, "{sign}{} ppm", trimmed(self.0.abs() as f64 / 1e3, 3))
    }
}
