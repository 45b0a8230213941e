//! The code of extended diversity coding: which paths are summed together, and which sums give each flow.
//!
//! Paths that reach the destination by the same span are one **sum**, and a flow's two paths are in two sums. Draw each
//! flow as an edge between them. If those edges form no cycle, taking a flow's edge away leaves two **halves**. The sums of
//! either half add up to just that flow, since every other flow is in the half twice or not at all.
//!
//! ```text
//!   a ── f ── b ── g ── c        a = f,  b = f ⊕ g,  c = g        f = a = b ⊕ c        g = a ⊕ b = c
//! ```
//!
//! A cut spoils one sum, and so leaves one half of every flow.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;

use super::{Hop, SpanId};

/// A flow is known by its place in the list that the code was made of, and a sum by its place in `last_hops`.
pub struct Code {
    /// The hop by which each sum reaches the destination.
    pub last_hops: Vec<Hop>,
    /// For each flow, the sum of its primary and the sum of its protection.
    pub flows: Vec<[usize; 2]>,
}

/// Why some paths make no code.
pub enum Flaw {
    /// Paths of these flows share a span, and do not go on together from there.
    Parting { flows: [usize; 2], span: SpanId },
    /// The edge of this flow closes a cycle.
    Cycle { flow: usize },
}

impl Code {
    /// The code of flows that have these two `paths`. No path may be empty.
    pub fn of<'a>(paths: impl Iterator<Item = [&'a [Hop]; 2]>) -> Result<Self, Flaw> {
        let mut code = Self { last_hops: Vec::new(), flows: Vec::new() };
        let mut ways_on = BTreeMap::new();
        for (flow, paths) in paths.enumerate() {
            for way_on in paths.into_iter().flat_map(|path| (0..path.len()).map(move |place| &path[place..])) {
                let span = way_on[0].span;
                let &mut (first, first_way) = ways_on.entry(span).or_insert((flow, way_on));
                if first_way != way_on {
                    return Err(Flaw::Parting { flows: [first, flow], span });
                }
            }
            let sums = paths.map(|path| code.sum_ending_with(path[path.len() - 1]));
            code.flows.push(sums);
        }
        let mut linked = UnionFind::new(code.last_hops.len());
        match code.flows.iter().position(|&[one, other]| !linked.union(one, other)) {
            Some(flow) => Err(Flaw::Cycle { flow }),
            None => Ok(code),
        }
    }

    fn sum_ending_with(&mut self, hop: Hop) -> usize {
        self.last_hops.iter().position(|&last| last == hop).unwrap_or_else(|| {
            self.last_hops.push(hop);
            self.last_hops.len() - 1
        })
    }

    /// `sum`, and all that flows link it to, if the flow `without` is left out.
    pub fn linked_to(&self, sum: usize, without: Option<usize>) -> Vec<usize> {
        let mut linked = UnionFind::new(self.last_hops.len());
        for (_, &[one, other]) in self.flows.iter().enumerate().filter(|&(flow, _)| Some(flow) != without) {
            linked.union(one, other);
        }
        (0..self.last_hops.len()).filter(|&other| linked.equiv(sum, other)).collect()
    }
}
