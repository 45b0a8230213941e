//! Lays out a rerouting scheme over sockets: a station for each node that has a section's end or a stop of a backup.

use std::collections::BTreeMap;

use super::buffers::Needs;
use super::client;
use super::external::ExternalIo;
use super::footprint::Footprint;
use super::placement::WorkerId;
use super::sockets::Sockets;
use super::wires::{Terminus, Wire};
use crate::base::arena::Arena;
use crate::base::error::Result;
use crate::base::units::{Memory, Time};
use crate::client::Noise;
use crate::frame::{IdleCode, Layout, LineNumber};
use crate::judge::ReroutingJudge;
use crate::plan::{FlowId, NodeId, Plan, Side, Stop, SwitchLine, SwitchTimes};
use crate::port::switch::Switch;
use crate::port::switch::node::{EndConfig, SwitchNode};
use crate::runtime::client::Client;
use crate::runtime::monitor::FlowJudge;
use crate::runtime::schedule::last_round::LastRound;
use crate::scenario::{Rerouting, Setup};

/// The switches answer each other at any instant, so one worker runs all those of a process.
const WORKER: WorkerId = WorkerId(0);

/// One node's switch and its ends, while they are being gathered.
struct Parts {
    switch: Switch,
    ends: Vec<EndConfig<Client>>,
}

pub struct SwitchNodes<'a> {
    plan: &'a Plan,
    setup: &'a Setup,
    rerouting: &'a Rerouting,
    /// Those that have a node here.
    lines: Vec<SwitchLine>,
}

impl<'a> SwitchNodes<'a> {
    pub fn new(plan: &'a Plan, setup: &'a Setup, rerouting: &'a Rerouting) -> Self {
        let mut lines = SwitchLine::all(plan, &rerouting.sections, &rerouting.pools);
        lines.retain(|line| setup.runs_node(line.from) || setup.runs_node(line.to));
        Self { plan, setup, rerouting, lines }
    }

    /// The memory for the frames of its nodes and fibres, or a refusal if the host has too little.
    pub fn reserve(&self) -> Result<(Arena, Memory)> {
        let mut by_node = BTreeMap::new();
        for line in self.lines.iter().filter(|line| self.setup.runs_node(line.to)) {
            let own = by_node.entry(line.to).or_insert(SwitchNode::<Client>::memory(&self.setup.port_settings()));
            *own = *own + self.layout().memory(self.in_flight(line) as u64);
        }
        let arena = by_node.into_values().sum();
        let clients = self.setup.ends_here(self.plan).iter().map(|_| Needs::of_client(self.setup.traffic())).sum();
        let needs = Needs { arena, total: arena + clients };
        Footprint::of(self.plan, self.setup, 1).check(self.setup, needs.total)?;
        Ok((needs.reserve(self.setup.rate)?, needs.total))
    }

    fn layout(&self) -> Layout {
        Layout::new(1, self.setup.payload)
    }

    fn in_flight(&self, line: &SwitchLine) -> usize {
        self.setup.port_settings().frames_in_fibre(self.plan.delay(&line.hops))
    }

    pub fn wires(&self) -> Vec<Wire<'_>> {
        let deadline = self.rerouting.latency() + self.setup.allowance();
        let terminus = |node| Terminus { node, worker: self.setup.runs_node(node).then_some(WORKER) };
        let window = self.setup.timing.period.rounds_beyond(deadline).min(self.setup.round_count()) as usize;
        let wire = |line| {
            let &SwitchLine { number, ref hops, from, to, .. } = line;
            Wire {
                number: LineNumber(number),
                hops,
                from: terminus(from),
                to: terminus(to),
                layout: self.layout(),
                idle_code: IdleCode::Rerouted,
                earliest: Time::ZERO,
                timetable: None,
                outages: Vec::new(),
                due: deadline,
                in_flight: self.in_flight(line),
                window,
                may_be_released: false,
            }
        };
        self.lines.iter().map(wire).collect()
    }

    pub fn add_to(&self, sockets: &mut Sockets, arena: &mut Arena, io: &mut ExternalIo) {
        sockets.jobs[WORKER.0].begin_circle(LastRound::new(self.setup.rounds.start));
        let settings = self.setup.port_settings();
        for (node, Parts { switch, ends }) in self.parts(io) {
            let inputs: Vec<_> = self.lines.iter().filter(|line| line.to == node).collect();
            let outputs: Vec<_> = self.lines.iter().filter(|line| line.from == node).collect();
            let station =
                SwitchNode::new(switch, ends, [&inputs, &outputs], self.rerouting.latency(), &settings, arena);
            let numbers = [inputs, outputs].map(|lines| lines.iter().map(|line| line.number).collect());
            sockets.add(WORKER, Box::new(station), numbers, arena, io);
        }
    }

    fn parts(&self, io: &mut ExternalIo) -> BTreeMap<NodeId, Parts> {
        let Self { plan, setup, rerouting, .. } = *self;
        let period = setup.timing.period;
        let noise = Noise::new(setup.seed, setup.payload);
        // A node's faults are real and have no list, so it has no judge.
        let judge = setup
            .site
            .is_none()
            .then(|| ReroutingJudge::over_sockets(plan, &setup.faults, rerouting.times, period, rerouting.blur));
        let mut client = |receives: FlowId| {
            let waiting = setup.socket_timers().map_or(Time::ZERO, |timers| timers.ticks.longest_wait());
            let latency = waiting + plan.delay(&plan.connections[receives.connection].primary);
            let judge =
                judge.as_ref().map_or(FlowJudge::None, |it| FlowJudge::OfRoute(it.allowances(receives), period));
            client::client(
                (self.plan, setup, setup.traffic()),
                &noise,
                [receives.reversed(), receives],
                latency,
                judge,
                io,
            )
        };

        // The silence that makes a primary dark has lasted the detection time already.
        let times = SwitchTimes { detect: Time::ZERO, ..rerouting.times };
        let nodes = self.lines.iter().map(|line| line.to).filter(|&node| setup.runs_node(node));
        let mut parts: BTreeMap<_, _> =
            nodes.map(|node| (node, Parts { switch: Switch::new(times), ends: Vec::new() })).collect();
        for (id, section) in rerouting.sections.iter() {
            let backup_delay = section.backup.iter().map(|leg| plan.delay(&[leg.hop])).sum();
            let add_stop = |(place, stop): (usize, &Stop)| {
                Some(parts.get_mut(&stop.node)?.switch.add_stop((id, section), place, backup_delay, &rerouting.pools))
            };
            let stops: Vec<_> = section.stops.iter().enumerate().map(add_stop).collect();
            for side in Side::BOTH {
                let Some(parts) = parts.get_mut(&section.node_at(plan, side)) else { continue };
                let receives = FlowId { connection: section.connection, from: side.other() };
                parts.ends.push(EndConfig {
                    section: id,
                    side,
                    receives,
                    stop: stops.get(section.place_of(side)).copied().flatten(),
                    primary_delay: plan.delay(&section.primary),
                    client: section.has_client[side].then(|| client(receives)),
                });
            }
        }
        parts
    }
}
