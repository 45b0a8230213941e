//! Networks in, plans out.
//!
//! [`design`] makes a plan for each scheme that it is asked for:
//!
//! 1. [`prepare`] finds each connection's shortest path and its cheapest pair of disjoint paths.
//! 2. [`schemes`] runs the searches that those schemes need, each of them once, as [`stages`] of one job.
//! 3. Each plan is staggered and held to every rule, and gets a [`summary`].
//!
//! Every search holds a valid result at all times, so a signal can end it at once. [`cooling`] says what follows.

mod anneal;
mod convert;
mod cooling;
mod cycles;
mod disjoint;
mod draft;
mod exact;
mod graph;
mod halt;
mod latency;
mod pool;
mod prepare;
mod prices;
mod problem;
mod redesign;
mod reroute;
mod router;
mod schemes;
mod shared;
mod stages;
mod summary;
#[cfg(test)]
mod tests;
mod workspace;

use std::ops::RangeInclusive;

pub use self::cycles::Steps;
use self::draft::DraftGroup;
pub use self::exact::Proof;
pub use self::latency::{BOUND_FLAGS, REQUIREMENTS};
use self::problem::Problem;
use self::router::Route;
pub use self::schemes::{Design, design, design_each};
use self::shared::Routes;
pub use self::summary::{Capacity, Summary};
use self::workspace::Workspace;
use crate::base::units::{Memory, Time};
use crate::plan::{Group, LatencyBounds, OwnTraffic, Plan, Rule, Scheme, Survive, SwitchTimes, Table};

/// What the user asks of the planner.
#[derive(Clone, Copy)]
pub struct Request {
    /// Keep the paths that the input came with. For CPP, stop at the paper's conversion.
    pub keep_paths: bool,
    pub eliminate_cycles: bool,
    pub exact: Option<ExactLimits>,
    pub bounds: LatencyBounds,
    /// Without it, a network is to survive the risks that it lists, and a plan what it survived before.
    pub survive: Option<Survive>,
    /// No span has room for more wavelengths. It changes no path, and only brings warnings.
    pub most_wavelengths: Option<u32>,
    /// Whether the ends of a coding tree may start a round at different times.
    pub stagger: bool,
    /// The equipment of the rerouting schemes, on which the latency of resending depends.
    pub switch_times: SwitchTimes,
    pub seed: u64,
    /// Multiplies the work of every search.
    pub effort: f64,
}

impl Request {
    pub const EFFORTS: RangeInclusive<f64> = 0.001..=10_000.0;
    pub const DEFAULT: Self = Self {
        keep_paths: false,
        eliminate_cycles: true,
        exact: None,
        bounds: LatencyBounds::NONE,
        survive: None,
        most_wavelengths: None,
        stagger: true,
        switch_times: SwitchTimes::DEFAULT,
        seed: 1,
        effort: 1.0,
    };
}

#[derive(Clone, Copy)]
pub struct ExactLimits {
    pub time: Time,
    pub memory: Memory,
}

/// `input` as a CPP plan with these groups. A connection in none of them takes its paths from `routes`.
fn assemble(problem: &Problem, input: &Plan, routes: &Routes, drafts: &[DraftGroup]) -> Plan {
    let mut routes = routes.clone();
    let mut workspace = Workspace::new(problem, 0);
    let mut groups = Vec::new();
    for draft in drafts {
        for member in &draft.members {
            routes[member.id] = member.route.clone();
        }
        // A group is marked strict whenever it happens to be so, even in a relaxed plan, since that promises more.
        let rule = if workspace.keeps_rule(Rule::Strict, &draft.members) { Rule::Strict } else { Rule::Relaxed };
        let mut connections: Vec<_> = draft.ids().collect();
        connections.sort();
        let traffic = OwnTraffic { rate: problem.demands[connections[0]].service.rate, frame_bytes: None };
        groups.push(Group { traffic, ..Group::new(String::new(), rule, connections) });
    }
    groups.sort_by_key(|group| group.connections[0]);
    for (index, group) in groups.iter_mut().enumerate() {
        group.name = format!("g{}", index + 1);
    }
    let connections = input.connections.iter().map(|(id, connection)| {
        let Route { primary, protection } = Route::clone(&routes[id]);
        connection.rerouted(primary, protection)
    });
    let is_relaxed = groups.iter().any(|group| group.rule == Rule::Relaxed);
    Plan {
        scheme: if is_relaxed { Scheme::CppRelaxed } else { Scheme::Cpp },
        connections: connections.collect(),
        groups: groups.into_iter().collect(),
        cycles: Table::default(),
        ..input.clone()
    }
}
