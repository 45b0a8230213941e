//! A lower bound on the cost of set partitioning, by Lagrangian relaxation. It also shows which candidates are worth
//! trying.
//!
//! A *partition* is a choice of candidate groups that holds each connection exactly once. Give each connection any
//! price, and call a candidate's cost less its members' prices its *reduced cost*. Every partition then costs the sum
//! of all prices plus the reduced costs of its candidates. So none can cost less than the sum of all prices plus every
//! reduced cost that is negative. [`ascend`] looks for the prices that make this bound highest.

use super::draft::DraftGroup;
use super::graph::Cost;
use crate::plan::{ConnectionId, Id, Table};

/// The step halves after this many rounds with no better bound.
const PATIENCE: u32 = 20;
/// The ascent stops when the step has shrunk below this.
const SMALLEST_STEP: f64 = 1e-4;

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

/// The prices with the highest bound that subgradient ascent finds.
///
/// `known` is the cost of some partition, which no bound can exceed, and so sets the size of the steps. `go_on` is
/// asked before each round, with its number.
pub fn ascend(candidates: &[Candidate], known: Cost, go_on: impl Fn(u32) -> bool) -> Prices {
    // At these first prices no reduced cost is negative, so the bound is just their sum.
    let shares = least_shares(candidates);
    let each: Table<_, _> = shares.values().map(|share| share.unwrap_or_default()).collect();
    let mut prices = Prices { bound: each.values().copied().sum(), each };

    let mut best = prices.clone();
    let mut step = 1.0;
    let mut rounds_without_gain = 0;
    for _ in (0..).take_while(|&round| go_on(round)) {
        // The bound takes every candidate whose reduced cost is negative. A connection's slope is 1 less the number of
        // those that hold it, so its price rises if none does and falls if several do.
        let mut slopes: Table<ConnectionId, i64> = shares.values().map(|share| i64::from(share.is_some())).collect();
        prices.bound = prices.sum();
        for candidate in candidates {
            let reduced_cost = prices.reduced_cost(candidate);
            if reduced_cost < Cost::ZERO {
                prices.bound += reduced_cost;
                for &id in &candidate.ids {
                    slopes[id] -= 1;
                }
            }
        }

        rounds_without_gain += 1;
        if prices.bound > best.bound {
            best = prices.clone();
            rounds_without_gain = 0;
        } else if rounds_without_gain == PATIENCE {
            step /= 2.0;
            rounds_without_gain = 0;
        }

        let squared_norm: f64 = slopes.values().map(|&slope| (slope as f64) * (slope as f64)).sum();
        if squared_norm == 0.0 || step < SMALLEST_STEP || best.bound >= known {
            break;
        }
        // Polyak's rule: the further the bound is from the known cost, the further the prices move.
        let stride = step * (known - prices.bound).0 as f64 / squared_norm;
        for (id, &slope) in slopes.iter() {
            prices.each[id] += Cost((stride * slope as f64) as i64);
        }
    }
    best
}

/// For each connection, the least cost per member of any candidate that holds it, or `None` if none does.
fn least_shares(candidates: &[Candidate]) -> Table<ConnectionId, Option<Cost>> {
    let connections = candidates.iter().flat_map(|candidate| &candidate.ids).map(|id| id.index() + 1).max();
    let mut shares: Table<ConnectionId, Option<Cost>> = (0..connections.unwrap_or(0)).map(|_| None).collect();
    for candidate in candidates {
        let share = Cost(candidate.cost.0 / candidate.ids.len() as i64);
        for &id in &candidate.ids {
            if shares[id].is_none_or(|least| share < least) {
                shares[id] = Some(share);
            }
        }
    }
    shares
}
