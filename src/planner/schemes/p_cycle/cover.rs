//! Chooses whole copies of the candidate rings, so that they protect every wavelength at least cost.
//!
//! It starts from the linear program's answer, rounded to whole copies. Each *move* then takes out a few rings and
//! covers what they leave unprotected afresh, and is kept unless it is worse by more than a falling threshold.

use rayon::prelude::*;

use super::Loads;
use super::candidates::Candidates;
use super::relaxation;
use super::ring::Ring;
use crate::base::hash::SeededRng;
use crate::plan::{SpanId, Table};
use crate::planner::Request;
use crate::planner::cooling::CoolingSchedule;
use crate::planner::graph::{Cost, Graph};

/// Independent searches, of which the best is taken.
const CHAINS: usize = 8;
/// The work of all chains together, counted in candidates looked at.
const WORK: f64 = 1.5e9;
/// A small network settles long before that, so it gets only this much for each span that a candidate protects.
const WORK_PER_OFFER: f64 = 2e4;
const MOST_REMOVED: u64 = 4;
/// How often the linear program is solved on the way to whole copies.
const ROUNDING_STEPS: f64 = 16.0;

/// A position in [`Candidates::rings`].
type RingIndex = usize;

/// The chosen rings, each as many times as it has copies.
pub fn choose<'a>(graph: &Graph, candidates: &'a Candidates, loads: &Loads, request: &Request) -> Vec<&'a Ring> {
    let rings = &candidates.rings;
    let mut protectors: Table<SpanId, Vec<_>> = loads.values().map(|_| Vec::new()).collect();
    for (index, ring) in rings.iter().enumerate() {
        for &(span, count) in &ring.protects {
            protectors[span].push((index, count));
        }
    }
    let start = rounded(rings, loads, relaxation::affordable(ROUNDING_STEPS * request.effort, loads));

    let mean_span = graph.costs.values().copied().sum::<Cost>().0 / graph.costs.len() as i64;
    let offers: usize = rings.iter().map(|ring| ring.protects.len()).sum();
    let work = WORK.min(WORK_PER_OFFER * offers as f64) * request.effort / CHAINS as f64;
    let mut rng = SeededRng::new(request.seed);
    let seeds: Vec<_> = (0..CHAINS).map(|_| rng.next_u64()).collect();
    let search = |seed| {
        let offers = vec![Offer::default(); rings.len()];
        let chain = Chain { graph, candidates, protectors: &protectors, rng: SeededRng::new(seed), offers, work: 0 };
        chain.run(start.clone(), CoolingSchedule::new(seed, work as u64, Cost(mean_span)))
    };
    let covers: Vec<Cover> = seeds.into_par_iter().map(search).collect();
    let mut best = covers.into_iter().min_by_key(|cover| cover.cost).expect("there are chains");
    best.chosen.sort_unstable();
    best.chosen.into_iter().map(|index| &rings[index]).collect()
}

/// Whole copies, bought a few at a time. Each of the `steps` solves the linear program for what is still unprotected,
/// and buys the copies that its answer wants most. They may leave a little unprotected.
fn rounded(rings: &[Ring], loads: &Loads, steps: usize) -> Cover {
    let mut cover = Cover { chosen: Vec::new(), unprotected: loads.clone(), cost: Cost::ZERO };
    for steps_left in (1..=steps).rev() {
        if cover.unprotected.values().all(|&wavelengths| wavelengths <= 0) {
            break;
        }
        let Some(copies) = relaxation::fractional_copies(rings, &cover.unprotected) else { break };
        let mut fractions = Vec::new();
        for (index, copies) in copies.into_iter().enumerate() {
            // The solver's whole numbers may fall short by a rounding error.
            let whole = (copies + 1e-6) as usize;
            for _ in 0..whole {
                cover.add(rings, index);
            }
            fractions.push((copies - whole as f64, index));
        }
        fractions.sort_by(|a, b| b.0.total_cmp(&a.0));
        // One share of the fractions is left for the search that follows.
        let share = fractions.iter().map(|&(fraction, _)| fraction).sum::<f64>() / (steps_left + 1) as f64;
        for &(_, index) in fractions.iter().take(share.ceil() as usize) {
            cover.add(rings, index);
        }
    }
    cover
}

#[derive(Clone)]
struct Cover {
    /// A ring comes once for each copy.
    chosen: Vec<RingIndex>,
    /// The wavelengths of each span that still need a ring. It is negative where there is protection to spare.
    unprotected: Loads,
    cost: Cost,
}

impl Cover {
    fn add(&mut self, rings: &[Ring], index: RingIndex) {
        self.chosen.push(index);
        self.cost += rings[index].cost;
        for &(span, count) in &rings[index].protects {
            self.unprotected[span] -= count;
        }
    }

    /// Takes out the copy at `place` in `chosen`.
    fn remove(&mut self, rings: &[Ring], place: usize) {
        let ring = &rings[self.chosen.swap_remove(place)];
        self.cost -= ring.cost;
        for &(span, count) in &ring.protects {
            self.unprotected[span] += count;
        }
    }

    fn remove_needless(&mut self, rings: &[Ring]) {
        for place in (0..self.chosen.len()).rev() {
            if rings[self.chosen[place]].protects.iter().all(|&(span, count)| self.unprotected[span] + count <= 0) {
                self.remove(rings, place);
            }
        }
    }
}

/// What one more copy of a ring would newly protect.
#[derive(Clone, Copy, Default)]
struct Offer {
    wavelengths: i64,
    worth: i64,
}

struct Chain<'a> {
    graph: &'a Graph,
    candidates: &'a Candidates,
    /// For each span, the rings that protect it, and how many wavelengths each does.
    protectors: &'a Table<SpanId, Vec<(RingIndex, i64)>>,
    rng: SeededRng,
    /// Scratch, with an entry for each ring.
    offers: Vec<Offer>,
    work: u64,
}

impl Chain<'_> {
    /// What a move costs beside looking at candidates and copying the cover.
    const MOVE_WORK: u64 = 500;

    fn run(mut self, start: Cover, schedule: CoolingSchedule) -> Cover {
        let rings = &self.candidates.rings;
        let mut present = self.complete(start, Cost::UNBOUNDED).expect("some candidate protects each loaded span");
        let mut best = present.clone();
        for epoch in 0..CoolingSchedule::EPOCHS {
            self.work = 0;
            while self.work < schedule.work / CoolingSchedule::EPOCHS && !schedule.is_interrupted() {
                self.work += Self::MOVE_WORK + (present.chosen.len() + present.unprotected.len()) as u64;
                let mut cover = present.clone();
                for _ in 0..(1 + self.rng.below(MOST_REMOVED) as usize).min(cover.chosen.len()) {
                    cover.remove(rings, self.rng.index(cover.chosen.len()));
                }
                let allowed_rise = Cost(self.rng.below(schedule.threshold(epoch).0 as u64) as i64);
                if let Some(cover) = self.complete(cover, present.cost + allowed_rise) {
                    present = cover;
                    if present.cost < best.cost {
                        best.clone_from(&present);
                    }
                }
            }
        }
        best
    }

    /// Adds rings to `cover` until it protects everything, unless it would then cost more than `most`.
    fn complete(&mut self, mut cover: Cover, most: Cost) -> Option<Cover> {
        let rings = &self.candidates.rings;
        loop {
            let wanted = self.gather_offers(&cover);
            if wanted == 0 {
                cover.remove_needless(rings);
                return Some(cover);
            }
            let budget = most - cover.cost;
            let offers = self.offers.iter().enumerate();
            let useful = offers.filter(|&(index, offer)| offer.wavelengths > 0 && rings[index].cost <= budget);
            // A ring that finishes the cover is taken before any that does not, and otherwise the best value for money.
            let merit = |index: RingIndex, offer: &Offer| {
                (offer.wavelengths == wanted, offer.worth as f64 / rings[index].cost.0 as f64)
            };
            let merits = useful.map(|(index, offer)| (merit(index, offer), index));
            let (_, index) = merits.reduce(|best, next| if next.0 > best.0 { next } else { best })?;
            cover.add(rings, index);
        }
    }

    /// Fills in what each ring offers `cover`, and returns how many wavelengths it leaves unprotected.
    fn gather_offers(&mut self, cover: &Cover) -> i64 {
        self.offers.fill(Offer::default());
        self.work += 2 * self.offers.len() as u64;
        let mut wanted = 0;
        for (span, &unprotected) in cover.unprotected.iter().filter(|(_, unprotected)| **unprotected > 0) {
            wanted += unprotected;
            // A span with no price must be protected too, so its length counts for a little. The random part makes
            // each move try other rings.
            let price = self.candidates.prices.0[span].0 + self.graph.costs[span].0 / 16 + 1;
            let price = price + self.rng.below(price as u64) as i64;
            self.work += self.protectors[span].len() as u64;
            for &(index, count) in &self.protectors[span] {
                let wavelengths = count.min(unprotected);
                self.offers[index].wavelengths += wavelengths;
                self.offers[index].worth += wavelengths * price;
            }
        }
        wanted
    }
}
