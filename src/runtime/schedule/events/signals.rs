//! The switches of a run and all that moves them: changes of light, messages and timers, in the order of their instants.

use crate::base::queue::Queue;
use crate::base::units::Time;
use crate::line::{Fibres, LightChange};
use crate::plan::{Hop, NodeId, Plan, SectionId, Side, SpanId, Table};
use crate::port::switch::{Input, Output, Path, StopIndex, Switch};

/// One side of a section.
pub struct SectionEnd {
    pub node: NodeId,
    /// Its stop in that node's switch, if the section is protected.
    pub stop: Option<StopIndex>,
    /// The primary from here to the other side.
    pub outgoing: Vec<Hop>,
    /// The position of the flow whose receiving client is here. If there is none, the next section begins here.
    pub delivers: Option<usize>,
    /// If it resends, the length of the delay line that feeds its backup.
    pub resends_after: Option<Time>,
    /// How many faults are keeping the light of the primary from it.
    pub outages: u32,
}

enum Signal {
    Light(SectionId, Side, LightChange),
    Message(NodeId, Input),
    Timer(NodeId),
}

pub struct Signals {
    pub fibres: Fibres,
    pub switches: Table<NodeId, Switch>,
    pub sections: Table<SectionId, [SectionEnd; 2]>,
    /// No frame is left to ask a switch how it was set before this instant.
    pub frames_from: Time,
    span_nodes: Table<SpanId, [NodeId; 2]>,
    queue: Queue<Signal>,
    outputs: Vec<Output>,
    /// Counts the messages put on a fibre, so that a random fault draws anew for each.
    messages_carried: u64,
}

impl Signals {
    pub fn new(
        plan: &Plan,
        fibres: Fibres,
        switches: Table<NodeId, Switch>,
        sections: Table<SectionId, [SectionEnd; 2]>,
    ) -> Self {
        let mut queue = Queue::default();
        for (id, ends) in sections.iter() {
            for side in Side::BOTH.into_iter().filter(|&side| ends[side].stop.is_some()) {
                for change in fibres.losses_of_light(&ends[side.other()].outgoing) {
                    queue.push(change.at, Signal::Light(id, side, change));
                }
            }
        }
        let span_nodes = plan.spans.values().map(|span| span.nodes).collect();
        let frames_from = Time::ZERO;
        Self { fibres, switches, sections, frames_from, span_nodes, queue, outputs: Vec::new(), messages_carried: 0 }
    }

    pub fn node_after(&self, hop: Hop) -> NodeId {
        self.span_nodes[hop.span][hop.towards]
    }

    /// Lets at most `most` signals happen that are due by `instant`. Returns when the next is due.
    #[inline]
    pub fn run_through(&mut self, instant: Time, most: usize) -> Time {
        for _ in 0..most {
            let Some((now, signal)) = self.queue.pop_due(instant) else { break };
            match signal {
                Signal::Light(section, side, change) => self.change_light(section, side, change),
                Signal::Message(node, message) => self.poll(node, Some(message), now),
                Signal::Timer(node) => self.poll(node, None, now),
            }
        }
        self.queue.next_due()
    }

    fn change_light(&mut self, section: SectionId, side: Side, change: LightChange) {
        if let Some(next) = change.next() {
            self.queue.push(next.at, Signal::Light(section, side, next));
        }
        let end = &mut self.sections[section][side];
        let was_dark = end.outages > 0;
        end.outages = if change.goes_dark { end.outages + 1 } else { end.outages - 1 };
        let (node, is_dark) = (end.node, end.outages > 0);
        if let Some(end) = end.stop.filter(|_| is_dark != was_dark) {
            self.poll(node, Some(Input::Light { end, is_dark }), change.at);
        }
    }

    /// Has the switch at `node` take `input`, or else its next timer, and carries out what it asks.
    fn poll(&mut self, node: NodeId, input: Option<Input>, now: Time) {
        let switch = &mut self.switches[node];
        switch.forget_before(self.frames_from);
        input.into_iter().for_each(|input| switch.offer(input, now));
        let mut outputs = std::mem::take(&mut self.outputs);
        switch.poll(now, &mut outputs);
        outputs.drain(..).for_each(|output| self.carry_out(node, output, now));
        self.outputs = outputs;
    }

    fn carry_out(&mut self, node: NodeId, output: Output, now: Time) {
        let (hops, to, path, mut bytes) = match &output {
            Output::TimerSet(due) => return self.queue.push(*due, Signal::Timer(node)),
            Output::Send(hop, bytes) => (std::slice::from_ref(hop), self.node_after(*hop), Path::Backup, *bytes),
            Output::SendOnPrimary(section, side, bytes) => {
                let ends = &self.sections[*section];
                (&ends[side.other()].outgoing[..], ends[*side].node, Path::Primary, *bytes)
            }
        };
        self.messages_carried += 1;
        // The streams of frames count up from zero, and those of messages down from the top.
        if let (Some(passage), _) = self.fibres.carry(hops, now, !self.messages_carried, &mut bytes) {
            for _ in 0..=passage.duplicates {
                self.queue.push(passage.arrives, Signal::Message(to, Input::Message(path, bytes)));
            }
        }
    }
}
