//! Extended diversity coding's trees: both paths of every flow go into the sums of a [`Code`].
//!
//! At the destination an adder takes in each sum and repeats it. Each end there has an adder for either half of the code:
//! the half with its primary's sum takes the place of its primary, and the other half is its protection.

use super::Wiring;
use super::adders::Ports;
use super::diversity::Feed;
use crate::plan::tree::{Coding, Duplex, LineIndex, PortIndex, Tree};
use crate::plan::{Code, ConnectionId, FlowId, GroupId, Side};

impl Wiring<'_> {
    /// The trees of `group`: one for each set of sums that its flows link.
    pub(super) fn extended(&mut self, group: GroupId) -> Vec<Tree> {
        let members = &self.plan.groups[group].connections;
        let code = self.code_of(members);
        let mut trees: Vec<(Vec<usize>, Vec<ConnectionId>)> = Vec::new();
        for (&id, &[sum, _]) in members.iter().zip(&code.flows) {
            match trees.iter_mut().find(|(sums, _)| sums.contains(&sum)) {
                Some((_, connections)) => connections.push(id),
                None => trees.push((code.linked_to(sum, None), vec![id])),
            }
        }
        trees.iter().map(|(_, connections)| self.extended_tree(group, connections)).collect()
    }

    fn code_of(&self, connections: &[ConnectionId]) -> Code {
        let connections = connections.iter().map(|&id| &self.plan.connections[id]);
        let code = Code::of(connections.map(|connection| [&connection.primary[..], &connection.protection[..]]));
        code.ok().expect("the plan keeps the rules")
    }

    fn extended_tree(&mut self, group: GroupId, connections: &[ConnectionId]) -> Tree {
        let plan = self.plan;
        let code = self.code_of(connections);
        let node = plan.connections[connections[0]].nodes[Side::B];
        let mut ports = Ports::default();
        let mut feeds = Vec::new();
        for &connection in connections {
            let (source, paths) = (ports.next(), &plan.connections[connection]);
            feeds.push(Feed { source, hops: &paths.primary, is_primary: true });
            feeds.push(Feed { source, hops: &paths.protection, is_primary: false });
            // No line has been added yet, so the ends are told their primaries below.
            let unknown = Duplex::one_way(LineIndex(0));
            ports.ends.extend(Side::BOTH.map(|from| self.end(FlowId { connection, from }, unknown)));
        }

        let arrivals: Vec<_> = code.last_hops.iter().map(|_| ports.add_adder(node)).collect();
        for (&arrival, last_hop) in arrivals.iter().zip(&code.last_hops) {
            let terms: Vec<_> = feeds.iter().copied().filter(|feed| feed.hops.last() == Some(last_hop)).collect();
            self.wire_sum(&terms, arrival, &mut ports);
        }
        for (flow, &[primary, protection]) in code.flows.iter().enumerate() {
            let destination = feeds[2 * flow].source.peer();
            for (sum, is_primary) in [(primary, true), (protection, false)] {
                let sums: Vec<_> = code.linked_to(sum, Some(flow)).into_iter().map(|sum| arrivals[sum]).collect();
                let half = match sums[..] {
                    [alone] => alone,
                    _ => self.wire_half(&sums, ports.add_adder(node)),
                };
                self.add_line(half, destination, Vec::new(), is_primary);
            }
        }
        for (line, config) in self.lines.iter().filter(|(_, config)| config.is_primary) {
            for port in [config.from, config.to] {
                ports.ends.get_mut(port.0 as usize).into_iter().for_each(|end| end.primary = Duplex::one_way(line));
            }
        }
        self.finish_with_adders(group, Coding::ExtendedDiversity, ports)
    }

    fn wire_half(&mut self, sums: &[PortIndex], adder: PortIndex) -> PortIndex {
        for &sum in sums {
            self.add_line(sum, adder, Vec::new(), false);
        }
        adder
    }
}
