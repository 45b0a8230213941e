//! From an input to a problem: each connection's shortest path and cheapest pair, and any paths that it came with.

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::graph::Graph;
use super::latency::Limit;
use super::problem::{Problem, RoutedDemand};
use super::router::{Route, Router};
use super::shared::Routes;
use super::{Request, latency};
use crate::base::error::{Error, Result};
use crate::base::stop;
use crate::base::units::counted;
use crate::network::{Demand, Network, Source};
use crate::plan::{Connection, ConnectionId, Plan, Scheme, Table};

/// An input, made ready for the searches.
pub struct Prepared {
    pub problem: Problem,
    /// The network and the connections' names and ends, with any groups that the input had.
    pub input: Plan,
    /// The paths that the input came with, unless it was a bare network.
    pub given: Option<Routes>,
}

impl Prepared {
    /// For `scheme`, and for any other to which the bounds on latency mean the same.
    pub fn new(source: Source, scheme: Scheme, request: &Request) -> Result<Self> {
        let has_paths = matches!(source, Source::Routed(_));
        let mut input = match source {
            Source::Network(network) => unrouted(network),
            Source::Routed(plan) => plan,
        };
        for id in input.connections.ids() {
            input.connections[id].starts = None;
        }
        let (graph, limit) = (Graph::of(&input), Limit::new(scheme, request));
        let demands = route_demands(&input, &graph, limit)?;
        let problem = Problem { graph, demands, limit };
        let given = has_paths.then(|| given_routes(&input, &problem, request.keep_paths));

        // The bounds must hold on the paths that each connection falls back on when it is left by itself.
        let kept = given.as_ref().filter(|_| request.keep_paths);
        let fallback = |id| match kept {
            Some(routes) => &*routes[id],
            None => &*problem.demands[id].pair,
        };
        let routes = input.connections.iter().map(|(id, connection)| (connection, fallback(id)));
        latency::check(&input, routes, limit, kept.is_some())?;
        Ok(Self { problem, input, given })
    }
}

/// Routes each connection by itself, in parallel. It is an error if no path joins the ends of one.
fn route_demands(input: &Plan, graph: &Graph, limit: Limit) -> Result<Table<ConnectionId, RoutedDemand>> {
    let connections = input.connections.values().as_slice();
    let demands: Vec<Option<RoutedDemand>> = connections
        .par_iter()
        .map_init(
            || Router::new(graph),
            |router, connection| {
                if stop::is_requested() { None } else { route_demand(graph, router, connection, limit) }
            },
        )
        .collect();
    if stop::is_requested() && demands.iter().any(Option::is_none) {
        return Err(Error::new("a signal came before every connection had a path, so there is no plan")
            .mend("let it run for longer, or give fewer demands"));
    }

    let stranded: Vec<_> = connections.iter().zip(&demands).filter(|(_, demand)| demand.is_none()).collect();
    if let Some((first, _)) = stranded.first() {
        let [a, b] = first.nodes.map(|node| &input.nodes[node].name);
        let others = match stranded.len() - 1 {
            0 => String::new(),
            others => format!(", nor for {}", counted(others, "other demand")),
        };
        return Err(Error::new(format!("there is no path from {a:?} to {b:?} for demand {:?}{others}", first.name))
            .mend("add a span that joins the network's parts, or give --demands within one part"));
    }
    Ok(demands.into_iter().flatten().collect())
}

/// `None` if no path joins the connection's ends.
fn route_demand(graph: &Graph, router: &mut Router, connection: &Connection, limit: Limit) -> Option<RoutedDemand> {
    let ends = connection.nodes;
    let mut pair = router.pair(ends)?;
    if !limit.admits(&graph.network, &pair) {
        let mut known = Vec::new();
        if !connection.protection.is_empty() {
            known.push(route_of(connection));
        }
        known.push(pair);
        pair = latency::pair_within(graph, router, ends, known, limit);
    }
    Some(RoutedDemand { ends, shortest: router.shortest(ends, |_| true)?, pair: Arc::new(pair) })
}

/// The paths of `input`. A connection that came unprotected gets its cheapest pair, unless paths are to be kept.
fn given_routes(input: &Plan, problem: &Problem, keep_paths: bool) -> Routes {
    let route = |(id, connection): (ConnectionId, &Connection)| {
        if connection.protection.is_empty() && !keep_paths {
            problem.demands[id].pair.clone()
        } else {
            Arc::new(route_of(connection))
        }
    };
    input.connections.iter().map(route).collect()
}

fn route_of(connection: &Connection) -> Route {
    Route { primary: connection.primary.clone(), protection: connection.protection.clone() }
}

/// The network as a plan whose connections have no paths yet.
fn unrouted(Network { name, nodes, spans, demands }: Network) -> Plan {
    let connection = |Demand { name, nodes, .. }| Connection::new(name, nodes, Vec::new(), Vec::new());
    let connections = demands.into_iter().map(connection).collect();
    Plan {
        name,
        scheme: Scheme::Cpp,
        nodes,
        spans,
        connections,
        groups: Table::default(),
        cycles: Table::default(),
        part: None,
    }
}

/// The protected connections: as `input` groups them, and otherwise each by itself.
pub fn groups(input: &Plan, routes: &Routes) -> Vec<Vec<ConnectionId>> {
    let given = input.groups.values().map(|group| group.connections.clone());
    let singletons = routes.ids().map(|id| vec![id]);
    // The given groups come first, so a connection gets a group to itself only if it is in none of them.
    let mut placed = HashSet::new();
    let mut groups = Vec::new();
    for mut ids in given.chain(singletons) {
        ids.retain(|&id| !routes[id].protection.is_empty() && placed.insert(id));
        if !ids.is_empty() {
            groups.push(ids);
        }
    }
    groups
}
