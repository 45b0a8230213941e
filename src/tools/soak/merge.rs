//! Merging the reports of a soak's shards.

use std::collections::BTreeMap;

use super::report::{HostReport, SoakReport, State};
use crate::report::contradiction::{Claims, ShardStatus, first_broken};
use crate::report::merge::Sharded;
use crate::report::wall_time::{self, Worked};
use crate::report::{Problem, kernel_list};

impl Sharded for SoakReport {
    fn claims(&self) -> Claims<'_> {
        let status = |host: &HostReport| ShardStatus {
            shard: host.shard,
            finished: host.state != State::Running,
            verdict: host.verdict,
            worked: worked(host),
        };
        let mut cores = self.hosts.iter().flat_map(|host| &host.cores);
        Claims {
            shards: self.hosts.iter().map(status).collect(),
            verdict: self.verdict,
            totals: (self.totals, self.losses),
            flows: self.flows.iter().map(|flow| (flow.counts, flow.losses)).collect(),
            lists_failures: !self.failures.is_empty() || cores.any(|core| core.failures() > 0),
            problems: &self.problems,
        }
    }

    fn mismatch(&self, other: &Self) -> Option<&'static str> {
        first_broken([
            (self.plan_digest != other.plan_digest, "another plan"),
            (self.seed != other.seed, "another seed"),
            (self.clock != other.clock, "another clock"),
        ])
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
