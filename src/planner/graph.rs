//! The network as the searches see it: whole-number costs, each node's exits, and sets of spans.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Sub, SubAssign};

use crate::base::units::Km;
use crate::plan::{Hop, NodeId, Plan, Scheme, Side, SpanId, Table};

/// Capacity, as centimetres of fibre times the wavelengths used on it.
///
/// Whole numbers add up alike on every host, so a seed always gives the same plan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cost(pub i64);

impl Cost {
    pub const ZERO: Self = Self(0);
    /// More than any plan costs, with room to add to it.
    pub const UNBOUNDED: Self = Self(i64::MAX / 4);
    const PER_KM: f64 = 1e5;

    /// Never zero, so that no path wanders over spans of 0 km.
    fn of(length: Km) -> Self {
        Self(((length.0 * Self::PER_KM).round() as i64).max(1))
    }

    pub fn km(self) -> Km {
        Km(self.0 as f64 / Self::PER_KM)
    }
}

impl Add for Cost {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Cost {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl SubAssign for Cost {
    fn sub_assign(&mut self, other: Self) {
        self.0 -= other.0;
    }
}

impl Sum for Cost {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::ZERO, Add::add)
    }
}

/// A way out of a node: one fibre, the node that it leads to, and its length.
#[derive(Clone, Copy)]
pub struct Exit {
    pub hop: Hop,
    pub to: NodeId,
    pub cost: Cost,
}

pub struct Graph {
    /// The nodes and spans, with no connections.
    pub network: Plan,
    pub costs: Table<SpanId, Cost>,
    pub exits: Table<NodeId, Vec<Exit>>,
}

impl Graph {
    pub fn of(plan: &Plan) -> Self {
        let costs: Table<_, _> = plan.spans.values().map(|span| Cost::of(span.length)).collect();
        let mut exits: Table<NodeId, Vec<_>> = plan.nodes.values().map(|_| Vec::new()).collect();
        for (id, span) in plan.spans.iter() {
            for towards in Side::BOTH {
                let exit = Exit { hop: Hop { span: id, towards }, to: span.nodes[towards], cost: costs[id] };
                exits[span.nodes[towards.other()]].push(exit);
            }
        }
        let network = Plan {
            scheme: Scheme::Cpp,
            connections: Table::default(),
            groups: Table::default(),
            cycles: Table::default(),
            ..plan.clone()
        };
        Self { network, costs, exits }
    }

    pub fn cost(&self, path: &[Hop]) -> Cost {
        path.iter().map(|hop| self.costs[hop.span]).sum()
    }

    /// Whether `hops` end where they begin.
    pub fn is_ring(&self, hops: &[Hop]) -> bool {
        hops.first().zip(hops.last()).is_some_and(|(&first, &last)| self.origin(first) == self.network.node_after(last))
    }

    /// The node that `hop` leaves.
    pub fn origin(&self, hop: Hop) -> NodeId {
        self.network.spans[hop.span].nodes[hop.towards.other()]
    }
}

/// A set of spans that is emptied in constant time, however large the network.
///
/// A span is in the set if its stamp is the current one, so moving on to a new stamp empties it.
pub struct SpanSet {
    stamps: Table<SpanId, u64>,
    current: u64,
}

impl SpanSet {
    pub fn new(graph: &Graph) -> Self {
        Self { stamps: graph.costs.values().map(|_| 0).collect(), current: 1 }
    }

    pub fn clear(&mut self) {
        self.current += 1;
    }

    /// Replaces its contents with the spans of `hops`.
    pub fn set<'a>(&mut self, hops: impl IntoIterator<Item = &'a Hop>) {
        self.clear();
        for hop in hops {
            self.stamps[hop.span] = self.current;
        }
    }

    pub fn extend(&mut self, spans: impl Iterator<Item = SpanId>) {
        spans.for_each(|span| self.stamps[span] = self.current);
    }

    /// Returns whether `span` is new to it.
    pub fn insert(&mut self, span: SpanId) -> bool {
        let is_new = !self.has(span);
        self.stamps[span] = self.current;
        is_new
    }

    pub fn has(&self, span: SpanId) -> bool {
        self.stamps[span] == self.current
    }

    pub fn intersects(&self, path: &[Hop]) -> bool {
        path.iter().any(|hop| self.has(hop.span))
    }
}
