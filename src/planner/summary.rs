//! What a plan costs, beside the schemes that it is an alternative to.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::shared::{self, Routes};
use super::{Proof, Request, Steps, latency};
use crate::base::units::{Km, Time};
use crate::plan::{EndConfig, Exposure, Plan, SpanLoad, Tree};

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Summary {
    pub one_plus_one: Capacity,
    /// The SPP solution that the plan was made from, if it was made from one.
    pub spp: Option<Capacity>,
    /// No such solution was searched for: it is just the paths that the input came with.
    #[serde(default)]
    pub spp_keeps_paths: bool,
    /// That solution in coding groups, as in the paper. Only a plan with CPP's trees has this.
    pub converted: Option<Capacity>,
    /// The plan that was written.
    #[serde(rename = "final")]
    pub written: Capacity,
    /// What the conversion did about cycles.
    pub cycle_elimination: Steps,
    pub exact: Option<Proof>,
    /// The connections that have no protection.
    pub unprotected: Vec<Unprotected>,
    #[serde(flatten)]
    pub exposure: Exposure,
    /// Each span's.
    #[serde(default)]
    pub wavelengths: Vec<SpanLoad>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Capacity {
    pub working_km: f64,
    pub spare_km: f64,
    pub total_km: f64,
    /// Spare over working.
    pub scap: Option<f64>,
    /// A scheme that reroutes has no groups, and its plan does not say whether it is hitless.
    pub groups: Option<usize>,
    pub hitless_latency_us: Option<f64>,
    /// The most that hitless delivery adds to any flow's primary, and the mean over all flows.
    #[serde(default)]
    pub added_latency_us: Option<f64>,
    #[serde(default)]
    pub mean_added_latency_us: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Unprotected {
    pub connection: String,
    pub a: String,
    pub b: String,
}

/// The steps on the way to a plan. Each scheme fills in those that it took.
#[derive(Default)]
pub(super) struct Origins {
    pub spp: Option<Capacity>,
    pub spp_keeps_paths: bool,
    pub converted: Option<Capacity>,
    pub cycle_elimination: Steps,
    pub exact: Option<Proof>,
}

impl Summary {
    pub(super) fn new(problem: &Problem, request: &Request, origins: Origins, written: &Plan) -> Self {
        let Origins { spp, spp_keeps_paths, converted, cycle_elimination, exact } = origins;
        Self {
            one_plus_one: Capacity::of_one_plus_one(problem),
            spp,
            spp_keeps_paths,
            converted,
            written: Capacity::of_plan(written),
            cycle_elimination,
            exact,
            unprotected: unprotected(written),
            exposure: Exposure::of(written),
            wavelengths: written.loads(request.most_wavelengths),
        }
    }

    /// Each capacity that it has, with its name for people.
    pub fn rows(&self) -> impl Iterator<Item = (&'static str, &Capacity)> {
        let rows = [
            ("1+1", Some(&self.one_plus_one)),
            (if self.spp_keeps_paths { "SPP, input's paths" } else { "SPP" }, self.spp.as_ref()),
            ("converted", self.converted.as_ref()),
            ("final", Some(&self.written)),
        ];
        rows.into_iter().filter_map(|(name, capacity)| Some((name, capacity?)))
    }
}

fn unprotected(plan: &Plan) -> Vec<Unprotected> {
    let mut found = Vec::new();
    for (id, _) in plan.unprotected_spans().iter().filter(|(_, spans)| !spans.is_empty()) {
        let connection = &plan.connections[id];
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
        .adding(pairs().map(|pair| network.delay(&pair.protection) - network.delay(&pair.primary)).collect())
    }

    pub(super) fn of_spp(problem: &Problem, routes: &Routes) -> Self {
        let working = routes.values().map(|route| problem.graph.network.length(&route.primary)).sum();
        Self::new(working, shared::spare(problem, routes).km())
    }

    pub(super) fn of_plan(plan: &Plan) -> Self {
        let lengths = Self::new(plan.working(), plan.spare());
        if plan.scheme.reroutes() {
            return lengths;
        }
        let trees = Tree::all(plan, Time::ZERO);
        let hitless_latency_us = trees.iter().map(Tree::hitless_latency).max().map(Time::micros);
        let added = trees.iter().flat_map(Tree::receivers).map(EndConfig::added_latency).collect();
        Self { groups: Some(plan.groups.len()), hitless_latency_us, ..lengths }.adding(added)
    }

    /// The same, with the latency that is `added` to each flow.
    fn adding(self, added: Vec<Time>) -> Self {
        let mean = added.iter().copied().sum::<Time>() / added.len().max(1) as u64;
        let added_latency_us = added.into_iter().max().map(Time::micros);
        Self { added_latency_us, mean_added_latency_us: Some(mean.micros()), ..self }
    }

    fn new(working: Km, spare: Km) -> Self {
        let to_the_metre = |km: f64| (km * 1e3).round() / 1e3;
        let working_km = to_the_metre(working.0);
        let spare_km = to_the_metre(spare.0);
        let total_km = to_the_metre(working.0 + spare.0);
        let scap = (working_km > 0.0).then(|| spare_km / working_km);
        Self {
            working_km,
            spare_km,
            total_km,
            scap,
            groups: None,
            hitless_latency_us: None,
            added_latency_us: None,
            mean_added_latency_us: None,
        }
    }
}
