//! Rates, sizes and distances.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, RangeInclusive};
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::{Period, Time, grouped, number_and_unit, trimmed};

/// Client payload bits per second, for one flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u64);

/// The line rates of ITU-T G.709.
const OTN_RATES: [(&str, u64); 4] =
    [("otu1", 2_666_057_000), ("otu2", 10_709_225_000), ("otu3", 43_018_414_000), ("otu4", 111_809_974_000)];
const PREFIXES: [(&str, f64); 5] = [("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 1.0)];

impl Rate {
    const RANGE: RangeInclusive<u64> = 1_000..=10_000_000_000_000;

    /// The nearest rate that the emulator supports.
    pub fn from_bps(bps: u64) -> Self {
        Self(bps.clamp(*Self::RANGE.start(), *Self::RANGE.end()))
    }

    /// The rate that fills `payload` in each `period`.
    pub fn filling(payload: PayloadSize, period: Time) -> Self {
        Self::from_bps(payload.bytes() as u64 * 8 * Time::from_secs(1).picos() / period.picos().max(1))
    }

    pub fn bps(self) -> u64 {
        self.0
    }

    /// How often a flow of this rate fills a payload.
    pub fn period(self, payload: PayloadSize) -> Period {
        let bit_picos = payload.bytes() as u64 * 8 * Time::from_secs(1).picos();
        // Adding half the divisor rounds to the nearest picosecond.
        Period::new(Time::from_picos((bit_picos + self.0 / 2) / self.0))
    }

    /// What a flow of this rate sends in `time`.
    pub fn sends_in(self, time: Time) -> Memory {
        Memory((self.0 as f64 / 8.0 * time.secs()).round() as u64)
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(&(_, bps)) = OTN_RATES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim())) {
            return Ok(Self(bps));
        }
        let refuse = || format!("{text:?} is not a rate; write bits per second, like 400M, 10G or otu2");
        let (number, unit) = number_and_unit(text).ok_or_else(refuse)?;
        let prefix = ["bit/s", "b/s", "bps"].iter().find_map(|bits| unit.strip_suffix(bits)).unwrap_or(unit);
        let (_, scale) = PREFIXES.iter().find(|(name, _)| name.eq_ignore_ascii_case(prefix)).ok_or_else(refuse)?;
        let bps = (number * scale).round() as u64;
        if !Self::RANGE.contains(&bps) {
            return Err(format!("the rate {text:?} is out of range; write one from 1k to 10T, like 10G"));
        }
        Ok(Self(bps))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let bps = self.0 as f64;
        let (prefix, scale) = PREFIXES.into_iter().find(|&(_, scale)| bps >= scale).unwrap_or(("", 1.0));
        f.pad(&format!("{} {prefix}b/s", trimmed(bps / scale, 3)))
    }
}

impl Serialize for Rate {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_u64(self.0)
    }
}

/// The client bytes in each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct PayloadSize(u32);

impl PayloadSize {
    pub const DEFAULT: Self = Self(4_096);
    pub const LARGEST: Self = Self(65_536);

    /// `None` outside 64 to 65,536.
    pub const fn new(bytes: u32) -> Option<Self> {
        if matches!(bytes, 64..=65_536) { Some(Self(bytes)) } else { None }
    }

    pub const fn bytes(self) -> usize {
        self.0 as usize
    }
}

impl FromStr for PayloadSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size = text.trim().parse().ok().and_then(Self::new);
        size.ok_or_else(|| format!("{text:?} is not a payload size; write a number of bytes from 64 to 65536"))
    }
}

/// An amount of memory, in bytes. Sums saturate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Memory(pub u64);

impl Memory {
    pub fn of(count: u64, bytes_each: usize) -> Self {
        Self(count.saturating_mul(bytes_each as u64))
    }
}

impl FromStr for Memory {
    type Err = String;

    /// `M` and `MiB` are 2^20 bytes, as they are to `ulimit` and Slurm. `MB` is a million.
    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = || format!("{text:?} is not an amount of memory; write one like 512M or 16G");
        let (number, unit) = number_and_unit(text).ok_or_else(refuse)?;
        let unit = unit.to_ascii_uppercase();
        let scale =
            ["K", "M", "G", "T"].into_iter().zip(1..).find_map(|(prefix, power)| match unit.strip_prefix(prefix)? {
                "" | "IB" => Some(1_024_f64.powi(power)),
                "B" => Some(1_000_f64.powi(power)),
                _ => None,
            });
        let scale = scale.or(matches!(unit.as_str(), "" | "B").then_some(1.0)).ok_or_else(refuse)?;
        Ok(Self((number * scale) as u64))
    }
}

impl Add for Memory {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sum for Memory {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self(0), Add::add)
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const UNITS: [&str; 6] = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
        match self.0.checked_ilog(1_024).unwrap_or(0) {
            0 => f.pad(&format!("{} B", self.0)),
            power => {
                let amount = self.0 as f64 / 1_024_u64.pow(power) as f64;
                f.pad(&format!("{amount:.2} {}", UNITS[power as usize - 1]))
            }
        }
    }
}

/// A length of fibre.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Km(pub f64);

impl Km {
    /// The longest span that a plan may hold: more than twice round the Earth.
    pub const LONGEST: Self = Self(100_000.0);

    /// How long light takes through it, at 4.9 µs a kilometre.
    pub fn delay(self) -> Time {
        Time::from_picos((self.0 * 4.9e6).round() as u64)
    }

    /// As it is shown, without its unit.
    pub fn number(self) -> String {
        if self.0 < 1_000.0 { trimmed(self.0, 1) } else { grouped(self.0.round() as u64) }
    }
}

impl Sum for Km {
    fn sum<I: Iterator<Item = Self>>(lengths: I) -> Self {
        Self(lengths.fold(0.0, |total, length| total + length.0))
    }
}

impl fmt::Display for Km {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&format!("{} km", self.number()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_read_as_people_write_them() {
        for text in ["10G", "10g", "10 Gb/s", "10Gbps", "10000M", "1e10"] {
            assert_eq!(text.parse(), Ok(Rate(10_000_000_000)), "{text}");
        }
        for text in ["0", "10", "fast", "10GB/s", "11T", "-1G"] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
    }

    #[test]
    fn amounts_are_shown_in_binary_units_and_counts_in_thousands() {
        let amounts = [0, 1_023, 1_024, 3 << 19, u64::MAX].map(|bytes| Memory(bytes).to_string());
        assert_eq!(amounts, ["0 B", "1023 B", "1.00 KiB", "1.50 MiB", "16.00 EiB"]);
        assert_eq!([0, 999, 1_000, 123_456_789].map(grouped), ["0", "999", "1,000", "123,456,789"]);
    }

    #[test]
    fn an_otu2_frame_takes_its_standard_period() {
        let period = "otu2".parse::<Rate>().unwrap().period(PayloadSize(16_320));
        assert_eq!(trimmed(period.length().micros(), 3), "12.191");
    }
}
