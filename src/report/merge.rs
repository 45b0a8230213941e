//! Merging the reports of a job's shards.

use std::collections::{BTreeMap, BTreeSet};

use super::saved::Saved;
use crate::base::error::{Error, Result};
use crate::base::shard::Shard;
use crate::client::Counts;
use crate::report::{Report, Verdict};
use crate::runtime::Losses;

/// The report of a command that can be sharded.
pub trait Sharded: Sized {
    /// The shards that it covers, each with whether it ran to its end.
    fn shards(&self) -> Vec<(Shard, bool)>;
    fn ledger(&self) -> Ledger;
    /// How `other` is of a different job, if it is.
    fn mismatch(&self, other: &Self) -> Option<&'static str>;
    fn absorb(&mut self, other: Self);
    /// Works out its totals and its verdict, which any of `problems` fails.
    fn conclude(self, problems: Vec<String>) -> Self;
}

/// What a report says twice over. A merge works it out anew, and so would hide damage to one of the two.
pub struct Ledger {
    pub totals: (Counts, Losses),
    pub flows: Vec<(Counts, Losses)>,
    /// It lists a failure, or fails with no problem to account for that.
    pub tells_of_failure: bool,
    pub a_host_failed: bool,
}

/// How `report` contradicts itself, if it does.
fn damage(report: &impl Sharded) -> Option<&'static str> {
    let (shards, Ledger { totals, flows, tells_of_failure, a_host_failed }) = (report.shards(), report.ledger());
    let valid = BTreeSet::from_iter(shards.iter().map(|(shard, _)| shard).filter(|shard| shard.index < shard.count));
    let sums = (flows.iter().map(|flow| flow.0).sum(), flows.iter().map(|flow| flow.1).sum());
    let sound = |(counts, losses): &(Counts, Losses)| {
        counts.corrupt == 0 && losses.unexplained == 0 && counts.delivered.checked_add(counts.lost) == Some(counts.sent)
    };
    let contradictions = [
        (shards.is_empty() || valid.len() < shards.len(), "its hosts do not each name a shard of their own"),
        (totals != sums, "its totals are not those of its flows"),
        (!a_host_failed && (tells_of_failure || !flows.iter().all(sound)), "it shows a failure, yet every host passed"),
    ];
    contradictions.into_iter().find_map(|(holds, how)| holds.then_some(how))
}

const MISSING: &str = " shards missing, such as ";

/// Adds what this merge `found` to the `problems` that its reports held. Shards that an earlier merge missed may have
/// come since.
pub fn renew(problems: &mut Vec<String>, found: Vec<String>) {
    problems.retain(|problem| !problem.contains(MISSING) && !found.contains(problem));
    problems.extend(found);
}

impl Sharded for Report {
    fn shards(&self) -> Vec<(Shard, bool)> {
        // A whole run that was stopped early is still a whole report.
        self.hosts.iter().map(|host| (host.shard, !self.interrupted || host.shard == Shard::WHOLE)).collect()
    }

    fn ledger(&self) -> Ledger {
        Ledger {
            totals: (self.totals, self.losses),
            flows: self.flows.iter().map(|flow| (flow.counts, flow.losses)).collect(),
            tells_of_failure: !self.failures.is_empty() || self.verdict == Verdict::Fail && self.problems.is_empty(),
            a_host_failed: self.hosts.iter().any(|host| host.verdict == Verdict::Fail),
        }
    }

    fn mismatch(&self, other: &Self) -> Option<&'static str> {
        let differences = [
            (self.plan_digest != other.plan_digest, "another plan"),
            (self.scenario_digest != other.scenario_digest, "other settings or faults"),
        ];
        differences.into_iter().find_map(|(differs, how)| differs.then_some(how))
    }

    fn absorb(&mut self, other: Self) {
        self.absorb(other);
    }

    fn conclude(mut self, problems: Vec<String>) -> Self {
        renew(&mut self.problems, problems);
        self.conclude()
    }
}

/// Merges the reports of one job. It passes only if each of its shards is there once, and finished.
pub fn merge<T: Sharded + serde::de::DeserializeOwned>(files: &[Saved]) -> Result<T> {
    let mut reports =
        files.iter().map(|file| Ok((file.path.display(), file.parse::<T>()?))).collect::<Result<Vec<_>>>()?;
    if let Some((path, how)) = reports.iter().find_map(|(path, report)| Some((path, damage(report)?))) {
        return Err(Error::new(format!("is damaged: {how}")).in_file(path).mend("give the file as oxcard wrote it"));
    }
    reports.sort_by_key(|(_, report)| report.shards());
    let (first, count) = (reports[0].0.to_string(), reports[0].1.shards()[0].0.count);
    let (mut merged, mut problems, mut seen) = (None::<T>, Vec::new(), BTreeMap::new());
    for (path, report) in reports {
        let shards = report.shards();
        let mismatch = merged.as_ref().and_then(|merged| merged.mismatch(&report));
        if let Some(how) =
            mismatch.or(shards.iter().any(|(shard, _)| shard.count != count).then_some("another number of shards"))
        {
            problems.push(format!("{path} is from {how} than {first}"));
        } else if let Some((shard, other)) = shards.iter().find_map(|(shard, _)| Some((shard, seen.get(&shard.index)?)))
        {
            problems.push(format!("shard {shard} is doubled: in {other} and in {path}"));
        } else {
            let unfinished = shards.iter().filter(|(_, finished)| !finished);
            problems.extend(
                unfinished
                    .map(|(shard, _)| format!("shard {shard} did not finish: it is still running, or was cut short")),
            );
            seen.extend(shards.iter().map(|(shard, _)| (shard.index, path.to_string())));
            match &mut merged {
                Some(merged) => merged.absorb(report),
                None => merged = Some(report),
            }
        }
    }
    let missing: Vec<_> =
        (0..count).filter(|index| !seen.contains_key(index)).take(20).map(|index| index.to_string()).collect();
    if !missing.is_empty() {
        problems.push(format!(
            "{} of {count}{MISSING}{}",
            (count as usize).saturating_sub(seen.len()),
            missing.join(", ")
        ));
    }
    let refused = || Error::new("mixes shards of different jobs").in_file(&first);
    Ok(merged.ok_or_else(refused)?.conclude(problems))
}
