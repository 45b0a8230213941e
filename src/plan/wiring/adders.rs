//! The part of wiring that G1+N and diversity coding share: trees whose protection lines run from adder to adder.

use super::Wiring;
use crate::plan::tree::{AdderConfig, Coding, Duplex, EndConfig, LineConfig, LineIndex, Moment, PortIndex, Role, Tree};
use crate::plan::{GroupId, NodeId, Table};

/// The ports of a tree that is being built. All its ends must be there before the first adder.
#[derive(Default)]
pub struct Ports {
    pub ends: Vec<EndConfig>,
    adders: Vec<AdderConfig>,
}

impl Ports {
    /// The index that the next port will get.
    pub fn next(&self) -> PortIndex {
        PortIndex((self.ends.len() + self.adders.len()) as u32)
    }

    pub fn add_adder(&mut self, node: NodeId) -> PortIndex {
        let port = self.next();
        self.adders.push(AdderConfig { node, inputs: Vec::new(), outputs: Vec::new(), adds: Moment::default() });
        port
    }

    /// Times the protection lines that leave `port`, and before them every line that they wait on. Each is sent as soon
    /// as all that goes into it is due.
    fn time(&mut self, port: PortIndex, lines: &mut Table<LineIndex, LineConfig>, is_timed: &mut [bool]) {
        if std::mem::replace(&mut is_timed[port.0 as usize], true) {
            return;
        }
        let sent = match self.ends.get(port.0 as usize) {
            // A source receives nothing, and its `receives` is the start of the round.
            Some(end) => end.receives,
            None => {
                let adder = port.0 as usize - self.ends.len();
                let mut adds = Moment::default();
                for input in self.adders[adder].inputs.clone() {
                    self.time(lines[input].from, lines, is_timed);
                    adds = adds.max(lines[input].due);
                }
                self.adders[adder].adds = adds;
                adds
            }
        };
        for line in lines.ids() {
            let line = &mut lines[line];
            if line.from == port && !line.is_primary {
                line.sent = sent;
                line.earliest = sent.age;
                line.due = Moment { age: sent.age + line.due.age, depth: sent.depth + 1 };
            }
        }
    }
}

impl Wiring<'_> {
    /// Makes a tree of `ports` and the lines that have been added between them.
    pub(super) fn finish(&mut self, group: GroupId, coding: Coding, mut ports: Ports) -> Tree {
        let mut lines = std::mem::take(&mut self.lines);
        let mut inputs = vec![Vec::new(); ports.next().0 as usize];
        let mut outputs = inputs.clone();
        for (line, config) in lines.iter().filter(|(_, config)| !config.is_primary) {
            inputs[config.to.0 as usize].push(line);
            outputs[config.from.0 as usize].push(line);
        }
        for (adder, port) in ports.adders.iter_mut().zip(ports.ends.len()..) {
            adder.inputs.clone_from(&inputs[port]);
            adder.outputs.clone_from(&outputs[port]);
        }

        let mut is_timed = vec![false; inputs.len()];
        for port in 0..ports.next().0 {
            ports.time(PortIndex(port), &mut lines, &mut is_timed);
        }
        for (port, end) in ports.ends.iter_mut().enumerate() {
            let output = outputs[port][0];
            if end.role == Role::Source {
                end.protection = Some(Duplex::one_way(output));
            } else {
                let input = inputs[port][0];
                end.protection = Some(Duplex { input, output });
                // The total waits for this end's own parity, so it is never due before the primary.
                end.decodes = lines[input].due;
                end.fibre_latency = end.decodes.age;
            }
        }
        Tree { group: Some(group), coding, ends: ports.ends, junctions: Vec::new(), adders: ports.adders, lines }
    }
}
