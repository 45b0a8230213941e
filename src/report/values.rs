//! Small values that several kinds of report hold.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::Time;

/// A time that a report holds in microseconds, as people read it: `1.5 ms`.
pub fn format_micros(micros: f64) -> String {
    Time::from_reported(micros).to_string()
}

/// A 64-bit hash. In JSON it is sixteen hex digits, since many readers hold only 53 bits of a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(into = "String", try_from = "String")]
#[schemars(with = "String")]
pub struct Digest(pub u64);

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl From<Digest> for String {
    fn from(digest: Digest) -> Self {
        digest.to_string()
    }
}

impl TryFrom<String> for Digest {
    type Error = std::num::ParseIntError;

    fn try_from(hex: String) -> Result<Self, Self::Error> {
        u64::from_str_radix(&hex, 16).map(Self)
    }
}

/// A histogram is a list of these, in order, with the empty ones left out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bucket {
    pub up_to_us: f64,
    pub count: u64,
}

impl Bucket {
    /// The histogram of all these buckets together.
    pub fn merged<'a>(buckets: impl IntoIterator<Item = &'a Self>) -> Vec<Self> {
        let mut counts = BTreeMap::new();
        // A float cannot be a key, but the bits of a positive one can, and they sort in the same order.
        for bucket in buckets {
            let sum = counts.entry(bucket.up_to_us.to_bits()).or_default();
            *sum = bucket.count.saturating_add(*sum);
        }
        counts.into_iter().map(|(bits, count)| Self { up_to_us: f64::from_bits(bits), count }).collect()
    }

    /// The bound of the bucket that holds this `quantile` of `histogram`, in microseconds.
    pub fn quantile(histogram: &[Self], quantile: f64) -> f64 {
        let total: f64 = histogram.iter().map(|bucket| bucket.count as f64).sum();
        let mut left = total * quantile;
        for bucket in histogram {
            left -= bucket.count as f64;
            if left <= 0.0 {
                return bucket.up_to_us;
            }
        }
        0.0
    }
}
