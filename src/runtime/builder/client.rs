//! What stands beside each end: its client, and the judge of its tree.

use std::sync::Arc;

use super::external::ExternalIo;
use crate::base::units::Time;
use crate::client::{Noise, Pattern, Sink, Source};
use crate::judge::{Conditions, Judge};
use crate::plan::{FlowId, Plan, PortIndex, Side, Tree};
use crate::runtime::STALL;
use crate::runtime::client::Client;
use crate::runtime::monitor::{FlowJudge, Monitor};
use crate::scenario::{ClockKind, Setup, Traffic};

/// Makes the clients of one tree.
pub struct Clients<'a> {
    plan: &'a Plan,
    setup: &'a Setup,
    tree: &'a Tree,
    noise: &'a Arc<Noise>,
    /// A node's faults are real and have no list, so it has a judge only if it is strict.
    judge: Option<Arc<Judge>>,
}

impl<'a> Clients<'a> {
    pub fn new(plan: &'a Plan, setup: &'a Setup, tree: &'a Tree, noise: &'a Arc<Noise>) -> Self {
        let is_judged = setup.is_judged && setup.site.as_ref().is_none_or(|site| site.is_strict);
        Self { plan, setup, tree, noise, judge: is_judged.then(|| Arc::new(judge(plan, setup, tree))) }
    }

    /// The client of the end at `port`.
    pub fn of(&self, port: PortIndex, io: &mut ExternalIo) -> Client {
        let config = &self.tree.ends[port.0 as usize];
        let latency = self.setup.delivery_age(self.tree, config);
        let judge = self.judge.clone().map_or(FlowJudge::None, |judge| match self.setup.site {
            Some(_) => FlowJudge::OfStrictNode(judge, port),
            None => FlowJudge::OfTree(judge, port),
        });
        let (Self { plan, setup, tree, noise, .. }, flows) = (self, [config.sends, config.sends.reversed()]);
        client((plan, setup, setup.traffic_of(tree)), noise, flows, latency, judge, io)
    }
}

/// The client that sends one flow, and receives another. It expects each round of that a `latency` after it starts.
pub fn client(
    (plan, setup, traffic): (&Plan, &Setup, Traffic),
    noise: &Arc<Noise>,
    [sends, receives]: [FlowId; 2],
    latency: Time,
    judge: FlowJudge,
    io: &mut ExternalIo,
) -> Client {
    let period = traffic.timing.period;
    let pattern = |flow: FlowId| Pattern::new(noise, plan.flow_number(flow), setup.pattern_kernel());
    let source = match io.packers.remove(&sends) {
        Some(packer) => Source::Packets(Box::new(packer)),
        None => Source::Pattern(pattern(sends)),
    };
    // On the real clock every delivery is a little off its time.
    let unremarkable = if setup.clock == ClockKind::Real { STALL.into() } else { Time::ZERO };
    let sink = Sink::new(pattern(receives), period, &traffic.rounds(), latency, traffic.window_rounds, unremarkable);
    let sink = sink.sent_at(plan.start(receives)).unpacking(io.unpackers.remove(&receives.reversed()));
    let sink = if setup.udp.is_some() { sink.keeping_latencies() } else { sink };
    let monitor = Monitor::new(sink, judge, io.live_counts.remove(&receives.reversed()));
    let mut client = Client::new(source, monitor, period, traffic.payload);
    client.starts = plan.start(sends);
    client.tape = setup.attachments.client_tapes.get(&sends).cloned();
    client
}

/// The judge is told which connections share the tree, and the user's settings. It works out all else for itself.
fn judge(plan: &Plan, setup: &Setup, tree: &Tree) -> Judge {
    let a_ends = tree.ends.iter().filter(|end| end.sends.from == Side::A);
    let connections: Vec<_> = a_ends.map(|end| end.sends.connection).collect();
    let traffic = setup.traffic_of(tree);
    let conditions = Conditions {
        period: traffic.timing.period,
        first_round: traffic.first_round,
        sync: setup.sync,
        jitter_margin: setup.jitter_margin,
        allowance: setup.allowance(),
        mute: setup.timing.mute,
        hold_off: setup.timing.hold_off,
        wait_to_restore: setup.timing.wait_to_restore,
        damps_flaps: setup.timing.damps_flaps,
    };
    Judge::new(plan, &connections, tree.group.map(|group| plan.groups[group].rule), &setup.faults, conditions)
}
