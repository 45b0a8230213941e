//! Diversity coding carries each direction by itself, and every other scheme carries both together. This turns an
//! input of either kind into the other.

use std::collections::{HashMap, VecDeque};

use crate::base::error::{Error, Result};
use crate::base::units::grouped;
use crate::network::{Demand, Network, Source};
use crate::plan::{Connection, ConnectionId, MOST_CONNECTIONS, Plan, Scheme, Table};

/// What the two directions add to a connection's name.
const FORWARDS: &str = ".ab";
const BACKWARDS: &str = ".ba";

/// `source` with each two-way demand as two one-way ones: `c1` becomes `c1.ab` and `c1.ba`.
pub fn one_way(source: &Source) -> Result<Source> {
    match source {
        Source::Network(network) => {
            let demands: Vec<_> = network.demands.iter().flat_map(split_demand).collect();
            check_count(demands.len())?;
            Ok(Source::Network(Network { demands, ..network.clone() }))
        }
        Source::Routed(plan) => {
            let connections: Table<_, _> = plan.connections.values().flat_map(split_connection).collect();
            check_count(connections.len())?;
            Ok(Source::Routed(ungrouped(plan, Scheme::Diversity, connections)))
        }
    }
}

/// `source` with each one-way connection joined to one that runs the other way, whose paths are dropped. One that has no
/// such partner runs both ways by itself.
pub fn two_way(source: Source) -> Source {
    let plan = match source {
        Source::Routed(plan) if plan.scheme.is_one_way() => plan,
        // The searches time their trial groups by the scheme of their input, which must not be the one that it came with.
        Source::Routed(plan) => return Source::Routed(Plan { scheme: Scheme::Cpp, ..plan }),
        Source::Network(_) => return source,
    };
    let mut connections: Vec<Connection> = Vec::new();
    // For each source, destination and service, the places in `connections` of those that have no partner yet.
    let mut unpaired: HashMap<_, VecDeque<usize>> = HashMap::new();
    for connection in plan.connections.values() {
        let [a, b] = connection.nodes;
        if unpaired.entry(([b, a], connection.service)).or_default().pop_front().is_none() {
            unpaired.entry(([a, b], connection.service)).or_default().push_back(connections.len());
            connections.push(Connection { one_way: false, ..connection.clone() });
        }
    }
    // The names that `one_way` gave are undone only if all are such, since they might otherwise clash.
    if connections
        .iter()
        .all(|connection| connection.name.len() > FORWARDS.len() && connection.name.ends_with(FORWARDS))
    {
        for Connection { name, .. } in &mut connections {
            name.truncate(name.len() - FORWARDS.len());
        }
    }
    Source::Routed(ungrouped(&plan, Scheme::Cpp, connections.into_iter().collect()))
}

fn ungrouped(plan: &Plan, scheme: Scheme, connections: Table<ConnectionId, Connection>) -> Plan {
    Plan { scheme, connections, groups: Table::default(), cycles: Table::default(), ..plan.clone() }
}

fn split_demand(demand: &Demand) -> Vec<Demand> {
    if demand.one_way {
        return vec![demand.clone()];
    }
    let [a, b] = demand.nodes;
    let direction =
        |suffix, nodes| Demand { name: format!("{}{suffix}", demand.name), nodes, one_way: true, ..*demand };
    vec![direction(FORWARDS, [a, b]), direction(BACKWARDS, [b, a])]
}

fn split_connection(connection: &Connection) -> Vec<Connection> {
    if connection.one_way {
        return vec![connection.clone()];
    }
    connection.directions(|to| format!("{}{}", connection.name, [BACKWARDS, FORWARDS][to])).into()
}

fn check_count(connections: usize) -> Result<()> {
    if connections > MOST_CONNECTIONS {
        let count = grouped(connections as u64);
        let problem = format!("diversity coding needs {count} one-way connections, and the limit is 100,000");
        return Err(Error::new(problem).mend("give fewer demands"));
    }
    Ok(())
}
