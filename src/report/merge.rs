//! Merging the reports of a job's shards.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;

use super::problem::{MissingShards, Problem};
use super::saved::ReportFile;
use super::wall_time::Worked;
use super::{Report, Verdict, contradiction};
use crate::base::error::{Error, Result};
use crate::base::shard::Shard;
use crate::client::Counts;
use crate::runtime::Losses;

/// The most missing shards that a problem names.
const MOST_EXAMPLES: usize = 20;

/// How one host fared with its shard.
pub struct ShardStatus {
    pub shard: Shard,
    /// It ended in good order, even if a signal ended it early.
    pub finished: bool,
    pub verdict: Verdict,
    pub worked: Worked,
}

/// The report of a command that can be sharded.
pub trait Sharded: Sized {
    /// One for each host that it covers.
    fn shards(&self) -> Vec<ShardStatus>;
    fn verdict(&self) -> Verdict;
    fn totals(&self) -> (Counts, Losses);
    fn flows(&self) -> impl Iterator<Item = (Counts, Losses)>;
    /// Whether it names any frame or episode that failed.
    fn lists_failures(&self) -> bool;
    fn problems(&self) -> &[Problem];
    /// How it contradicts itself, beyond the ways that all sharded reports can.
    fn own_contradiction(&self) -> Option<&'static str> {
        None
    }
    /// How `other` is of a different job, if it is.
    fn mismatch(&self, other: &Self) -> Option<&'static str>;
    /// Adds the report of another shard.
    fn absorb(&mut self, other: Self);
    /// Replaces its problems with `problems`, any of which fails it, and works out its totals and its verdict.
    fn conclude(self, problems: Vec<Problem>) -> Self;
}

/// Merges the reports of one job. It passes only if each of its shards is there once, and finished.
pub fn merge<T: Sharded + DeserializeOwned>(files: &[ReportFile]) -> Result<T> {
    let reports = read_in_shard_order::<T>(files)?;
    // The first report says which job this is, and the others are held to it.
    let (first_path, first_report) = &reports[0];
    let first_path = first_path.clone();
    let total = first_report.shards()[0].shard.count;

    let mut merged: Option<T> = None;
    let mut found = Vec::new();
    let mut path_by_index = BTreeMap::new();
    for (path, report) in reports {
        let statuses = report.shards();
        let mut mismatch = merged.as_ref().and_then(|merged| merged.mismatch(&report));
        if mismatch.is_none() && statuses.iter().any(|status| status.shard.count != total) {
            mismatch = Some("another number of shards");
        }
        if let Some(how) = mismatch {
            found.push(Problem::Permanent(format!("{path} is from {how} than {first_path}")));
            continue;
        }
        if let Some(ShardStatus { shard, .. }) = statuses.iter().find(|it| path_by_index.contains_key(&it.shard.index))
        {
            let other_path = &path_by_index[&shard.index];
            found.push(Problem::Permanent(format!("shard {shard} is doubled: in {other_path} and in {path}")));
            continue;
        }
        for ShardStatus { shard, finished, .. } in statuses {
            if !finished {
                let text = format!("shard {shard} did not finish: it is still running, or was cut short");
                found.push(Problem::Permanent(text));
            }
            path_by_index.insert(shard.index, path.clone());
        }
        match &mut merged {
            Some(merged) => merged.absorb(report),
            None => merged = Some(report),
        }
    }
    let merged = merged.ok_or_else(|| Error::new("mixes shards of different jobs").in_file(&first_path))?;

    let examples: Vec<_> = (0..total).filter(|index| !path_by_index.contains_key(index)).take(MOST_EXAMPLES).collect();
    if !examples.is_empty() {
        let missing = total - path_by_index.len() as u32;
        found.push(Problem::MissingShards(MissingShards { missing, total, examples }));
    }
    // A file may itself be an earlier merge. The shards that it lacked may have come since, and were counted anew
    // above.
    let mut problems = merged.problems().to_vec();
    problems.retain(|problem| !matches!(problem, Problem::MissingShards(_)) && !found.contains(problem));
    problems.extend(found);
    Ok(merged.conclude(problems))
}

/// Each file's path and its report. A report that contradicts itself is refused.
fn read_in_shard_order<T: Sharded + DeserializeOwned>(files: &[ReportFile]) -> Result<Vec<(String, T)>> {
    let mut reports = Vec::new();
    for file in files {
        let report = file.parse::<T>()?;
        if let Some(how) = contradiction::of_sharded(&report) {
            return Err(file.damaged(how));
        }
        reports.push((file.path.display().to_string(), report));
    }
    reports.sort_by_key(|(_, report)| Vec::from_iter(report.shards().iter().map(|it| (it.shard, it.finished))));
    Ok(reports)
}

impl Sharded for Report {
    fn shards(&self) -> Vec<ShardStatus> {
        let statuses = self.hosts.iter().map(|host| ShardStatus {
            shard: host.shard,
            // A run writes its report only once it has drained.
            finished: true,
            verdict: host.verdict,
            worked: host.worked(),
        });
        statuses.collect()
    }

    fn verdict(&self) -> Verdict {
        self.verdict
    }

    fn totals(&self) -> (Counts, Losses) {
        (self.totals, self.losses)
    }

    fn flows(&self) -> impl Iterator<Item = (Counts, Losses)> {
        self.flows.iter().map(|flow| (flow.counts, flow.losses))
    }

    fn lists_failures(&self) -> bool {
        !self.failures.is_empty()
    }

    fn problems(&self) -> &[Problem] {
        &self.problems
    }

    fn own_contradiction(&self) -> Option<&'static str> {
        contradiction::of_run(self)
    }

    fn mismatch(&self, other: &Self) -> Option<&'static str> {
        if self.plan_digest != other.plan_digest {
            Some("another plan")
        } else if self.scenario_digest != other.scenario_digest {
            Some("other settings or faults")
        } else {
            None
        }
    }

    fn absorb(&mut self, mut other: Self) {
        // Once they are merged, nothing else says which shard it was.
        for report in [&mut *self, &mut other] {
            if let ([only], true) = (&report.hosts[..], report.interrupted) {
                report.warnings.push(format!("shard {} was stopped early, so the merged run is partial", only.shard));
            }
        }
        Report::absorb(self, other);
    }

    fn conclude(self, problems: Vec<Problem>) -> Self {
        Report::conclude(Self { problems, ..self })
    }
}
