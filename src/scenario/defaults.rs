//! What a run does where the user is silent.
//!
//! Each default follows from the whole plan and never from the host, the workers or the groups chosen. So the same
//! command gives the same digests anywhere, and a group run alone gives those that it gives among the rest.

use crate::base::units::{Memory, Rate, Time};
use crate::fault::{CardFault, Effect, Fault};
use crate::plan::{EndConfig, Plan, Profile, Timing, Tree};

pub const SEED: u64 = 1;
/// How late a datagram may be: about three times the longest stall that a busy virtual machine was seen to have.
pub const ALLOWANCE: Time = Time::from_millis(50);
/// Longer than a sleeping process usually takes to wake, and well short of a millisecond.
pub const DETECT: Time = Time::from_micros(300);
pub const SHORTEST_RUN: Time = Time::from_millis(10);

/// The rate of each flow: the highest of 10G, 5G, 2G, 1G, 500M and so on at which one core can carry all the flows,
/// and at which the frames in flight need little memory.
pub fn rate(plan: &Plan, trees: &[Tree]) -> Rate {
    if let Some(part) = &plan.part {
        return Rate::from_bps(part.default_rate_bps);
    }
    let ends = || trees.iter().flat_map(Tree::receivers);
    rate_for(ends().count() as u64, ends().map(EndConfig::hitless_latency).sum())
}

/// The [`rate`] of this many `flows`, whose latencies add up to `summed_latency`.
pub fn rate_for(flows: u64, summed_latency: Time) -> Rate {
    const ALL_FLOWS_BPS: u64 = 40_000_000_000;
    // Past this the buffers outgrow a typical cache, and workers compete for memory.
    const IN_FLIGHT: Memory = Memory(16 << 20);
    for power in (3..=9).rev() {
        for factor in [10, 5, 2] {
            let rate = Rate::from_bps(factor * 10u64.pow(power));
            if rate.bps() * flows <= ALL_FLOWS_BPS && rate.sends_in(summed_latency) <= IN_FLIGHT {
                return rate;
            }
        }
    }
    Rate::from_bps(0)
}

/// How long the slowest of some trees take over a fault.
#[derive(Clone, Copy, Default)]
pub struct Slowest {
    /// Until a cut has reached a steady state.
    steady: Time,
    /// Until a repair has settled, which is at least a few rounds.
    settling: Time,
    poison: Time,
}

impl Slowest {
    pub fn of(trees: impl Iterator<Item = (Profile, Timing)>) -> Self {
        trees.fold(Self::default(), |slowest, (tree, timing)| {
            let poison = timing.longest_poison(tree);
            Self {
                steady: slowest.steady.max(tree.fibre_latency + poison * 2).max(timing.period * 16),
                settling: slowest.settling.max(timing.settling(tree)).max(timing.period * 4),
                poison: slowest.poison.max(poison),
            }
        })
    }
}

/// Cuts every span in turn, for long enough to reach a steady state, with the settling time before each.
pub fn each_cut(plan: &Plan, slowest: Slowest) -> Vec<Fault> {
    cuts_in_turn(plan, slowest.steady, slowest.settling)
}

/// Cuts every span in turn, and then every risk that `plan` claims, for a little over `cut_length`, with a little over `pause` before each.
pub fn cuts_in_turn(plan: &Plan, cut_length: Time, pause: Time) -> Vec<Fault> {
    let cut_length = round_up(cut_length);
    let pause = round_up(pause);
    let mut cuts = Vec::new();
    for (turn, (_, spans)) in (0..).zip(plan.single_failures()) {
        let start = (pause + cut_length) * turn + pause;
        cuts.extend(spans.into_iter().map(|span| Fault::cut(span, start, start + cut_length)));
    }
    cuts
}

/// Long enough for the last fault to play out and settle.
pub fn duration(faults: &[Fault], on_cards: &[CardFault], slowest: Slowest) -> Time {
    let until_steady = slowest.settling.max(slowest.poison);
    // A fault that is never repaired is watched for this long, and so is a run with no faults.
    let shortest_run = round_up(until_steady * 2).max(SHORTEST_RUN);
    let settled_at =
        |(start, end)| if end == Time::NEVER { start + shortest_run } else { end + round_up(until_steady) };
    let in_full =
        |fault: &Fault| if let Effect::Delay { ramp, .. } = fault.effect { fault.start + ramp } else { fault.start };
    let on_spans = faults.iter().map(|fault| (in_full(fault), fault.end));
    // A card that has restarted must first fill its buffers again.
    let on_cards = on_cards.iter().map(|fault| (fault.start, fault.end + until_steady));
    on_spans.chain(on_cards).map(settled_at).fold(shortest_run, Time::max)
}

/// The next time above `time` that has two significant digits, so that reports show round numbers.
pub fn round_up(time: Time) -> Time {
    let step = 10u64.pow(time.picos().max(10).ilog10() - 1);
    Time::from_picos(step) * (time.picos() / step + 1)
}
