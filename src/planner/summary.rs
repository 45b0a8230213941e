//! What a plan costs, beside the schemes that it is an alternative to.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::shared::{self, Routes};
use super::{Proof, Steps, latency};
use crate::base::units::{Km, Time};
use crate::plan::{Plan, Tree};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Summary {
    pub one_plus_one: Capacity,
    pub spp: Capacity,
    /// The SPP solution in coding groups, as in the paper.
    pub converted: Capacity,
    /// The plan that was written.
    #[serde(rename = "final")]
    pub written: Capacity,
    /// What the conversion did about cycles.
    pub cycle_elimination: Steps,
    pub exact: Option<Proof>,
    /// The connections that have no protection path.
    pub unprotected: Vec<Unprotected>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Capacity {
    pub working_km: f64,
    pub spare_km: f64,
    pub total_km: f64,
    /// Spare over working.
    pub scap: Option<f64>,
    /// SPP has no groups, and cannot be hitless.
    pub groups: Option<usize>,
    pub hitless_latency_us: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Unprotected {
    pub connection: String,
    pub a: String,
    pub b: String,
}

impl Summary {
    pub(super) fn new(
        problem: &Problem,
        spp: &Routes,
        converted: &Plan,
        written: &Plan,
        steps: Steps,
        exact: Option<Proof>,
    ) -> Self {
        Self {
            one_plus_one: Capacity::of_one_plus_one(problem),
            spp: Capacity::of_spp(problem, spp),
            converted: Capacity::of_plan(converted),
            written: Capacity::of_plan(written),
            cycle_elimination: steps,
            exact,
            unprotected: unprotected(written),
        }
    }

    /// Each scheme, with its name for people.
    pub fn schemes(&self) -> [(&'static str, &Capacity); 4] {
        [("1+1", &self.one_plus_one), ("SPP", &self.spp), ("converted", &self.converted), ("final", &self.written)]
    }
}

fn unprotected(plan: &Plan) -> Vec<Unprotected> {
    let mut found = Vec::new();
    for connection in plan.connections.values().filter(|connection| connection.protection.is_empty()) {
        let [a, b] = connection.nodes.map(|node| plan.nodes[node].name.clone());
        found.push(Unprotected { connection: connection.name.clone(), a, b });
    }
    found
}

impl Capacity {
    /// With each connection on its own cheapest pair of paths.
    fn of_one_plus_one(problem: &Problem) -> Self {
        let network = &problem.graph.network;
        let pairs = || problem.demands.values().map(|demand| &*demand.pair);
        let working = pairs().map(|pair| network.length(&pair.primary)).sum();
        let spare = pairs().map(|pair| network.length(&pair.protection)).sum();
        Self {
            groups: Some(pairs().filter(|pair| !pair.protection.is_empty()).count()),
            hitless_latency_us: pairs().map(|pair| latency::alone(network, pair)).max().map(Time::micros),
            ..Self::new(working, spare)
        }
    }

    fn of_spp(problem: &Problem, routes: &Routes) -> Self {
        let working = routes.values().map(|route| problem.graph.network.length(&route.primary)).sum();
        Self::new(working, shared::spare(&problem.graph, routes).km())
    }

    fn of_plan(plan: &Plan) -> Self {
        Self {
            groups: Some(plan.groups.len()),
            hitless_latency_us: Tree::all(plan, Time::ZERO).iter().map(Tree::latency).max().map(Time::micros),
            ..Self::new(plan.working(), plan.spare())
        }
    }

    fn new(working: Km, spare: Km) -> Self {
        let to_the_metre = |km: f64| (km * 1e3).round() / 1e3;
        let working_km = to_the_metre(working.0);
        let spare_km = to_the_metre(spare.0);
        let total_km = to_the_metre(working.0 + spare.0);
        let scap = (working_km > 0.0).then(|| spare_km / working_km);
        Self { working_km, spare_km, total_km, scap, groups: None, hitless_latency_us: None }
    }
}
