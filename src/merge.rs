//! Saved reports: reading them back, and merging those of a job's shards.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::error::{Error, Result};
use crate::input;
use crate::report::{Report, VERSION};
use crate::shard::Shard;
use crate::soak::{SoakReport, State};

/// The report of a command that can be sharded.
pub trait Sharded: Sized {
    /// The shards that it covers, each with whether it ran to its end.
    fn shards(&self) -> Vec<(Shard, bool)>;
    /// How `other` is of a different job, if it is.
    fn mismatch(&self, other: &Self) -> Option<&'static str>;
    fn absorb(&mut self, other: Self);
    /// Works out its totals and its verdict, which any of `problems` fails.
    fn conclude(self, problems: Vec<String>) -> Self;
}

impl Sharded for SoakReport {
    fn shards(&self) -> Vec<(Shard, bool)> {
        self.hosts.iter().map(|host| (host.shard, host.state != State::Running)).collect()
    }

    fn mismatch(&self, other: &Self) -> Option<&'static str> {
        let differences = [
            (self.plan_digest != other.plan_digest, "another plan"),
            (self.seed != other.seed, "another seed"),
            (self.clock != other.clock, "another clock"),
        ];
        differences.into_iter().find_map(|(differs, how)| differs.then_some(how))
    }

    fn absorb(&mut self, other: Self) {
        self.absorb(other);
    }

    fn conclude(mut self, problems: Vec<String>) -> Self {
        self.problems.extend(problems);
        self.hosts.sort_by_key(|host| host.shard);
        self.conclude()
    }
}

impl Sharded for Report {
    fn shards(&self) -> Vec<(Shard, bool)> {
        // A whole run that was stopped early is still a whole report.
        self.hosts.iter().map(|host| (host.shard, !self.interrupted || host.shard == Shard::WHOLE)).collect()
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
        self.problems.extend(problems);
        self.conclude()
    }
}

/// A report file, known so far only by its command.
pub struct Saved {
    pub path: PathBuf,
    pub command: String,
    text: String,
}

impl Saved {
    pub fn load(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(expecting = "a report, as --json or --out writes it")]
        struct Head {
            command: Option<String>,
        }
        let text = input::read_text(path)?;
        let command = input::check_version(serde_json::from_str(&text).ok(), VERSION)
            .and_then(|()| input::parse_json::<Head>(&text))
            .and_then(|head| {
                head.command.ok_or_else(|| Error::new("is not a report").mend("give a file that --json or --out wrote"))
            })
            .map_err(|error| error.in_file(path.display()))?;
        Ok(Self { path: path.to_owned(), command, text })
    }

    pub fn parse<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        input::parse_json(&self.text).map_err(|error| error.in_file(self.path.display()))
    }
}

/// Merges the reports of one job. It passes only if each of its shards is there once, and finished.
pub fn merge<T: Sharded + serde::de::DeserializeOwned>(files: &[Saved]) -> Result<T> {
    let mut reports =
        files.iter().map(|file| Ok((file.path.display(), file.parse::<T>()?))).collect::<Result<Vec<_>>>()?;
    if let Some((path, _)) =
        reports.iter().find(|(_, report)| report.shards().iter().all(|(shard, _)| shard.index >= shard.count))
    {
        return Err(Error::new("names no valid shard").in_file(path).mend("give a file that --json or --out wrote"));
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
            "{} of {count} shards missing, such as {}",
            (count as usize).saturating_sub(seen.len()),
            missing.join(", ")
        ));
    }
    let refused = || Error::new("mixes shards of different jobs").in_file(&first);
    Ok(merged.ok_or_else(refused)?.conclude(problems))
}
