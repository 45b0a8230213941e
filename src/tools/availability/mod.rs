//! `availability`: each connection's downtime, from which connections stay down under every cut and every pair of cuts.
//!
//! The network is a set of [`causes`] that fail independently. The [`trials`] run real frames through each state in which
//! one or two have failed. Each state then counts by its probability. Those in which three or more have failed are not
//! run, and their probability is the error.

mod causes;
#[cfg(feature = "cli")]
pub mod page;
mod report;
mod trials;

use std::collections::BTreeMap;

pub use self::causes::Outages;
use self::causes::{CauseId, Causes};
use self::report::Contribution;
pub use self::report::{AvailabilityReport, Downtime, minutes};
use self::trials::Down;
use crate::base::error::Result;
use crate::plan::{Connection, Plan};
use crate::report::VERSION;
use crate::scenario::Settings;

const MINUTES_A_YEAR: f64 = 365.0 * 24.0 * 60.0;
/// A connection's report names this many of the states that take it down.
const CONTRIBUTIONS_KEPT: usize = 3;

/// `flags` hold the user's timers and cores. `progress` is told the share done.
pub fn measure(
    plan: &Plan,
    outages: Outages,
    flags: &Settings,
    progress: impl FnMut(f64),
) -> Result<AvailabilityReport> {
    let causes = Causes::of(plan, outages.check()?);
    let findings = trials::run(plan, &causes, flags, progress)?;
    let downtime = |(connection, down): (&Connection, &Down)| {
        let mut states = weigh(&causes, down);
        states.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        let contribution = |(failed, probability): &(Vec<CauseId>, f64)| Contribution {
            faults: failed.iter().map(|&cause| causes.all[cause].name.clone()).collect(),
            downtime_min: probability * MINUTES_A_YEAR,
        };
        let [a, b] = connection.nodes.map(|node| plan.nodes[node].name.clone());
        Downtime {
            id: connection.name.clone(),
            a,
            b,
            downtime_min: states.iter().fold(0.0, |sum, (_, probability)| sum + probability) * MINUTES_A_YEAR,
            causes: states.iter().take(CONTRIBUTIONS_KEPT).map(contribution).collect(),
        }
    };
    let mut connections: Vec<_> = plan.connections.values().zip(findings.down.values()).map(downtime).collect();
    connections.sort_by(|a, b| b.downtime_min.total_cmp(&a.downtime_min));
    Ok(AvailabilityReport {
        version: VERSION,
        command: "availability".to_owned(),
        plan: plan.name.clone(),
        scheme: plan.scheme,
        cut_rate: outages.cut_rate,
        repair_us: outages.repair.as_secs_f64() * 1e6,
        spans: plan.spans.len(),
        risks: plan.risks.listed().count(),
        frames: findings.frames,
        mean_downtime_min: connections.iter().map(|it| it.downtime_min).sum::<f64>() / connections.len() as f64,
        error_min: causes.three_or_more() * MINUTES_A_YEAR,
        connections,
    })
}

/// Each cause and each pair that takes a connection `down`, with the probability that it does.
///
/// A cause that does so alone is taken to do so beside any second one. If that one does so alone too, each gets half.
fn weigh(causes: &Causes, down: &Down) -> Vec<(Vec<CauseId>, f64)> {
    let odds = |cause: CauseId| causes.all[cause].odds;
    let fatal_odds: f64 = down.alone.iter().copied().map(odds).sum();
    let alone = down.alone.iter().map(|&cause| {
        let seconds = (causes.summed_odds - fatal_odds) + (fatal_odds - odds(cause)) / 2.0;
        (vec![cause], causes.none_failed * odds(cause) * (1.0 + seconds))
    });
    let mut pairs = BTreeMap::new();
    for &([one, other], share) in
        down.in_pairs.iter().filter(|(pair, _)| !pair.iter().any(|it| down.alone.contains(it)))
    {
        let probability = causes.none_failed * odds(one) * odds(other) * share;
        *pairs.entry(vec![one.min(other), one.max(other)]).or_default() += probability;
    }
    alone.chain(pairs).collect()
}
