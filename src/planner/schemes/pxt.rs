//! Pre-cross-connected trails (PXT): shared spare wavelengths, joined beforehand into trails that never branch.
//!
//! A protection path may enter a trail anywhere at its own first node and leave it anywhere at its last, since those two
//! nodes switch. In between it must follow each trail that it takes to the trail's end. There it may go on to the end of
//! another trail, or to a new wavelength, and so joins the two for good.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::spare::{Placement, Placements, Primary, SpareWavelengths};
use crate::plan::{ConnectionId, Hop, NodeId, Side, SpanId, Table, Wavelength};
use crate::planner::cooling::CoolingSchedule;
use crate::planner::graph::{Cost, SpanSet};
use crate::planner::problem::Problem;
use crate::planner::reroute::{self, Sharing, Solution, sharing_price};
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
        let shared = trails.protect(&mut workspace, id, &route.primary, problem.graph.cost(&route.protection));
        let placement = match shared {
            Some((placement, _)) if problem.is_quick_enough(&placement.route.protection) => placement,
            _ => trails.dedicated(route),
        };
        trails.add(id, &placement);
        placements.push(placement);
    }
    reroute::improve(problem, Solution { sharing: trails, placements }, Cost::ZERO, schedule, progress).placements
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
        workspace.own.set(primary);
        let mut search = PathSearch {
            trails: self,
            ends: workspace.problem.demands[id].ends,
            primary: Primary::new(primary),
            closed: &workspace.own,
            only: kept.map(|route| &route.protection[..]),
            below,
            reached: self.spare.graph.exits.values().map(|_| None).collect(),
            frontier: BinaryHeap::new(),
            work: 0,
        };
        let found = search.run();
        workspace.router.work += search.work;
        let (steps, price) = found?;
        let (protection, wavelengths) = steps.into_iter().unzip();
        Some((Placement { route: Arc::new(Route { primary: primary.to_vec(), protection }), wavelengths }, price))
    }

    fn holders(&self, workspace: &mut Workspace, span: SpanId) -> Vec<ConnectionId> {
        self.spare.holders(workspace, span)
    }
}

/// The cheapest way that is known to a node, where a path is free to choose how it goes on.
#[derive(Clone, Copy)]
struct Arrival {
    price: Cost,
    /// The first step of the last stretch of the way, which follows one trail from there. The start has none.
    by: Option<Step>,
}

/// Dijkstra's algorithm for one protection path. Its edges are *stretches*: a new wavelength, or a trail as far as its
/// end. A stretch that would come to a node twice is left out, so the path found is not always the cheapest of all.
struct PathSearch<'a> {
    trails: &'a Trails<'a>,
    ends: [NodeId; 2],
    primary: Primary<'a>,
    /// The spans of the primary.
    closed: &'a SpanSet,
    /// The only hops that may be taken, if the path is given.
    only: Option<&'a [Hop]>,
    /// The price that a path must be under to be of interest.
    below: Cost,
    reached: Table<NodeId, Option<Arrival>>,
    frontier: BinaryHeap<Reverse<(Cost, NodeId)>>,
    /// In the router's units.
    work: u64,
}

impl PathSearch<'_> {
    fn run(&mut self) -> Option<(Vec<Step>, Cost)> {
        let [from, to] = self.ends;
        self.work += self.reached.len() as u64 / 4;
        self.reach(from, Cost::ZERO, None);
        let mut visited = Vec::new();
        while let Some(Reverse((price, node))) = self.frontier.pop() {
            if self.reached[node].is_some_and(|arrival| arrival.price < price) {
                continue;
            }
            if node == to {
                let mut steps: Vec<_> = self.stretches_to(to).collect();
                steps.reverse();
                return Some((steps.into_iter().flat_map(|(first, end)| self.stretch(first, end)).collect(), price));
            }
            visited.clear();
            visited.push(from);
            for (first, end) in self.stretches_to(node) {
                visited.extend(self.stretch(first, end).map(|(hop, _)| self.head(hop)));
            }
            self.leave(node, price, &mut visited);
        }
        None
    }

    /// Tries each stretch that starts at `node`. The way there has come through the `visited` nodes.
    fn leave(&mut self, node: NodeId, price: Cost, visited: &mut Vec<NodeId>) {
        let trails = self.trails;
        let behind = visited.len();
        for exit in &trails.spare.graph.exits[node] {
            let span = exit.hop.span;
            self.work += 2;
            if !self.is_open(exit.hop) || visited.contains(&exit.to) {
                continue;
            }
            if self.improves(exit.to, price + exit.cost) {
                self.reach(exit.to, price + exit.cost, Some((exit.hop, trails.spare.unused(span))));
            }
            self.work += trails.spare.count(span) as u64 / 6;
            let primary = self.primary;
            for wavelength in trails.spare.shareable(span, &primary) {
                let first = (exit.hop, wavelength);
                let is_end_of_trail = trails.after(reversed(first)).is_none();
                if is_end_of_trail || node == self.ends[0] {
                    self.follow(first, price, visited);
                    visited.truncate(behind);
                }
            }
        }
    }

    /// Follows a trail from `first` to its end or to the path's last node, unless something on the way forbids it.
    fn follow(&mut self, first: Step, mut price: Cost, visited: &mut Vec<NodeId>) {
        let spare = &self.trails.spare;
        let mut step = first;
        loop {
            self.work += 1;
            let node = self.head(step.0);
            price += sharing_price(spare.graph.costs[step.0.span]);
            let Some(next @ (hop, wavelength)) = self.trails.after(step).filter(|_| node != self.ends[1]) else {
                if self.improves(node, price) {
                    self.reach(node, price, Some(first));
                }
                return;
            };
            visited.push(node);
            if !self.is_open(hop)
                || !spare.can_share(hop.span, wavelength, &self.primary)
                || visited.contains(&self.head(hop))
            {
                return;
            }
            step = next;
        }
    }

    fn is_open(&self, hop: Hop) -> bool {
        !self.closed.has(hop.span) && self.only.is_none_or(|path| path.contains(&hop))
    }

    fn improves(&self, node: NodeId, price: Cost) -> bool {
        price < self.below && self.reached[node].is_none_or(|arrival| price < arrival.price)
    }

    fn reach(&mut self, node: NodeId, price: Cost, by: Option<Step>) {
        self.reached[node] = Some(Arrival { price, by });
        self.frontier.push(Reverse((price, node)));
        if node == self.ends[1] {
            self.below = price;
        }
    }

    /// The node that `hop` leads to.
    fn head(&self, hop: Hop) -> NodeId {
        self.trails.spare.graph.origin(hop.reversed())
    }

    /// The first step and the last node of each stretch on the way to `node`, last stretch first.
    fn stretches_to(&self, mut node: NodeId) -> impl Iterator<Item = (Step, NodeId)> {
        std::iter::from_fn(move || {
            let first = self.reached[node]?.by?;
            let end = std::mem::replace(&mut node, self.trails.spare.graph.origin(first.0));
            Some((first, end))
        })
    }

    /// The steps from `first` along its trail as far as `end`.
    fn stretch(&self, first: Step, end: NodeId) -> impl Iterator<Item = Step> {
        std::iter::successors(Some(first), move |&step| self.trails.after(step).filter(|_| self.head(step.0) != end))
    }
}
