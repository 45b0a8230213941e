//! The groups that a search has passed through.
//!
//! Each chain of the search finds some good groups, but seldom holds all the best ones at the same time. So now and
//! then the pool is searched for the cheapest *partition*: a choice of its groups that holds each connection once.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cooling::CoolingSchedule;
use super::draft::DraftGroup;
use super::graph::Cost;
use super::prices::{self, Candidate};
use crate::plan::ConnectionId;

/// A set of connections, a bit to each.
type Mask = u128;

pub const MOST_CONNECTIONS: usize = Mask::BITS as usize;
/// Each recombination keeps only this many groups: those of least reduced cost, which are the likeliest to be of use.
const KEPT: usize = 4_000;
const PRICING_ROUNDS: u32 = 400;

pub struct GroupPool {
    /// The connections, sorted. A connection's index here is the number of its bit in a [`Mask`].
    ids: Vec<ConnectionId>,
    /// For each set of connections, the cheapest group of just those that has been seen.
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

    /// A partition that costs less than `known`, if one is found with the work of `schedule`.
    pub fn recombine(&mut self, known: Cost, schedule: CoolingSchedule) -> Option<Vec<Arc<DraftGroup>>> {
        let candidates: Vec<_> = self.cheapest.values().map(|group| Candidate::of(group)).collect();
        let prices = prices::ascend(&candidates, known, |round| round < PRICING_ROUNDS && !schedule.is_interrupted());
        let mut choices = Vec::new();
        for (&mask, candidate) in self.cheapest.keys().zip(&candidates) {
            choices.push(Choice { mask, reduced_cost: prices.reduced_cost(candidate) });
        }
        choices.sort_by_key(|choice| choice.reduced_cost);
        for dropped in choices.drain(KEPT.min(choices.len())..) {
            self.cheapest.remove(&dropped.mask);
        }

        let all_connections = Mask::MAX >> (MOST_CONNECTIONS - self.ids.len());
        let mut search = PartitionSearch {
            below: known - prices.sum(),
            best: None,
            taken: Vec::new(),
            schedule,
            work: schedule.work,
        };
        for detours in 0..self.ids.len() {
            search.cover(all_connections, &choices, Cost::ZERO, detours);
        }
        let best = search.best?;
        Some(best.iter().map(|mask| self.cheapest[mask].clone()).collect())
    }
}

/// One of the pool's groups, as the partition search sees it.
#[derive(Clone, Copy)]
struct Choice {
    mask: Mask,
    reduced_cost: Cost,
}

/// A depth-first search for the partition of least reduced cost.
///
/// It is a limited-discrepancy search: it takes the most promising group at each step, but for a limited number of
/// *detours*. Taking the second most promising is one detour, the third two, and so on.
struct PartitionSearch {
    /// The reduced cost that a partition must be under to be of interest. It falls with each one found.
    below: Cost,
    best: Option<Vec<Mask>>,
    /// The groups taken on the way to the present step.
    taken: Vec<Mask>,
    schedule: CoolingSchedule,
    /// The work that is left.
    work: u64,
}

/// What the remaining choices offer one connection.
#[derive(Clone, Copy)]
struct Offers {
    /// How many of them hold it.
    count: u32,
    /// The least reduced cost per member among those.
    least_share: Cost,
}

impl PartitionSearch {
    /// What a step costs beside looking at each choice.
    const STEP_WORK: u64 = 32;

    /// Tries to cover the connections that are `left` with `choices`, which hold no others and are sorted by reduced
    /// cost. `spent` is the reduced cost of the groups taken so far.
    fn cover(&mut self, left: Mask, choices: &[Choice], spent: Cost, detours: usize) {
        if left == 0 && spent < self.below {
            self.below = spent;
            self.best = Some(self.taken.clone());
        }
        if self.work == 0 || self.schedule.is_interrupted() {
            return;
        }
        self.work = self.work.saturating_sub(choices.len() as u64 + Self::STEP_WORK);

        // Some group must hold the connection with the fewest choices, so branching on it keeps the search narrow.
        let offers = offers(choices);
        let Some(scarcest) = bits(left).min_by_key(|&bit| offers[bit].count) else { return };
        if offers[scarcest].count == 0 {
            return;
        }
        // No partition from here costs less than `bound`, in which each connection pays only its least share. Taking a
        // choice raises the bound by what the choice costs beyond its members' least shares.
        let least_shares = |mask: Mask| bits(mask).map(|bit| offers[bit].least_share).sum::<Cost>();
        let bound = spent + least_shares(left);
        let rise = |choice: &Choice| choice.reduced_cost - least_shares(choice.mask);

        let holding_scarcest = choices.iter().filter(|choice| choice.mask & (1 << scarcest) != 0);
        for (rank, choice) in holding_scarcest.take(detours + 1).enumerate() {
            let bound = bound + rise(choice);
            if bound >= self.below {
                continue;
            }
            let still_possible = |other: &&Choice| other.mask & choice.mask == 0 && bound + rise(other) < self.below;
            let remaining: Vec<Choice> = choices.iter().filter(still_possible).copied().collect();
            self.taken.push(choice.mask);
            self.cover(left ^ choice.mask, &remaining, spent + choice.reduced_cost, detours - rank);
            self.taken.pop();
        }
    }
}

/// What `choices` offer each connection, by the number of its bit.
fn offers(choices: &[Choice]) -> [Offers; MOST_CONNECTIONS] {
    let mut offers = [Offers { count: 0, least_share: Cost::UNBOUNDED }; MOST_CONNECTIONS];
    for choice in choices {
        // Rounded down even when negative, so that the shares never add up to more than the whole.
        let share = Cost(choice.reduced_cost.0.div_euclid(choice.mask.count_ones().into()));
        for bit in bits(choice.mask) {
            offers[bit].count += 1;
            offers[bit].least_share = offers[bit].least_share.min(share);
        }
    }
    offers
}

/// The numbers of the bits that are set in `mask`, lowest first.
fn bits(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        if mask == 0 {
            return None;
        }
        let lowest = mask.trailing_zeros() as usize;
        mask &= mask - 1;
        Some(lowest)
    })
}
