//! Chooses the primaries and the rings together.
//!
//! A longer primary often fits where rings have protection to spare, and so saves a whole ring. A *move* gives one
//! connection another path, or adds, drops or replaces one ring. Few of those keep every wavelength protected, so the
//! search may leave some unprotected, at a *fine* for each. A span's fine rises while it lacks protection, and falls while
//! it has too much. Only a choice that protects everything counts as a result.

use rayon::prelude::*;

use super::Loads;
use super::ring::Ring;
use crate::base::hash::SeededRng;
use crate::plan::{ConnectionId, Hop, NodeId, SpanId, Table};
use crate::planner::Request;
use crate::planner::cooling::CoolingSchedule;
use crate::planner::graph::{Cost, Graph};
use crate::planner::router::Router;

/// Independent searches, of which the best is taken.
const CHAINS: usize = 8;
/// The moves of each chain, for each connection and at most.
const MOVES_PER_CONNECTION: f64 = 100_000.0;
const MOST_MOVES: f64 = 2e7;
/// The fines are revised after this many moves.
const MOVES_TO_A_REVISION: u64 = 300;
/// A connection chooses among this many paths.
const PATHS: usize = 6;

/// One way for a connection to go.
pub struct Path {
    pub hops: Vec<Hop>,
    cost: Cost,
}

impl Path {
    /// What a connection that is left unprotected asks of the rings.
    pub const NONE: Self = Self { hops: Vec::new(), cost: Cost::ZERO };
}

/// What there is to choose from.
pub struct Options<'a> {
    pub graph: &'a Graph,
    pub paths: Table<ConnectionId, Vec<Path>>,
    pub rings: Vec<&'a Ring>,
    /// A bridge is on every path between its two sides, and no ring can protect it.
    pub is_bridge: Table<SpanId, bool>,
}

#[derive(Clone)]
pub struct Choice<'a> {
    /// The place of each connection's path among its options.
    pub paths: Table<ConnectionId, usize>,
    /// A ring comes once for each copy.
    pub rings: Vec<&'a Ring>,
    cost: Cost,
}

/// The `shortest` path between two `ends`, and then the next few that are `allowed`. Each of those is the shortest that
/// avoids one more span than an earlier one did.
pub fn short_paths(graph: &Graph, ends: [NodeId; 2], shortest: &[Hop], allowed: impl Fn(&[Hop]) -> bool) -> Vec<Path> {
    let mut router = Router::new(graph);
    let mut paths: Vec<Path> = Vec::new();
    // Each path that is waiting, and the spans that it avoids.
    let mut waiting = vec![(shortest.to_vec(), Vec::new())];
    while let Some((hops, closed)) = waiting.pop().filter(|_| paths.len() < PATHS) {
        for hop in &hops {
            let closed = [&closed[..], &[hop.span]].concat();
            let Some(other) = router.shortest(ends, |hop| !closed.contains(&hop.span)) else { continue };
            let mut known = paths.iter().map(|path| &path.hops).chain(waiting.iter().map(|(hops, _)| hops));
            if allowed(&other) && !known.any(|known| *known == other) {
                waiting.push((other, closed));
            }
        }
        waiting.sort_by_cached_key(|(hops, _)| std::cmp::Reverse(graph.cost(hops)));
        paths.push(Path { cost: graph.cost(&hops), hops });
    }
    paths
}

impl<'a> Options<'a> {
    /// The cheapest choice that is found. `cover` protects each connection's first path, and nothing dearer is returned.
    pub fn choose(&mut self, cover: Vec<&'a Ring>, request: &Request) -> Choice<'a> {
        let graph = self.graph;
        let protected =
            |ring: &Ring| ring.protects.iter().map(|&(span, count)| graph.costs[span].0 * count).sum::<i64>();
        let efficiency = |ring: &Ring| protected(ring) as f64 / ring.cost.0 as f64;
        self.rings.sort_by(|a, b| efficiency(b).total_cmp(&efficiency(a)));

        let cost = self.paths.values().map(|paths| paths[0].cost).chain(cover.iter().map(|ring| ring.cost)).sum();
        let start = Choice { paths: self.paths.values().map(|_| 0).collect(), rings: cover, cost };
        let moves = (MOVES_PER_CONNECTION * self.paths.len() as f64).min(MOST_MOVES) * request.effort;
        let mean_span = graph.costs.values().copied().sum::<Cost>().0 / graph.costs.len() as i64;
        let mut rng = SeededRng::new(request.seed);
        let seeds: Vec<_> = (0..CHAINS).map(|_| rng.next_u64()).collect();
        let search = |seed| {
            let schedule = CoolingSchedule::new(seed, moves as u64, Cost(mean_span / 3));
            Chain::new(self, start.clone(), seed).run(schedule, Cost(mean_span / 50 + 1))
        };
        let choices: Vec<_> = seeds.into_par_iter().map(search).collect();
        choices.into_iter().min_by_key(|choice| choice.cost).expect("there are chains")
    }
}

struct Chain<'a, 'b> {
    options: &'b Options<'a>,
    rng: SeededRng,
    present: Choice<'a>,
    /// The wavelengths of each span that need a ring. It is negative where there is protection to spare.
    unprotected: Loads,
    fines: Table<SpanId, Cost>,
}

impl<'a, 'b> Chain<'a, 'b> {
    fn new(options: &'b Options<'a>, start: Choice<'a>, seed: u64) -> Self {
        let costs = &options.graph.costs;
        let (unprotected, fines) =
            (costs.values().map(|_| 0).collect(), costs.values().map(|cost| Cost(cost.0 / 2)).collect());
        let mut chain = Self { options, rng: SeededRng::new(seed), present: start.clone(), unprotected, fines };
        for (connection, &place) in start.paths.iter() {
            chain.add_path(&options.paths[connection][place], 1);
        }
        for ring in start.rings {
            chain.add_ring(Some(ring), 1);
        }
        chain
    }

    /// Each revision moves a fine by up to `step`.
    fn run(mut self, schedule: CoolingSchedule, step: Cost) -> Choice<'a> {
        let mut best = self.present.clone();
        let revisions = schedule.work.div_ceil(CoolingSchedule::EPOCHS * MOVES_TO_A_REVISION);
        for epoch in 0..CoolingSchedule::EPOCHS {
            for _ in (0..revisions).take_while(|_| !schedule.is_interrupted()) {
                for _ in 0..MOVES_TO_A_REVISION {
                    let allowed_rise = Cost(self.rng.below(schedule.threshold(epoch).0 as u64) as i64);
                    if self.rng.one_in(2) {
                        self.try_another_path(allowed_rise);
                    } else {
                        self.try_other_rings(allowed_rise);
                    }
                    if self.present.cost < best.cost && self.protects_everything() {
                        best.clone_from(&self.present);
                    }
                }
                self.revise_fines(step);
            }
        }
        best
    }

    fn protects_everything(&self) -> bool {
        self.unprotected.values().all(|&wavelengths| wavelengths <= 0)
    }

    fn revise_fines(&mut self, step: Cost) {
        let protects_everything = self.protects_everything();
        for (span, &wavelengths) in self.unprotected.iter() {
            if wavelengths > 0 {
                self.fines[span] += step;
            } else if wavelengths < 0 || protects_everything {
                self.fines[span] = (self.fines[span] - Cost(step.0 / 2)).max(Cost::ZERO);
            }
        }
    }

    fn try_another_path(&mut self, allowed_rise: Cost) {
        let connection = ConnectionId(self.rng.index(self.options.paths.len()) as u32);
        let paths = &self.options.paths[connection];
        let place = self.rng.index(paths.len());
        let (old, new) = (&paths[self.present.paths[connection]], &paths[place]);
        let rise = new.cost - old.cost;
        if rise + self.add_path(old, -1) + self.add_path(new, 1) <= allowed_rise {
            self.present.paths[connection] = place;
            self.present.cost += rise;
        } else {
            self.add_path(new, -1);
            self.add_path(old, 1);
        }
    }

    /// One move in eight only adds a ring, and one only drops one.
    fn try_other_rings(&mut self, allowed_rise: Cost) {
        let kind = self.rng.below(8);
        let place = (kind != 0 && !self.present.rings.is_empty()).then(|| self.rng.index(self.present.rings.len()));
        // Each draw is under the last, which favours the efficient rings at the front.
        let draw = (0..3).fold(self.options.rings.len() - 1, |most, _| self.rng.index(most + 1));
        let (old, new) = (place.map(|place| self.present.rings[place]), (kind != 1).then(|| self.options.rings[draw]));
        let [saved, spent] = [old, new].map(|ring| ring.map_or(Cost::ZERO, |ring| ring.cost));
        if spent - saved + self.add_ring(old, -1) + self.add_ring(new, 1) <= allowed_rise {
            if let Some(place) = place {
                self.present.rings.swap_remove(place);
            }
            self.present.rings.extend(new);
            self.present.cost += spent - saved;
        } else {
            self.add_ring(new, -1);
            self.add_ring(old, 1);
        }
    }

    /// These three count so many more `copies` or `wavelengths`, and return what that adds to the fines.
    fn add_path(&mut self, path: &Path, copies: i64) -> Cost {
        let options = self.options;
        path.hops.iter().filter(|hop| !options.is_bridge[hop.span]).map(|hop| self.add_load(hop.span, copies)).sum()
    }

    fn add_ring(&mut self, ring: Option<&Ring>, copies: i64) -> Cost {
        ring.iter().flat_map(|ring| &ring.protects).map(|&(span, count)| self.add_load(span, -count * copies)).sum()
    }

    fn add_load(&mut self, span: SpanId, wavelengths: i64) -> Cost {
        let before = self.unprotected[span];
        self.unprotected[span] += wavelengths;
        Cost(self.fines[span].0 * (self.unprotected[span].max(0) - before.max(0)))
    }
}
