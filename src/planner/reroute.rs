//! The search for routes that share spare wavelengths, by threshold annealing. SPP, hot standby and PXT all use it.
//!
//! One *move* takes a few connections out of the network and puts each back where it costs least. The result is kept
//! unless it is worse by more than a threshold, which falls to zero as the search goes on.
//!
//! Many solutions need the same capacity. Among those, shorter protection paths restore traffic sooner, so
//! [`shorten`] then shortens them wherever that is free.

use rayon::prelude::*;

use super::cooling::CoolingSchedule;
use super::graph::Cost;
use super::halt;
use super::problem::{Problem, RoutedDemand};
use super::router::{Route, Router};
use super::workspace::Workspace;
use crate::base::hash::mix_all;
use crate::plan::{ConnectionId, Hop, SpanId, Table};

/// Searches that run in parallel, each with its own seed.
const CHAINS: u64 = 2;
/// This often, every chain goes on from the cheapest one's solution.
const EPOCHS_PER_SELECTION: u64 = 8;
/// [`shorten`] does as much work as this many epochs of one chain.
const SHORTENING_EPOCHS: u64 = 4;
/// A move adds random connections until it has a random number of them, from one to this.
const MOST_REMOVED: usize = 8;
/// Sharing a spare wavelength is priced at its length over this.
const SHARING_DISCOUNT: i64 = 32;

/// The spare wavelengths that a scheme needs for the connections that are in the network. It is all that the search
/// knows of the scheme.
pub trait Sharing: Clone + Send {
    /// A connection's route, and whatever else the scheme must choose for it.
    type Placement: AsRef<Route> + Clone + Send;

    /// Working and spare capacity together.
    fn cost(&self) -> Cost;

    fn add(&mut self, id: ConnectionId, placement: &Self::Placement);

    fn remove(&mut self, id: ConnectionId, placement: &Self::Placement);

    /// The cheapest way to protect `id` on `primary`, and its price, if that is under `below`. The price is the spare
    /// capacity that it adds, plus a little for each wavelength that it shares.
    fn protect(
        &self,
        workspace: &mut Workspace,
        id: ConnectionId,
        primary: &[Hop],
        below: Cost,
    ) -> Option<(Self::Placement, Cost)>;

    /// Connections, chosen at random, without which `span` would need one spare wavelength fewer.
    fn holders(&self, workspace: &mut Workspace, span: SpanId) -> Vec<ConnectionId>;
}

/// A place for every connection, and the capacity that they need together.
#[derive(Clone)]
pub struct Solution<S: Sharing> {
    pub sharing: S,
    pub placements: Table<ConnectionId, S::Placement>,
}

impl<S: Sharing> Solution<S> {
    /// Adds `placements` to `sharing`, which must be empty.
    pub fn new(mut sharing: S, placements: Table<ConnectionId, S::Placement>) -> Self {
        for (id, placement) in placements.iter() {
            sharing.add(id, placement);
        }
        Self { sharing, placements }
    }
}

/// The cheapest solution found, which is never dearer than `start`. It never goes under `floor`, and stops early
/// if it gets there. `progress` is told the share done.
pub fn improve<S: Sharing>(
    problem: &Problem,
    start: Solution<S>,
    floor: Cost,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Solution<S> {
    let Some(choices) = Choices::new(problem, &start, floor) else { return start };
    let new_chain = |number| Chain::new(problem, &choices, start.clone(), mix_all([schedule.seed, number]));
    let mut chains: Vec<_> = (0..CHAINS).map(new_chain).collect();

    let work_per_epoch = schedule.work / CHAINS / CoolingSchedule::EPOCHS;
    let mut best = start;
    for epoch in 0..CoolingSchedule::EPOCHS {
        let threshold = schedule.threshold(epoch);
        chains.par_iter_mut().for_each(|chain| {
            let work = work_per_epoch * (epoch + 1);
            while chain.workspace.router.work < work && chain.cost() > floor && !schedule.is_interrupted() {
                chain.try_move(Aim::Capacity { threshold });
            }
        });
        chains.sort_by_key(Chain::cost);
        let (leader, others) = chains.split_first_mut().expect("there is a chain");
        if leader.cost() < best.sharing.cost() {
            best = leader.solution.clone();
        }
        if best.sharing.cost() <= floor || schedule.is_interrupted() {
            break;
        }
        if (epoch + 1).is_multiple_of(EPOCHS_PER_SELECTION) {
            for chain in others {
                chain.solution = leader.solution.clone();
            }
        }
        progress((epoch + 1) as f64 / CoolingSchedule::EPOCHS as f64);
    }
    best
}

/// `start` with shorter protection paths where they need no more capacity. It never goes under `floor`.
pub fn shorten<S: Sharing>(
    problem: &Problem,
    start: Solution<S>,
    floor: Cost,
    schedule: CoolingSchedule,
) -> Solution<S> {
    let Some(choices) = Choices::new(problem, &start, floor) else { return start };
    let mut chain = Chain::new(problem, &choices, start, mix_all([schedule.seed, CHAINS]));
    let work = schedule.work / CHAINS / CoolingSchedule::EPOCHS * SHORTENING_EPOCHS;
    while chain.workspace.router.work < work && !schedule.is_interrupted() {
        chain.try_move(Aim::ShortProtection);
    }
    chain.solution
}

/// What a move may do.
struct Choices {
    /// The connections that it may reroute.
    protected: Vec<ConnectionId>,
    /// The primaries that each connection may take, shortest first.
    primaries: Table<ConnectionId, Vec<Vec<Hop>>>,
    /// It may not take the cost under this.
    floor: Cost,
}

impl Choices {
    /// `None` if no connection is protected. Listing them takes long on a large network, so a signal gives `None` too.
    fn new<S: Sharing>(problem: &Problem, start: &Solution<S>, floor: Cost) -> Option<Self> {
        let is_protected = |id: &ConnectionId| !start.placements[*id].as_ref().protection.is_empty();
        let protected: Vec<_> = start.placements.ids().filter(is_protected).collect();
        let mut router = Router::new(&problem.graph);
        let mut primaries = Table::default();
        for demand in problem.demands.values() {
            halt::check(None).ok()?;
            primaries.push(primaries_to_try(&mut router, problem, demand));
        }
        (!protected.is_empty()).then_some(Self { protected, primaries, floor })
    }
}

/// The primaries worth trying, shortest first: the shortest path, its detours round each span, and the 1+1 pair.
fn primaries_to_try(router: &mut Router, problem: &Problem, demand: &RoutedDemand) -> Vec<Vec<Hop>> {
    let mut candidates = vec![demand.shortest.clone(), demand.pair.primary.clone(), demand.pair.protection.clone()];
    for avoided in &demand.shortest {
        candidates.extend(router.shortest(demand.ends, |hop| hop.span != avoided.span));
    }
    let mut paths = Vec::new();
    for path in candidates {
        if !path.is_empty() && problem.is_quick_enough(demand, &path) && !paths.contains(&path) {
            paths.push(path);
        }
    }
    paths.sort_by_key(|path| problem.graph.cost(path));
    paths
}

/// Which moves are kept.
#[derive(Clone, Copy, PartialEq)]
enum Aim {
    /// Those that add no more capacity than a random share of `threshold`.
    Capacity { threshold: Cost },
    /// Those that save capacity, and those that add none and do not lengthen the protection paths.
    ShortProtection,
}

/// One run of the search, on one thread.
struct Chain<'a, S: Sharing> {
    workspace: Workspace<'a>,
    choices: &'a Choices,
    solution: Solution<S>,
}

impl<'a, S: Sharing> Chain<'a, S> {
    fn new(problem: &'a Problem, choices: &'a Choices, solution: Solution<S>, seed: u64) -> Self {
        Self { workspace: Workspace::new(problem, seed), choices, solution }
    }

    fn cost(&self) -> Cost {
        self.solution.sharing.cost()
    }

    /// Reroutes a few connections, and undoes that unless it serves the `aim`.
    fn try_move(&mut self, aim: Aim) {
        let most = match aim {
            Aim::Capacity { threshold } => self.cost() + Cost(self.workspace.rng.below(threshold.0 as u64) as i64),
            Aim::ShortProtection => self.cost(),
        };
        let removed = self.choose_some();
        for &id in &removed {
            self.workspace.router.work += work_to_move(self.solution.placements[id].as_ref());
            self.solution.sharing.remove(id, &self.solution.placements[id]);
        }

        // Each removed connection has its shortest primary set aside. So a move that cannot succeed is given up at the
        // first connection that overspends, before the rest are routed.
        let problem = self.workspace.problem;
        let least_cost = |id: ConnectionId| problem.graph.cost(&problem.demands[id].shortest);
        let mut set_aside: Cost = removed.iter().map(|&id| least_cost(id)).sum();
        let mut placed = Vec::new();
        for &id in &removed {
            set_aside -= least_cost(id);
            let Some(placement) = self.cheapest_placement(id, most - set_aside - self.cost()) else { break };
            self.workspace.router.work += work_to_move(placement.as_ref());
            self.solution.sharing.add(id, &placement);
            placed.push((id, placement));
        }

        let Solution { sharing, placements } = &mut self.solution;
        let length = |placement: &S::Placement| problem.graph.cost(&placement.as_ref().protection);
        let lengthening = || placed.iter().map(|(id, new)| length(new) - length(&placements[*id])).sum::<Cost>();
        let is_affordable = placed.len() == removed.len() && (self.choices.floor..=most).contains(&sharing.cost());
        let only_lengthens = aim == Aim::ShortProtection && sharing.cost() == most && lengthening() > Cost::ZERO;
        if is_affordable && !only_lengthens {
            for (id, placement) in placed {
                placements[id] = placement;
            }
            return;
        }
        for (id, placement) in placed {
            sharing.remove(id, &placement);
        }
        for id in removed {
            sharing.add(id, &placements[id]);
        }
    }

    /// The connections for one move, in random order.
    ///
    /// Taking out one sharer of a wavelength frees nothing, so most moves take out all that hold some wavelength.
    fn choose_some(&mut self) -> Vec<ConnectionId> {
        let mut chosen = Vec::new();
        if !self.workspace.rng.one_in(4) {
            let id = self.workspace.rng.pick(&self.choices.protected);
            let hop = self.workspace.rng.pick(&self.solution.placements[id].as_ref().protection);
            chosen = self.solution.sharing.holders(&mut self.workspace, hop.span);
        }
        let rng = &mut self.workspace.rng;
        let wanted = 1 + rng.index(MOST_REMOVED);
        while chosen.len() < wanted {
            chosen.push(rng.pick(&self.choices.protected));
        }
        chosen.sort();
        chosen.dedup();
        rng.shuffle(&mut chosen);
        chosen
    }

    /// The placement that adds least for `id`, which must have been removed. It is not sought far beyond `budget`.
    fn cheapest_placement(&mut self, id: ConnectionId, budget: Cost) -> Option<S::Placement> {
        let problem = self.workspace.problem;
        let mut best = None;
        // A price includes a little for shared wavelengths, which costs nothing. So it may exceed the budget by some.
        let mut best_price = budget + Cost(problem.graph.cost(&problem.demands[id].pair.protection).0 / 4 + 1);
        for primary in &self.choices.primaries[id] {
            let working = problem.graph.cost(primary);
            if working >= best_price || working > budget {
                break;
            }
            // Skipping a primary now and then lets the second best be tried, which a greedy choice never would.
            if self.workspace.rng.one_in(10) {
                continue;
            }
            let found = self.solution.sharing.protect(&mut self.workspace, id, primary, best_price - working);
            let Some((placement, spare)) = found else { continue };
            if problem.admits(id, placement.as_ref()) {
                best = Some(placement);
                best_price = working + spare;
            }
        }
        best
    }
}

/// The price of sharing a spare wavelength on a span of this `length`. It needs no new capacity, but a short protection
/// path leaves more wavelengths for other connections to share.
pub fn sharing_price(length: Cost) -> Cost {
    Cost(length.0 / SHARING_DISCOUNT + 1)
}

/// About what adding and removing `route` takes, in the router's units of work.
fn work_to_move(route: &Route) -> u64 {
    (2 * route.primary.len() * route.protection.len()) as u64 + 10
}
