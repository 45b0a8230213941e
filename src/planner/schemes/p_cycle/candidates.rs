//! The rings that are worth choosing among, by column generation.
//!
//! Each round prices the spans by the rings known so far, and then looks for rings that are worth more than they cost at
//! those prices. It looks among all simple cycles if they can be listed, and otherwise by reshaping the best known.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::Loads;
use super::relaxation::{self, Prices};
use super::ring::{self, Mesh, Ring};
use crate::base::hash::{SeededRng, mix_all};
use crate::plan::{Hop, NodeId, SpanId, Table};
use crate::planner::Request;
use crate::planner::graph::Cost;
use crate::planner::router::Router;

/// Listed cycles need far fewer rounds than this, and stop when none of them would improve the program.
const ROUNDS: f64 = 60.0;
/// How many rings are reshaped in a round, and how many changes are tried on each.
const RESHAPED: usize = 48;
const CHANGES: i64 = 600;
/// How many of the rings of least reduced cost are handed on.
const KEPT: usize = 1_500;

pub struct Candidates {
    /// They can protect every loaded span.
    pub rings: Vec<Ring>,
    pub prices: Prices,
}

impl Candidates {
    /// `smallest` are rings that between them protect every loaded span. `progress` is told the share done.
    pub fn find(
        mesh: &Mesh,
        loads: &Loads,
        mut smallest: Vec<Ring>,
        request: &Request,
        progress: &mut dyn FnMut(f64),
    ) -> Self {
        let listed = ring::list_all(mesh);
        let is_complete = listed.is_some();
        let mut seen = BTreeSet::new();
        let mut is_new = |ring: &Ring| seen.insert(ring.key());
        smallest.retain(&mut is_new);
        let mut known = listed.unwrap_or_default();
        known.retain(&mut is_new);

        let spans = loads.len();
        let share_of_rounds = if is_complete { 1.0 } else { request.effort };
        let rounds = relaxation::affordable(ROUNDS * share_of_rounds, loads);
        let mut rng = SeededRng::new(request.seed);
        // Half a span's length is near its price in a well-meshed network. It also serves if the solver fails.
        let mut prices = Prices(mesh.graph.costs.values().map(|cost| Cost(cost.0 / 2)).collect());
        // The program holds the `smallest` rings, and this many from the front of `known`.
        let mut in_program = 0;
        for round in 0..rounds {
            let program: Vec<_> = smallest.iter().chain(&known[..in_program]).collect();
            let Some(solved) = Prices::of(&program, loads) else { break };
            prices = solved;
            if !is_complete {
                known.extend(reshape_some(mesh, &prices, program, &mut rng).into_iter().filter(&mut is_new));
            }

            known[in_program..].sort_by_cached_key(|ring| prices.reduced_cost(ring));
            let improves = |ring: &&Ring| prices.reduced_cost(ring) < Cost(-ring.cost.0 / 1_000_000);
            let entering = known[in_program..].iter().take(RESHAPED).take_while(improves).count();
            if entering == 0 && is_complete {
                break;
            }
            // The program stays small, and so quick, by dropping the rings that are furthest from being of use.
            known[..in_program + entering].sort_by_cached_key(|ring| prices.reduced_cost(ring));
            in_program = (in_program + entering).min(3 * spans + RESHAPED);
            progress((round + 1) as f64 / rounds as f64);
        }

        known.sort_by_cached_key(|ring| prices.reduced_cost(ring));
        known.truncate(KEPT.max(in_program));
        known.extend(smallest);
        Self { rings: known, prices }
    }
}

/// Rings of low reduced cost, made from the best of those in the `program`.
fn reshape_some(mesh: &Mesh, prices: &Prices, mut program: Vec<&Ring>, rng: &mut SeededRng) -> Vec<Ring> {
    let graph = mesh.graph;
    program.sort_by_cached_key(|ring| prices.reduced_cost(ring));
    // The program's answer uses no more rings than there are spans, and those have the least reduced costs.
    program.truncate(graph.costs.len());
    let starts: Vec<_> = (0..RESHAPED).map(|_| (rng.pick(&program), rng.next_u64())).collect();
    let reshape = |(ring, seed)| {
        let on_ring = graph.exits.values().map(|_| false).collect();
        Reshaper { mesh, prices, router: Router::new(graph), rng: SeededRng::new(seed), on_ring }.improve(ring)
    };
    starts.into_par_iter().filter_map(reshape).collect()
}

/// A threshold-annealing search for a ring of least reduced cost.
struct Reshaper<'a> {
    mesh: &'a Mesh<'a>,
    prices: &'a Prices,
    router: Router<'a>,
    rng: SeededRng,
    /// Scratch: the nodes of the part of the ring that a change keeps.
    on_ring: Table<NodeId, bool>,
}

impl Reshaper<'_> {
    /// A change replaces up to this many hops in a row.
    const MOST_REPLACED: usize = 6;

    /// The best ring that it passes through, other than `start`.
    fn improve(mut self, start: &Ring) -> Option<Ring> {
        let mean_span = start.cost.0 / start.hops.len() as i64;
        let mut present = start.clone();
        let mut best: Option<Ring> = None;
        for left in (0..CHANGES).rev() {
            let Some(changed) = self.change(&present) else { continue };
            let allowed_rise = Cost(self.rng.below((2 * mean_span * left / CHANGES) as u64) as i64);
            let reduced_cost = self.prices.reduced_cost(&changed);
            if reduced_cost > self.prices.reduced_cost(&present) + allowed_rise {
                continue;
            }
            present = changed;
            let is_best = best.as_ref().is_none_or(|best| reduced_cost < self.prices.reduced_cost(best));
            if is_best && present.protects != start.protects {
                best = Some(present.clone());
            }
        }
        best
    }

    /// `ring` with a few hops in a row replaced by another way between their ends, if there is one.
    fn change(&mut self, ring: &Ring) -> Option<Ring> {
        let Self { mesh, router, rng, on_ring, .. } = self;
        let graph = mesh.graph;
        let mut hops = ring.hops.clone();
        hops.rotate_left(rng.index(ring.hops.len()));
        let replaced = hops.split_off(hops.len() - 1 - rng.index(Self::MOST_REPLACED.min(hops.len() - 1)));
        let ends = [graph.origin(replaced[0]), graph.origin(hops[0])];
        // One replaced span is closed, so that the new way differs. So is the kept span that also joins the ends if it
        // is the only one.
        let closed: [SpanId; 2] = [rng.pick(&replaced).span, hops[0].span];

        let mark = |hops: &[Hop], on_ring: &mut Table<NodeId, bool>, value| {
            for &hop in hops {
                on_ring[graph.origin(hop)] = value;
            }
        };
        mark(&hops[1..], on_ring, true);
        // The best way is often not the shortest, since each node that it takes in brings straddling spans. So the
        // lengths are scaled at random.
        let salt = rng.next_u64();
        let found = router.cheapest(ends, Cost::UNBOUNDED, |exit| {
            let scale = 1 + (mix_all([salt, exit.hop.span.0.into()]) % 8) as i64;
            let is_open = !on_ring[exit.to] && !closed.contains(&exit.hop.span);
            is_open.then_some(Cost(exit.cost.0 * scale * scale))
        });
        mark(&hops[1..], on_ring, false);

        hops.extend(found?.0);
        Some(Ring::new(mesh, hops))
    }
}
