//! Builds a plan's trees: joins their ports with lines, and works out when each line's frames are sent and due.
//!
//! CPP's trees are wired here, with junctions. Those of [`diversity`] coding and its [`extended`] form, of G1+N, which are
//! [`rooted`], and of 1+N on a [`ring`] are made of [`adders`].

mod adders;
mod diversity;
mod extended;
mod ring;
mod rooted;

use std::collections::BTreeSet;

use petgraph::graph::NodeIndex;

use super::forest::{Forest, Vertex};
use super::tree::{
    Coding, Duplex, EndConfig, Gets, LineConfig, LineIndex, Moment, PortIndex, Role, SumConfig, Term, Tree,
};
use super::{ConnectionId, FlowId, GroupId, Hop, Plan, Scheme, Side, Table};
use crate::base::units::Time;

impl Tree {
    /// Every tree of the plan: the groups' in order, then the unprotected connections.
    pub fn all(plan: &Plan, jitter_margin: Time) -> Vec<Self> {
        Self::wire(plan, jitter_margin, Time::ZERO)
    }

    /// As [`Tree::all`], but each line that crosses a span is due an `allowance` later.
    ///
    /// A port cannot send until its inputs are due, so the allowances add up along a tree.
    pub fn with_allowance(plan: &Plan, jitter_margin: Time, allowance: Time) -> Vec<Self> {
        let fibre_alone = Self::all(plan, jitter_margin);
        if allowance == Time::ZERO {
            return fibre_alone;
        }
        let mut trees = Self::wire(plan, jitter_margin, allowance);
        for (tree, fibre_alone) in trees.iter_mut().zip(&fibre_alone) {
            for (line, config) in fibre_alone.lines.iter() {
                tree.lines[line].earliest = config.earliest;
            }
            for (end, config) in tree.ends.iter_mut().zip(&fibre_alone.ends) {
                end.fibre_latency = config.fibre_latency;
            }
        }
        trees
    }

    fn wire(plan: &Plan, jitter_margin: Time, allowance: Time) -> Vec<Self> {
        let next_number = plan.part.as_ref().map_or(0, |part| part.first_line);
        let mut wiring = Wiring { plan, jitter_margin, allowance, next_number, lines: Table::default() };
        let mut trees = Vec::new();
        for (id, group) in plan.groups.iter() {
            match plan.scheme {
                Scheme::Diversity => trees.extend(wiring.diversity(id)),
                Scheme::ExtendedDiversity => trees.extend(wiring.extended(id)),
                _ if !group.ring.is_empty() => trees.extend(wiring.ring(id)),
                _ => trees.extend(wiring.forest(id)),
            }
        }
        for (id, connection) in plan.connections.iter() {
            if connection.protection.is_empty() {
                trees.push(wiring.unprotected(id));
            }
        }
        trees
    }
}

/// For each port of a tree, its protection lines: one pair for an end, and three or more for a junction.
type Arms = Table<PortIndex, Vec<Duplex>>;

/// Builds one tree after another, numbering their lines through the plan.
struct Wiring<'a> {
    plan: &'a Plan,
    jitter_margin: Time,
    allowance: Time,
    next_number: u32,
    /// The lines of the tree that is being built.
    lines: Table<LineIndex, LineConfig>,
}

impl Wiring<'_> {
    fn unprotected(&mut self, connection: ConnectionId) -> Tree {
        let ends = self.wire_primary(connection, PortIndex(0)).into();
        self.finish(None, Coding::Unprotected, ends, Vec::new())
    }

    /// The trees that the protection paths of `group` form.
    fn forest(&mut self, group: GroupId) -> Vec<Tree> {
        let forest = Forest::of(self.plan, &self.plan.groups[group]);
        // Two ports are a connection alone on its tree, which has nothing to sum and so needs no root.
        let tree = |ports: Vec<NodeIndex>| match self.plan.scheme {
            Scheme::G1PlusN if ports.len() > 2 => self.rooted(group, &forest, &ports),
            _ => self.protected(group, &forest, &ports),
        };
        forest.trees().into_iter().map(tree).collect()
    }

    /// The tree of `forest` that has these `ports`, which are in the order of their [`PortIndex`].
    fn protected(&mut self, group: GroupId, forest: &Forest, ports: &[NodeIndex]) -> Tree {
        let mut ends = Vec::new();
        let mut joints = Vec::new();
        for &port in ports {
            match forest.vertex(port) {
                Vertex::End(FlowId { connection, from: Side::A }) => {
                    let next_port = PortIndex(ends.len() as u32);
                    ends.extend(self.wire_primary(connection, next_port));
                }
                // A connection's B end was made together with its A end.
                Vertex::End(_) => {}
                Vertex::Joint(node) => joints.push(node),
            }
        }
        // Alone on its tree, an end has no poison to cancel, and so need not wait for its peer's symbol.
        let (coding, parity): (_, &[Term]) = match ends.len() {
            2 => (Coding::Copies, &[Term::Own]),
            _ => (Coding::Parity(self.plan.groups[group].rule), &[Term::Own, Term::Peer]),
        };
        let arms = self.wire_protection(forest, ports);
        let (arms_of_ends, arms_of_junctions) = arms.values().as_slice().split_at(ends.len());

        let connection_of = |end: &EndConfig| &self.plan.connections[end.sends.connection];
        let working: BTreeSet<_> =
            ends.iter().flat_map(|end| &connection_of(end).primary).map(|hop| hop.span).collect();
        for (end, arms) in ends.iter_mut().zip(arms_of_ends) {
            end.protection = Some(arms[0]);
            end.parity = parity;
            end.shares_span = connection_of(end).protection.iter().any(|hop| working.contains(&hop.span));
        }
        let sums = joints.into_iter().zip(arms_of_junctions).map(|(node, arms)| SumConfig::junction(node, arms));
        let mut tree = self.finish(Some(group), coding, ends, sums.collect());
        for junction in &mut tree.sums {
            let mut arms: Vec<_> = junction.arms().collect();
            arms.sort_by_key(|arm| tree.lines[arm.input].due);
            *junction = SumConfig::junction(junction.node, &arms);
        }
        tree
    }

    /// Makes a tree of these ports and the lines that have been added between them, and works out its timetable.
    fn finish(&mut self, group: Option<GroupId>, coding: Coding, ends: Vec<EndConfig>, sums: Vec<SumConfig>) -> Tree {
        let mut tree = Tree { group, coding, ends, sums, lines: std::mem::take(&mut self.lines) };
        let mut is_timed = tree.lines.values().map(|_| false).collect();
        for line in tree.lines.ids() {
            time_line(&mut tree, line, &mut is_timed);
        }
        for end in &mut tree.ends {
            end.decodes = end.start();
            if end.role.receives() {
                end.receives = tree.lines[end.primary.input].due;
                let parity_due = end.protection.map(|lines| tree.lines[lines.input].due);
                end.decodes = parity_due.unwrap_or_default().max(end.encodes());
            }
            end.fibre_latency = end.decodes.age;
        }
        tree
    }

    /// The two ends of `connection`, as port `first` and the next, joined by its primary.
    fn wire_primary(&mut self, connection: ConnectionId, first: PortIndex) -> [EndConfig; 2] {
        let hops = self.plan.connections[connection].primary.clone();
        let lines = if self.plan.connections[connection].one_way {
            [Duplex::one_way(self.add_line(first, first.peer(), hops, true)); 2]
        } else {
            self.wire_duplex([first, first.peer()], hops, true)
        };
        Side::BOTH.map(|from| self.end(FlowId { connection, from }, lines[from]))
    }

    /// The end that `sends` a flow, with no protection and no timetable yet.
    fn end(&self, sends: FlowId, primary: Duplex) -> EndConfig {
        let connection = &self.plan.connections[sends.connection];
        let roles = if connection.one_way { [Role::Source, Role::Destination] } else { [Role::TwoWay; 2] };
        let outages_of = |hop: &Hop| 1 + self.plan.risks.claimed_of_span(hop.span).count() as u64;
        EndConfig {
            sends,
            flow_numbers: [sends, sends.reversed()].map(|flow| self.plan.flow_number(flow)),
            role: roles[sends.from],
            primary,
            protection: None,
            parity: &[],
            gets: Gets::Others,
            single_outages: connection.protection.iter().map(outages_of).sum(),
            max_latency: connection.service.max_latency,
            shares_span: false,
            starts: connection.start(sends.from),
            peer_starts: connection.start(sends.from.other()),
            primary_delay: self.plan.delay(&connection.primary),
            receives: Moment::default(),
            decodes: Moment::default(),
            fibre_latency: Time::ZERO,
        }
    }

    /// Joins each of `ports` to its neighbours in `forest`.
    fn wire_protection(&mut self, forest: &Forest, ports: &[NodeIndex]) -> Arms {
        let mut arms: Arms = ports.iter().map(|_| Vec::new()).collect();
        for (near, &port) in arms.ids().zip(ports) {
            for neighbour in forest.neighbours(port) {
                let position = ports.iter().position(|&port| port == neighbour.port).expect("it is on this tree");
                let far = PortIndex(position as u32);
                // Two neighbours each find the other, and only the first of them wires the pair.
                if near < far {
                    let [at_near, at_far] = self.wire_duplex([near, far], neighbour.hops, false);
                    arms[near].push(at_near);
                    arms[far].push(at_far);
                }
            }
        }
        arms
    }

    /// Adds a line each way over `hops`, and returns the pair as `near` sees it and as `far` does.
    fn wire_duplex(&mut self, [near, far]: [PortIndex; 2], hops: Vec<Hop>, is_primary: bool) -> [Duplex; 2] {
        let return_hops = backwards(&hops);
        let out = self.add_line(near, far, hops, is_primary);
        let back = self.add_line(far, near, return_hops, is_primary);
        [Duplex { input: back, output: out }, Duplex { input: out, output: back }]
    }

    /// Adds a line, timed as if it were sent at the start of a round. [`time_line`] then moves it.
    fn add_line(&mut self, from: PortIndex, to: PortIndex, hops: Vec<Hop>, is_primary: bool) -> LineIndex {
        let delay = self.plan.delay(&hops);
        let allowance = if hops.is_empty() { Time::ZERO } else { self.allowance };
        let due = Moment { age: delay + self.jitter_margin * hops.len() as u64 + allowance, depth: 1 };
        let number = self.next_number;
        self.next_number += 1;
        self.lines.push(LineConfig {
            number,
            from,
            to,
            is_primary,
            hops,
            sent: Moment::default(),
            earliest: Time::ZERO,
            delay,
            due,
        })
    }
}

/// The same path from its other end.
pub(super) fn backwards(hops: &[Hop]) -> Vec<Hop> {
    hops.iter().rev().map(|hop| hop.reversed()).collect()
}

/// When `line` is due. The first call for a line times it, and before it every line that it waits on. A line is sent as
/// soon as all that goes into it is due.
fn time_line(tree: &mut Tree, line: LineIndex, is_timed: &mut Table<LineIndex, bool>) -> Moment {
    if !std::mem::replace(&mut is_timed[line], true) {
        let (has_own, terms) = tree.terms(line);
        let own = tree.end(tree.lines[line].from).filter(|_| has_own).map(EndConfig::start);
        let sent = terms.into_iter().map(|term| time_line(tree, term, is_timed)).chain(own).max().unwrap_or_default();
        let config = &mut tree.lines[line];
        config.sent = sent;
        config.earliest = sent.age;
        config.due = Moment { age: sent.age + config.due.age, depth: sent.depth + 1 };
    }
    tree.lines[line].due
}
