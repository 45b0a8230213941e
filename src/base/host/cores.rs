//! The cores that this process may use, and pinning to them.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::thread;

use core_affinity::CoreId;

use crate::base::error::{Error, Result};

/// A core, by the operating system's number. A cpuset's numbers need not start at 0 or run on without gaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Core(pub usize);

impl Core {
    /// Pins the calling thread here. Returns whether the host allowed it.
    pub fn pin(self) -> bool {
        core_affinity::set_for_current(CoreId { id: self.0 })
    }

    /// The core that the calling thread is running on. Only Linux says.
    pub fn current() -> Option<Self> {
        // SAFETY: it takes no arguments.
        #[cfg(target_os = "linux")]
        return usize::try_from(unsafe { libc::sched_getcpu() }).ok().map(Self);
        #[cfg(not(target_os = "linux"))]
        None
    }

    /// Whether the calling thread, which was pinned here, is still here. One that the host has moved comes back if it may.
    pub fn is_kept(self) -> bool {
        Self::current().is_none_or(|current| current == self) || (allowed().contains(&self) && self.pin())
    }
}

/// Cores as `taskset` lists them: `2-5,8`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CoreList(Vec<RangeInclusive<usize>>);

impl CoreList {
    pub fn iter(&self) -> impl Iterator<Item = Core> {
        self.0.iter().cloned().flatten().map(Core)
    }
}

impl FromIterator<Core> for CoreList {
    fn from_iter<I: IntoIterator<Item = Core>>(cores: I) -> Self {
        let mut cores: Vec<_> = cores.into_iter().collect();
        cores.sort_unstable();
        let consecutive_runs = cores.chunk_by(|a, b| b.0 - a.0 <= 1);
        Self(consecutive_runs.map(|run| run[0].0..=run[run.len() - 1].0).collect())
    }
}

impl FromStr for CoreList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let first: usize = first.trim().parse().ok()?;
            let last: usize = last.trim().parse().ok()?;
            (first <= last).then_some(first..=last)
        };
        let ranges = text.split(',').map(range).collect::<Option<_>>();
        ranges.map(Self).ok_or_else(|| format!("{text:?} is not a list of cores; write numbers and ranges, like 2-5,8"))
    }
}

impl fmt::Display for CoreList {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let item = |range: &RangeInclusive<usize>| match range.clone().into_inner() {
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first}-{last}"),
        };
        f.pad(&self.0.iter().map(item).collect::<Vec<_>>().join(","))
    }
}

/// The cores that the calling thread may use.
pub(super) fn allowed() -> Vec<Core> {
    match core_affinity::get_core_ids() {
        Some(ids) if !ids.is_empty() => ids.iter().map(|core| Core(core.id)).collect(),
        // The host does not say which cores they are, only how many.
        _ => (0..parallelism()).map(Core).collect(),
    }
}

pub(super) fn choose(allowed: Vec<Core>, wanted: Option<&CoreList>) -> Result<Vec<Core>> {
    let Some(wanted) = wanted else { return Ok(allowed) };
    let mut chosen = Vec::new();
    for core in wanted.iter() {
        if !allowed.contains(&core) {
            let mend = format!("choose from {}", CoreList::from_iter(allowed));
            return Err(Error::new(format!("this process may not use core {}", core.0)).mend(mend));
        }
        if !chosen.contains(&core) {
            chosen.push(core);
        }
    }
    Ok(chosen)
}

/// Whether each of `workers` has a whole core of `cores` to itself, and so may wait by spinning.
///
/// Under a container's CPU quota it has not: spinning would spend the quota and get every thread throttled.
pub fn may_spin(workers: usize, cores: &[Core]) -> bool {
    has_whole_cores(workers, cores, parallelism())
}

fn has_whole_cores(workers: usize, cores: &[Core], quota: usize) -> bool {
    workers <= cores.len().min(quota)
}

/// How many cores' worth of time this process gets. On Linux that heeds the cpuset and the cgroup's quota.
fn parallelism() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(wanted: &str) -> Result<Vec<Core>> {
        choose([4, 5, 6, 9].map(Core).into(), Some(&wanted.parse().unwrap()))
    }

    #[test]
    fn a_cpuset_may_start_anywhere_and_have_gaps() {
        assert_eq!(chosen("9, 4-5,4"), Ok([9, 4, 5].map(Core).into()));
        for outside in ["0", "4-9", "4-18446744073709551615"] {
            assert!(chosen(outside).unwrap_err().to_string().ends_with("choose from 4-6,9"));
        }
    }

    #[test]
    fn nobody_spins_on_a_shared_core_or_under_a_quota() {
        let cores = [4, 9].map(Core);
        assert_eq!(
            [(2, 2), (3, 8), (2, 1)].map(|(workers, quota)| has_whole_cores(workers, &cores, quota)),
            [true, false, false]
        );
    }

    #[test]
    fn nonsense_is_not_a_list_of_cores() {
        assert!(["", "a", "3-1", "-1", "1,,2"].iter().all(|text| text.parse::<CoreList>().is_err()));
    }
}
