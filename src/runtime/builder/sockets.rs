//! Joins the lines of a run's ports to its sockets and mailboxes.

use super::buffers::Sizes;
use super::links::Links;
use super::placement::Placement;
use super::ports::Supplies;
use crate::base::error::Result;
use crate::base::hash;
use crate::base::notes::Notes;
use crate::base::units::Time;
use crate::frame::LineNumber;
use crate::line::Impairments;
use crate::line::udp::{self, Envelope, InFlight, Incoming, Mailbox, Neighbour, Outgoing, Shared, Transceiver, Way};
use crate::plan::{Duplex, Plan, Tree};
use crate::runtime::schedule::arrival::ArrivalJob;
use crate::scenario::Setup;

/// The transceiver of each worker, with no lines yet.
pub fn transceivers(
    plan: &Plan,
    setup: &Setup,
    placement: &Placement,
    links: &Links,
    notes: Notes,
) -> Result<Vec<Transceiver>> {
    let mailboxes = mailbox_sizes(plan, setup, placement).into_iter().map(Mailbox::new).collect::<Result<_>>()?;
    let shared = Shared {
        envelope: envelope(plan, setup),
        payload: setup.payload,
        period: setup.timing.period,
        mailboxes,
        notes,
    };
    let mut transceivers: Vec<_> = (0..placement.workers).map(|worker| Transceiver::new(&shared, worker)).collect();
    for shared in links.links.values() {
        transceivers[shared.reader.0].read_from(&shared.link);
    }
    for listener in &links.listeners {
        transceivers[0].listen_on(listener);
    }
    Ok(transceivers)
}

/// Gives the two lines of `arm` to the transceiver of the worker that runs its port.
pub fn add_arm(sizes: Sizes, arm: Duplex, links: &Links, supplies: &mut Supplies, jobs: &mut [ArrivalJob]) {
    let Sizes { plan, setup, tree, workers, layout, .. } = sizes;
    let input = &tree.lines[arm.input];
    let output = &tree.lines[arm.output];
    let worker = workers[input.to];
    let node = &plan.nodes[tree.node(plan, output.to)].name;
    let is_remote = !setup.runs(plan, tree, output.to);
    let ends = links.ends(tree, arm);
    let line = LineNumber(input.number);
    let arena = supplies.arena_of(sizes, input.to);
    let in_flight = InFlight::new(line, layout, sizes.in_flight(input), sizes.window(input.to), arena);
    // A line with both its ports here is captured once, as it is sent.
    let mut probes = |number| supplies.io.probes.remove(&number).unwrap_or_default();

    let incoming = Incoming {
        line,
        sender: ends.map(|[_, neighbour]| neighbour),
        node: node.clone(),
        is_remote,
        in_flight,
        delay: input.delay,
        due: setup.port_settings().sockets.map_or(input.due.age, |timers| timers.closes(input)),
        probes: if is_remote { probes(input.number) } else { Vec::new() },
    };
    // A node's workers may share a link, and the kernel gives what comes for an unconnected one to any socket of
    // its address. So each of the others must know where to pass a frame on.
    if let Some(ends) = ends.filter(|_| setup.site.is_some()) {
        for (_, job) in jobs.iter_mut().enumerate().filter(|&(other, _)| other != worker.0) {
            job.transceiver().forward(line, ends, worker.0);
        }
    }

    let transceiver = jobs[worker.0].transceiver();
    let outgoing = Outgoing {
        line: LineNumber(output.number),
        way: match ends {
            Some(ends) => transceiver.way_over(&links.links[&ends].link, node),
            None => Way::Mailbox(workers[output.to].0),
        },
        is_loop: !is_remote && workers[output.to] == worker,
        header_len: layout.header_len(),
        impairments: Impairments::new(plan, output, &setup.faults, setup.timing.period, setup.seed),
        delay: output.delay,
        slack: output.due.age - output.sent.age - output.delay,
        closes: output.due.age + setup.allowance(),
        probes: probes(output.number),
    };
    transceiver.add_arm(incoming, outgoing, if is_remote { Neighbour::UNKNOWN } else { Neighbour::KNOWN });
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
