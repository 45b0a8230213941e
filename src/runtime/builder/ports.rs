//! Wires the ports of any tree to their clients and to lines of either kind.

use super::buffers::Sizes;
use super::client::Clients;
use super::external::ExternalIo;
use super::placement::Placement;
use crate::base::arena::Arena;
use crate::frame::ring::{Reader, ring};
use crate::frame::{Address, LineNumber};
use crate::line::{Impairments, RingLine};
use crate::plan::{LineConfig, LineIndex, PortIndex, Table};
use crate::port::{self, Output, RingInput};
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
        let settings = setup.port_settings();
        let mut readers: Table<LineIndex, Option<Reader>> = tree.lines.values().map(|_| None).collect();
        let mut senders = Vec::new();
        for index in setup.ports_here(plan, tree) {
            let output = |line: LineIndex| {
                let (output, reader) = self.output(sizes, &tree.lines[line]);
                readers[line] = Some(reader);
                output
            };
            senders.push((index, tree.outputs(index).into_iter().map(output).collect()));
        }

        let mut ports = Vec::new();
        for (index, outputs) in senders {
            let mut reader_of = |line: LineIndex| readers[line].take().expect("each ring has one reader");
            // A socket empties a ring at its sender. In memory the far port reads it.
            let (mut drains, mut rings, mut ring_lines) = Default::default();
            if setup.udp.is_some() {
                drains = tree.outputs(index).into_iter().map(reader_of).collect();
            } else {
                let input = |(place, line)| self.ring_input(sizes, place, &tree.lines[line], reader_of(line));
                (rings, ring_lines) = tree.inputs(index).into_iter().enumerate().map(input).unzip();
            }
            let arena = &mut self.arenas[self.placement.arena_of(sizes.workers[index])];
            let port = port::new(tree, index, &settings, rings, arena, || clients.of(index, self.io));
            ports.push(WiredPort { tree: position, index, port, outputs, ring_lines, drains });
        }
        ports
    }

    /// The arena for the memory that `port` writes.
    pub fn arena_of(&mut self, sizes: Sizes, port: PortIndex) -> &mut Arena {
        &mut self.arenas[self.placement.arena_of(sizes.workers[port])]
    }

    fn output(&mut self, sizes: Sizes, line: &LineConfig) -> (Output, Reader) {
        let origin = Address { line: LineNumber(line.number), round: sizes.setup.rounds.start };
        let log = self.io.damage_log.clone();
        let arena = self.arena_of(sizes, line.from);
        let (writer, reader) = ring(arena, sizes.layout, sizes.slots(line), origin);
        let output = Output::new(writer, log);
        (
            if sizes.has_corrections(line) { output.with_corrections(arena, sizes.window(line.from)) } else { output },
            reader,
        )
    }

    fn ring_input(&mut self, sizes: Sizes, place: usize, line: &LineConfig, reader: Reader) -> (RingInput, RingLine) {
        let Sizes { plan, setup, .. } = sizes;
        let mut input = RingInput::new(reader, self.io.damage_log.clone());
        if sizes.has_bit_errors(line) {
            input = input.with_copies(self.arena_of(sizes, line.to));
        }
        let ring_line = RingLine {
            input: place,
            age: line.sent.age + line.delay,
            impairments: Impairments::new(plan, line, &setup.faults, setup.timing.period, setup.seed),
            probes: self.io.probes.remove(&line.number).unwrap_or_default(),
        };
        (input, ring_line)
    }
}
