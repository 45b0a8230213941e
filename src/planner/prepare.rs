//! From an input to a problem: each connection's shortest path and cheapest pair, and any paths that it came with.

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::graph::Graph;
use super::problem::{Problem, RoutedDemand};
use super::router::{Route, Router};
use super::shared::Routes;
use super::{Request, latency};
use crate::base::error::{Error, Result};
use crate::base::units::counted;
use crate::network::{Demand, Network, Source};
use crate::plan::{Connection, ConnectionId, Plan, Table};

pub struct Prepared {
    pub problem: Problem,
    /// The network and the connections' names and ends, with any groups that the input had.
    pub input: Plan,
    pub given: Option<Routes>,
}

impl Prepared {
    pub fn new(source: Source, request: &Request) -> Result<Self> {
        let (input, routed) = match source {
            Source::Network(network) => (unrouted(network), false),
            Source::Routed(plan) => (plan, true),
        };
        let graph = Graph::of(&input);
        let demand = |router: &mut Router, connection: &Connection| {
            let (ends, mut pair) = (connection.nodes, router.pair(connection.nodes)?);
            if let Some(most) = request.max_latency.filter(|&most| latency::alone(&input, &pair) > most) {
                let given = (!connection.protection.is_empty()).then(|| route_of(connection));
                pair = latency::pair_within(&graph, router, ends, given.into_iter().chain([pair]).collect(), most);
            }
            Some(RoutedDemand { ends, shortest: router.shortest(ends, |_| true)?, pair: Arc::new(pair) })
        };
        let demands: Vec<_> =
            input.connections.values().as_slice().par_iter().map_init(|| Router::new(&graph), demand).collect();
        let stranded: Vec<_> =
            input.connections.values().zip(&demands).filter(|(_, demand)| demand.is_none()).collect();
        if let Some((first, _)) = stranded.first() {
            let [a, b] = first.nodes.map(|node| &input.nodes[node].name);
            let others = match stranded.len() - 1 {
                0 => String::new(),
                others => format!(", nor for {}", counted(others, "other demand")),
            };
            return Err(Error::new(format!(
                "there is no path from {a:?} to {b:?} for demand {:?}{others}",
                first.name
            ))
            .mend("add a span that joins the network's parts, or give --demands within one part"));
        }
        let demands: Table<_, _> = demands.into_iter().flatten().collect();
        let given = input.connections.iter().map(|(id, connection)| {
            match connection.protection.is_empty() && !request.keep_paths {
                true => demands[id].pair.clone(),
                false => Arc::new(route_of(connection)),
            }
        });
        let given: Option<Routes> = routed.then(|| given.collect());
        if let Some(most) = request.max_latency {
            let kept = given.as_ref().filter(|_| request.keep_paths);
            let routes = input
                .connections
                .iter()
                .map(|(id, connection)| (connection, &**kept.map_or(&demands[id].pair, |kept| &kept[id])));
            latency::check(&input, routes, most, kept.is_some())?;
        }
        Ok(Self { problem: Problem { graph, demands, max_latency: request.max_latency }, input, given })
    }
}

fn route_of(connection: &Connection) -> Route {
    Route { primary: connection.primary.clone(), protection: connection.protection.clone() }
}

fn unrouted(Network { name, nodes, spans, demands }: Network) -> Plan {
    let connection = |Demand { name, nodes }| Connection { name, nodes, primary: Vec::new(), protection: Vec::new() };
    Plan { name, nodes, spans, connections: demands.into_iter().map(connection).collect(), groups: Table::default() }
}

/// The protected connections: as `input` groups them, and otherwise each by itself.
pub fn groups(input: &Plan, routes: &Routes) -> Vec<Vec<ConnectionId>> {
    let mut placed = HashSet::new();
    let given = input.groups.values().map(|group| group.connections.clone());
    let mut groups: Vec<_> = given.chain(routes.ids().map(|id| vec![id])).collect();
    groups.iter_mut().for_each(|ids| ids.retain(|&id| !routes[id].protection.is_empty() && placed.insert(id)));
    groups.retain(|ids| !ids.is_empty());
    groups
}
