//! Builds a plan's trees: joins their ports with lines, and works out when each line's frames are sent and due.

use petgraph::graph::NodeIndex;

use super::forest::{Forest, Vertex};
use super::tree::{Coding, Duplex, EndConfig, JunctionConfig, LineConfig, LineIndex, Moment, PortIndex, Tree};
use super::{ConnectionId, FlowId, GroupId, Hop, Plan, Side, Table};
use crate::base::units::Time;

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
            for neighbour in forest.neighbours(port) {
                let far =
                    arms.ids().zip(ports).find(|(_, port)| **port == neighbour.port).expect("it is on this tree").0;
                if near < far {
                    let [here, there] = self.duplex([near, far], neighbour.hops, false);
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
