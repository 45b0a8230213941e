//! Merging the reports of a soak's shards.

use super::report::{SoakReport, State};
use crate::base::shard::Shard;
use crate::report::Verdict;
use crate::report::merge::{Ledger, Sharded, renew};

impl Sharded for SoakReport {
    fn shards(&self) -> Vec<(Shard, bool)> {
        self.hosts.iter().map(|host| (host.shard, host.state != State::Running)).collect()
    }

    fn ledger(&self) -> Ledger {
        Ledger {
            totals: (self.totals, self.losses),
            flows: self.flows.iter().map(|flow| (flow.counts, flow.losses)).collect(),
            tells_of_failure: !self.failures.is_empty()
                || self.hosts.iter().flat_map(|host| &host.cores).any(|core| core.failed_episodes > 0)
                || self.verdict == Verdict::Fail && self.problems.is_empty(),
            a_host_failed: self.hosts.iter().any(|host| host.verdict == Verdict::Fail),
        }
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
        renew(&mut self.problems, problems);
        self.hosts.sort_by_key(|host| host.shard);
        self.conclude()
    }
}
