//! 1+N on a ring: one fibre gathers the ends' parities on its way round to the hub, and the other carries the total back.
//!
//! A node with ends has two adders: one adds their parities to what has been gathered, and the other repeats the total.
//! The hub's own ends join in last, so the stretch from the hub to the first of the other ends has nothing to carry.

use super::adders::Ports;
use super::{Wiring, backwards};
use crate::plan::GroupId;
use crate::plan::tree::{Coding, PortIndex, Tree};

impl Wiring<'_> {
    /// `None` if `group` has no connections.
    pub(super) fn ring(&mut self, group: GroupId) -> Option<Tree> {
        let plan = self.plan;
        let (ring, connections) = (&plan.groups[group].ring, &plan.groups[group].connections);
        let mut ports = Ports::default();
        for &id in connections {
            let ends = self.wire_primary(id, ports.next());
            ports.ends.extend(ends);
        }
        let mut unwired: Vec<_> =
            (0..).map(PortIndex).zip(ports.ends.iter().map(|end| plan.sender(end.sends))).collect();

        // From the hub backwards. The stop that was wired last has these two adders, and `ring[..its_place]` leads to it.
        let mut later: Option<([PortIndex; 2], usize)> = None;
        for place in (1..=ring.len()).rev() {
            let node = plan.node_after(ring[place - 1]);
            let ends: Vec<_> = unwired.extract_if(.., |&mut (_, at)| at == node).collect();
            let [gather, repeat] = match later {
                None => [ports.add_adder(node); 2],
                Some(_) if ends.is_empty() => continue,
                Some(([later_gather, later_repeat], its_place)) => {
                    let adders = [ports.add_adder(node), ports.add_adder(node)];
                    self.add_line(adders[0], later_gather, ring[place..its_place].to_vec(), false);
                    self.add_line(later_repeat, adders[1], backwards(&ring[place..its_place]), false);
                    adders
                }
            };
            for (end, _) in ends {
                self.add_line(end, gather, Vec::new(), false);
                self.add_line(repeat, end, Vec::new(), false);
            }
            later = Some(([gather, repeat], place));
        }
        (!connections.is_empty()).then(|| self.finish_with_adders(group, Coding::Rooted, ports))
    }
}
