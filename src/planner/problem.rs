//! What every search is given: the network, and the connections to be routed across it.

use std::sync::Arc;

use super::graph::Graph;
use super::latency::Limit;
use super::router::Route;
use crate::plan::{ConnectionId, Hop, NodeId, Scheme, Table};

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

    /// Whether `path` by itself keeps within the bound on latency.
    pub fn is_quick_enough(&self, path: &[Hop]) -> bool {
        self.limit.bounds.total.is_none_or(|most| self.graph.network.delay(path) <= most)
    }

    /// Whether a connection on `route` that shares nothing keeps within every bound.
    pub fn admits(&self, route: &Route) -> bool {
        self.limit.admits(&self.graph.network, route)
    }
}

/// A connection's ends, and the paths that it would take if it had the network to itself.
#[derive(Clone)]
pub struct RoutedDemand {
    pub ends: [NodeId; 2],
    pub shortest: Vec<Hop>,
    /// Its cheapest route as 1+1, within any bound on latency.
    pub pair: Arc<Route>,
}
