//! Merging the reports of a soak's shards.

use std::collections::BTreeMap;

use super::report::{HostReport, SoakReport, State, kernel_list};
use crate::client::Counts;
use crate::report::merge::{ShardStatus, Sharded};
use crate::report::wall_time::{self, Worked};
use crate::report::{Problem, Verdict};
use crate::runtime::Losses;

impl Sharded for SoakReport {
    fn shards(&self) -> Vec<ShardStatus> {
        let statuses = self.hosts.iter().map(|host| ShardStatus {
            shard: host.shard,
            finished: host.state != State::Running,
            verdict: host.verdict,
            worked: worked(host),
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
        let mut cores = self.hosts.iter().flat_map(|host| &host.cores);
        !self.failures.is_empty() || cores.any(|core| core.failures() > 0)
    }

    fn problems(&self) -> &[Problem] {
        &self.problems
    }

    fn mismatch(&self, other: &Self) -> Option<&'static str> {
        if self.plan_digest != other.plan_digest {
            Some("another plan")
        } else if self.seed != other.seed {
            Some("another seed")
        } else if self.clock != other.clock {
            Some("another clock")
        } else {
            None
        }
    }

    fn absorb(&mut self, other: Self) {
        self.kernel = kernel_list(self.kernel.split(',').chain(other.kernel.split(',')));
        for (kind, count) in other.faults_by_kind {
            let sum = self.faults_by_kind.entry(kind).or_default();
            *sum = sum.saturating_add(count);
        }
        self.problems.extend(other.problems);
        self.warnings.extend(other.warnings);
        self.failures.extend(other.failures);
        self.hosts.extend(other.hosts);

        // Shards of a soak run the same flows, so those of one name are added together.
        let mut positions = BTreeMap::new();
        for (position, flow) in self.flows.iter().enumerate() {
            positions.insert((flow.connection.clone(), flow.from.clone()), position);
        }
        for flow in other.flows {
            match positions.get(&(flow.connection.clone(), flow.from.clone())) {
                Some(&position) => self.flows[position].add(&flow),
                None => self.flows.push(flow),
            }
        }
    }

    fn conclude(mut self, problems: Vec<Problem>) -> Self {
        self.problems = problems;
        self.hosts.sort_by_key(|host| host.shard);
        // Each host's goodput counts for the share of the job's time in which it ran.
        let job_s = wall_time::of_job(&Vec::from_iter(self.hosts.iter().map(worked)));
        let share = |host: &HostReport| if job_s > 0.0 { host.wall_s / job_s } else { 0.0 };
        let goodput_gbps = self.hosts.iter().map(|host| host.goodput_gbps * share(host)).sum();
        Self { goodput_gbps, ..SoakReport::conclude(self) }
    }
}

fn worked(host: &HostReport) -> Worked {
    Worked { host: host.name.clone(), started_s: host.started_s, wall_s: host.wall_s }
}
