//! Joins ports, lines and clients together for the schedules in memory.

use std::collections::BTreeMap;

use super::buffers::{Layout, layouts};
use super::client::Clients;
use super::external::ExternalIo;
use super::placement::{Placement, WorkerId};
use crate::base::units::Memory;
use crate::client::Noise;
use crate::frame::{self, LineNumber, NARROW, WIDE};
use crate::line::{self, Arena, Impairments, Tx};
use crate::plan::{LineConfig, LineIndex, Plan, PortIndex, Role, Table};
use crate::port::{Adder, Aligner, End, Junction};
use crate::runtime::schedule::last_round::LastRound;
use crate::runtime::schedule::memory::{
    Arm, Input, Lean, MemoryJob, Schedule, Timetable, TreeSteps, WiredAdder, WiredDestination, WiredEnd, WiredJunction,
    WiredPort, WiredSource,
};
use crate::scenario::{Buffers, Setup};

/// The job of each worker, with its frames in `arenas` and its clients and captures taken from `io`.
pub fn jobs(
    plan: &Plan,
    setup: &Setup,
    placement: &Placement,
    arenas: &mut [Arena],
    io: &mut ExternalIo,
) -> Vec<MemoryJob> {
    let noise = Noise::new(setup.seed, setup.payload);
    let mut trees: Vec<Vec<_>> = (0..placement.workers).map(|_| Vec::new()).collect();
    for (position, layout) in layouts(plan, setup, placement, setup.buffers).enumerate() {
        let clients = Clients::new(plan, setup, layout.tree, &noise);
        let mut builder = TreeBuilder { layout, placement, clients, arenas, io };
        let ports = if frame::is_narrow(layout.tree.ends.len() / 2) {
            builder.ports::<NARROW>()
        } else {
            builder.ports::<WIDE>()
        };

        let mut by_worker: BTreeMap<WorkerId, Vec<_>> = BTreeMap::new();
        for (port, wired) in ports {
            by_worker.entry(layout.workers[port]).or_default().push((port, wired));
        }
        let last_round = LastRound::new(setup.rounds.start);
        for (worker, ports) in by_worker {
            let neighbours = layout.neighbours(worker);
            let steps = TreeSteps::new(position, ports, neighbours, last_round.clone(), setup);
            let schedule: Box<dyn Schedule> = match setup.buffers {
                Buffers::Lean => Box::new(Lean { batch: layout.batch }),
                Buffers::Full => Box::new(Timetable::new(setup, layout.batch)),
            };
            trees[worker.0].push((steps, schedule));
        }
    }
    trees.into_iter().map(|trees| MemoryJob::new(setup, trees)).collect()
}

struct TreeBuilder<'a> {
    layout: Layout<'a>,
    clients: Clients<'a>,
    placement: &'a Placement,
    arenas: &'a mut [Arena],
    io: &'a mut ExternalIo,
}

/// The two extremities of a line, until their ports take them.
struct Unplugged<const W: usize> {
    input: Option<Input<W>>,
    output: Option<Tx>,
}

impl TreeBuilder<'_> {
    fn ports<const W: usize>(&mut self) -> Vec<(PortIndex, Box<dyn WiredPort>)> {
        let Layout { setup, tree, .. } = self.layout;
        let mut lines: Table<LineIndex, _> = tree.lines.values().map(|line| self.line::<W>(line)).collect();
        let mut ports = Vec::new();
        for port in tree.ports() {
            let take_input = |&line: &LineIndex| lines[line].input.take().expect("a line leads to one port");
            let inputs: Vec<_> = tree.inputs(port).iter().map(take_input).collect();
            let take_output = |&line: &LineIndex| lines[line].output.take().expect("a line comes from one port");
            let outputs: Vec<_> = tree.outputs(port).iter().map(take_output).collect();
            let wired: Box<dyn WiredPort> = if let Some(config) = tree.junction(port) {
                let junction = Junction::new(tree, config, setup.payload, setup.kernel);
                Box::new(WiredJunction::new(junction, tree, config, arms(inputs, outputs)))
            } else if let Some(config) = tree.adder(port) {
                let port = Adder::new(tree, config, setup.payload, setup.kernel);
                Box::new(WiredAdder { port, inputs, outputs, adds: config.adds })
            } else {
                self.end(port, inputs, outputs)
            };
            ports.push((port, wired));
        }
        ports
    }

    fn arena_of(&mut self, port: PortIndex) -> &mut Arena {
        &mut self.arenas[self.placement.arena_of(self.layout.workers[port])]
    }

    fn line<const W: usize>(&mut self, config: &LineConfig) -> Unplugged<W> {
        let Layout { plan, setup, tree, .. } = self.layout;
        let first = setup.rounds.start;
        let period = setup.timing.period;
        let shape = self.layout.ring(config);
        let impairments = Impairments::new(plan, config, &setup.faults, period, setup.seed);
        let (tx, rx) =
            line::line(self.arena_of(config.from), shape, first, config.sent.age + config.delay, impairments);
        let rx = rx.watched_by(self.io.probes.remove(&config.number).unwrap_or_default());
        let rx = rx.logging_to(self.io.damage_log.clone(), LineNumber(config.number));
        // An end can use either of its inputs until it decodes.
        let deadline = tree.end(config.to).map_or(config.due, |end| end.decodes).age;
        let aligner = Aligner::new(LineNumber(config.number), period, deadline, first, shape.slots);
        Unplugged { input: Some(Input::new(rx, aligner, first)), output: Some(tx) }
    }

    fn end<const W: usize>(
        &mut self,
        port: PortIndex,
        inputs: Vec<Input<W>>,
        mut outputs: Vec<Tx>,
    ) -> Box<dyn WiredPort> {
        let Layout { setup, tree, .. } = self.layout;
        let client = self.clients.of(port, self.io);
        let scratch = self.arena_of(port).take(Memory(setup.payload.bytes() as u64));
        let end = End::new(tree, port, &setup.end_settings());
        let period = setup.timing.period;
        match tree.ends[port.0 as usize].role {
            Role::TwoWay => {
                Box::new(WiredEnd::new(end, client, arms(inputs, outputs), scratch, period, setup.rounds.start))
            }
            Role::Source => Box::new(WiredSource::new(end, client, outputs, period)),
            Role::Destination => {
                Box::new(WiredDestination::new(end, client, inputs, outputs.pop(), scratch, period, setup.payload))
            }
        }
    }
}

/// Pairs the lines of a port that has as many in as out.
fn arms<const W: usize>(inputs: Vec<Input<W>>, outputs: Vec<Tx>) -> Vec<Arm<W>> {
    inputs.into_iter().zip(outputs).map(|(input, output)| Arm { input, output }).collect()
}
