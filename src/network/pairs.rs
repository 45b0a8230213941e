//! Numbers the pairs of nodes that a path joins, so that they can be counted and sampled without being listed.

use std::collections::BTreeSet;

use petgraph::unionfind::UnionFind;

use crate::base::hash::SeededRng;
use crate::plan::{Id, NodeId, Span, SpanId, Table};

/// The pairs (i, j) with i < j, in order of i and then of j.
pub struct Pairs {
    /// The nodes of each connected part, in order. A part is listed under one of its nodes.
    parts: Vec<Vec<NodeId>>,
    /// The index in `parts` of each node's part.
    part_of: Table<NodeId, usize>,
    /// For each node, how many pairs start at it or at an earlier one.
    running_counts: Vec<u64>,
}

impl Pairs {
    pub fn new(nodes: usize, spans: &Table<SpanId, Span>) -> Self {
        let mut joined = UnionFind::new(nodes);
        for span in spans.values() {
            joined.union(span.nodes[0].index(), span.nodes[1].index());
        }
        let part_of: Table<NodeId, usize> = joined.into_labeling().into_iter().collect();
        let mut parts = vec![Vec::new(); nodes];
        for (node, &part) in part_of.iter() {
            parts[part].push(node);
        }
        // A node starts one pair with each later node of its part.
        let mut running_counts = Vec::new();
        let mut count = 0;
        for (node, &part) in part_of.iter() {
            let up_to_node = parts[part].partition_point(|&other| other <= node);
            count += (parts[part].len() - up_to_node) as u64;
            running_counts.push(count);
        }
        Self { parts, part_of, running_counts }
    }

    pub fn count(&self) -> u64 {
        self.running_counts.last().copied().unwrap_or(0)
    }

    pub fn parts(&self) -> usize {
        self.parts.iter().filter(|part| !part.is_empty()).count()
    }

    pub fn joins(&self, [a, b]: [NodeId; 2]) -> bool {
        self.part_of[a] == self.part_of[b]
    }

    /// `count` pairs in order, none of them twice unless all the others come at least once.
    pub fn sample(&self, count: u64, seed: u64) -> Vec<[NodeId; 2]> {
        let all = self.count();
        let mut rng = SeededRng::new(seed);
        // Every pair comes `count / all` times, and the remainder is drawn at random. Floyd's algorithm does that with
        // one draw for each pair chosen, however many there are to choose from.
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
        let part = &self.parts[self.part_of[NodeId::from_index(first)]];
        // The last pair that starts at `first` ends at the last node of its part, so count back from there.
        let from_end = (self.running_counts[first] - number) as usize;
        [NodeId::from_index(first), part[part.len() - from_end]]
    }
}
