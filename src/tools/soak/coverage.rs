//! How much of a host a soak covers: its memory, and its pairs of cores.

use std::collections::BTreeSet;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::long_fibre::SECTION;
use crate::base::error::{Error, Result};
use crate::base::host::{Core, Topology};
use crate::base::units::{Memory, counted};

const DEFAULT_FOR_A_CORE: Memory = Memory(256 << 20);
const LEAST_FOR_A_CORE: Memory = Memory(2 * SECTION.0);

/// What `--memory` says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MemoryChoice {
    Size(Memory),
    /// Of what is available at the start.
    Percent(f64),
}

impl FromStr for MemoryChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some(percent) = text.trim().strip_suffix('%') else {
            return text.parse().map(Self::Size).map_err(|problem| format!("{problem}, or a share like 50%"));
        };
        match percent.trim().parse() {
            Ok(percent) if percent > 0.0 && percent <= 100.0 => Ok(Self::Percent(percent)),
            _ => Err(format!("{text:?} is not a share of memory; write one above 0% and up to 100%, like 50%")),
        }
    }
}

/// What bounds the size of the long fibre.
pub struct MemoryLimits {
    pub cores: usize,
    /// What the largest episode needs on one core, at its full rate.
    pub largest_episode: Memory,
    /// The user fixed the rate, so that episodes cannot be made smaller.
    pub is_rate_fixed: bool,
    /// All that the soak needs besides the fibre.
    pub overhead: Memory,
    pub available: Option<Memory>,
}

impl MemoryLimits {
    /// The size of the long fibre.
    pub fn size(&self, choice: Option<MemoryChoice>) -> Result<Memory> {
        let for_all_cores = |each: Memory| Memory(each.0.saturating_mul(self.cores as u64));
        let for_episodes = if self.is_rate_fixed { self.largest_episode + SECTION } else { Memory(0) };
        let least = for_all_cores(for_episodes.max(LEAST_FOR_A_CORE));
        let most = self.available.map(|available| Memory(available.0.saturating_sub(self.overhead.0)));
        let refuse = |problem: String, mend: String| Err(Error::new(problem).at("--memory").mend(mend));
        let cores = counted(self.cores, "core");

        if let Some(available) = self.available.filter(|_| most < Some(least)) {
            let problem =
                format!("a soak of {cores} needs {} of memory, and {available} is available", least + self.overhead);
            return Err(Error::new(problem).mend("lower --rate, or soak fewer cores with --workers"));
        }
        let size = match (choice, self.available) {
            (Some(MemoryChoice::Size(size)), _) => size,
            (Some(MemoryChoice::Percent(percent)), Some(available)) => {
                Memory((available.0 as f64 * percent / 100.0) as u64)
            }
            (Some(MemoryChoice::Percent(_)), None) => {
                return refuse("this host does not say how much is available".into(), "give a size, like 4G".into());
            }
            (None, available) => {
                let quarter = available.map_or(u64::MAX, |available| available.0 / 4);
                let usual = for_all_cores(DEFAULT_FOR_A_CORE).min(Memory(quarter));
                most.map_or(usual, |most| usual.min(most)).max(least)
            }
        };
        if size < least {
            let mend = format!("give {}M or more", least.0.div_ceil(SECTION.0));
            return refuse(format!("{size} of memory is too little for the episodes of {cores}"), mend);
        }
        match most {
            Some(most) if size > most => refuse(
                format!("{size} of memory is more than the {most} that is available beside the soak's own needs"),
                format!("give {}M or less", most.0 / SECTION.0),
            ),
            _ => Ok(size),
        }
    }
}

/// What became of the long fibre.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
pub struct MemoryCoverage {
    /// What was kept full of frames.
    pub filled_bytes: u64,
    /// The part of that which was checked at least once.
    pub covered_bytes: u64,
    /// How often the least checked part was checked.
    pub passes: u64,
    /// Whether the host let it be locked in memory.
    #[serde(default)]
    pub locked: Option<bool>,
    /// The most of the process that was seen in swap.
    #[serde(default)]
    pub swapped_bytes: Option<u64>,
    /// These two are averages over the whole soak, and leave out the traffic of episodes.
    pub written_bytes_per_s: f64,
    pub read_bytes_per_s: f64,
}

/// The pairs of cores that a tree was split between, so that each read what the other wrote.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PairCoverage {
    pub all: Pairs,
    pub smt_siblings: Pairs,
    pub across_numa_nodes: Pairs,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Pairs {
    pub covered: u64,
    pub possible: u64,
}

impl PairCoverage {
    /// `partners` has, for each of `cores`, the positions of the later ones that it has split a tree with.
    pub fn new(cores: &[Core], partners: &[&BTreeSet<usize>], topology: &Topology) -> Self {
        let mut coverage = Self::default();
        for (position, (&core, partners)) in cores.iter().zip(partners).enumerate() {
            for (other_position, &other) in cores.iter().enumerate().skip(position + 1) {
                let kinds = [
                    (&mut coverage.all, true),
                    (&mut coverage.smt_siblings, topology.physical_core(core) == topology.physical_core(other)),
                    (&mut coverage.across_numa_nodes, topology.numa_node(core) != topology.numa_node(other)),
                ];
                for (pairs, _) in kinds.into_iter().filter(|&(_, is_of_kind)| is_of_kind) {
                    pairs.possible += 1;
                    pairs.covered += u64::from(partners.contains(&other_position));
                }
            }
        }
        coverage
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The fibre in MiB for four cores, whose episodes take 30 MiB, with 100 MiB of overhead.
    fn mib(choice: &str, available_mib: u64, is_rate_fixed: bool) -> Result<u64, String> {
        let limits = MemoryLimits {
            cores: 4,
            largest_episode: Memory(30 << 20),
            is_rate_fixed,
            overhead: Memory(100 << 20),
            available: Some(Memory(available_mib << 20)),
        };
        let choice = (!choice.is_empty()).then(|| choice.parse()).transpose()?;
        limits.size(choice).map(|size| size.0 >> 20).map_err(|error| error.to_string())
    }

    #[test]
    fn the_default_is_256_mib_a_core_and_at_most_a_quarter() {
        assert_eq!([64_000, 2_000, 200].map(|available| mib("", available, false)), [Ok(1_024), Ok(500), Ok(50)]);
    }

    #[test]
    fn a_size_or_a_share_is_taken_as_given_or_refused() {
        for (choice, size) in [("50%", 4_000), ("1.5G", 1_536), ("256m", 256), ("2GiB", 2_048), ("1GB", 953)] {
            assert_eq!(mib(choice, 8_000, false), Ok(size), "{choice}");
        }
        for (choice, is_rate_fixed, mend) in [
            ("100%", false, "7900M or less"),
            ("256", false, "8M or more"),
            ("100M", true, "124M or more"),
            ("0%", false, "above 0%"),
            ("NaN%", false, "above 0%"),
            ("lots", false, "like 512M"),
        ] {
            assert!(mib(choice, 8_000, is_rate_fixed).unwrap_err().contains(mend), "{choice}");
        }
        assert!(mib("", 104, false).unwrap_err().contains("needs 108.00 MiB"));
    }

    #[test]
    fn pairs_are_counted_among_siblings_and_across_nodes() {
        let topology = Topology::made_up(&["0,2", "1,3"], &["0,2", "1,3"]);
        let partners = [&[1, 2].into(), &[2].into(), &[].into(), &[].into()];
        let PairCoverage { all, smt_siblings, across_numa_nodes } =
            PairCoverage::new(&[0, 1, 2, 3].map(Core), &partners, &topology);
        let counts = [all, smt_siblings, across_numa_nodes].map(|pairs| (pairs.covered, pairs.possible));
        assert_eq!(counts, [(3, 6), (1, 2), (2, 4)]);
    }
}
