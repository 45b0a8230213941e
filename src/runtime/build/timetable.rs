//! Start-up: plugs ports, lines and clients together.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::units::{Memory, Time};
use crate::client::{Noise, Pattern, Sink, Source};
use crate::frame::{self, LineNumber, NARROW, WIDE};
use crate::judge::Judge;
use crate::line::{self, Arena, Impairments, Shape, Tx, udp};
use crate::plan::{Duplex, FlowId, LineConfig, LineIndex, Plan, PortIndex, Table};
use crate::port::{Aligner, End, Junction};
use crate::runtime::build::buffers::{Layout, Rings, layouts};
use crate::runtime::build::external::Plugs;
use crate::runtime::build::placement::{Placement, WorkerId};
use crate::runtime::monitor::Witness;
use crate::runtime::schedule::timetable::tree::{Crew, Gate};
use crate::runtime::schedule::timetable::{EndStation, Input, JunctionStation, Station};
use crate::scenario::{ClockKind, Setup};

/// The crews of each worker, with their frames in `arena` and joined to `plugs`.
pub fn assemble(
    plan: &Plan,
    setup: &Setup,
    placement: &Placement,
    arena: &mut Arena,
    plugs: &mut Plugs,
) -> Vec<Vec<Crew>> {
    let noise = Noise::new(setup.seed, setup.payload);
    let mut workers: Vec<Vec<Crew>> = (0..placement.workers).map(|_| Vec::new()).collect();
    for (position, layout) in layouts(plan, setup, placement).enumerate() {
        let builder = Builder { layout, position, noise: &noise, arena, plugs };
        builder.crews().for_each(|(worker, crew)| workers[worker.0].push(crew));
    }
    workers
}

/// Builds one tree's stations.
struct Builder<'a> {
    layout: Layout<'a>,
    position: usize,
    noise: &'a Arc<Noise>,
    arena: &'a mut Arena,
    plugs: &'a mut Plugs,
}

impl Builder<'_> {
    fn crews(mut self) -> impl Iterator<Item = (WorkerId, Crew)> {
        let all = if frame::is_narrow(self.layout.tree.ends.len() / 2) {
            self.stations::<NARROW>()
        } else {
            self.stations::<WIDE>()
        };
        let Self { layout, position, .. } = self;
        let mut stations: BTreeMap<WorkerId, Vec<_>> = BTreeMap::new();
        all.into_iter()
            .for_each(|(port, station)| stations.entry(layout.workers[port]).or_default().push((port, station)));
        let gate = Gate::new(layout.setup.rounds.start);
        stations.into_iter().map(move |(worker, stations)| {
            (worker, Crew::new(position, stations, layout.neighbours(worker), gate.clone(), layout.setup, layout.batch))
        })
    }

    fn stations<const W: usize>(&mut self) -> Vec<(PortIndex, Box<dyn Station>)> {
        let Layout { plan, setup, tree, .. } = self.layout;
        let mut lines: Table<LineIndex, _> = tree.lines.values().map(|line| self.line::<W>(line)).collect();
        let mut plug =
            |arm: &Duplex| lines[arm.input].0.take().zip(lines[arm.output].1.take()).expect("a line joins two ports");
        let judge =
            || Arc::new(Judge::new(plan, tree, &setup.timing, &setup.faults, setup.jitter_margin, setup.rounds.start));
        let judge = setup.site.is_none().then(judge);
        let station = |port| -> (_, Box<dyn Station>) {
            let lines = tree.arms(port).iter().map(&mut plug).collect();
            let Some(config) = tree.junction(port) else {
                return (port, Box::new(self.end(port, judge.clone(), lines)));
            };
            let junction = Junction::new(tree, config, setup.payload, setup.kernel);
            (port, Box::new(JunctionStation::new(junction, tree, config, lines)))
        };
        tree.ports().filter(|&port| setup.runs(plan, tree, port)).map(station).collect()
    }

    /// The extremities of a line, as far as they are in this process.
    fn line<const W: usize>(&mut self, config: &LineConfig) -> (Option<Input<W>>, Option<Tx>) {
        let Layout { plan, setup, tree, workers, .. } = self.layout;
        let (first, period, age) = (setup.rounds.start, setup.timing.period, config.sent.age + config.delay);
        let (Rings { outgoing, incoming }, route) =
            (self.layout.rings(config), self.plugs.routes.get(&config.number).copied());
        let mut probes = self.plugs.probes.remove(&config.number).unwrap_or_default();

        let (mut tx, mut rx) = (None, None);
        if let Some(shape) = outgoing {
            let impairments = Impairments::new(plan, config, &setup.faults, period, setup.seed);
            let (near, far) = line::line(self.arena, shape, first, age, impairments);
            let far = far.watched_by(std::mem::take(&mut probes));
            tx = Some(near);
            match route {
                Some(ends) => {
                    self.plugs.wires[workers[config.from].0].carry_out(self.position, ends, far, first, config.due.age)
                }
                None => rx = Some((far, shape)),
            }
        }
        if let Some((shape, [sender, _])) = incoming.zip(route) {
            let (ring, far) = line::line(self.arena, shape, first, age, Impairments::none(period));
            let name = plan.nodes[tree.node(plan, config.from)].name.clone();
            let source = udp::Source { number: config.number, sender, name, ring, period, due: config.due.age };
            self.plugs.wires[workers[config.to].0].carry_in(self.position, source);
            rx = Some((far.fed_by_socket().watched_by(probes), shape));
        }
        // An end can use either of its inputs until it decodes.
        let deadline = tree.end(config.to).map_or(config.due, |end| end.decodes).age;
        let aligner = |shape: Shape| Aligner::new(LineNumber(config.number), period, deadline, first, shape.slots);
        (rx.map(|(rx, shape)| Input::new(rx, aligner(shape), first)), tx)
    }

    fn end<const W: usize>(
        &mut self,
        port: PortIndex,
        judge: Option<Arc<Judge>>,
        lines: Vec<(Input<W>, Tx)>,
    ) -> EndStation<W> {
        let Layout { setup, tree, .. } = self.layout;
        let config = &tree.ends[port.0 as usize];
        let pattern = |flow: FlowId| Pattern::new(self.noise, flow.number(), setup.kernel);
        let (period, delivers) = (setup.timing.period, setup.delivery.moment(config).age);
        // On the real clock every delivery is a little off its time.
        let unremarkable = if setup.clock == ClockKind::Real { crate::runtime::STALL.into() } else { Time::ZERO };
        let sink = Sink::new(
            pattern(config.sends.reversed()),
            period,
            &setup.rounds,
            delivers,
            setup.window_rounds,
            unremarkable,
        );
        let sink = sink.unpacking(self.plugs.unpackers.remove(&config.sends));
        let source = match self.plugs.packers.remove(&config.sends) {
            Some(packer) => Source::Packets(Box::new(packer)),
            None => Source::Pattern(pattern(config.sends)),
        };
        let witness = Witness::new(sink, judge, self.plugs.lamps.remove(&config.sends), port);
        let end = End::new(tree, port, &setup.timing, setup.round_count(), setup.kernel);
        let scratch = self.arena.take(Memory(setup.payload.bytes() as u64));
        EndStation::new(end, config, tree.coding, setup, (source, witness), scratch, lines)
    }
}
