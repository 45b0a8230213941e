//! The wall time that a job's shards took between them, which its goodput is measured against.

use std::collections::BTreeMap;
use std::time::{SystemTime, UNIX_EPOCH};

/// Where and when one shard ran.
#[derive(Clone)]
pub struct Worked {
    pub host: String,
    /// In seconds of Unix time. Not every report has it.
    pub started_s: Option<f64>,
    pub wall_s: f64,
}

/// When work that has just ended began, in seconds of Unix time.
pub fn start_of(wall_s: f64) -> Option<f64> {
    SystemTime::now().duration_since(UNIX_EPOCH).ok().map(|now| now.as_secs_f64() - wall_s)
}

/// The seconds in which at least one of `shards` was running.
///
/// If any does not say when it started, those of one host are taken to have run one after another, and the hosts side
/// by side. The goodput is then one that the hosts have shown that they can carry.
pub fn of_job(shards: &[Worked]) -> f64 {
    let timed: Option<Vec<_>> = shards.iter().map(|shard| Some((shard.started_s?, shard.wall_s))).collect();
    let Some(mut timed) = timed else {
        let mut by_host = BTreeMap::new();
        for shard in shards {
            *by_host.entry(&shard.host).or_default() += shard.wall_s;
        }
        return by_host.into_values().fold(0.0, f64::max);
    };

    timed.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut total_s = 0.0;
    let mut counted_until_s = f64::NEG_INFINITY;
    for (started_s, wall_s) in timed {
        let overlap_s = (counted_until_s - started_s).clamp(0.0, wall_s.max(0.0));
        total_s += wall_s - overlap_s;
        counted_until_s = counted_until_s.max(started_s + wall_s);
    }
    total_s
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(shards: &[(&str, Option<f64>, f64)]) -> f64 {
        let worked = |&(host, started_s, wall_s): &(&str, _, _)| Worked { host: host.to_owned(), started_s, wall_s };
        of_job(&Vec::from_iter(shards.iter().map(worked)))
    }

    #[test]
    fn time_that_shards_share_counts_once_and_time_between_them_not_at_all() {
        let shards =
            [("a", Some(200.0), 3.0), ("b", Some(100.0), 10.0), ("c", Some(102.0), 1.0), ("a", Some(108.0), 4.0)];
        assert_eq!(seconds(&shards), 15.0);
    }

    #[test]
    fn without_their_starts_the_shards_of_one_host_took_turns() {
        assert_eq!(seconds(&[("a", None, 3.0), ("b", None, 5.0), ("a", Some(1.0), 4.0)]), 7.0);
    }
}
