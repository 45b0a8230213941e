//! What a plan costs, beside the schemes that it is an alternative to.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::router::Route;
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
    pub(super) fn new(problem: &Problem, spp: &Routes, plans: [&Plan; 2], steps: Steps, exact: Option<Proof>) -> Self {
        let network = &problem.graph.network;
        let pairs = || problem.demands.values().map(|demand| &*demand.pair);
        let working = |route: &Route| network.length(&route.primary);
        let one_plus_one = Capacity {
            groups: Some(pairs().filter(|pair| !pair.protection.is_empty()).count()),
            hitless_latency_us: pairs().map(|pair| latency::alone(network, pair)).max().map(Time::micros),
            ..Capacity::new(pairs().map(working).sum(), pairs().map(|pair| network.length(&pair.protection)).sum())
        };
        let spp_spare = shared::spare(&problem.graph, spp);
        let [converted, written] = plans.map(|plan| Capacity {
            groups: Some(plan.groups.len()),
            hitless_latency_us: Tree::all(plan, Time::ZERO).iter().map(Tree::latency).max().map(Time::micros),
            ..Capacity::new(plan.working(), plan.spare())
        });
        let bare = plans[1].connections.values().filter(|connection| connection.protection.is_empty());
        let unprotected = bare.map(|connection| {
            let [a, b] = connection.nodes.map(|node| plans[1].nodes[node].name.clone());
            Unprotected { connection: connection.name.clone(), a, b }
        });
        Self {
            one_plus_one,
            spp: Capacity::new(spp.values().map(|route| working(route)).sum(), spp_spare.km()),
            converted,
            written,
            cycle_elimination: steps,
            exact,
            unprotected: unprotected.collect(),
        }
    }

    /// Each scheme, with its name for people.
    pub fn schemes(&self) -> [(&'static str, &Capacity); 4] {
        [("1+1", &self.one_plus_one), ("SPP", &self.spp), ("converted", &self.converted), ("final", &self.written)]
    }
}

impl Capacity {
    fn new(working: Km, spare: Km) -> Self {
        let [working_km, spare_km, total_km] =
            [working.0, spare.0, working.0 + spare.0].map(|km| (km * 1e3).round() / 1e3);
        let scap = (working_km > 0.0).then(|| spare_km / working_km);
        Self { working_km, spare_km, total_km, scap, groups: None, hitless_latency_us: None }
    }
}
