//! What a run does where the user is silent.
//!
//! Each default follows from the whole plan and never from the host, the workers or the groups chosen. So the same
//! command gives the same digests anywhere, and a group run alone gives those that it gives among the rest.

use crate::base::units::{Memory, Rate, Time};
use crate::fault::Fault;
use crate::plan::{Plan, Timing, Tree};

pub const SEED: u64 = 1;
/// Some three times the longest stall that a busy virtual machine was seen to have.
pub const ALLOWANCE: Time = Time::from_millis(50);

/// The highest round rate, up to 10G, at which the flows together stay within a core's reach and a modest memory.
pub fn rate(trees: &[Tree]) -> Rate {
    const ALL_FLOWS_BPS: u64 = 40_000_000_000;
    // Past this the buffers outgrow a typical cache, and workers compete for memory.
    const IN_FLIGHT: Memory = Memory(16 << 20);
    let ends = || trees.iter().flat_map(|tree| &tree.ends);
    let (flows, latencies) = (ends().count() as u64, ends().map(|end| end.decodes.age).sum());
    let ladder = (3..=9).rev().flat_map(|power| [10, 5, 2].map(|step| Rate::from_bps(step * 10u64.pow(power))));
    let mut fitting =
        ladder.filter(|rate| rate.bps() * flows <= ALL_FLOWS_BPS && rate.sends_in(latencies) <= IN_FLIGHT);
    fitting.next().unwrap_or(Rate::from_bps(0))
}

/// The time after which a fault has settled on every tree, and at least a few rounds.
pub fn settling(trees: &[Tree], timing: &Timing) -> Time {
    trees.iter().map(|tree| timing.settling(tree)).fold(timing.period * 4, Time::max)
}

/// Cuts every span in turn, for long enough to reach a steady state, with the settling time before each.
pub fn each_cut(plan: &Plan, trees: &[Tree], timing: &Timing) -> Vec<Fault> {
    let steady = |tree: &Tree| tree.latency() + timing.longest_poison(tree) * 2;
    let dark = round_up(trees.iter().map(steady).fold(timing.period * 16, Time::max));
    let lit = round_up(settling(trees, timing));
    let cut = |(span, turn)| {
        let start = (lit + dark) * turn + lit;
        Fault::cut(span, start, start + dark)
    };
    plan.spans.ids().zip(0..).map(cut).collect()
}

/// Long enough for the last fault to play out and settle.
pub fn duration(faults: &[Fault], trees: &[Tree], timing: &Timing) -> Time {
    let watch = trees.iter().map(|tree| timing.longest_poison(tree)).fold(settling(trees, timing), Time::max);
    let observed = round_up(watch * 2).max(Time::from_millis(10));
    let needs =
        |fault: &Fault| if fault.end == Time::NEVER { fault.start + observed } else { fault.end + round_up(watch) };
    faults.iter().map(needs).fold(observed, Time::max)
}

/// The next time above that has two significant digits.
fn round_up(time: Time) -> Time {
    let step = 10u64.pow(time.picos().max(10).ilog10() - 1);
    Time::from_picos(step) * (time.picos() / step + 1)
}
