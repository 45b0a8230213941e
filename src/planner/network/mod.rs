//! What the planner starts from: a network and its demands, read from a user's files.

use crate::plan::{Node, NodeId, Plan, Span, SpanId, Table};

/// Its nodes, spans and demands each have distinct names, and no span or demand joins a node to itself.
#[derive(Clone, Debug)]
pub struct Network {
    pub name: String,
    pub nodes: Table<NodeId, Node>,
    pub spans: Table<SpanId, Span>,
    pub demands: Vec<Demand>,
}

/// One bidirectional wavelength, which becomes a connection of the same name.
#[derive(Clone, Debug)]
pub struct Demand {
    pub name: String,
    pub nodes: [NodeId; 2],
}

/// What an input file held.
pub enum Source {
    Network(Network),
    /// A shared path protection solution, or a plan: connections that have their paths already.
    Routed(Plan),
}
