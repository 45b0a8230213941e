//! What every search is given: the network, and the connections to be routed across it.

use std::sync::Arc;

use super::graph::Graph;
use super::latency::Limit;
use super::router::Route;
use crate::plan::{ConnectionId, Hop, Id, LatencyBounds, NodeId, RiskId, Scheme, Service, SpanId, Table};

pub struct Problem {
    pub graph: Graph,
    pub demands: Table<ConnectionId, RoutedDemand>,
    pub limit: Limit,
}

impl Problem {
    /// The problem of just `ids`, numbered again from zero, in which a group has the latency that `scheme` gives it.
    pub fn part(&self, scheme: Scheme, ids: impl Iterator<Item = ConnectionId>) -> Self {
        let mut graph = Graph::of(&self.graph.network);
        graph.network.scheme = scheme;
        Self { graph, demands: ids.map(|id| self.demands[id].clone()).collect(), limit: self.limit }
    }

    /// Each connection's cheapest route as 1+1.
    pub fn pairs(&self) -> Table<ConnectionId, Arc<Route>> {
        self.demands.values().map(|demand| demand.pair.clone()).collect()
    }

    /// Whether any bound on latency holds for any of `ids`.
    pub fn bounds_any(&self, mut ids: impl Iterator<Item = ConnectionId>) -> bool {
        self.limit.bounds != LatencyBounds::NONE || ids.any(|id| self.demands[id].service.max_latency.is_some())
    }

    /// Whether `path` by itself keeps within the bound on the latency of `demand`.
    pub fn is_quick_enough(&self, demand: &RoutedDemand, path: &[Hop]) -> bool {
        self.limit.of(demand.service).bounds.total.is_none_or(|most| self.graph.network.delay(path) <= most)
    }

    /// Whether `id` on `route`, sharing nothing, keeps within every bound.
    pub fn admits(&self, id: ConnectionId, route: &Route) -> bool {
        self.limit.of(self.demands[id].service).admits(&self.graph.network, route)
    }

    /// Only connections of one rate can be summed.
    pub fn have_one_rate(&self, one: ConnectionId, other: ConnectionId) -> bool {
        self.demands[one].service.rate == self.demands[other].service.rate
    }

    pub fn is_promised(&self, id: ConnectionId, risk: RiskId) -> bool {
        let demand = &self.demands[id];
        self.graph.network.risks.is_promised(risk, demand.ends, &demand.exposed_to)
    }

    /// The spans that share a risk with `path`, of the risks that `id` is to survive.
    pub fn in_same_risk(&self, id: ConnectionId, path: &[Hop]) -> impl Iterator<Item = SpanId> + use<'_> {
        let risks = &self.graph.network.risks;
        let promised = risks.claimed_on(path).into_iter().filter(move |&risk| self.is_promised(id, risk));
        promised.flat_map(|risk| risks.all[risk].spans.iter().copied())
    }

    /// Each failure that cuts `primary`, and whether `id` is to survive it.
    pub fn failures<'a>(&'a self, id: ConnectionId, primary: &'a [Hop]) -> impl Iterator<Item = (Failure, bool)> + 'a {
        let spans = primary.iter().map(|hop| (Failure(hop.span.0), true));
        let of_risk = move |risk: RiskId| (Failure(self.graph.costs.len() as u32 + risk.0), self.is_promised(id, risk));
        spans.chain(self.graph.network.risks.claimed_on(primary).into_iter().map(of_risk))
    }

    /// A bound on the numbers of its failures.
    pub fn failure_count(&self) -> usize {
        let risks = &self.graph.network.risks;
        self.graph.costs.len() + risks.all.ids().filter(|&risk| risks.claims(risk)).count()
    }
}

/// A span or a claimed risk: whatever fails as one. The spans are numbered first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Failure(pub u32);

impl Id for Failure {
    fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// A connection's ends, and the paths that it would take if it had the network to itself.
#[derive(Clone)]
pub struct RoutedDemand {
    pub ends: [NodeId; 2],
    pub shortest: Vec<Hop>,
    /// Its cheapest route as 1+1 among those that share the fewest risks, within any bound on latency.
    pub pair: Arc<Route>,
    pub service: Service,
    /// The risks that both its paths may run. Those are the ones that `pair` shares, unless its paths are to be kept.
    pub exposed_to: Vec<RiskId>,
}
