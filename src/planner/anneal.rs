//! The search over coding groups: take a few connections out, put each back where it costs least, and keep the result
//! unless it is worse by more than a threshold that falls to nothing.
//!
//! Work is cut into epochs, and each epoch into tasks with their own seeds, so the cores that run them do not matter.
//! A small problem gets several chains, which feed a [`GroupPool`]. A large one has its groups dealt into parts, afresh
//! several times in each epoch.

use std::sync::Arc;

use rayon::prelude::*;

use super::cooling::CoolingSchedule;
use super::draft::{DraftGroup, Member, total_cost};
use super::graph::Cost;
use super::pool::{self, GroupPool};
use super::problem::Problem;
use super::workspace::Workspace;
use crate::base::hash::SeededRng;
use crate::plan::ConnectionId;

/// The tasks that an epoch has at least, and so the cores that a small problem can use.
const TASKS: usize = 8;
/// The most connections in one task's part.
const PART: usize = pool::MOST_CONNECTIONS;
const MOST_REMOVED: u64 = 10;
const RECOMBINE_EVERY: u64 = 8;

/// How connections may be put together.
pub trait Grouping: Sync {
    /// The least that `id` can be expected to add to a group.
    fn least_cost(&self, id: ConnectionId) -> Cost;

    fn alone(&self, workspace: &mut Workspace, id: ConnectionId) -> DraftGroup;

    /// `group` with `id` in it, if that adds less than `below`.
    fn join(&self, workspace: &mut Workspace, group: &DraftGroup, id: ConnectionId, below: Cost) -> Option<DraftGroup>;

    /// The group of `members`, who were part of a larger one.
    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup>;
}

type Groups = Vec<Arc<DraftGroup>>;

/// The cheapest grouping found, which is never dearer than `start`. `progress` is told the share done.
pub fn improve(
    problem: &Problem,
    grouping: &impl Grouping,
    start: Vec<DraftGroup>,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Vec<DraftGroup> {
    let mut best: Groups = start.into_iter().map(Arc::new).collect();
    let parts = best.iter().map(|group| group.members.len()).sum::<usize>().div_ceil(PART);
    if parts == 0 {
        return Vec::new();
    }
    let mut chains = vec![best.clone(); if parts == 1 { TASKS } else { 1 }];
    // Groups in different parts cannot trade, so parts are dealt often.
    let deals = if parts == 1 { 1 } else { 8 };
    let work = schedule.work / (CoolingSchedule::EPOCHS * deals) / (chains.len() * parts) as u64;
    let (mut rng, mut pool) = (SeededRng::new(schedule.seed), (parts == 1).then(|| GroupPool::new(&best)));
    for epoch in 0..CoolingSchedule::EPOCHS {
        for _ in 0..deals {
            let dealt = (0..).zip(&mut chains).flat_map(|(chain, groups)| {
                rng.shuffle(groups);
                let part = |part: &[_]| (chain, rng.next_u64(), part.to_vec());
                groups.chunks(groups.len().div_ceil(parts)).map(part).collect::<Vec<_>>()
            });
            let run = |(chain, seed, groups)| {
                let task = Task { grouping, workspace: Workspace::new(problem, seed), groups, seen: Vec::new() };
                (chain, task.run(work, schedule.threshold(epoch)))
            };
            let done: Vec<(usize, _)> = Vec::from_iter(dealt).into_par_iter().map(run).collect();
            chains.iter_mut().for_each(Vec::clear);
            for (chain, (groups, seen)) in done {
                chains[chain].extend(groups);
                pool.iter_mut().for_each(|pool| seen.iter().for_each(|group| pool.add(group.clone())));
            }
        }
        chains.sort_by_key(|groups| total_cost(groups));
        if let Some(pool) = pool.as_mut().filter(|_| (epoch + 1) % RECOMBINE_EVERY == 0) {
            best.iter().chain(&chains[0]).for_each(|group| pool.add(group.clone()));
            if let Some(better) = pool.recombine(total_cost(&best).min(total_cost(&chains[0])), schedule.work / 200) {
                chains.rotate_right(1);
                chains[0] = better;
            }
        }
        if total_cost(&chains[0]) < total_cost(&best) {
            best.clone_from(&chains[0]);
        }
        progress((epoch + 1) as f64 / CoolingSchedule::EPOCHS as f64);
    }
    best.into_iter().map(Arc::unwrap_or_clone).collect()
}

struct Task<'a, G> {
    grouping: &'a G,
    workspace: Workspace<'a>,
    groups: Groups,
    /// Each group that a move has made and kept.
    seen: Groups,
}

impl<G: Grouping> Task<'_, G> {
    /// What a move costs beside its routing, in the router's units of work.
    const MOVE_WORK: u64 = 200;

    fn run(mut self, work: u64, threshold: Cost) -> (Groups, Groups) {
        while self.workspace.router.work < work {
            self.workspace.router.work += Self::MOVE_WORK;
            let leeway = Cost(self.workspace.rng.below(threshold.0 as u64) as i64);
            if let Some(groups) = self.next(total_cost(&self.groups) + leeway) {
                // The old groups are shared with the state before the move.
                self.seen.extend(groups.iter().filter(|group| Arc::strong_count(group) == 1).cloned());
                self.groups = groups;
            }
        }
        (self.groups, self.seen)
    }

    /// One move, if it leads to a cost of `most` or less.
    fn next(&mut self, most: Cost) -> Option<Groups> {
        let mut groups = self.groups.clone();
        let mut removed = self.remove_some(&mut groups)?;
        self.workspace.rng.shuffle(&mut removed);
        // What the connections may add beyond their least. Once it is spent, the move is hopeless.
        let mut slack = most - total_cost(&groups) - removed.iter().map(|&id| self.grouping.least_cost(id)).sum();
        for id in removed {
            slack += self.grouping.least_cost(id);
            slack -= self.insert(&mut groups, id, slack)?;
        }
        Some(groups)
    }

    /// Takes out a few connections that could trade places: most of a few groups, or those with an end at one node.
    fn remove_some(&mut self, groups: &mut Groups) -> Option<Vec<ConnectionId>> {
        let (rng, demands) = (&mut self.workspace.rng, &self.workspace.problem.demands);
        let (mut removed, wanted) = (Vec::new(), 1 + rng.below(MOST_REMOVED) as usize);
        rng.shuffle(groups);
        let some_ends = demands[groups[0].members[rng.index(groups[0].members.len())].id].ends;
        let hub = (rng.below(3) == 0).then(|| rng.pick(&some_ends));
        let eighths = 1 + rng.below(8);
        for place in (0..groups.len()).rev() {
            let (leaving, staying): (Vec<_>, Vec<_>) =
                groups[place].members.iter().cloned().partition(|member| match hub {
                    Some(hub) => demands[member.id].ends.contains(&hub) || self.workspace.rng.below(16) == 0,
                    None => self.workspace.rng.below(8) < eighths,
                });
            removed.extend(leaving.iter().map(|member| member.id));
            if staying.is_empty() {
                groups.swap_remove(place);
            } else if !leaving.is_empty() {
                groups[place] = Arc::new(self.grouping.regroup(&mut self.workspace, staying)?);
            }
            if removed.len() >= wanted {
                break;
            }
        }
        Some(removed)
    }

    /// Puts `id` where it adds least, if that is `most` or less, and returns what it added.
    fn insert(&mut self, groups: &mut Groups, id: ConnectionId, most: Cost) -> Option<Cost> {
        let mut best = (groups.len(), self.grouping.alone(&mut self.workspace, id));
        let mut added = best.1.cost;
        let first = self.workspace.rng.index(groups.len());
        for place in (first..groups.len()).chain(0..first) {
            // Overlooking a group now and then lets the second best have its turn.
            if self.workspace.rng.below(20) == 0 {
                continue;
            }
            let below = added.min(most + Cost(1));
            if let Some(joined) = self.grouping.join(&mut self.workspace, &groups[place], id, below) {
                (added, best) = (joined.cost - groups[place].cost, (place, joined));
            }
        }
        match groups.get_mut(best.0) {
            Some(group) => *group = Arc::new(best.1),
            None => groups.push(Arc::new(best.1)),
        }
        (added <= most).then_some(added)
    }
}
