//! The linear program in which a ring may be bought in fractions, and its dual, which puts a price on each span.
//!
//! A span's *price* is what one more wavelength on it would cost to protect. A ring's *reduced cost* is its length less
//! the price of all that it protects. Only a ring whose reduced cost is negative can make the program's answer cheaper.
//!
//! The solver is always `microlp`, and has no time limit, so the answers do not depend on the host.

use good_lp::solvers::microlp::{MicroLpProblem, MicroLpSolution};
use good_lp::{Expression, ProblemVariables, Solution, SolverModel, variable};

use super::Loads;
use super::ring::Ring;
use crate::plan::{SpanId, Table};
use crate::planner::graph::Cost;
use crate::planner::halt;

pub struct Prices(pub Table<SpanId, Cost>);

impl Prices {
    /// The prices at which `loads` are worth most, while none of `rings` is worth more than it costs. Some ring must
    /// protect each loaded span. `None` if the solver fails, or a signal comes.
    pub fn of(rings: &[&Ring], loads: &Loads) -> Option<Self> {
        let unit = unit(rings.iter().copied());
        let mut variables = ProblemVariables::new();
        let prices: Table<SpanId, _> =
            loads.values().map(|&load| (load > 0).then(|| variables.add(variable().min(0)))).collect();
        let worth = |wavelengths: &mut dyn Iterator<Item = (SpanId, i64)>| -> Expression {
            wavelengths.filter_map(|(span, count)| Some(prices[span]? * count as f64)).sum()
        };
        let limits = rings.iter().map(|ring| worth(&mut ring.protects.iter().copied()).leq(ring.cost.0 as f64 / unit));
        let total = worth(&mut loads.iter().map(|(span, &load)| (span, load)));
        let answer = solve(variables.maximise(total).using(good_lp::microlp).with_all(limits))?;
        let as_cost = |price| Cost((answer.value(price) * unit).max(0.0) as i64);
        Some(Self(prices.values().map(|price| price.map_or(Cost::ZERO, as_cost)).collect()))
    }

    pub fn reduced_cost(&self, ring: &Ring) -> Cost {
        ring.cost - ring.protects.iter().map(|&(span, count)| Cost(self.0[span].0 * count)).sum()
    }
}

/// How much of each of `rings` protects `loads` most cheaply. `None` if the solver fails, or a signal comes.
pub fn fractional_copies(rings: &[Ring], loads: &Loads) -> Option<Vec<f64>> {
    let unit = unit(rings.iter());
    let mut variables = ProblemVariables::new();
    let copies = variables.add_vector(variable().min(0), rings.len());
    let mut cost = Expression::default();
    let mut protected: Table<SpanId, Expression> = loads.values().map(|_| Expression::default()).collect();
    for (ring, &copies) in rings.iter().zip(&copies) {
        cost.add_mul(ring.cost.0 as f64 / unit, copies);
        for &(span, count) in &ring.protects {
            // Half a copy cannot protect a lone wavelength, though a whole one would protect two.
            protected[span].add_mul(count.min(loads[span]) as f64, copies);
        }
    }
    let loaded = loads.iter().filter(|(_, load)| **load > 0);
    let needs = loaded.map(|(span, &load)| protected[span].clone().geq(load as f64));
    let answer = solve(variables.minimise(cost).using(good_lp::microlp).with_all(needs))?;
    Some(copies.iter().map(|&copies| answer.value(copies)).collect())
}

fn solve(program: MicroLpProblem) -> Option<MicroLpSolution> {
    halt::wait_for(None, move || program.solve().ok()).ok()?
}

/// The cost that the solver sees as 1. Its tolerances suit numbers of about that size, whatever the network's scale.
fn unit<'a>(rings: impl ExactSizeIterator<Item = &'a Ring>) -> f64 {
    let count = rings.len();
    rings.map(|ring| ring.cost.0 as f64).sum::<f64>() / count as f64
}

/// How many of the `wanted` solutions to take: at least one. The solver's time grows quickly with the spans, so a large
/// network gets fewer.
pub fn affordable(wanted: f64, loads: &Loads) -> usize {
    const SPANS_FOR_ALL: f64 = 150.0;
    (wanted * (SPANS_FOR_ALL / loads.len() as f64).min(1.0)).ceil() as usize
}
