//! Hot standby: SPP's spare capacity, with each connection's wavelengths chosen beforehand so that they can stay lit.
//!
//! SPP picks a wavelength only after the cut, so a span needs as many as the worst cut switches onto it. Choosing them
//! beforehand is a graph colouring, which can need more: three primaries that meet in pairs need three wavelengths,
//! though no cut takes all three. Where that happens, a search reroutes connections to win the capacity back.
//! It stops at SPP's capacity: any further saving would be the longer search's, and not the scheme's.

use std::cmp::Reverse;
use std::sync::Arc;

use super::spare::{Placement, Placements, Primary, SpareWavelengths};
use crate::plan::{ConnectionId, Hop, SpanId, Wavelength};
use crate::planner::cooling::CoolingSchedule;
use crate::planner::graph::Cost;
use crate::planner::problem::Problem;
use crate::planner::reroute::{self, Sharing, Solution, sharing_price};
use crate::planner::router::Route;
use crate::planner::shared::{self, Routes};
use crate::planner::workspace::Workspace;

/// Wavelengths for the SPP solution `routes`. `progress` is told the share done.
pub fn design(
    problem: &Problem,
    routes: &Routes,
    keep_paths: bool,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Placements {
    let coloured = super::colouring::assign(problem, routes, schedule);
    if keep_paths {
        return coloured;
    }
    let start = Solution::new(Standby(SpareWavelengths::new(problem)), coloured);
    // The routes are good already, so the search starts cool enough not to forget them.
    let schedule = CoolingSchedule { first_threshold: Cost(schedule.first_threshold.0 / 6), ..schedule };
    let floor = shared::total(problem, routes);
    let cheapest = reroute::improve(problem, start, floor, schedule, progress);
    reroute::shorten(problem, cheapest, floor, schedule).placements
}

/// Spare wavelengths with no rule but that sharers have disjoint primaries.
#[derive(Clone)]
struct Standby<'a>(SpareWavelengths<'a>);

impl Standby<'_> {
    /// The fullest wavelength that `primary` may share, which leaves the emptier ones to be freed. Failing that, a new one.
    fn choose(&self, span: SpanId, primary: &Primary) -> Wavelength {
        let fullest = self.0.shareable(span, primary).min_by_key(|&it| Reverse(self.0.sharers(span, it).len()));
        fullest.unwrap_or_else(|| self.0.unused(span))
    }
}

impl Sharing for Standby<'_> {
    type Placement = Placement;

    fn cost(&self) -> Cost {
        self.0.cost
    }

    fn add(&mut self, id: ConnectionId, placement: &Placement) {
        self.0.add(id, placement);
    }

    fn remove(&mut self, id: ConnectionId, placement: &Placement) {
        self.0.remove(id, placement);
    }

    fn protect(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        hops: &[Hop],
        below: Cost,
    ) -> Option<(Placement, Cost)> {
        workspace.keep_off(id, hops);
        let Workspace { problem, router, own, .. } = workspace;
        let primary = Primary::new(problem, id, hops);
        let looked_at = std::cell::Cell::new(0);
        let found = router.cheapest(problem.demands[id].ends, below, |exit| {
            let span = exit.hop.span;
            if own.has(span) {
                return None;
            }
            looked_at.set(looked_at.get() + self.0.count(span));
            let can_share = self.0.shareable(span, &primary).next().is_some();
            Some(if can_share { sharing_price(exit.cost) } else { exit.cost })
        });
        // Looking at a wavelength takes about an eighth of the router's unit of work.
        router.work += looked_at.get() as u64 / 8;
        let (protection, price) = found?;
        let wavelengths = protection.iter().map(|hop| self.choose(hop.span, &primary)).collect();
        Some((Placement { route: Arc::new(Route { primary: hops.to_vec(), protection }), wavelengths }, price))
    }

    fn holders(&self, workspace: &mut Workspace, span: SpanId) -> Vec<ConnectionId> {
        self.0.holders(workspace, span)
    }
}
