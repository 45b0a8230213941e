//! Which worker runs each port.
//!
//! A frame that crosses cores costs more than its XOR, so a tree stays on one worker unless there are workers to spare.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::num::NonZeroUsize;

use crate::base::host::{Core, Topology};
use crate::plan::{Plan, PortIndex, Table, Tree};
use crate::scenario::Setup;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct WorkerId(pub usize);

pub struct Placement {
    pub workers: usize,
    /// For each tree, the worker of each port.
    pub trees: Vec<Table<PortIndex, WorkerId>>,
    /// For each worker, which arena holds the memory that it writes. If this is empty, there is just one.
    arenas: Vec<usize>,
}

impl Placement {
    pub fn of(plan: &Plan, setup: &Setup) -> Self {
        let placement = match setup.site {
            Some(_) => Self::of_node(plan, setup),
            None => Self::new(&setup.trees, setup.workers, setup.cores.len()),
        };
        placement.with_arenas(&setup.cores, Topology::of_host())
    }

    /// Gives each NUMA node that has a worker an arena. A page lies on the node of the core that first touches it, so
    /// no page, however huge, may be shared by the workers of two nodes.
    fn with_arenas(self, cores: &[Core], topology: &Topology) -> Self {
        let nodes: Vec<_> = cores.iter().cycle().take(self.workers).map(|&core| topology.numa_node(core)).collect();
        let used = Vec::from_iter(BTreeSet::from_iter(nodes.iter().copied()));
        let arenas = nodes.iter().map(|node| used.partition_point(|other| other < node)).collect();
        Self { arenas, ..self }
    }

    pub fn arena_count(&self) -> usize {
        self.arenas.iter().max().map_or(1, |last| last + 1)
    }

    pub fn arena_of(&self, worker: WorkerId) -> usize {
        self.arenas.get(worker.0).copied().unwrap_or(0)
    }

    /// A node has only a few ports of each tree. They are dealt out in runs, so that those of one tree stay together.
    fn of_node(plan: &Plan, setup: &Setup) -> Self {
        let ports: usize = setup.trees.iter().map(|tree| setup.ports_here(plan, tree).count()).sum();
        let workers = setup.workers.map_or(1, usize::from).min(ports);
        // A port in another process is listed under the first worker, and never run.
        let mut trees: Vec<Table<_, _>> =
            setup.trees.iter().map(|tree| tree.ports().map(|_| WorkerId(0)).collect()).collect();
        let mut dealt = 0;
        for (tree, placed) in setup.trees.iter().zip(&mut trees) {
            for port in setup.ports_here(plan, tree) {
                placed[port] = WorkerId(dealt * workers / ports);
                dealt += 1;
            }
        }
        Self { workers, trees, arenas: Vec::new() }
    }

    /// Deals the ports of every tree out in runs among these `workers` of a pool. Its other workers get none.
    pub fn among(trees: &[Tree], workers: &[WorkerId]) -> Self {
        let deal = |tree: &Tree| {
            let ports = tree.ports().count();
            (0..ports).map(|port| workers[port * workers.len() / ports]).collect()
        };
        let pool = workers.iter().max().map_or(0, |last| last.0 + 1);
        Self { workers: pool, trees: trees.iter().map(deal).collect(), arenas: Vec::new() }
    }

    /// Places `trees` on the `wanted` workers, or on as many as suit `cores`. There is never more than one per port.
    pub fn new(trees: &[Tree], wanted: Option<NonZeroUsize>, cores: usize) -> Self {
        let ports = trees.iter().map(|tree| tree.ports().count()).sum();
        let suited = if ports <= cores { ports } else { cores.min(trees.len()) };
        let workers = wanted.map_or(suited, usize::from).min(ports);
        let trees = if workers <= trees.len() { pack(trees, workers) } else { split(trees, workers) };
        Self { workers, trees, arenas: Vec::new() }
    }
}

/// A tree's work in a round, which goes with the frames that it writes and reads.
fn cost(tree: &Tree) -> usize {
    tree.lines.len() + tree.ends.len()
}

/// Whole trees, dearest first, each to the worker with the least so far.
fn pack(trees: &[Tree], workers: usize) -> Vec<Table<PortIndex, WorkerId>> {
    let mut order: Vec<_> = (0..trees.len()).collect();
    order.sort_by_key(|&tree| Reverse(cost(&trees[tree])));
    let mut loads: BinaryHeap<_> = (0..workers).map(|worker| Reverse((0, WorkerId(worker)))).collect();
    let mut placed = vec![Table::default(); trees.len()];
    for tree in order {
        let mut lightest = loads.peek_mut().expect("there is a worker");
        let (load, worker) = &mut lightest.0;
        placed[tree] = trees[tree].ports().map(|_| *worker).collect();
        *load += cost(&trees[tree]);
    }
    placed
}

/// Each spare worker goes to the tree with the most work per worker, and each tree's ports are dealt out in runs.
fn split(trees: &[Tree], workers: usize) -> Vec<Table<PortIndex, WorkerId>> {
    let mut shares = vec![1; trees.len()];
    let mut neediest: BinaryHeap<_> = trees.iter().map(cost).zip(0..).collect();
    for _ in trees.len()..workers {
        let (_, tree): (_, usize) = neediest.pop().expect("there are no more workers than ports");
        shares[tree] += 1;
        if shares[tree] < trees[tree].ports().count() {
            neediest.push((cost(&trees[tree]) / shares[tree], tree));
        }
    }
    let mut first = 0;
    let deal = |(tree, share): (&Tree, usize)| {
        let ports = tree.ports().count();
        first += share;
        (0..ports).map(|port| WorkerId(first - share + port * share / ports)).collect()
    };
    trees.iter().zip(shares).map(deal).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::Time;

    fn cost239() -> (Vec<Tree>, usize) {
        let trees = Tree::all(&Plan::load("cost239").unwrap(), Time::ZERO);
        let ports = trees.iter().map(|tree| tree.ports().count()).sum();
        (trees, ports)
    }

    #[test]
    fn every_worker_gets_a_port_and_trees_split_only_for_spare_workers() {
        let (trees, ports) = cost239();
        for workers in 1..=ports {
            let placement = Placement::new(&trees, NonZeroUsize::new(workers), 2);
            let used: Vec<BTreeSet<_>> =
                placement.trees.iter().map(|ports| ports.values().map(|worker| worker.0).collect()).collect();
            assert_eq!(BTreeSet::from_iter(used.iter().flatten().copied()), (0..workers).collect());
            assert_eq!(used.iter().any(|workers| workers.len() > 1), workers > trees.len());
        }
    }

    #[test]
    fn workers_on_different_numa_nodes_share_no_arena() {
        let (trees, _) = cost239();
        let topology = Topology::made_up(&["0,4", "1,5", "2,6", "3,7"], &["0-1,4-5", "2-3,6-7"]);
        let arenas = |cores: &[usize], workers| {
            let cores = Vec::from_iter(cores.iter().copied().map(Core));
            let placement = Placement::new(&trees, NonZeroUsize::new(workers), 8).with_arenas(&cores, &topology);
            (placement.arena_count(), Vec::from_iter((0..workers).map(|worker| placement.arena_of(WorkerId(worker)))))
        };
        assert_eq!(arenas(&[0, 2, 5], 4), (2, vec![0, 1, 0, 0]));
        assert_eq!(arenas(&[2, 7, 0], 2), (1, vec![0, 0]));
    }

    #[test]
    fn by_default_each_port_has_a_worker_if_cores_allow() {
        let (trees, ports) = cost239();
        let workers = |cores| Placement::new(&trees, None, cores).workers;
        assert_eq!([2, ports - 1, ports, ports + 9].map(workers), [2, trees.len(), ports, ports]);
    }
}
