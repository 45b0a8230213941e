//! Merging the reports of a job's shards.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use super::contradiction::{self, Claims, ShardStatus, first_broken};
use super::problem::{MissingShards, Problem};
use super::saved::ReportFile;
use super::{Report, RunHost};
use crate::base::error::{Error, Result};

/// The most missing shards that a problem names.
const MOST_EXAMPLES: usize = 20;

/// The report of a command that can be sharded.
pub trait Sharded: Sized {
    fn claims(&self) -> Claims<'_>;
    /// How it contradicts itself, if it does.
    fn contradiction(&self) -> Option<&'static str> {
        self.claims().contradiction()
    }
    /// How `other` is of a different job, if it is.
    fn mismatch(&self, other: &Self) -> Option<&'static str>;
    /// Adds the report of another shard.
    fn absorb(&mut self, other: Self);
    /// Replaces its problems with `problems`, any of which fails it, and works out its totals and its verdict.
    fn conclude(self, problems: Vec<Problem>) -> Self;
}

/// Merges the reports of one job. It passes only if each of its shards is there once, and finished.
pub fn merge<T: Sharded + DeserializeOwned + JsonSchema>(files: &[ReportFile]) -> Result<T> {
    let reports = read_in_shard_order::<T>(files)?;
    // The first report says which job this is, and the others are held to it.
    let (first_path, first_report) = &reports[0];
    let first_path = first_path.clone();
    let total = first_report.claims().shards[0].shard.count;

    let mut merged: Option<T> = None;
    let mut found = Vec::new();
    let mut path_by_index = BTreeMap::new();
    for (path, report) in reports {
        let statuses = report.claims().shards;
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
    let mut problems = merged.claims().problems.to_vec();
    problems.retain(|problem| !matches!(problem, Problem::MissingShards(_)) && !found.contains(problem));
    problems.extend(found);
    Ok(merged.conclude(problems))
}

/// Each file's path and its report. A report that contradicts itself is refused.
fn read_in_shard_order<T: Sharded + DeserializeOwned + JsonSchema>(files: &[ReportFile]) -> Result<Vec<(String, T)>> {
    let mut reports = Vec::new();
    for file in files {
        let report = file.parse::<T>()?;
        if let Some(how) = report.contradiction() {
            return Err(file.damaged(how));
        }
        reports.push((file.path.display().to_string(), report));
    }
    reports.sort_by_cached_key(|(_, report)| {
        Vec::from_iter(report.claims().shards.iter().map(|it| (it.shard, it.finished)))
    });
    Ok(reports)
}

impl Sharded for Report {
    fn claims(&self) -> Claims<'_> {
        // A run writes its report only once it has drained.
        let status = |host: &RunHost| ShardStatus {
            shard: host.shard,
            finished: true,
            verdict: host.verdict,
            worked: host.worked(),
        };
        Claims {
            shards: self.hosts.iter().map(status).collect(),
            verdict: self.verdict,
            totals: (self.totals, self.losses),
            flows: self.flows.iter().map(|flow| (flow.counts, flow.losses)).collect(),
            lists_failures: !self.failures.is_empty(),
            problems: &self.problems,
        }
    }

    fn contradiction(&self) -> Option<&'static str> {
        self.claims().contradiction().or_else(|| contradiction::of_run(self))
    }

    fn mismatch(&self, other: &Self) -> Option<&'static str> {
        first_broken([
            (self.plan_digest != other.plan_digest, "another plan"),
            (self.scenario_digest != other.scenario_digest, "other settings or faults"),
        ])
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
