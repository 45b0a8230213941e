//! Pre-cross-connected trails (PXT): shared spare wavelengths, joined beforehand into trails that never branch.
//!
//! A protection path may enter a trail anywhere at its own first node and leave it anywhere at its last, since those two
//! nodes switch. In between it must follow each trail that it takes to the trail's end. There it may go on to the end of
//! another trail, or to a new wavelength, and so joins the two for good.

mod path;

use std::sync::Arc;

use self::path::Wanted;
use super::spare::{Placement, Placements, Primary, SpareWavelengths};
use crate::plan::{ConnectionId, Hop, Side, SpanId, Table, Wavelength};
use crate::planner::cooling::CoolingSchedule;
use crate::planner::graph::Cost;
use crate::planner::problem::Problem;
use crate::planner::reroute::{self, Sharing, Solution};
use crate::planner::router::Route;
use crate::planner::shared::Routes;
use crate::planner::workspace::Workspace;

/// Trails for every connection, on the `kept` routes if there are any. `progress` is told the share done.
pub fn design(
    problem: &Problem,
    kept: Option<&Routes>,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Placements {
    let routes = kept.cloned().unwrap_or_else(|| problem.pairs());
    let mut trails = Trails::new(problem, kept);
    let mut workspace = Workspace::new(problem, schedule.seed);
    let mut placements = Placements::default();
    for (id, route) in routes.iter() {
        let below = problem.graph.cost(&route.protection);
        let shared =
            if schedule.is_interrupted() { None } else { trails.protect(&mut workspace, id, &route.primary, below) };
        let placement = match shared {
            Some((placement, _)) if problem.admits(id, &placement.route) => placement,
            _ => trails.dedicated(route),
        };
        trails.add(id, &placement);
        placements.push(placement);
    }

    // A connection that leaves a trail seldom finds another for part of its way, so a move must be allowed to waste
    // whole paths, where the other searches allow for spans.
    let hops: usize = problem.demands.values().map(|demand| demand.shortest.len()).sum();
    let first_threshold = Cost(schedule.first_threshold.0 * hops as i64 / problem.demands.len() as i64);
    let schedule = CoolingSchedule { first_threshold, ..schedule };
    let cheapest = reroute::improve(problem, Solution { sharing: trails, placements }, Cost::ZERO, schedule, progress);
    reroute::shorten(problem, cheapest, Cost::ZERO, schedule).placements
}

/// One spare wavelength, taken in one direction.
type Step = (Hop, Wavelength);

/// How a trail goes on from one end of a wavelength.
#[derive(Clone, Copy)]
struct Joint {
    onward: Step,
    /// The protection paths that pass through it. It comes apart when the last is removed.
    paths: u32,
}

#[derive(Clone)]
struct Trails<'a> {
    spare: SpareWavelengths<'a>,
    /// For each wavelength of each span, its joints at side A and at side B.
    joints: Table<SpanId, Vec<[Option<Joint>; 2]>>,
    /// The routes that connections must keep, if any. Only their wavelengths are then free to change.
    kept: Option<&'a Routes>,
}

impl<'a> Trails<'a> {
    fn new(problem: &'a Problem, kept: Option<&'a Routes>) -> Self {
        let joints = problem.graph.costs.values().map(|_| Vec::new()).collect();
        Self { spare: SpareWavelengths::new(problem), joints, kept }
    }

    /// `route` on a new trail of its own.
    fn dedicated(&self, route: &Arc<Route>) -> Placement {
        let wavelengths = route.protection.iter().map(|hop| self.spare.unused(hop.span)).collect();
        Placement { route: route.clone(), wavelengths }
    }

    /// The step that follows `step` on its trail, unless the trail ends there.
    fn after(&self, (hop, wavelength): Step) -> Option<Step> {
        let joints = self.joints[hop.span].get(wavelength.0 as usize)?;
        joints[hop.towards].map(|joint| joint.onward)
    }

    /// Calls `change` on both halves of each joint that `placement` passes through, with the step that it leads to.
    fn change_joints(&mut self, placement: &Placement, change: impl Fn(&mut Option<Joint>, Step)) {
        for (first, second) in placement.hops().zip(placement.hops().skip(1)) {
            for ((hop, wavelength), onward) in [(first, second), (reversed(second), reversed(first))] {
                let joints = &mut self.joints[hop.span];
                let index = wavelength.0 as usize;
                joints.resize(joints.len().max(index + 1), [None; 2]);
                let [at_a, at_b] = &mut joints[index];
                change(if hop.towards == Side::A { at_a } else { at_b }, onward);
            }
        }
    }
}

fn reversed((hop, wavelength): Step) -> Step {
    (hop.reversed(), wavelength)
}

impl Sharing for Trails<'_> {
    type Placement = Placement;

    fn cost(&self) -> Cost {
        self.spare.cost
    }

    fn add(&mut self, id: ConnectionId, placement: &Placement) {
        self.spare.add(id, placement);
        self.change_joints(placement, |joint, onward| joint.get_or_insert(Joint { onward, paths: 0 }).paths += 1);
    }

    fn remove(&mut self, id: ConnectionId, placement: &Placement) {
        self.spare.remove(id, placement);
        self.change_joints(placement, |joint, _| {
            *joint = joint.filter(|joint| joint.paths > 1).map(|joint| Joint { paths: joint.paths - 1, ..joint });
        });
    }

    fn protect(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        primary: &[Hop],
        below: Cost,
    ) -> Option<(Placement, Cost)> {
        let kept = self.kept.map(|routes| &routes[id]);
        if kept.is_some_and(|route| route.primary != primary) {
            return None;
        }
        workspace.keep_off(id, primary);
        let wanted = Wanted {
            ends: workspace.problem.demands[id].ends,
            primary: Primary::new(workspace.problem, id, primary),
            closed: &workspace.own,
            only: kept.map(|route| &route.protection[..]),
        };
        let (steps, price) = path::cheapest(self, wanted, below, &mut workspace.router.work)?;
        let (protection, wavelengths) = steps.into_iter().unzip();
        Some((Placement { route: Arc::new(Route { primary: primary.to_vec(), protection }), wavelengths }, price))
    }

    fn holders(&self, workspace: &mut Workspace, span: SpanId) -> Vec<ConnectionId> {
        self.spare.holders(workspace, span)
    }
}
