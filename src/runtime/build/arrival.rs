//! Joins ports, sockets and clients together for the arrival schedule.

use super::client::Clients;
use super::external::ExternalIo;
use super::links::Links;
use super::placement::{Placement, WorkerId};
use crate::base::error::Result;
use crate::base::hash;
use crate::base::notes::Notes;
use crate::base::units::Time;
use crate::client::Noise;
use crate::frame::{self, LineNumber, NARROW, WIDE};
use crate::line::udp::{self, Envelope, Incoming, Mailbox, Neighbour, Outgoing, Shared, Transceiver, Way};
use crate::line::{Arena, Impairments};
use crate::plan::{Duplex, Plan, PortIndex, Table, Tree};
use crate::port::arrival::{ArrivalEnd, ArrivalJunction, Settings};
use crate::runtime::schedule::arrival::{AnyPort, ArrivalJob, EndWithClient};
use crate::runtime::schedule::last_round::LastRound;
use crate::scenario::Setup;

/// The job of each worker, with its frames in `arenas` and its clients and captures taken from `io`.
pub fn jobs(
    plan: &Plan,
    setup: &Setup,
    placement: &Placement,
    links: &Links,
    arenas: &mut [Arena],
    io: &mut ExternalIo,
    notes: Notes,
) -> Result<Vec<ArrivalJob>> {
    let udp = setup.udp.expect("links are opened only for UDP lines");
    let settings = setup.arrival_settings(udp);
    let mailboxes = mailbox_sizes(plan, setup, placement).into_iter().map(Mailbox::new).collect::<Result<_>>()?;
    let shared = Shared {
        envelope: envelope(plan, setup),
        payload: setup.payload,
        period: setup.timing.period,
        mailboxes,
        notes,
    };
    let most_arms = setup.trees.iter().flat_map(|tree| &tree.junctions).map(|it| it.arms.len()).max().unwrap_or(0);
    let job = |worker| ArrivalJob::new(setup, settings, udp.backend, Transceiver::new(&shared, worker, most_arms));
    let mut jobs: Vec<_> = (0..placement.workers).map(job).collect();
    for shared in links.links.values() {
        jobs[shared.reader.0].transceiver().read_from(&shared.link);
    }
    for listener in &links.listeners {
        jobs[0].transceiver().listen_on(listener);
    }

    let noise = Noise::new(setup.seed, setup.payload);
    for (position, (tree, workers)) in setup.trees.iter().zip(&placement.trees).enumerate() {
        let clients = Clients::new(plan, setup, tree, &noise);
        let mut builder = TreeBuilder { plan, setup, settings, tree, workers, links, clients, placement, arenas, io };
        let last_round = LastRound::new(setup.rounds.start);
        for index in setup.ports_here(plan, tree) {
            let arms = tree.arms(index);
            for &arm in &arms {
                builder.add_arm(index, arm, &mut jobs);
            }
            let is_narrow = frame::is_narrow(tree.ends.len() / 2);
            let port = if is_narrow { builder.port::<NARROW>(index) } else { builder.port::<WIDE>(index) };
            jobs[workers[index].0].add(position, &last_round, index, arms.len(), port);
        }
    }
    Ok(jobs)
}

struct TreeBuilder<'a> {
    plan: &'a Plan,
    setup: &'a Setup,
    settings: Settings,
    tree: &'a Tree,
    workers: &'a Table<PortIndex, WorkerId>,
    links: &'a Links,
    clients: Clients<'a>,
    placement: &'a Placement,
    arenas: &'a mut [Arena],
    io: &'a mut ExternalIo,
}

impl TreeBuilder<'_> {
    fn port<const W: usize>(&mut self, index: PortIndex) -> Box<dyn AnyPort> {
        let arena = &mut self.arenas[self.placement.arena_of(self.workers[index])];
        let memory = arena.take(self.settings.frame_memory(self.tree, index));
        if self.tree.junction(index).is_some() {
            return Box::new(ArrivalJunction::<W>::new(self.tree, index, &self.settings, memory));
        }
        Box::new(EndWithClient {
            end: ArrivalEnd::<W>::new(self.tree, index, &self.settings, memory),
            client: self.clients.of(index, self.io),
            arms: self.tree.arms(index).len(),
            period: self.setup.timing.period,
        })
    }

    /// Gives the two lines of `arm` to the transceiver of the worker that runs `port`.
    fn add_arm(&mut self, port: PortIndex, arm: Duplex, jobs: &mut [ArrivalJob]) {
        let Self { plan, setup, tree, workers, .. } = *self;
        let input = &tree.lines[arm.input];
        let output = &tree.lines[arm.output];
        let worker = workers[port];
        let node = &plan.nodes[tree.node(plan, output.to)].name;
        let is_remote = !setup.runs(plan, tree, output.to);
        let ends = self.links.ends(tree, arm);
        let header_len = frame::header_len_for(tree.ends.len() / 2);
        // A line with both its ports here is captured once, as it is sent.
        let mut probes = |number| self.io.probes.remove(&number).unwrap_or_default();

        let incoming = Incoming {
            line: LineNumber(input.number),
            sender: ends.map(|[_, neighbour]| neighbour),
            node: node.clone(),
            is_remote,
            frame_len: header_len + setup.payload.bytes(),
            delay: input.delay,
            due: input.due.age,
            probes: if is_remote { probes(input.number) } else { Vec::new() },
        };
        // A node's workers may share a link, and the kernel gives what comes for an unconnected one to any socket of
        // its address. So each of the others must know where to pass a frame on.
        if let Some(ends) = ends.filter(|_| setup.site.is_some()) {
            for (_, job) in jobs.iter_mut().enumerate().filter(|&(other, _)| other != worker.0) {
                job.transceiver().forward(incoming.line, ends, worker.0);
            }
        }

        let transceiver = jobs[worker.0].transceiver();
        let outgoing = Outgoing {
            line: LineNumber(output.number),
            way: match ends {
                Some(ends) => transceiver.way_over(&self.links.links[&ends].link, node),
                None => Way::Mailbox(workers[output.to].0),
            },
            is_loop: !is_remote && workers[output.to] == worker,
            header_len,
            impairments: Impairments::new(plan, output, &setup.faults, setup.timing.period, setup.seed),
            delay: output.delay,
            slack: output.due.age - output.sent.age - output.delay,
            closes: output.due.age + self.settings.allowance,
            probes: probes(output.number),
        };
        transceiver.add_arm(incoming, outgoing, if is_remote { Neighbour::UNKNOWN } else { Neighbour::KNOWN });
    }
}

/// For each worker, room for all that may be posted to it while it is stalled for an allowance.
fn mailbox_sizes(plan: &Plan, setup: &Setup, placement: &Placement) -> Vec<usize> {
    let may_be_forwarded = setup.site.is_some() && placement.workers > 1;
    let mut lines = vec![0; placement.workers];
    for (tree, workers) in setup.trees.iter().zip(&placement.trees) {
        for line in tree.lines.values().filter(|line| setup.runs(plan, tree, line.to)) {
            lines[workers[line.to].0] += usize::from(line.hops.is_empty() || may_be_forwarded);
        }
    }
    // A port that has had to wait sends its whole backlog at once.
    let longest_wait = setup.trees.iter().map(Tree::latency).max().unwrap_or_default() + setup.allowance();
    let rounds = setup.timing.period.rounds_beyond(longest_wait).min(setup.round_count()) + udp::batch(setup.payload);
    lines.into_iter().map(|lines| 1 + lines * rounds as usize).collect()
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
