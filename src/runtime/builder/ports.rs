//! Wires the ports of any tree to their clients and to lines of either kind.

use super::buffers::Sizes;
use super::client::Clients;
use super::external::ExternalIo;
use super::placement::Placement;
use crate::base::arena::Arena;
use crate::frame::ring::{Reader, ring};
use crate::frame::{Address, LineNumber};
use crate::line::RingLine;
use crate::plan::{LineConfig, LineIndex, PortIndex, Table};
use crate::port::{self, Outbox, Output, RingInput};
use crate::runtime::schedule::WiredPort;

/// What a run's ports are built from.
pub struct Supplies<'a> {
    pub placement: &'a Placement,
    pub arenas: &'a mut [Arena],
    pub io: &'a mut ExternalIo,
}

impl Supplies<'_> {
    /// The ports of the tree at `position` that run in this process.
    pub fn wire(&mut self, position: usize, sizes: Sizes, clients: &Clients) -> Vec<WiredPort> {
        let Sizes { plan, setup, tree, .. } = sizes;
        let settings = sizes.port_settings();
        let mut readers: Table<LineIndex, Option<Reader>> = tree.lines.values().map(|_| None).collect();
        let mut senders = Vec::new();
        for index in setup.ports_here(plan, tree) {
            let output = |line: LineIndex| {
                let config = &tree.lines[line];
                if setup.udp.is_some() {
                    return Output::to_socket(Outbox::new(tree, config, &settings, self.arena_of(sizes, index)));
                }
                let origin = Address { line: LineNumber(config.number), round: settings.first_round };
                let (writer, reader) = ring(self.arena_of(sizes, index), sizes.layout, sizes.slots(config), origin);
                readers[line] = Some(reader);
                Output::to_ring(writer, self.io.damage_log.clone())
            };
            senders.push((index, tree.outputs(index).into_iter().map(output).collect()));
        }

        let mut ports = Vec::new();
        for (index, outputs) in senders {
            // Behind sockets no line has a ring.
            let input = |(place, line): (usize, LineIndex)| {
                Some(self.ring_input(sizes, place, &tree.lines[line], readers[line].take()?))
            };
            let (rings, ring_lines) = tree.inputs(index).into_iter().enumerate().filter_map(input).unzip();
            let arena = &mut self.arenas[self.placement.arena_of(sizes.workers[index])];
            let mut port = port::new(tree, index, &settings, rings, arena, || clients.of(index, self.io));
            if let Some(end) = tree.end(index) {
                port.restart_in(sizes.restarts().lost_by(index, end.starts..end.fibre_latency).collect());
            }
            ports.push(WiredPort { tree: position, index, port, outputs, ring_lines });
        }
        ports
    }

    /// The arena for the memory that `port` writes.
    fn arena_of(&mut self, sizes: Sizes, port: PortIndex) -> &mut Arena {
        &mut self.arenas[self.placement.arena_of(sizes.workers[port])]
    }

    fn ring_input(&mut self, sizes: Sizes, place: usize, line: &LineConfig, reader: Reader) -> (RingInput, RingLine) {
        let mut input = RingInput::new(reader, self.io.damage_log.clone());
        if sizes.has_bit_errors(line) {
            input = input.with_copies(self.arena_of(sizes, line.to));
        }
        let probes = self.io.probes.remove(&line.number).unwrap_or_default();
        let mut ring_line = RingLine::new(place, line, sizes.impairments(line), probes);
        ring_line.tapes = sizes.setup.attachments.line_tapes.get(&line.number).cloned().map(Box::new);
        (input, ring_line)
    }
}
