//! Joins the lines of a run's ports to its sockets and mailboxes.

use std::collections::{BTreeSet, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;

use super::external::ExternalIo;
use super::links::{Ends, Links};
use super::placement::WorkerId;
use super::wires::{Terminus, Wire};
use crate::base::arena::Arena;
use crate::base::error::Result;
use crate::base::hash;
use crate::base::notes::Notes;
use crate::base::units::Time;
use crate::frame::LineNumber;
use crate::line::Impairments;
use crate::line::udp::{
    self, Envelope, InFlight, Incoming, InputId, Mailbox, Neighbour, NodeClock, Outgoing, OutputId, Shared, Towards,
    Transceiver, Way,
};
use crate::plan::{Plan, Tree};
use crate::runtime::schedule::arrival::{ArrivalJob, Lockstep, Pace, Station};
use crate::scenario::Setup;

/// The job of each worker, while stations are being added.
pub struct Sockets<'a> {
    plan: &'a Plan,
    setup: &'a Setup,
    wires: HashMap<u32, Wire<'a>>,
    links: Links,
    pub jobs: Vec<ArrivalJob>,
}

impl<'a> Sockets<'a> {
    /// Opens the sockets that so many `workers` need for `wires`, which are all that have a port here.
    pub fn open(plan: &'a Plan, setup: &'a Setup, wires: Vec<Wire<'a>>, workers: usize, notes: Notes) -> Result<Self> {
        let links = Links::open(plan, setup, &wires, workers, &notes)?;
        let shared = Shared {
            envelope: envelope(plan, setup),
            period: setup.timing.period,
            timers: setup.socket_timers().expect("the lines are sockets"),
            mailboxes: mailbox_sizes(setup, &wires, workers).into_iter().map(Mailbox::new).collect::<Result<_>>()?,
            notes,
            node_clock: node_clock(setup).map(Arc::new),
        };
        let mut transceivers: Vec<_> = (0..workers).map(|worker| Transceiver::new(&shared, worker)).collect();
        for shared in links.links.values() {
            transceivers[shared.reader.0].read_from(&shared.link);
        }
        for listener in &links.listeners {
            transceivers[0].listen_on(listener);
        }
        let job = |(transceiver, lockstep)| {
            ArrivalJob::new(
                setup,
                transceiver,
                if setup.site.is_some() { Pace::Wall } else { Pace::Lockstep(lockstep) },
            )
        };
        let jobs = transceivers.into_iter().zip(Lockstep::all(neighbours(&wires, workers), setup.origin())).map(job);
        let jobs = jobs.collect();
        Ok(Self { plan, setup, wires: wires.into_iter().map(|wire| (wire.number.0, wire)).collect(), links, jobs })
    }

    /// Gives `station` to `worker`, with the lines of these numbers. The fibres that lead to it lie in the `arena`.
    pub fn add(
        &mut self,
        worker: WorkerId,
        station: Box<dyn Station>,
        [inputs, outputs]: [Vec<u32>; 2],
        arena: &mut Arena,
        io: &mut ExternalIo,
    ) {
        let outputs: Vec<_> = outputs.into_iter().map(|number| self.add_output(worker, number, io)).collect();
        let mut ids = Vec::new();
        for (place, number) in inputs.into_iter().enumerate() {
            // The two lines of each arm have the same place.
            let twin = self.wires[&number].may_be_released.then(|| outputs[place]);
            ids.push(self.add_input(worker, number, twin, arena, io));
        }
        self.jobs[worker.0].add(station, ids, outputs);
    }

    fn add_output(&mut self, worker: WorkerId, number: u32, io: &mut ExternalIo) -> OutputId {
        let Self { plan, setup, .. } = *self;
        let ends = self.links.addresses(LineNumber(number));
        let way = self.way(worker, number, Towards::Receiver, ends);
        let wire = &self.wires[&number];
        let (faults, period) = (&setup.faults, setup.timing.period);
        let outgoing = Outgoing {
            line: wire.number,
            way,
            is_loop: wire.is_loop(),
            layout: wire.layout,
            idle_code: wire.idle_code.clone(),
            impairments: Impairments::new(number, plan.crossings(wire.hops, wire.earliest), faults, period, setup.seed)
                .with_outages(wire.outages.clone()),
            timetable: wire.timetable,
            delay: plan.delay(wire.hops),
            probes: io.probes.remove(&number).unwrap_or_default(),
        };
        let neighbour =
            if wire.may_be_released && wire.to.worker.is_none() { Neighbour::UNKNOWN } else { Neighbour::KNOWN };
        let (node, address) = (&plan.nodes[wire.to.node].name, ends.map(|[_, to]| to));
        let transceiver = self.jobs[worker.0].transceiver();
        let output = transceiver.add_output(outgoing, neighbour, node, address);
        if let Some(address) = address.filter(|_| wire.to.worker.is_none()) {
            transceiver.share_timing(address, way, Some(output));
        }
        output
    }

    fn add_input(
        &mut self,
        worker: WorkerId,
        number: u32,
        twin: Option<OutputId>,
        arena: &mut Arena,
        io: &mut ExternalIo,
    ) -> InputId {
        let ends = self.links.addresses(LineNumber(number)).map(|[from, to]| [to, from]);
        let way_back = self.way(worker, number, Towards::Sender, ends);
        let wire = &self.wires[&number];
        let is_remote = wire.from.worker.is_none();
        let incoming = Incoming {
            line: wire.number,
            sender: ends.map(|[_, from]| from),
            way_back,
            node: self.plan.nodes[wire.from.node].name.clone(),
            is_remote,
            in_flight: InFlight::new(wire.number, wire.layout, wire.in_flight, wire.window, arena),
            idle_code: wire.idle_code.clone(),
            delay: self.plan.delay(wire.hops),
            due: wire.due,
            // A line with both its ports here is captured once, as it is sent.
            probes: if is_remote { io.probes.remove(&number).unwrap_or_default() } else { Vec::new() },
        };
        let transceiver = self.jobs[worker.0].transceiver();
        if let Some(address) = incoming.sender.filter(|_| is_remote) {
            transceiver.share_timing(address, way_back, twin);
        }
        transceiver.add_input(incoming, twin)
    }

    /// The way from `worker` `towards` the other end of a line, over the link with these `ends` if it has one.
    ///
    /// A node's workers may share a link, and the kernel gives what comes for an unconnected one to any socket of its
    /// address. So the other workers are also told to pass on what comes back.
    fn way(&mut self, worker: WorkerId, number: u32, towards: Towards, ends: Option<Ends>) -> Way {
        let wire = &self.wires[&number];
        let (far, back): (Terminus, _) = match towards {
            Towards::Receiver => (wire.to, Towards::Sender),
            Towards::Sender => (wire.from, Towards::Receiver),
        };
        let Some(ends): Option<[SocketAddr; 2]> = ends else {
            return Way::Mailbox(far.worker.expect("a line with no span stays within its node").0);
        };
        let node = &self.plan.nodes[far.node].name;
        if self.setup.site.is_some() {
            for (_, job) in self.jobs.iter_mut().enumerate().filter(|&(other, _)| other != worker.0) {
                job.transceiver().forward(wire.number, back, node, ends, worker.0);
            }
        }
        self.jobs[worker.0].transceiver().way_over(&self.links.links[&ends].link, node)
    }
}

fn node_clock(setup: &Setup) -> Option<NodeClock> {
    let raw_at_epoch = Time::from_picos(setup.rounds.start.0.wrapping_mul(setup.timing.period.length().picos()));
    let faults = setup.faults.on_cards().to_vec();
    Some(NodeClock::new(setup.site.as_ref()?.epoch, raw_at_epoch, faults, setup.sync, setup.allowance()))
}

/// For each worker, the others that it has a line to or from.
fn neighbours(wires: &[Wire], workers: usize) -> Vec<Vec<WorkerId>> {
    let mut neighbours = vec![BTreeSet::new(); workers];
    for (from, to) in wires.iter().filter_map(|wire| wire.from.worker.zip(wire.to.worker)).filter(|(a, b)| a != b) {
        neighbours[from.0].insert(to);
        neighbours[to.0].insert(from);
    }
    neighbours.into_iter().map(Vec::from_iter).collect()
}

/// For each worker, room for all that may be posted to it while it is stalled for an allowance.
fn mailbox_sizes(setup: &Setup, wires: &[Wire], workers: usize) -> Vec<usize> {
    let may_be_forwarded = setup.site.is_some() && workers > 1;
    let mut lines = vec![0; workers];
    for wire in wires.iter().filter(|wire| wire.hops.is_empty() || may_be_forwarded) {
        wire.to.worker.into_iter().for_each(|worker| lines[worker.0] += 1);
    }
    // A port that has had to wait sends its whole backlog at once.
    let longest_wait = setup.trees.iter().map(Tree::latency).max().unwrap_or_default() + setup.allowance();
    let batch = udp::batch(setup.payload) as usize;
    let rounds = setup.timing.period.rounds_beyond(longest_wait).min(setup.round_count()) as usize + batch;
    lines.into_iter().map(|lines| batch + lines * rounds).collect()
}

fn envelope(plan: &Plan, setup: &Setup) -> Envelope {
    let timer = |time: Option<Time>| time.unwrap_or(Time::NEVER).picos();
    // The settings on which nodes must agree.
    let settings = hash::mix_all([
        setup.rate.bps(),
        setup.allowance().picos(),
        setup.jitter_margin.picos(),
        setup.seed,
        setup.timing.mute as u64,
        timer(setup.timing.hold_off),
        timer(setup.timing.wait_to_restore),
    ]);
    Envelope { frame_bytes: setup.payload.bytes() as u32, plan: plan.digest() as u32, settings: settings as u32 }
}
