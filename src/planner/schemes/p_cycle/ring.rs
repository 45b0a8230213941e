//! A simple cycle of the network, and what one spare wavelength round it protects.

use super::bypass::Bypass;
use crate::base::units::Time;
use crate::plan::{Hop, NodeId, Side, SpanId, Table};
use crate::planner::graph::{Cost, Graph};
use crate::planner::router::reversed;

/// The network that rings are drawn on.
pub struct Mesh<'a> {
    pub graph: &'a Graph,
    /// The longest that a way round each span may take under the bounds on latency.
    pub longest_detours: Table<SpanId, Time>,
    pub bypasses: &'a Table<SpanId, Bypass>,
}

#[derive(Clone, Debug)]
pub struct Ring {
    /// In order round it. No node comes twice.
    pub hops: Vec<Hop>,
    pub cost: Cost,
    /// The wavelengths that it protects on each span: one if the span is on it, and two if the span straddles it.
    /// A way round that takes too long does not count. They are in the order of the spans.
    pub protects: Vec<(SpanId, i64)>,
}

impl Ring {
    pub fn new(mesh: &Mesh, hops: Vec<Hop>) -> Self {
        let graph = mesh.graph;
        // Each node, with how long light takes to reach it from the first.
        let mut nodes: Vec<(NodeId, Time)> = Vec::with_capacity(hops.len());
        let mut lap = Time::ZERO;
        for &hop in &hops {
            nodes.push((graph.origin(hop), lap));
            lap = lap + graph.network.delay(&[hop]);
        }
        let mut sorted = nodes.clone();
        sorted.sort_unstable_by_key(|&(node, _)| node);

        let mut protects = Vec::new();
        for (index, &(node, here)) in nodes.iter().enumerate() {
            let on_ring = [hops[index].span, hops[(index + hops.len() - 1) % hops.len()].span];
            // Each span is met from both its ends, and counted from its side A.
            for exit in graph.exits[node].iter().filter(|exit| exit.hop.towards == Side::B) {
                let Ok(place) = sorted.binary_search_by_key(&exit.to, |&(node, _)| node) else { continue };
                let span = exit.hop.span;
                let allowed = |detour: Time| i64::from(detour <= mesh.longest_detours[span]);
                let count = if on_ring.contains(&span) {
                    allowed(lap - graph.network.delay(&[exit.hop]))
                } else {
                    let there = sorted[place].1;
                    let one_way = here.max(there) - here.min(there);
                    allowed(one_way) + allowed(lap - one_way)
                };
                if count > 0 {
                    protects.push((span, count));
                }
            }
        }
        protects.sort_unstable();
        let mut ring = Self { cost: graph.cost(&hops), hops, protects };
        if graph.network.risks.claims_any() {
            ring.allow_for_risks(mesh);
        }
        ring
    }

    /// Leaves out the ways round a span that fail with it. And since a ring is one wavelength, it keeps only one of the
    /// spans that fail together. Its own last span comes first, so the smallest ring round a span does protect that.
    fn allow_for_risks(&mut self, mesh: &Mesh) {
        let risks = &mesh.graph.network.risks;
        let mut offers = std::mem::take(&mut self.protects);
        offers.sort_by_key(|&(span, count)| (span != self.hops[self.hops.len() - 1].span, -count));
        let mut taken = Vec::new();
        for (span, count) in offers {
            let own: Vec<_> = risks.claimed_of_span(span).collect();
            let count = if own.is_empty() { count } else { self.detours(mesh, span).len() as i64 };
            if count > 0 && !own.iter().any(|risk| taken.contains(risk)) {
                self.protects.push((span, count));
                taken.extend(own);
            }
        }
        self.protects.sort_unstable();
    }

    /// Equal for rings that do the same for the same cost, as one cycle does wherever it starts and either way round.
    pub fn key(&self) -> (Cost, Vec<(SpanId, i64)>) {
        (self.cost, self.protects.clone())
    }

    /// The ways along the ring from side A of `span`, which it must protect, to side B, of those that it may take.
    pub fn detours(&self, mesh: &Mesh, span: SpanId) -> Vec<Vec<Hop>> {
        let graph = mesh.graph;
        let [a, b] = graph.network.spans[span].nodes;
        let leaving = |hops: &[Hop], node| {
            hops.iter().position(|&hop| graph.origin(hop) == node).expect("both ends of the span are on the ring")
        };
        let mut from_a = self.hops.clone();
        from_a.rotate_left(leaving(&self.hops, a));
        let (forwards, rest) = from_a.split_at(leaving(&from_a, b));
        let mut detours = vec![forwards.to_vec(), reversed(rest)];
        detours.retain(|route| route.iter().all(|hop| !mesh.bypasses[span].barred.contains(&hop.span)));
        detours.retain(|route| graph.network.delay(route) <= mesh.longest_detours[span]);
        detours
    }
}

/// Every simple cycle of the network, unless there are too many to list.
pub fn list_all(mesh: &Mesh) -> Option<Vec<Ring>> {
    /// The search gives up after this many steps, or when the rings that it has found have this many hops in all.
    const MOST_STEPS: usize = 5_000_000;
    const MOST_HOPS: usize = 1_000_000;

    let graph = mesh.graph;
    let mut cycles = Vec::new();
    let mut steps = 0;
    let mut hops_listed = 0;
    let mut on_path: Table<NodeId, bool> = graph.exits.values().map(|_| false).collect();
    // Each cycle is found once: from side B of its first span, by a depth-first search over later spans.
    for (first, span) in graph.network.spans.iter() {
        let [home, start] = span.nodes;
        let mut path = vec![Hop { span: first, towards: Side::B }];
        let mut untried = vec![(start, graph.exits[start].iter())];
        on_path[start] = true;
        while let Some((node, exits)) = untried.last_mut() {
            steps += 1;
            if steps > MOST_STEPS || hops_listed > MOST_HOPS {
                return None;
            }
            match exits.find(|exit| exit.hop.span > first && !on_path[exit.to]) {
                Some(exit) if exit.to == home => {
                    hops_listed += path.len() + 1;
                    cycles.push([&path[..], &[exit.hop]].concat());
                }
                Some(exit) => {
                    on_path[exit.to] = true;
                    path.push(exit.hop);
                    untried.push((exit.to, graph.exits[exit.to].iter()));
                }
                None => {
                    on_path[*node] = false;
                    path.pop();
                    untried.pop();
                }
            }
        }
    }
    Some(cycles.into_iter().map(|hops| Ring::new(mesh, hops)).collect())
}
