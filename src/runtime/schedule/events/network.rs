//! The switches of a run, and all that is under way between them: frames, messages, and changes of light.

use std::ops::Range;

use super::flow::Flow;
use super::queue::{FrameSlot, FrameStore, Queue};
use crate::base::units::{Period, Round, Time};
use crate::line::{Fibres, Passage, Shadow};
use crate::plan::{Hop, NodeId, Plan, SectionId, Side, SpanId, Table, Wavelength};
use crate::port::switch::{Exit, MessageBytes, Output, Path, StopIndex, Switch, Timer, terminal};
use crate::runtime::outcome::ReroutingOutcome;
use crate::runtime::schedule::clock::Clock;

/// One side of a section.
pub struct SectionEnd {
    pub node: NodeId,
    /// Its stop in that node's switch, if the section is protected.
    pub stop: Option<StopIndex>,
    /// The primary from here to the other side.
    pub outgoing: Vec<Hop>,
    /// The position of the flow whose receiving client is here. If there is none, the next section begins here.
    pub delivers: Option<usize>,
    /// How many faults are keeping the light of the primary from it.
    pub shadows: u32,
}

/// A frame under way.
#[derive(Clone, Copy)]
struct Travelling {
    slot: FrameSlot,
    /// The position of the flow that sent it. This only seeds its luck with faults: no switch routes by it.
    stream: u32,
    /// More than one if a fibre has duplicated it.
    copies: u32,
    /// How many spare wavelengths it has taken.
    spare_hops: u32,
}

/// Where a frame comes out of its fibre.
#[derive(Clone, Copy)]
enum Arrival {
    OnPrimary(SectionId, Side),
    OnSpare(Hop, Wavelength),
}

/// Anything but a frame that happens to a switch.
enum Signal {
    Light(SectionId, Side, Shadow),
    Message(NodeId, Path, MessageBytes),
    Timer(NodeId, Timer),
}

pub struct Network {
    fibres: Fibres,
    span_nodes: Table<SpanId, [NodeId; 2]>,
    switches: Table<NodeId, Switch>,
    sections: Table<SectionId, [SectionEnd; 2]>,
    flows: Vec<Flow>,
    period: Period,
    store: FrameStore,
    frames: Queue<(Travelling, Arrival)>,
    signals: Queue<Signal>,
    /// Light that no node takes off a ring would go round for ever. It fades after this many spans.
    most_spare_hops: u32,
    /// Counts the messages put on a fibre, so that each has its own luck.
    messages_carried: u64,
}

impl Network {
    pub fn new(
        plan: &Plan,
        fibres: Fibres,
        switches: Table<NodeId, Switch>,
        sections: Table<SectionId, [SectionEnd; 2]>,
        flows: Vec<Flow>,
        store: FrameStore,
        period: Period,
    ) -> Self {
        let mut signals = Queue::with_capacity(sections.len() * 8);
        for (id, ends) in sections.iter() {
            for side in Side::BOTH.into_iter().filter(|&side| ends[side].stop.is_some()) {
                for shadow in fibres.shadows(&ends[side.other()].outgoing) {
                    signals.push(shadow.at, Signal::Light(id, side, shadow));
                }
            }
        }
        let longest_primary = plan.connections.values().map(|connection| connection.primary.len()).max().unwrap_or(0);
        Self {
            fibres,
            span_nodes: plan.spans.values().map(|span| span.nodes).collect(),
            switches,
            sections,
            flows,
            period,
            frames: Queue::with_capacity(store.capacity()),
            store,
            signals,
            most_spare_hops: (plan.spans.len() * longest_primary) as u32,
            messages_carried: 0,
        }
    }

    #[inline]
    pub fn next_due(&self) -> Time {
        self.frames.next_due().min(self.signals.next_due())
    }

    pub fn has_frames(&self) -> bool {
        self.frames.next_due() < Time::NEVER
    }

    /// Has every client send `round`, which starts `now`. Returns how many did.
    pub fn send(&mut self, round: Round, now: Time) -> usize {
        for position in 0..self.flows.len() {
            let Flow { id, first_section, ref mut source, .. } = self.flows[position];
            let slot = self.store.take();
            terminal::seal(id, round, self.store.bytes(slot), |payload| source.fill(self.period, round, payload));
            let frame = Travelling { slot, stream: position as u32, copies: 1, spare_hops: 0 };
            self.enter(frame, first_section, id.from, now);
        }
        self.flows.len()
    }

    /// Lets the next thing happen. A switch acts before a frame of the same instant reaches it.
    #[inline]
    pub fn step(&mut self, clock: Clock) {
        let now = self.next_due();
        if self.signals.next_due() == now {
            if let Some(signal) = self.signals.pop() {
                self.signal(signal, now);
            }
        } else if let Some((frame, arrival)) = self.frames.pop() {
            self.arrive(frame, arrival, now, clock);
        }
    }

    /// Sends `frame` into a section at the side `from`, by whichever path that end has chosen.
    #[inline]
    fn enter(&mut self, frame: Travelling, section: SectionId, from: Side, now: Time) {
        let end = &self.sections[section][from];
        if let Some((hop, wavelength)) = end.stop.and_then(|stop| self.switches[end.node].bridge(stop, now)) {
            self.send_on_spare(frame, hop, wavelength, now);
            return;
        }
        let passage = self.fibres.carry(&end.outgoing, now, frame.stream.into(), self.store.bytes(frame.slot));
        self.expect(frame, passage, Arrival::OnPrimary(section, from.other()));
    }

    #[inline]
    fn send_on_spare(&mut self, frame: Travelling, hop: Hop, wavelength: Wavelength, now: Time) {
        let passage = self.fibres.carry(&[hop], now, frame.stream.into(), self.store.bytes(frame.slot));
        let frame = Travelling { spare_hops: frame.spare_hops + 1, ..frame };
        let passage = passage.filter(|_| frame.spare_hops <= self.most_spare_hops);
        self.expect(frame, passage, Arrival::OnSpare(hop, wavelength));
    }

    #[inline]
    fn expect(&mut self, frame: Travelling, passage: Option<Passage>, arrival: Arrival) {
        match passage {
            Some(passage) => {
                let copies = frame.copies.saturating_add(passage.copies - 1);
                self.frames.push(passage.arrives, (Travelling { copies, ..frame }, arrival));
            }
            None => self.store.give_back(frame.slot),
        }
    }

    #[inline]
    fn arrive(&mut self, frame: Travelling, arrival: Arrival, now: Time, clock: Clock) {
        let exit = match arrival {
            Arrival::OnPrimary(section, side) => Some(Exit::End(section, side)),
            Arrival::OnSpare(hop, wavelength) => self.switches[self.node_after(hop)].exit(hop.span, wavelength, now),
        };
        match exit {
            None => self.store.give_back(frame.slot),
            Some(Exit::Onward(hop, wavelength)) => self.send_on_spare(frame, hop, wavelength, now),
            Some(Exit::End(section, side)) => match self.sections[section][side].delivers {
                Some(flow) => {
                    for _ in 0..frame.copies {
                        self.flows[flow].receive(self.store.bytes(frame.slot), frame.spare_hops > 0, clock.stamp(now));
                    }
                    self.store.give_back(frame.slot);
                }
                None => self.enter(frame, section.next_towards(side), side.other(), now),
            },
        }
    }

    #[inline]
    fn node_after(&self, hop: Hop) -> NodeId {
        self.span_nodes[hop.span][hop.towards]
    }

    #[inline(never)]
    fn signal(&mut self, signal: Signal, now: Time) {
        let node = match signal {
            Signal::Light(section, side, shadow) => self.change_light(section, side, shadow, now),
            Signal::Message(node, path, bytes) => {
                self.switches[node].receive(&bytes, path, now);
                node
            }
            Signal::Timer(node, timer) => {
                self.switches[node].wake(timer, now);
                node
            }
        };
        while let Some(output) = self.switches[node].next_output() {
            self.carry_out(node, output, now);
        }
    }

    /// Lets a shadow fall on one side of a section, or lift. Returns the node there.
    fn change_light(&mut self, section: SectionId, side: Side, shadow: Shadow, now: Time) -> NodeId {
        if let Some(next) = shadow.next() {
            self.signals.push(next.at, Signal::Light(section, side, next));
        }
        let end = &mut self.sections[section][side];
        let was_dark = end.shadows > 0;
        end.shadows = if shadow.falls { end.shadows + 1 } else { end.shadows - 1 };
        let is_dark = end.shadows > 0;
        if let Some(stop) = end.stop.filter(|_| is_dark != was_dark) {
            self.switches[end.node].sense_light(stop, is_dark, now);
        }
        end.node
    }

    fn carry_out(&mut self, node: NodeId, output: Output, now: Time) {
        let (hops, to, path, mut bytes) = match &output {
            Output::Wake(due, timer) => {
                self.signals.push(*due, Signal::Timer(node, *timer));
                return;
            }
            Output::Send(hop, bytes) => (std::slice::from_ref(hop), self.node_after(*hop), Path::Backup, *bytes),
            Output::SendOnPrimary(section, side, bytes) => {
                let ends = &self.sections[*section];
                (&ends[side.other()].outgoing[..], ends[*side].node, Path::Primary, *bytes)
            }
        };
        self.messages_carried += 1;
        // The streams of frames count up from zero, and those of messages down from the top.
        if let Some(passage) = self.fibres.carry(hops, now, !self.messages_carried, &mut bytes) {
            for _ in 0..passage.copies {
                self.signals.push(passage.arrives, Signal::Message(to, path, bytes));
            }
        }
    }

    /// What came of it all, once the clients have sent `rounds` and no frame is under way.
    pub fn finish(self, rounds: Range<Round>) -> ReroutingOutcome {
        ReroutingOutcome {
            flows: self.flows.into_iter().map(|flow| flow.finish(&rounds)).collect(),
            switches: self.switches.values().map(|switch| switch.counts).collect(),
        }
    }
}
