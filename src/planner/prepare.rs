//! From an input to a problem: each connection's shortest path and cheapest pair, and any paths that it came with.

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::graph::Graph;
use super::latency::Limit;
use super::problem::{Problem, RoutedDemand};
use super::router::{Route, Router};
use super::shared::Routes;
use super::{Request, disjoint, latency};
use crate::base::error::{Error, Result};
use crate::base::stop;
use crate::base::units::counted;
use crate::network::{Demand, Network, Source};
use crate::plan::{Connection, ConnectionId, Plan, Risks, Scheme, Table};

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
        if let Some(survive) = request.survive {
            input.risks = Arc::new(Risks::clone(&input.risks).surviving(survive));
        }
        let (graph, limit) = (Graph::of(&input), Limit::new(scheme, request));
        let mut demands = route_demands(&input, &graph, limit)?;
        for id in input.connections.ids() {
            let connection = &mut input.connections[id];
            if has_paths && request.keep_paths {
                let paths = [&connection.primary[..], &connection.protection[..]];
                demands[id].exposed_to = input.risks.shared(connection.nodes, paths);
            }
            connection.exposed_to.clone_from(&demands[id].exposed_to);
        }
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
    let (ends, service) = (connection.nodes, connection.service);
    let shortest = router.shortest(ends, |_| true)?;
    let pair = match service.is_left_unprotected {
        true => Route { primary: shortest.clone(), protection: Vec::new() },
        false => best_pair(graph, router, connection, limit.of(service))?,
    };
    let exposed_to = graph.network.risks.shared(ends, [&pair.primary, &pair.protection]);
    Some(RoutedDemand { ends, shortest, pair: Arc::new(pair), service, exposed_to })
}

fn best_pair(graph: &Graph, router: &mut Router, connection: &Connection, limit: Limit) -> Option<Route> {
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
    Some(disjoint::fewest_risks(graph, router, ends, pair, limit))
}

/// The paths of `input`. Unless they are to be kept, a connection gets its best pair instead if it has no protection path,
/// or if its two paths share a risk that they need not.
fn given_routes(input: &Plan, problem: &Problem, keep_paths: bool) -> Routes {
    let route = |(id, connection): (ConnectionId, &Connection)| {
        let shared = input.risks.shared(connection.nodes, [&connection.primary, &connection.protection]);
        if !keep_paths && (connection.protection.is_empty() || shared != connection.exposed_to) {
            problem.demands[id].pair.clone()
        } else {
            Arc::new(route_of(connection))
        }
    };
    input.connections.iter().map(route).collect()
}

/// `source` with a mark on each connection that could have been protected, and that its maker left unprotected.
///
/// A plan with no protection at all is a set of primaries that is waiting for some, and gets no marks.
pub fn mark_unprotected(source: Source) -> Source {
    let Source::Routed(mut plan) = source else { return source };
    let detours = plan.cycles.values().flat_map(|cycle| &cycle.detours);
    let mut protected: HashSet<_> = detours.map(|detour| detour.connection).collect();
    protected.extend(plan.connections.ids().filter(|&id| !plan.connections[id].protection.is_empty()));
    let graph = Graph::of(&plan);
    let mut router = Router::new(&graph);
    for id in plan.connections.ids().filter(|id| !protected.is_empty() && !protected.contains(id)) {
        let connection = &mut plan.connections[id];
        let has_a_pair = router.pair(connection.nodes).is_some_and(|pair| !pair.protection.is_empty());
        connection.service.is_left_unprotected |= has_a_pair;
    }
    Source::Routed(plan)
}

fn route_of(connection: &Connection) -> Route {
    Route { primary: connection.primary.clone(), protection: connection.protection.clone() }
}

/// The network as a plan whose connections have no paths yet.
fn unrouted(Network { name, nodes, spans, risks, demands }: Network) -> Plan {
    let connection = |Demand { name, nodes, service, .. }| Connection {
        service,
        ..Connection::new(name, nodes, Vec::new(), Vec::new())
    };
    let connections = demands.into_iter().map(connection).collect();
    Plan {
        name,
        scheme: Scheme::Cpp,
        risks: Arc::new(Risks::new(&nodes, &spans, risks)),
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
