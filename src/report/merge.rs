//! Merging the reports of a job's shards.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;

use super::problem::{MissingShards, Problem};
use super::saved::ReportFile;
use super::{Report, Verdict};
use crate::base::error::{Error, Result};
use crate::base::shard::Shard;
use crate::client::Counts;
use crate::runtime::Losses;

/// The most missing shards that a problem names.
const MOST_EXAMPLES: usize = 20;

/// How one host fared with its shard.
pub struct ShardStatus {
    pub shard: Shard,
    /// It ran to its end.
    pub finished: bool,
    pub verdict: Verdict,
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
        reports.push((file.path.display().to_string(), file.parse::<T>()?));
    }
    for (path, report) in &reports {
        if let Some(how) = contradiction(report) {
            return Err(Error::new(format!("is damaged: {how}"))
                .in_file(path)
                .mend("give the file as oxcard wrote it"));
        }
    }
    reports.sort_by_key(|(_, report)| Vec::from_iter(report.shards().iter().map(|it| (it.shard, it.finished))));
    Ok(reports)
}

/// How `report` contradicts itself, if it does.
///
/// A merge works out the totals anew from the flows, and the verdict from the hosts. Without this check, a damaged file
/// that shows a failure only in its totals or its verdict would merge into a pass.
fn contradiction(report: &impl Sharded) -> Option<&'static str> {
    let statuses = report.shards();
    let valid_shards: BTreeSet<_> =
        statuses.iter().map(|status| status.shard).filter(|shard| shard.index < shard.count).collect();
    if statuses.is_empty() || valid_shards.len() < statuses.len() {
        return Some("its hosts do not each name a shard of their own");
    }

    let counts: Counts = report.flows().map(|(counts, _)| counts).sum();
    let losses: Losses = report.flows().map(|(_, losses)| losses).sum();
    if report.totals() != (counts, losses) {
        return Some("its totals are not those of its flows");
    }

    let a_flow_failed = report.flows().any(|(counts, losses)| {
        counts.corrupt > 0 || losses.unexplained > 0 || counts.delivered.checked_add(counts.lost) != Some(counts.sent)
    });
    let fails_without_a_problem = report.verdict() == Verdict::Fail && report.problems().is_empty();
    let shows_failure = a_flow_failed || fails_without_a_problem || report.lists_failures();
    if shows_failure && statuses.iter().all(|status| status.verdict == Verdict::Pass) {
        return Some("it shows a failure, yet every host passed");
    }
    None
}

impl Sharded for Report {
    fn shards(&self) -> Vec<ShardStatus> {
        let statuses = self.hosts.iter().map(|host| ShardStatus {
            shard: host.shard,
            // A run that was never sharded is complete in itself, even if it was stopped early.
            finished: !self.interrupted || host.shard == Shard::WHOLE,
            verdict: host.verdict,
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

    fn mismatch(&self, other: &Self) -> Option<&'static str> {
        if self.plan_digest != other.plan_digest {
            Some("another plan")
        } else if self.scenario_digest != other.scenario_digest {
            Some("other settings or faults")
        } else {
            None
        }
    }

    fn absorb(&mut self, other: Self) {
        Report::absorb(self, other);
    }

    fn conclude(self, problems: Vec<Problem>) -> Self {
        Report::conclude(Self { problems, ..self })
    }
}
