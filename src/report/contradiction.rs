//! The ways in which a saved report can contradict itself. One that does was damaged or edited, and is refused.
//!
//! Each rule here must hold of every report that any release has written.

use std::collections::BTreeSet;

use super::wall_time::Worked;
use super::{Fate, FlowReport, Problem, Report, Verdict};
use crate::base::shard::Shard;
use crate::client::Counts;
use crate::runtime::Losses;

/// The first of `rules` that is broken. Each is a condition that shows damage, and the words for it.
pub fn first_broken<const N: usize>(rules: [(bool, &'static str); N]) -> Option<&'static str> {
    rules.into_iter().find(|(is_broken, _)| *is_broken).map(|(_, how)| how)
}

/// How one host fared with its shard.
pub struct ShardStatus {
    pub shard: Shard,
    /// It ended in good order, even if a signal ended it early.
    pub finished: bool,
    pub verdict: Verdict,
    pub worked: Worked,
}

/// What the reports of a run and of a soak both say.
pub struct Claims<'a> {
    /// One for each host.
    pub shards: Vec<ShardStatus>,
    pub verdict: Verdict,
    pub totals: (Counts, Losses),
    pub flows: Vec<(Counts, Losses)>,
    /// It names some frame or episode that failed.
    pub lists_failures: bool,
    pub problems: &'a [Problem],
}

impl Claims<'_> {
    /// A merge works out the totals anew from the flows, and the verdict from the hosts. Without this check, a damaged file
    /// that shows a failure only in its totals or its verdict would merge into a pass.
    pub fn contradiction(&self) -> Option<&'static str> {
        let Self { shards, flows, .. } = self;
        let valid_shards: BTreeSet<_> =
            shards.iter().map(|it| it.shard).filter(|shard| shard.index < shard.count).collect();
        let of_flows = (flows.iter().map(|&(counts, _)| counts).sum(), flows.iter().map(|&(_, losses)| losses).sum());
        let any_flow =
            |is_wrong: fn(Counts, Losses) -> bool| flows.iter().any(|&(counts, losses)| is_wrong(counts, losses));

        let all_passed = shards.iter().all(|status| status.verdict == Verdict::Pass);
        let a_flow_failed = any_flow(|counts, losses| {
            counts.corrupt > 0
                || losses.unexplained > 0
                || counts.delivered.checked_add(counts.lost) != Some(counts.sent)
        });
        let fails_without_a_problem = self.verdict == Verdict::Fail && self.problems.is_empty();
        let shows_failure = a_flow_failed || fails_without_a_problem || self.lists_failures;
        first_broken([
            (shards.is_empty() || valid_shards.len() < shards.len(), "its hosts do not each name a shard of their own"),
            (self.totals != of_flows, "its totals are not those of its flows"),
            (all_passed && shows_failure, "it shows a failure, yet every host passed"),
            (
                any_flow(|counts, _| counts.recovered > counts.delivered),
                "a flow has more frames recovered than delivered",
            ),
            (
                all_passed && any_flow(|counts, losses| all_causes(losses) != Some(counts.lost)),
                "it passes, yet a flow's losses by cause do not add up to the frames that it lost",
            ),
            (shards.iter().any(|status| status.worked.wall_s < 0.0), "a host ran for a negative time"),
        ])
    }
}

/// The frames lost to any cause. `None` if they are too many to count.
fn all_causes(losses: Losses) -> Option<u64> {
    let Losses {
        no_protection,
        multiple_faults,
        shared_span,
        unexplained,
        unjudged,
        switching,
        degraded,
        out_of_margin,
        restart,
    } = losses;
    let causes = [
        no_protection,
        multiple_faults,
        shared_span,
        unexplained,
        unjudged,
        switching,
        degraded,
        out_of_margin,
        restart,
    ];
    causes.into_iter().try_fold(0, u64::checked_add)
}

/// The rules that only the report of `run` or `node` has.
pub fn of_run(report: &Report) -> Option<&'static str> {
    let Report { flows, losses, totals, faults, .. } = report;
    let any_flow = |is_wrong: fn(&FlowReport) -> bool| flows.iter().any(is_wrong);
    let numbers: BTreeSet<_> = flows.iter().map(|flow| flow.number).collect();
    let is_run = report.command == "run";
    // An interrupted run may leave out a fault that only its last frames met.
    let lists_every_fault = is_run && !report.interrupted;
    let is_whole_run = lists_every_fault && report.hosts[0].shard == Shard::WHOLE;
    let excused = totals.lost.saturating_sub(losses.unexplained);
    first_broken([
        (numbers.len() < flows.len(), "it lists a flow twice"),
        (any_flow(has_negative_time), "a flow has a negative time"),
        (any_flow(has_uncounted_stretch), "a flow has a stretch of lost or recovered frames that it does not count"),
        (is_run && losses.unjudged > 0, "it has losses that were never judged, as only a node may"),
        (
            // It takes a risk or a site, which fails several spans, to leave such a flow with no path.
            lists_every_fault
                && faults.len() < 2
                && any_flow(|flow| flow.group.is_some() && flow.losses.no_protection > 0),
            "a flow in a coding group lost frames for want of protection",
        ),
        (
            !report.scheme.reroutes() && (losses.switching > 0 || losses.degraded > 0),
            "it has the losses of a rerouting scheme, which its scheme is not",
        ),
        (lists_every_fault && faults.is_empty() && excused > 0, "it puts losses down to faults, and lists none"),
        (
            lists_every_fault && faults.len() < 2 && losses.multiple_faults > 0,
            "it puts losses down to multiple faults, and lists only one",
        ),
        (is_whole_run && totals.sent == 0, "it ran to its end, yet sent nothing"),
    ])
}

fn has_negative_time(flow: &FlowReport) -> bool {
    [flow.latency_us, flow.added_latency_us, flow.disruption_us].into_iter().any(|time| time < 0.0)
}

fn has_uncounted_stretch(flow: &FlowReport) -> bool {
    let Counts { recovered, lost, corrupt, .. } = flow.counts;
    flow.stretches.iter().any(|stretch| match stretch.fate {
        Fate::Recovered => recovered == 0,
        Fate::Lost => lost == 0 && corrupt == 0,
    })
}
