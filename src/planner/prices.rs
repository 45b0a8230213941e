//! A lower bound on set partitioning by Lagrangian relaxation, which also shows the candidates worth trying.
//!
//! Give each connection any price, and call a candidate's cost less its members' prices its reduced cost. Every partition
//! then costs the sum of all prices plus its candidates' reduced cost.

use super::draft::DraftGroup;
use super::graph::Cost;
use crate::plan::{ConnectionId, Id, Table};

/// The step halves after this many rounds with no better bound.
const PATIENCE: u32 = 20;

/// A possible group.
pub struct Candidate {
    pub ids: Box<[ConnectionId]>,
    pub cost: Cost,
}

impl Candidate {
    pub fn of(group: &DraftGroup) -> Self {
        Self { ids: group.ids().collect(), cost: group.cost }
    }
}

#[derive(Clone)]
pub struct Prices {
    each: Table<ConnectionId, Cost>,
    /// No partition costs less.
    pub bound: Cost,
}

impl Prices {
    pub fn reduced_cost(&self, candidate: &Candidate) -> Cost {
        candidate.cost - candidate.ids.iter().map(|&id| self.each[id]).sum()
    }

    pub fn sum(&self) -> Cost {
        self.each.values().copied().sum()
    }
}

/// Subgradient ascent towards the cost of a `known` partition, for as long as `go_on` allows each round. A price rises
/// while no candidate of negative reduced cost holds its connection, and falls while several do.
pub fn ascend(candidates: &[Candidate], known: Cost, go_on: impl Fn(u32) -> bool) -> Prices {
    let connections = candidates.iter().flat_map(|candidate| &candidate.ids).map(|id| id.index() + 1).max();
    let mut shares: Table<ConnectionId, Option<Cost>> = (0..connections.unwrap_or(0)).map(|_| None).collect();
    for candidate in candidates {
        let share = Cost(candidate.cost.0 / candidate.ids.len() as i64);
        candidate.ids.iter().for_each(|&id| shares[id] = Some(shares[id].map_or(share, |least| least.min(share))));
    }
    // At these prices no reduced cost is negative.
    let each = shares.values().map(|share| share.unwrap_or_default()).collect();
    let mut prices = Prices { each, bound: shares.values().flatten().copied().sum() };
    let (mut best, mut step, mut stale) = (prices.clone(), 1.0, 0);
    for _ in (0..).take_while(|&round| go_on(round)) {
        let mut slopes: Table<ConnectionId, i64> = shares.values().map(|share| share.is_some().into()).collect();
        prices.bound = prices.sum();
        for candidate in candidates {
            let reduced_cost = prices.reduced_cost(candidate);
            if reduced_cost < Cost::ZERO {
                prices.bound += reduced_cost;
                candidate.ids.iter().for_each(|&id| slopes[id] -= 1);
            }
        }
        stale += 1;
        if prices.bound > best.bound {
            (best, stale) = (prices.clone(), 0);
        } else if stale == PATIENCE {
            (step, stale) = (step / 2.0, 0);
        }
        let steepness: f64 = slopes.values().map(|&slope| (slope as f64) * (slope as f64)).sum();
        if steepness == 0.0 || step < 1e-4 || best.bound >= known {
            break;
        }
        let stride = step * (known - prices.bound).0 as f64 / steepness;
        slopes.iter().for_each(|(id, &slope)| prices.each[id] += Cost((stride * slope as f64) as i64));
    }
    best
}
