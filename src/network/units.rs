//! The units that files write after lengths and volumes.

use std::fmt;

const KM_PER_UNIT: [(&[&str], f64); 4] = [
    (&["km", "kms", "kilometre", "kilometres", "kilometer", "kilometers", "kilometern"], 1.0),
    (&["m", "metre", "metres", "meter", "meters", "metern", "metros", "metri", "mètres"], KM_PER_METRE),
    (&["mi", "mile", "miles", "mileage"], 1.609_344),
    (&["ft", "feet"], 0.000_304_8),
];
pub const KM_PER_METRE: f64 = 0.001;

/// No unit is looked for in a longer text, since a default may put that on every edge.
const LONGEST_QUANTITY: usize = 200;

/// What may follow the G of a rate, as in `100G`, `100 Gb/s` and `100GbE`.
const PER_SECOND: [&str; 13] =
    ["", "b", "bps", "b/s", "bit", "bits", "bit/s", "bits/s", "bit/sec", "be", "e", "ig", "ige"];

pub fn km_per_unit(unit: &str) -> Option<f64> {
    let (_, km) = KM_PER_UNIT.iter().find(|(names, _)| names.iter().any(|name| name.eq_ignore_ascii_case(unit)))?;
    Some(*km)
}

/// A length in km. One in another unit is rounded to 0.01 km.
pub fn in_km(length: f64, km_per_unit: f64) -> f64 {
    if km_per_unit == 1.0 { length } else { (length * km_per_unit * 100.0).round() / 100.0 }
}

/// Splits `450 km` into the number, and the km in its unit.
pub fn split_length(text: &str) -> (&str, Option<f64>) {
    split(text, km_per_unit)
}

/// Splits `100 Gb/s` into the number and its unit.
pub fn split_rate(text: &str) -> (&str, Option<RateUnit>) {
    split(text, RateUnit::parse)
}

fn split<Unit>(text: &str, parse: fn(&str) -> Option<Unit>) -> (&str, Option<Unit>) {
    if text.len() > LONGEST_QUANTITY {
        return (text, None);
    }
    let number = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    match parse(&text[number.len()..]) {
        Some(unit) => (number.trim_end(), Some(unit)),
        None => (text, None),
    }
}

/// A multiple of one bit a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RateUnit {
    Bit,
    Kilobit,
    Megabit,
    Gigabit,
    Terabit,
}

impl RateUnit {
    pub fn parse(text: &str) -> Option<Self> {
        let counts_bytes = text.contains("B/s") || text.contains("Bps");
        if counts_bytes {
            return None;
        }
        let text = text.to_lowercase();
        if matches!(text.as_str(), "bps" | "b/s" | "bit/s") {
            return Some(Self::Bit);
        }
        let (prefix, rest) = text.split_at_checked(1)?;
        let unit = match prefix {
            "k" => Self::Kilobit,
            "m" => Self::Megabit,
            "g" => Self::Gigabit,
            "t" => Self::Terabit,
            _ => return None,
        };
        PER_SECOND.contains(&rest).then_some(unit)
    }

    /// An `amount` of this unit, in the `other`.
    pub fn convert(self, amount: f64, other: Self) -> f64 {
        if self == other { amount } else { amount * self.bps() / other.bps() }
    }

    fn bps(self) -> f64 {
        match self {
            Self::Bit => 1.0,
            Self::Kilobit => 1e3,
            Self::Megabit => 1e6,
            Self::Gigabit => 1e9,
            Self::Terabit => 1e12,
        }
    }
}

impl fmt::Display for RateUnit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Bit => "b/s",
            Self::Kilobit => "kb/s",
            Self::Megabit => "Mb/s",
            Self::Gigabit => "Gb/s",
            Self::Terabit => "Tb/s",
        })
    }
}

/// An amount of traffic, with the unit that was written after it.
#[derive(Clone, Copy, Debug)]
pub struct Volume {
    pub amount: f64,
    pub unit: Option<RateUnit>,
}

impl Volume {
    pub fn bare(amount: f64) -> Self {
        Self { amount, unit: None }
    }
}
