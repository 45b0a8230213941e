//! Port configs: the ends, junctions and lines of each coding tree, and when each acts in a round.
//!
//! Fibre delays are fixed, so every port keeps a fixed timetable. An end encodes when its primary is due. A junction
//! sends on a line when all its other inputs are due. An end decodes when its parity is due. That is the least
//! latency that the tree allows.

use petgraph::graph::NodeIndex;

use super::forest::{Forest, Vertex};
use super::ids::ids;
use super::{ConnectionId, FlowId, GroupId, Hop, NodeId, Plan, Rule, Side, Table};
use crate::base::units::Time;

ids! {
    /// A port of one tree. Its ends come first, each connection's A then B, and then its junctions.
    PortIndex;
    /// A line of one tree.
    LineIndex;
}

impl PortIndex {
    /// The other end of the same connection.
    pub fn peer(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// A point in a round's life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    /// How long after the clients sent the round.
    pub age: Time,
    /// How many lines were crossed on the way. Over spans of 0 km this alone keeps cause before effect.
    pub depth: u32,
}

/// Ports that exchange frames: a coding tree with its connections' primaries, or one unprotected connection.
#[derive(Clone, Debug)]
pub struct Tree {
    pub group: Option<GroupId>,
    pub coding: Coding,
    pub ends: Vec<EndConfig>,
    pub junctions: Vec<JunctionConfig>,
    pub lines: Table<LineIndex, LineConfig>,
}

/// What a tree's ends send on their protection paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    Unprotected,
    /// A connection alone on its tree: plain 1+1.
    Copies,
    Parity(Rule),
}

/// The two lines between a port and a neighbour.
#[derive(Clone, Copy, Debug)]
pub struct Duplex {
    pub input: LineIndex,
    pub output: LineIndex,
}

#[derive(Clone, Debug)]
pub struct EndConfig {
    pub sends: FlowId,
    pub primary: Duplex,
    pub protection: Option<Duplex>,
    /// When the peer's symbol is due on the primary.
    pub receives: Moment,
    /// When the parity is due too. Its age is the end's hitless latency.
    pub decodes: Moment,
}

#[derive(Clone, Debug)]
pub struct JunctionConfig {
    pub node: NodeId,
    /// In the order that their inputs fall due.
    pub arms: Vec<Duplex>,
}

/// One direction of a wavelength from port to port. Between ports in one node it has no hops.
#[derive(Clone, Debug)]
pub struct LineConfig {
    /// Its number in the whole plan, which its frames carry.
    pub number: u32,
    pub from: PortIndex,
    pub to: PortIndex,
    pub is_primary: bool,
    pub hops: Vec<Hop>,
    pub sent: Moment,
    pub delay: Time,
    /// The deadline: `sent`, the delay, the jitter margin of each span, and any allowance.
    pub due: Moment,
}

impl LineConfig {
    pub fn path_name(&self) -> &'static str {
        if self.is_primary { "primary" } else { "protection" }
    }

    /// Each hop, with the age at which a round passes the middle of it. That is where faults strike.
    pub fn crossings<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = (Hop, Time)> + 'a {
        self.hops.iter().scan(self.sent.age, |entered, &hop| {
            let delay = plan.spans[hop.span].length.delay();
            *entered = *entered + delay;
            Some((hop, *entered - delay / 2))
        })
    }
}

impl Tree {
    /// Every tree of the plan: the groups' in order, then the unprotected connections.
    pub fn all(plan: &Plan, jitter_margin: Time) -> Vec<Self> {
        Self::with_allowance(plan, jitter_margin, Time::ZERO)
    }

    /// The same, with each line that crosses a span due an `allowance` later. Ports wait on one another, so it adds up.
    pub fn with_allowance(plan: &Plan, jitter_margin: Time, allowance: Time) -> Vec<Self> {
        let mut wiring = Wiring { plan, jitter_margin, allowance, next_number: 0, lines: Table::default() };
        let mut trees = Vec::new();
        for (id, group) in plan.groups.iter() {
            let forest = Forest::of(plan, group);
            trees.extend(forest.trees().iter().map(|ports| wiring.protected(id, &forest, ports)));
        }
        let bare = plan.connections.iter().filter(|(_, connection)| connection.protection.is_empty());
        trees.extend(bare.map(|(id, _)| wiring.unprotected(id)));
        trees
    }

    pub fn ports(&self) -> impl Iterator<Item = PortIndex> + use<> {
        (0..(self.ends.len() + self.junctions.len()) as u32).map(PortIndex)
    }

    /// The junction at `port`, or `None` for an end.
    pub fn junction(&self, port: PortIndex) -> Option<&JunctionConfig> {
        self.junctions.get((port.0 as usize).checked_sub(self.ends.len())?)
    }

    /// The end at `port`, or `None` for a junction.
    pub fn end(&self, port: PortIndex) -> Option<&EndConfig> {
        self.ends.get(port.0 as usize)
    }

    pub fn node(&self, plan: &Plan, port: PortIndex) -> NodeId {
        self.junction(port).map_or_else(|| plan.sender(self.ends[port.0 as usize].sends), |junction| junction.node)
    }

    /// The lines of `port`: an end's primary and protection, or a junction's arms.
    pub fn arms(&self, port: PortIndex) -> Vec<Duplex> {
        match self.end(port) {
            Some(end) => [end.primary].into_iter().chain(end.protection).collect(),
            None => self.junctions[port.0 as usize - self.ends.len()].arms.clone(),
        }
    }

    /// The largest hitless latency of its ends.
    pub fn latency(&self) -> Time {
        self.ends.iter().map(|end| end.decodes.age).max().unwrap_or_default()
    }

    /// When `port` takes its last step in a round.
    pub fn finishes(&self, port: PortIndex) -> Time {
        match self.junction(port) {
            Some(junction) => junction.arms.last().map_or(Time::ZERO, |arm| self.lines[arm.input].due.age),
            None => self.ends[port.0 as usize].decodes.age,
        }
    }

    /// When the last port has finished with a frame of `line`.
    pub fn released(&self, line: &LineConfig) -> Time {
        // An end decodes with the very frame that it sent on its primary.
        if line.is_primary { self.finishes(line.to).max(self.finishes(line.from)) } else { self.finishes(line.to) }
    }

    /// `c1@S1` for an end and `g1@A` for a junction, with a number where a node has several of one tree.
    pub fn port_name(&self, plan: &Plan, port: PortIndex) -> String {
        let (Some(junction), Some(group)) = (self.junction(port), self.group) else {
            return plan.end_name(self.ends[port.0 as usize].sends);
        };
        let name = format!("{}@{}", plan.groups[group].name, plan.nodes[junction.node].name);
        match self.junctions[..port.0 as usize - self.ends.len()]
            .iter()
            .filter(|other| other.node == junction.node)
            .count()
        {
            0 => name,
            earlier => format!("{name}#{}", earlier + 1),
        }
    }
}

/// Builds one tree after another, numbering their lines through the plan.
struct Wiring<'a> {
    plan: &'a Plan,
    jitter_margin: Time,
    allowance: Time,
    next_number: u32,
    lines: Table<LineIndex, LineConfig>,
}

impl Wiring<'_> {
    fn unprotected(&mut self, connection: ConnectionId) -> Tree {
        let ends = self.primary(connection, PortIndex(0)).into();
        Tree {
            group: None,
            coding: Coding::Unprotected,
            ends,
            junctions: Vec::new(),
            lines: std::mem::take(&mut self.lines),
        }
    }

    fn protected(&mut self, group: GroupId, forest: &Forest, ports: &[NodeIndex]) -> Tree {
        let (mut ends, mut junctions) = (Vec::new(), Vec::new());
        for &port in ports {
            match forest.vertex(port) {
                Vertex::End(FlowId { connection, from: Side::A }) => {
                    ends.extend(self.primary(connection, PortIndex(ends.len() as u32)))
                }
                Vertex::End(_) => {}
                Vertex::Joint(node) => junctions.push(JunctionConfig { node, arms: Vec::new() }),
            }
        }
        let mut arms: Table<PortIndex, Vec<Duplex>> = ports.iter().map(|_| Vec::new()).collect();
        for (near, &port) in arms.ids().zip(ports) {
            for reach in forest.reaches(port) {
                let far = arms.ids().zip(ports).find(|(_, port)| **port == reach.port).expect("it is on this tree").0;
                if near < far {
                    let [here, there] = self.duplex([near, far], reach.hops, false);
                    arms[near].push(here);
                    arms[far].push(there);
                }
            }
        }

        let coding = if ends.len() == 2 { Coding::Copies } else { Coding::Parity(self.plan.groups[group].rule) };
        let encodes: Vec<_> =
            ends.iter().map(|end| if coding == Coding::Copies { Moment::default() } else { end.receives }).collect();
        let mut timed = self.lines.values().map(|line| line.is_primary).collect();
        for arm in arms.values().flatten() {
            self.time(arm.output, &arms, &encodes, &mut timed);
        }
        let mut arms = arms.values();
        for (end, arms) in ends.iter_mut().zip(&mut arms) {
            end.protection = Some(arms[0]);
            end.decodes = end.receives.max(self.lines[arms[0].input].due);
        }
        for (junction, arms) in junctions.iter_mut().zip(arms) {
            junction.arms.clone_from(arms);
            junction.arms.sort_by_key(|arm| self.lines[arm.input].due);
        }
        Tree { group: Some(group), coding, ends, junctions, lines: std::mem::take(&mut self.lines) }
    }

    /// Sets when `line` is sent, having first done so for the lines that it waits on. Returns when it is due.
    fn time(
        &mut self,
        line: LineIndex,
        arms: &Table<PortIndex, Vec<Duplex>>,
        encodes: &[Moment],
        timed: &mut Table<LineIndex, bool>,
    ) -> Moment {
        if !std::mem::replace(&mut timed[line], true) {
            let from = self.lines[line].from;
            let others = arms[from].iter().filter(|arm| arm.output != line);
            let sent = others
                .map(|arm| self.time(arm.input, arms, encodes, timed))
                .max()
                .unwrap_or_else(|| encodes[from.0 as usize]);
            let line = &mut self.lines[line];
            line.sent = sent;
            line.due = Moment { age: sent.age + line.due.age, depth: sent.depth + 1 };
        }
        self.lines[line].due
    }

    /// The two ends of `connection`, as port `first` and the next, joined by its primary.
    fn primary(&mut self, connection: ConnectionId, first: PortIndex) -> [EndConfig; 2] {
        let lines =
            self.duplex([first, PortIndex(first.0 + 1)], self.plan.connections[connection].primary.clone(), true);
        Side::BOTH.map(|from| {
            let due = self.lines[lines[from].input].due;
            EndConfig {
                sends: FlowId { connection, from },
                primary: lines[from],
                protection: None,
                receives: due,
                decodes: due,
            }
        })
    }

    /// Lines both ways over `hops`, sent as a round starts, as each of the two ports sees them.
    fn duplex(&mut self, [near, far]: [PortIndex; 2], hops: Vec<Hop>, is_primary: bool) -> [Duplex; 2] {
        let delay: Time = hops.iter().map(|hop| self.plan.spans[hop.span].length.delay()).sum();
        let allowance = if hops.is_empty() { Time::ZERO } else { self.allowance };
        let due = Moment { age: delay + self.jitter_margin * hops.len() as u64 + allowance, depth: 1 };
        let return_hops = hops.iter().rev().map(|hop| hop.reversed()).collect();
        let [out, back] = [(near, far, hops), (far, near, return_hops)].map(|(from, to, hops)| {
            let number = self.next_number;
            self.next_number += 1;
            self.lines.push(LineConfig { number, from, to, is_primary, hops, sent: Moment::default(), delay, due })
        });
        [Duplex { input: back, output: out }, Duplex { input: out, output: back }]
    }
}
