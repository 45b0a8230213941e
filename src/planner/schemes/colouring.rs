//! The fewest wavelengths for given routes, where any wavelength can be joined to any other at a node.
//!
//! Each span is then a colouring problem of its own, which Culberson's iterated greedy method solves well. It colours
//! by first fit, over and over. Each round takes the connections colour by colour, with the last round's colours in a
//! new order, so it never needs more colours than the last and may need fewer.

use std::cmp::Reverse;
use std::collections::HashMap;

use rayon::prelude::*;

use super::spare::{Placement, Placements};
use crate::base::hash::{SeededRng, mix_all};
use crate::plan::{ConnectionId, SpanId, Table, Wavelength};
use crate::planner::cooling::CoolingSchedule;
use crate::planner::problem::{Failure, Problem};
use crate::planner::shared::Routes;

/// A span gets this many rounds, divided by the square of the number of connections that it protects.
const WORK_PER_SPAN: usize = 2_000_000;
const MOST_ROUNDS: usize = 500;

/// The connections that share each wavelength of one span.
type Colours = Vec<Vec<ConnectionId>>;

/// `routes`, with a wavelength for each hop of their protection paths. If `schedule` is interrupted, the
/// colouring is valid but may use more wavelengths.
pub fn assign(problem: &Problem, routes: &Routes, schedule: CoolingSchedule) -> Placements {
    let mut users: Table<SpanId, Vec<ConnectionId>> = problem.graph.costs.values().map(|_| Vec::new()).collect();
    for (id, route) in routes.iter() {
        for hop in &route.protection {
            users[hop.span].push(id);
        }
    }
    let spans: Vec<_> = users.iter().collect();
    let colour_span = |&(span, users): &(SpanId, &Vec<_>)| {
        let colours = colour(problem, routes, users, SeededRng::new(mix_all([schedule.seed, span.0.into()])), schedule);
        let numbered = (0..).map(Wavelength).zip(colours);
        numbered.flat_map(|(wavelength, ids)| ids.into_iter().map(move |id| (id, wavelength))).collect()
    };
    let wavelengths: Vec<HashMap<ConnectionId, Wavelength>> = spans.par_iter().map(colour_span).collect();
    let wavelengths: Table<SpanId, _> = wavelengths.into_iter().collect();
    let placements = routes.iter().map(|(id, route)| Placement {
        route: route.clone(),
        wavelengths: route.protection.iter().map(|hop| wavelengths[hop.span][&id]).collect(),
    });
    placements.collect()
}

fn colour(
    problem: &Problem,
    routes: &Routes,
    users: &[ConnectionId],
    mut rng: SeededRng,
    schedule: CoolingSchedule,
) -> Colours {
    // Long primaries conflict with most others, so they go first.
    let mut order = users.to_vec();
    order.sort_by_key(|&id| Reverse(routes[id].primary.len()));
    let (mut colours, least) = first_fit(problem, routes, &order);
    for _ in 0..MOST_ROUNDS.min(WORK_PER_SPAN / users.len().pow(2).max(1)) {
        if colours.len() == least || schedule.is_interrupted() {
            break;
        }
        if rng.one_in(2) {
            rng.shuffle(&mut colours);
        } else {
            colours.reverse();
        }
        (colours, _) = first_fit(problem, routes, &colours.concat());
    }
    colours
}

/// Gives each connection in turn the first colour that no failure of its primary needs yet. It also returns the most
/// connections that are to survive one failure, which no colouring can beat.
fn first_fit(problem: &Problem, routes: &Routes, order: &[ConnectionId]) -> (Colours, usize) {
    let mut colours = Colours::new();
    // Each colour that a failure asks for, and whether that is for a connection that is to survive it.
    let mut needed_by: HashMap<Failure, Vec<(usize, bool)>> = HashMap::new();
    for &id in order {
        let failures = || problem.failures(id, &routes[id].primary);
        let mut is_taken = vec![false; colours.len()];
        for (failure, is_promised) in failures() {
            for &(colour, is_other_promised) in needed_by.get(&failure).into_iter().flatten() {
                is_taken[colour] |= is_promised || is_other_promised;
            }
        }
        let colour = is_taken.iter().position(|taken| !taken).unwrap_or(colours.len());
        if colour == colours.len() {
            colours.push(Vec::new());
        }
        colours[colour].push(id);
        for (failure, is_promised) in failures() {
            needed_by.entry(failure).or_default().push((colour, is_promised));
        }
    }
    let promised = |needs: &Vec<(usize, bool)>| needs.iter().filter(|(_, is_promised)| *is_promised).count();
    (colours, needed_by.values().map(promised).max().unwrap_or(0))
}
