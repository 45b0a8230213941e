//! The groups that a search has passed through. Its chains seldom hold the best of them at once, so now and then the
//! cheapest partition of the connections is sought among them all.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::draft::DraftGroup;
use super::graph::Cost;
use super::prices::{self, Candidate};
use crate::plan::ConnectionId;

/// A set of connections, a bit to each.
type Mask = u128;

pub const MOST_CONNECTIONS: usize = Mask::BITS as usize;
/// The groups of least reduced cost that are kept at each recombination.
const KEPT: usize = 4_000;
const PRICING_ROUNDS: u32 = 400;

pub struct GroupPool {
    /// In order. Each one's place is its bit.
    ids: Vec<ConnectionId>,
    cheapest: BTreeMap<Mask, Arc<DraftGroup>>,
}

impl GroupPool {
    /// A pool for the connections of `groups`.
    pub fn new(groups: &[Arc<DraftGroup>]) -> Self {
        let mut ids: Vec<_> = groups.iter().flat_map(|group| group.ids()).collect();
        ids.sort();
        Self { ids, cheapest: BTreeMap::new() }
    }

    pub fn add(&mut self, group: Arc<DraftGroup>) {
        let mask = group.ids().filter_map(|id| self.ids.binary_search(&id).ok()).map(|bit| 1 << bit).sum();
        let known = self.cheapest.entry(mask).or_insert_with(|| group.clone());
        if group.cost < known.cost {
            *known = group;
        }
    }

    /// A partition that costs less than `known`, if one is found with this much `work`.
    pub fn recombine(&mut self, known: Cost, work: u64) -> Option<Vec<Arc<DraftGroup>>> {
        let candidates: Vec<_> = self.cheapest.values().map(|group| Candidate::of(group)).collect();
        let prices = prices::ascend(&candidates, known, |round| round < PRICING_ROUNDS);
        let choice = |(&mask, candidate)| Choice { mask, reduced_cost: prices.reduced_cost(candidate) };
        let mut choices: Vec<_> = self.cheapest.keys().zip(&candidates).map(choice).collect();
        choices.sort_by_key(|choice| choice.reduced_cost);
        choices.drain(KEPT.min(choices.len())..).for_each(|choice| drop(self.cheapest.remove(&choice.mask)));

        let mut search = PartitionSearch { below: known - prices.sum(), best: None, taken: Vec::new(), work };
        for detours in 0..self.ids.len() {
            search.cover(Mask::MAX >> (MOST_CONNECTIONS - self.ids.len()), &choices, Cost::ZERO, detours);
        }
        Some(search.best?.iter().map(|mask| self.cheapest[mask].clone()).collect())
    }
}

#[derive(Clone, Copy)]
struct Choice {
    mask: Mask,
    reduced_cost: Cost,
}

/// A limited-discrepancy search for the partition of least reduced cost.
struct PartitionSearch {
    below: Cost,
    best: Option<Vec<Mask>>,
    taken: Vec<Mask>,
    work: u64,
}

impl PartitionSearch {
    /// Covers the connections that are `left` from `choices`, straying at most `detours` times from the first in line.
    fn cover(&mut self, left: Mask, choices: &[Choice], reduced_cost: Cost, detours: usize) {
        if left == 0 && reduced_cost < self.below {
            (self.below, self.best) = (reduced_cost, Some(self.taken.clone()));
        }
        if self.work == 0 {
            return;
        }
        self.work = self.work.saturating_sub(choices.len() as u64 + 32);
        // For each connection, its choices and the least share of reduced cost that any of them gives it.
        let mut options = [(0u32, Cost::UNBOUNDED); MOST_CONNECTIONS];
        for choice in choices {
            let share = Cost(choice.reduced_cost.0.div_euclid(choice.mask.count_ones().into()));
            bits(choice.mask).for_each(|bit| options[bit] = (options[bit].0 + 1, options[bit].1.min(share)));
        }
        let Some(scarcest) = bits(left).min_by_key(|&bit| options[bit].0).filter(|&bit| options[bit].0 > 0) else {
            return;
        };
        let floor = |mask: Mask| bits(mask).map(|bit| options[bit].1).sum::<Cost>();
        let least = reduced_cost + floor(left);
        let holding = choices.iter().filter(|choice| choice.mask >> scarcest & 1 == 1);
        for (detours, choice) in (0..=detours).rev().zip(holding) {
            let least = least + choice.reduced_cost - floor(choice.mask);
            if least < self.below {
                let open = choices.iter().filter(|other| other.mask & choice.mask == 0);
                let open: Vec<_> =
                    open.filter(|other| least + other.reduced_cost - floor(other.mask) < self.below).copied().collect();
                self.taken.push(choice.mask);
                self.cover(left ^ choice.mask, &open, reduced_cost + choice.reduced_cost, detours);
                self.taken.pop();
            }
        }
    }
}

fn bits(mask: Mask) -> impl Iterator<Item = usize> {
    let without_lowest = |mask: &Mask| Some(mask & mask.wrapping_sub(1));
    std::iter::successors(Some(mask), without_lowest)
        .take_while(|&mask| mask != 0)
        .map(|mask| mask.trailing_zeros() as usize)
}
