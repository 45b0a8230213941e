//! The search for cheap coding groups, by threshold annealing.
//!
//! One *move* takes a few connections out of their groups and puts each back where it costs least. The result is kept
//! unless it is worse by more than a threshold. That threshold falls to zero, one *epoch* at a time, so the search can
//! leave a local optimum early on and only improves at the end.
//!
//! The moves are made by *tasks*, which run in parallel. Each has its own seed and a fixed amount of work, so the
//! result does not depend on how many cores there are. How the tasks divide the problem depends on its size:
//!
//! - A small problem is searched by several *chains*, which are independent copies of the whole grouping, each with
//!   one task. The groups that they find go into a [`GroupPool`], which combines the best of different chains.
//! - A large problem has one chain, whose groups are split at random into *parts*, each with one task.

use std::sync::Arc;

use rayon::prelude::*;

use super::cooling::CoolingSchedule;
use super::draft::{DraftGroup, Member, total_cost};
use super::graph::Cost;
use super::pool::{self, GroupPool};
use super::problem::Problem;
use super::workspace::Workspace;
use crate::base::hash::SeededRng;
use crate::plan::{ConnectionId, NodeId};

/// The chains that search a small problem, and so the most cores that it can use.
const SMALL_PROBLEM_CHAINS: usize = 8;
/// About how many connections one task is given. A problem with no more than this is small, and fits in a pool.
const CONNECTIONS_PER_PART: usize = pool::MOST_CONNECTIONS;
/// A connection can only move between groups in the same part, so a large problem is split afresh this often.
const SPLITS_PER_EPOCH: u64 = 8;
/// A move stops taking connections out once it has a random number of them, from one to this.
const MOST_REMOVED: u64 = 10;
const EPOCHS_PER_RECOMBINATION: u64 = 8;
/// Each recombination may do the whole search's work divided by this.
const RECOMBINATION_WORK_DIVISOR: u64 = 200;

/// How connections may be put together. It is all that the search knows of the scheme.
pub trait Grouping: Sync {
    /// The least that `id` can be expected to add to a group's cost.
    fn least_cost(&self, id: ConnectionId) -> Cost;

    /// The group that holds only `id`, which is 1+1.
    fn alone(&self, workspace: &mut Workspace, id: ConnectionId) -> DraftGroup;

    /// `group` with `id` in it, if that is allowed and adds less than `below` to its cost.
    fn join(&self, workspace: &mut Workspace, group: &DraftGroup, id: ConnectionId, below: Cost) -> Option<DraftGroup>;

    /// The group of the `members` that remain when others have left, if they can still be one.
    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup>;
}

/// A move changes only a few groups, so the others are shared with the state before it and not copied.
type Groups = Vec<Arc<DraftGroup>>;

/// The cheapest grouping found, which is never dearer than `start`. `progress` is told the share done.
pub fn improve(
    problem: &Problem,
    grouping: &impl Grouping,
    start: Vec<DraftGroup>,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Vec<DraftGroup> {
    if start.is_empty() {
        return start;
    }
    let mut search = Search::new(problem, grouping, start.into_iter().map(Arc::new).collect(), schedule);
    for epoch in 0..CoolingSchedule::EPOCHS {
        search.run_epoch(epoch);
        if schedule.is_interrupted() {
            break;
        }
        progress((epoch + 1) as f64 / CoolingSchedule::EPOCHS as f64);
    }
    search.best.into_iter().map(Arc::unwrap_or_clone).collect()
}

/// As [`improve`], starting with each of `ids` in a group of its own.
pub fn group(
    problem: &Problem,
    grouping: &impl Grouping,
    ids: impl Iterator<Item = ConnectionId>,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Vec<DraftGroup> {
    let mut workspace = Workspace::new(problem, 0);
    let start = ids.map(|id| grouping.alone(&mut workspace, id)).collect();
    improve(problem, grouping, start, schedule, progress)
}

/// What the search keeps from one epoch to the next.
struct Search<'a, G> {
    problem: &'a Problem,
    grouping: &'a G,
    schedule: CoolingSchedule,
    /// Splits the chains and seeds the tasks. No task draws from it, so their order does not matter.
    rng: SeededRng,
    /// The present groups of each chain.
    chains: Vec<Groups>,
    parts_per_chain: usize,
    /// Only a small problem has one.
    pool: Option<GroupPool>,
    best: Groups,
    /// The work that the tasks have been given so far, and the work that they have done.
    work_given: u64,
    work_done: u64,
}

impl<'a, G: Grouping> Search<'a, G> {
    fn new(problem: &'a Problem, grouping: &'a G, start: Groups, schedule: CoolingSchedule) -> Self {
        let connections: usize = start.iter().map(|group| group.members.len()).sum();
        let parts_per_chain = connections.div_ceil(CONNECTIONS_PER_PART);
        let is_small = parts_per_chain == 1;
        let chain_count = if is_small { SMALL_PROBLEM_CHAINS } else { 1 };
        Self {
            problem,
            grouping,
            schedule,
            rng: SeededRng::new(schedule.seed),
            chains: vec![start.clone(); chain_count],
            parts_per_chain,
            pool: is_small.then(|| GroupPool::new(&start)),
            best: start,
            work_given: 0,
            work_done: 0,
        }
    }

    fn run_epoch(&mut self, epoch: u64) {
        let splits = if self.parts_per_chain == 1 { 1 } else { SPLITS_PER_EPOCH };
        let tasks = (self.chains.len() * self.parts_per_chain) as u64;
        let work_per_task = self.schedule.work / (CoolingSchedule::EPOCHS * splits) / tasks;
        for _ in 0..splits {
            // A task finishes the move that it has begun. At a low effort that one move may be many times its share, and
            // then the next tasks are left out.
            self.work_given += work_per_task * tasks;
            if self.work_done > 2 * self.work_given {
                continue;
            }
            let parts = self.split_chains();
            self.run_tasks(parts, work_per_task, self.schedule.threshold(epoch));
        }

        self.chains.sort_by_key(|groups| total_cost(groups));
        if (epoch + 1).is_multiple_of(EPOCHS_PER_RECOMBINATION) {
            self.recombine();
        }
        let cheapest = &self.chains[0];
        if total_cost(cheapest) < total_cost(&self.best) {
            self.best.clone_from(cheapest);
        }
    }

    /// Empties each chain into parts, at random.
    fn split_chains(&mut self) -> Vec<Part> {
        let mut parts = Vec::new();
        for (chain, groups) in self.chains.iter_mut().enumerate() {
            self.rng.shuffle(groups);
            let groups_per_part = groups.len().div_ceil(self.parts_per_chain);
            for chunk in groups.chunks(groups_per_part) {
                parts.push(Part { chain, seed: self.rng.next_u64(), groups: chunk.to_vec() });
            }
            groups.clear();
        }
        parts
    }

    /// Improves each of `parts` in parallel, and puts their groups back into their chains.
    fn run_tasks(&mut self, parts: Vec<Part>, work_per_task: u64, threshold: Cost) {
        let run = |part: Part| {
            let workspace = Workspace::new(self.problem, part.seed);
            let task = Task { grouping: self.grouping, schedule: self.schedule, workspace, groups: part.groups };
            (part.chain, task.run(work_per_task, threshold))
        };
        // The results are collected in the order of `parts`, whichever finishes first.
        let results: Vec<(usize, TaskResult)> = parts.into_par_iter().map(run).collect();
        for (chain, result) in results {
            self.work_done += result.work;
            self.chains[chain].extend(result.groups);
            if let Some(pool) = &mut self.pool {
                for group in result.created {
                    pool.add(group);
                }
            }
        }
    }

    /// Looks in the pool for a grouping that beats every one so far. The chains must be in order, cheapest first.
    fn recombine(&mut self) {
        let Some(pool) = &mut self.pool else { return };
        for group in self.best.iter().chain(&self.chains[0]) {
            pool.add(group.clone());
        }
        let to_beat = total_cost(&self.best).min(total_cost(&self.chains[0]));
        let work = self.schedule.work / RECOMBINATION_WORK_DIVISOR;
        if let Some(better) = pool.recombine(to_beat, CoolingSchedule { work, ..self.schedule }) {
            // It takes the place of the dearest chain, and goes first because it is now the cheapest.
            self.chains.pop();
            self.chains.insert(0, better);
        }
    }
}

/// Some of one chain's groups, for one task to improve.
struct Part {
    chain: usize,
    seed: u64,
    groups: Groups,
}

/// Makes moves on the groups of one part, on one thread.
struct Task<'a, G> {
    grouping: &'a G,
    schedule: CoolingSchedule,
    workspace: Workspace<'a>,
    groups: Groups,
}

struct TaskResult {
    /// The groups after the last move.
    groups: Groups,
    /// Every group that an accepted move made, even if a later move broke it up again.
    created: Groups,
    work: u64,
}

impl<G: Grouping> Task<'_, G> {
    /// What a move costs beside its routing, in the router's units of work.
    const MOVE_WORK: u64 = 200;

    fn run(mut self, work: u64, threshold: Cost) -> TaskResult {
        let mut created = Vec::new();
        while self.workspace.router.work < work && !self.schedule.is_interrupted() {
            self.workspace.router.work += Self::MOVE_WORK;
            let allowed_rise = Cost(self.workspace.rng.below(threshold.0 as u64) as i64);
            if let Some(groups) = self.try_move(total_cost(&self.groups) + allowed_rise) {
                // A group that the move left alone is still held by `self.groups` too, so one with a single owner is
                // new.
                created.extend(groups.iter().filter(|group| Arc::strong_count(group) == 1).cloned());
                self.groups = groups;
            }
        }
        TaskResult { groups: self.groups, created, work: self.workspace.router.work }
    }

    /// The groups after one random move, if they cost `most` or less in all.
    fn try_move(&mut self, most: Cost) -> Option<Groups> {
        let mut groups = self.groups.clone();
        let mut removed = self.remove_some(&mut groups)?;
        self.workspace.rng.shuffle(&mut removed);
        // Each removed connection has its least cost set aside, and `slack` is what is left of `most` after that. So a
        // move that cannot succeed is given up at the first connection that overspends, before the rest are routed.
        let set_aside: Cost = removed.iter().map(|&id| self.grouping.least_cost(id)).sum();
        let mut slack = most - total_cost(&groups) - set_aside;
        for id in removed {
            let budget = slack + self.grouping.least_cost(id);
            let added = self.insert(&mut groups, id, budget)?;
            slack = budget - added;
        }
        Some(groups)
    }

    /// Takes a few connections out of `groups`. Returns `None` if those that stay in some group can no longer be one.
    fn remove_some(&mut self, groups: &mut Groups) -> Option<Vec<ConnectionId>> {
        let wanted = 1 + self.workspace.rng.below(MOST_REMOVED) as usize;
        self.workspace.rng.shuffle(groups);
        let removal = Removal::random(&mut self.workspace, &groups[0]);
        let mut removed = Vec::new();
        // From the back, so that `swap_remove` only ever moves a group that has been visited.
        for index in (0..groups.len()).rev() {
            let members = groups[index].members.iter().cloned();
            let (leaving, staying): (Vec<_>, Vec<_>) =
                members.partition(|member| removal.takes(&mut self.workspace, member.id));
            removed.extend(leaving.iter().map(|member| member.id));
            if staying.is_empty() {
                groups.swap_remove(index);
            } else if !leaving.is_empty() {
                groups[index] = Arc::new(self.grouping.regroup(&mut self.workspace, staying)?);
            }
            if removed.len() >= wanted {
                break;
            }
        }
        Some(removed)
    }

    /// Puts `id` into the group where it adds least, or into one of its own. Returns what it added, unless that is more
    /// than `most`.
    fn insert(&mut self, groups: &mut Groups, id: ConnectionId, most: Cost) -> Option<Cost> {
        let mut best_group = self.grouping.alone(&mut self.workspace, id);
        let mut best_index = None;
        let mut added = best_group.cost;
        // The first of several equally good groups wins, so the scan starts at a random one.
        let first = self.workspace.rng.index(groups.len());
        for index in (first..groups.len()).chain(0..first) {
            // Skipping a group now and then lets the second best be tried, which a greedy choice never would.
            if self.workspace.rng.one_in(20) || !self.workspace.problem.have_one_rate(id, groups[index].members[0].id) {
                continue;
            }
            let below = added.min(most + Cost(1));
            if let Some(joined) = self.grouping.join(&mut self.workspace, &groups[index], id, below) {
                added = joined.cost - groups[index].cost;
                best_group = joined;
                best_index = Some(index);
            }
        }
        match best_index {
            Some(index) => groups[index] = Arc::new(best_group),
            None => groups.push(Arc::new(best_group)),
        }
        (added <= most).then_some(added)
    }
}

/// Which connections a move takes out. Both kinds choose connections that are likely to be able to trade places.
#[derive(Clone, Copy)]
enum Removal {
    /// Those that end at this node, and a few others.
    EndingAt(NodeId),
    /// Any connection, with a chance of this many eighths. A high chance breaks up a few groups almost wholly.
    AtRandom { eighths: u64 },
}

impl Removal {
    /// One time in three it chooses by a node, which is an end of one of the members of `group`.
    fn random(workspace: &mut Workspace, group: &DraftGroup) -> Self {
        let Workspace { problem, rng, .. } = workspace;
        let member = &group.members[rng.index(group.members.len())];
        let node = rng.one_in(3).then(|| rng.pick(&problem.demands[member.id].ends));
        // Drawn even when it is not needed: skipping the draw would change the plan that each seed gives.
        let eighths = 1 + rng.below(8);
        match node {
            Some(node) => Self::EndingAt(node),
            None => Self::AtRandom { eighths },
        }
    }

    fn takes(self, workspace: &mut Workspace, id: ConnectionId) -> bool {
        match self {
            Self::EndingAt(node) => workspace.problem.demands[id].ends.contains(&node) || workspace.rng.one_in(16),
            Self::AtRandom { eighths } => workspace.rng.below(8) < eighths,
        }
    }
}
