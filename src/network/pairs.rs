//! Numbers the pairs of nodes that a path joins, so that they can be counted and sampled without being listed.

use std::collections::BTreeSet;

use petgraph::unionfind::UnionFind;

use crate::base::hash::SeededRng;
use crate::plan::{Id, NodeId, Span, SpanId, Table};

/// The pairs (i, j) with i < j, in order of i and then of j.
pub struct Pairs {
    /// The nodes of each connected part, in order. A part is listed under one of its nodes.
    parts: Vec<Vec<NodeId>>,
    /// Each node's part, and its position there.
    homes: Table<NodeId, (usize, usize)>,
    /// For each node, how many pairs start at it or at an earlier one.
    running_counts: Vec<u64>,
}

impl Pairs {
    pub fn new(nodes: usize, spans: &Table<SpanId, Span>) -> Self {
        let mut joined = UnionFind::new(nodes);
        for span in spans.values() {
            joined.union(span.nodes[0].index(), span.nodes[1].index());
        }
        let mut parts = vec![Vec::new(); nodes];
        let homes = joined.into_labeling().into_iter().enumerate().map(|(node, part): (usize, usize)| {
            parts[part].push(NodeId::from_index(node));
            (part, parts[part].len() - 1)
        });
        let homes: Table<_, _> = homes.collect();
        let running_counts = homes.values().scan(0, |count, &(part, position)| {
            *count += (parts[part].len() - 1 - position) as u64;
            Some(*count)
        });
        Self { running_counts: running_counts.collect(), parts, homes }
    }

    pub fn count(&self) -> u64 {
        self.running_counts.last().copied().unwrap_or(0)
    }

    pub fn parts(&self) -> usize {
        self.parts.iter().filter(|part| !part.is_empty()).count()
    }

    pub fn joins(&self, [a, b]: [NodeId; 2]) -> bool {
        self.homes[a].0 == self.homes[b].0
    }

    /// `count` pairs in order, none of them twice unless all the others come at least once.
    pub fn sample(&self, count: u64, seed: u64) -> Vec<[NodeId; 2]> {
        let all = self.count();
        let mut rng = SeededRng::new(seed);
        // Floyd's sampling: one draw for each pair chosen, however many there are to choose from.
        let mut drawn = BTreeSet::new();
        for last in all - count % all..all {
            if !drawn.insert(rng.below(last + 1)) {
                drawn.insert(last);
            }
        }
        let mut numbers: Vec<_> = (0..count / all).flat_map(|_| 0..all).chain(drawn).collect();
        numbers.sort_unstable();
        numbers.into_iter().map(|number| self.pair(number)).collect()
    }

    pub fn all(&self) -> Vec<[NodeId; 2]> {
        (0..self.count()).map(|number| self.pair(number)).collect()
    }

    fn pair(&self, number: u64) -> [NodeId; 2] {
        let first = self.running_counts.partition_point(|&count| count <= number);
        let part = &self.parts[self.homes[NodeId::from_index(first)].0];
        [NodeId::from_index(first), part[part.len() - (self.running_counts[first] - number) as usize]]
    }
}
