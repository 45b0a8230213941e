//! The part of wiring for trees whose protection lines run from adder to adder.

use super::Wiring;
use crate::plan::tree::{
    Coding, Duplex, EndConfig, Gets, LineIndex, PortIndex, Role, SumConfig, SumOutput, Term, Tree,
};
use crate::plan::{GroupId, NodeId};

/// The ports of a tree that is being built. All its ends must be there before the first adder.
#[derive(Default)]
pub struct Ports {
    pub ends: Vec<EndConfig>,
    adders: Vec<NodeId>,
}

impl Ports {
    /// The index that the next port will get.
    pub fn next(&self) -> PortIndex {
        PortIndex((self.ends.len() + self.adders.len()) as u32)
    }

    pub fn add_adder(&mut self, node: NodeId) -> PortIndex {
        let port = self.next();
        self.adders.push(node);
        port
    }
}

impl Wiring<'_> {
    /// Makes a tree of `ports` and the lines that have been added between them.
    pub(super) fn finish_with_adders(&mut self, group: GroupId, coding: Coding, mut ports: Ports) -> Tree {
        let mut inputs = vec![Vec::new(); ports.next().0 as usize];
        let mut outputs = inputs.clone();
        for (line, config) in self.lines.iter() {
            inputs[config.to.0 as usize].push(line);
            outputs[config.from.0 as usize].push(line);
        }
        for (port, end) in ports.ends.iter_mut().enumerate() {
            let protection = |lines: &[LineIndex]| lines.iter().copied().find(|&line| !self.lines[line].is_primary);
            let (input, output) = (protection(&inputs[port]), protection(&outputs[port]));
            end.protection = input.or(output).zip(output.or(input)).map(|(input, output)| Duplex { input, output });
            end.gets = if coding == Coding::ExtendedDiversity { Gets::Halves } else { Gets::Total };
            end.parity = match end.role {
                _ if output.is_none() => &[],
                Role::TwoWay => &[Term::Own, Term::Peer],
                Role::Source => &[Term::Own],
                Role::Destination => &[Term::Peer],
            };
        }
        let adder = |(&node, port): (&NodeId, usize)| SumConfig {
            node,
            inputs: inputs[port].clone(),
            outputs: outputs[port].iter().map(|&line| SumOutput { line, omits: None }).collect(),
        };
        let sums = ports.adders.iter().zip(ports.ends.len()..).map(adder).collect();
        self.finish(Some(group), coding, ports.ends, sums)
    }
}
