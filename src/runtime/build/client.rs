//! What stands beside each end: its client, and the judge of its tree.

use std::sync::Arc;

use super::external::ExternalIo;
use crate::base::units::Time;
use crate::client::{Noise, Pattern, Sink, Source};
use crate::judge::{Conditions, Judge};
use crate::plan::{FlowId, Plan, PortIndex, Side, Tree};
use crate::runtime::STALL;
use crate::runtime::monitor::EndMonitor;
use crate::runtime::schedule::Client;
use crate::scenario::{ClockKind, Setup};

/// Makes the clients of one tree.
pub struct Clients<'a> {
    setup: &'a Setup,
    tree: &'a Tree,
    noise: &'a Arc<Noise>,
    /// A node's faults are real and have no list, so it has no judge.
    judge: Option<Arc<Judge>>,
}

impl<'a> Clients<'a> {
    pub fn new(plan: &Plan, setup: &'a Setup, tree: &'a Tree, noise: &'a Arc<Noise>) -> Self {
        Self { setup, tree, noise, judge: setup.site.is_none().then(|| Arc::new(judge(plan, setup, tree))) }
    }

    /// The client of the end at `port`.
    pub fn of(&self, port: PortIndex, io: &mut ExternalIo) -> Client {
        let setup = self.setup;
        let config = &self.tree.ends[port.0 as usize];
        let sends = config.sends;
        let latency = setup.delivery_age(self.tree, config);
        let source = source(setup, self.noise, sends, io);
        let sink = sink(setup, self.noise, sends.reversed(), latency, io);
        Client { source, monitor: EndMonitor::new(sink, self.judge.clone(), io.live_counts.remove(&sends), port) }
    }
}

/// The client that sends `flow`.
pub fn source(setup: &Setup, noise: &Arc<Noise>, flow: FlowId, io: &mut ExternalIo) -> Source {
    match io.packers.remove(&flow) {
        Some(packer) => Source::Packets(Box::new(packer)),
        None => Source::Pattern(Pattern::new(noise, flow.number(), setup.pattern_kernel())),
    }
}

/// The client that receives `flow`, and expects each round a `latency` after it starts.
pub fn sink(setup: &Setup, noise: &Arc<Noise>, flow: FlowId, latency: Time, io: &mut ExternalIo) -> Sink {
    // On the real clock every delivery is a little off its time.
    let unremarkable = if setup.clock == ClockKind::Real { STALL.into() } else { Time::ZERO };
    let expected = Pattern::new(noise, flow.number(), setup.pattern_kernel());
    let sink = Sink::new(expected, setup.timing.period, &setup.rounds, latency, setup.window_rounds, unremarkable);
    let sink = sink.unpacking(io.unpackers.remove(&flow.reversed()));
    if setup.udp.is_some() { sink.keeping_latencies() } else { sink }
}

/// The judge is told which connections share the tree, and the user's settings. It works out all else for itself.
fn judge(plan: &Plan, setup: &Setup, tree: &Tree) -> Judge {
    let a_ends = tree.ends.iter().filter(|end| end.sends.from == Side::A);
    let connections: Vec<_> = a_ends.map(|end| end.sends.connection).collect();
    let conditions = Conditions {
        period: setup.timing.period,
        first_round: setup.rounds.start,
        jitter_margin: setup.jitter_margin,
        allowance: setup.allowance(),
        mute: setup.timing.mute,
        hold_off: setup.timing.hold_off,
        wait_to_restore: setup.timing.wait_to_restore,
        damps_flaps: setup.timing.damps_flaps,
    };
    Judge::new(plan, &connections, tree.group.map(|group| plan.groups[group].rule), &setup.faults, conditions)
}
