//! From an input to a problem: each connection's shortest path and cheapest pair, and any paths that it came with.

use std::collections::HashSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::graph::Graph;
use super::problem::{Problem, Wish};
use super::router::{Route, Router};
use super::shared::Routes;
use super::{Request, latency};
use crate::base::error::{Error, Result};
use crate::base::units::counted;
use crate::network::{Demand, Network, Source};
use crate::plan::{Connection, ConnectionId, Plan, Table};

pub struct Start {
    pub problem: Problem,
    /// The network and the connections' names and ends, with any groups that the input had.
    pub frame: Plan,
    pub given: Option<Routes>,
}

impl Start {
    pub fn new(source: Source, request: &Request) -> Result<Self> {
        let (frame, routed) = match source {
            Source::Network(network) => (unrouted(network), false),
            Source::Routed(plan) => (plan, true),
        };
        let graph = Graph::of(&frame);
        let wish = |router: &mut Router, connection: &Connection| {
            let (ends, mut pair) = (connection.nodes, router.pair(connection.nodes)?);
            if let Some(most) = request.max_latency.filter(|&most| latency::alone(&frame, &pair) > most) {
                let given = (!connection.protection.is_empty()).then(|| route_of(connection));
                pair = latency::prompt_pair(&graph, router, ends, given.into_iter().chain([pair]).collect(), most);
            }
            Some(Wish { ends, shortest: router.shortest(ends, |_| true)?, pair: Arc::new(pair) })
        };
        let wishes: Vec<_> =
            frame.connections.values().as_slice().par_iter().map_init(|| Router::new(&graph), wish).collect();
        let stranded: Vec<_> = frame.connections.values().zip(&wishes).filter(|(_, wish)| wish.is_none()).collect();
        if let Some((first, _)) = stranded.first() {
            let [a, b] = first.nodes.map(|node| &frame.nodes[node].name);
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
        let wishes: Table<_, _> = wishes.into_iter().flatten().collect();
        let given = frame.connections.iter().map(|(id, connection)| {
            match connection.protection.is_empty() && !request.keep_paths {
                true => wishes[id].pair.clone(),
                false => Arc::new(route_of(connection)),
            }
        });
        let given: Option<Routes> = routed.then(|| given.collect());
        if let Some(most) = request.max_latency {
            let kept = given.as_ref().filter(|_| request.keep_paths);
            let routes = frame
                .connections
                .iter()
                .map(|(id, connection)| (connection, &**kept.map_or(&wishes[id].pair, |kept| &kept[id])));
            latency::check(&frame, routes, most, kept.is_some())?;
        }
        Ok(Self { problem: Problem { graph, wishes, max_latency: request.max_latency }, frame, given })
    }
}

fn route_of(connection: &Connection) -> Route {
    Route { primary: connection.primary.clone(), protection: connection.protection.clone() }
}

fn unrouted(Network { name, nodes, spans, demands }: Network) -> Plan {
    let connection = |Demand { name, nodes }| Connection { name, nodes, primary: Vec::new(), protection: Vec::new() };
    Plan { name, nodes, spans, connections: demands.into_iter().map(connection).collect(), groups: Table::default() }
}

/// The protected connections: as `frame` groups them, and otherwise each by itself.
pub fn groups(frame: &Plan, routes: &Routes) -> Vec<Vec<ConnectionId>> {
    let mut placed = HashSet::new();
    let given = frame.groups.values().map(|group| group.connections.clone());
    let mut groups: Vec<_> = given.chain(routes.ids().map(|id| vec![id])).collect();
    groups.iter_mut().for_each(|ids| ids.retain(|&id| !routes[id].protection.is_empty() && placed.insert(id)));
    groups.retain(|ids| !ids.is_empty());
    groups
}
