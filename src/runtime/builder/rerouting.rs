//! Joins switches, fibres and clients together for the schedule of the rerouting schemes.

use std::collections::{BTreeMap, HashMap};

use super::buffers::Needs;
use super::client;
use super::external::ExternalIo;
use super::footprint::Footprint;
use crate::base::error::Result;
use crate::base::queue::Queue;
use crate::base::units::{Memory, Time};
use crate::client::Noise;
use crate::frame::{LONGEST_BURST, Layout};
use crate::judge::ReroutingJudge;
use crate::line::{Fibres, FrameStore};
use crate::plan::{ConnectionId, FlowId, NodeId, Plan, Resend, Section, SectionId, Side, Table};
use crate::port::switch::Switch;
use crate::port::switch::terminal::Terminal;
use crate::runtime::monitor::FlowJudge;
use crate::runtime::schedule::events::{EventJob, Flow, Network, SectionEnd, Signals};
use crate::scenario::{Rerouting, Setup};

/// What the schedule keeps for each frame under way, besides its bytes.
const QUEUE_ENTRY_LEN: usize = 64;
/// The payloads of a burst fit the level 1 cache, and a burst of every flow together takes little memory.
const BYTES_IN_A_BURST: usize = 32 << 10;
const BYTES_IN_ALL_BURSTS: usize = 64 << 20;

pub struct Builder<'a> {
    plan: &'a Plan,
    setup: &'a Setup,
    rerouting: &'a Rerouting,
    fibres: Fibres,
}

impl<'a> Builder<'a> {
    pub fn new(plan: &'a Plan, setup: &'a Setup, rerouting: &'a Rerouting) -> Self {
        let fibres = Fibres::new(plan, &setup.faults, setup.timing.period, setup.jitter_margin, setup.seed);
        Self { plan, setup, rerouting, fibres }
    }

    /// Room for the frames in flight and the memory that real cards would need, or a refusal if the host has too little.
    pub fn reserve(&self) -> Result<(FrameStore, Memory)> {
        let (payload, flows) = (self.setup.payload.bytes(), self.rerouting.flows().count());
        let rows = (BYTES_IN_A_BURST.min(BYTES_IN_ALL_BURSTS / flows.max(1)) / payload).clamp(1, LONGEST_BURST);
        let rows = 1 << rows.ilog2();
        let in_flight = self.most_in_flight();
        // Each flow has a block that is being written, and one that has been delivered in part.
        let frames = in_flight.saturating_add((2 * rows * flows) as u64);
        let layout = Layout::new(1, self.setup.payload);
        let clients = self.rerouting.flows().map(|_| Needs::of_client(self.setup.traffic())).sum();
        let arena = Memory::of(frames, layout.stride() + QUEUE_ENTRY_LEN);
        let needs = Needs { arena, total: arena + clients };
        Footprint::of(self.plan, self.setup, 1).check(self.setup, needs.total)?;
        let store = FrameStore::new(frames as usize, layout, rows);
        let store = store.ok_or_else(|| needs.refusal(self.setup.rate, "the host refused it".to_owned()))?;
        Ok((store, Memory::of(in_flight, layout.frame_len() + QUEUE_ENTRY_LEN) + clients))
    }

    /// How many frames are under way if every flow takes its longest detour, and every fault holds it up.
    fn most_in_flight(&self) -> u64 {
        let period = self.setup.timing.period;
        let mut longest_detours: BTreeMap<ConnectionId, Time> = BTreeMap::new();
        for section in self.rerouting.sections.values() {
            let detour = self.backup_delay(section) - self.fibres.delay(section.primary.iter().copied());
            let longest = longest_detours.entry(section.connection).or_default();
            *longest = detour.max(*longest);
        }
        let delays = self.setup.faults.all().iter().filter_map(|fault| fault.effect.longest_delay(period));
        let held_up = delays.max().unwrap_or_default();
        let of_both_flows = |(connection, detour)| {
            // While the backup is bridged, a frame that is held may have a copy.
            let holds = Side::BOTH.map(|from| self.rerouting.hold(FlowId { connection, from }));
            let under_way = self.primary_delay(connection) + detour + held_up + holds.into_iter().sum();
            period.rounds_beyond(under_way).min(self.setup.round_count()).saturating_mul(2)
        };
        longest_detours.into_iter().map(of_both_flows).fold(0, u64::saturating_add)
    }

    fn primary_delay(&self, connection: ConnectionId) -> Time {
        self.fibres.delay(self.plan.connections[connection].primary.iter().copied())
    }

    fn backup_delay(&self, section: &Section) -> Time {
        self.fibres.delay(section.backup.iter().map(|leg| leg.hop))
    }

    pub fn job(self, store: FrameStore, io: &mut ExternalIo) -> EventJob {
        let flows = self.flows(io);
        let positions: BTreeMap<FlowId, usize> = flows.iter().map(|flow| flow.id).zip(0..).collect();
        let mut switches = self.plan.nodes.ids().map(|_| Switch::new(self.rerouting.times)).collect();
        let sections = self.rerouting.sections.ids().map(|id| self.section(id, &mut switches, &positions)).collect();
        let signals = Signals::new(self.plan, self.fibres, switches, sections);
        EventJob::new(self.setup, Network::new(self.plan, signals, flows, store, self.setup.timing.period))
    }

    /// Tells the switches along a section's backup of their parts in it, and returns its two ends.
    fn section(
        &self,
        id: SectionId,
        switches: &mut Table<NodeId, Switch>,
        positions: &BTreeMap<FlowId, usize>,
    ) -> [SectionEnd; 2] {
        let section = &self.rerouting.sections[id];
        let delay = self.backup_delay(section);
        let mut stops = Vec::new();
        for (place, stop) in section.stops.iter().enumerate() {
            stops.push(switches[stop.node].add_stop((id, section), place, delay, &self.rerouting.pools));
        }
        let Rerouting { times, resends, .. } = self.rerouting;
        let resends = resends.as_ref().map(|_| Resend::of(self.plan, section, times, self.setup.jitter_margin));
        Side::BOTH.map(|side| {
            let (node, stop) = (section.node_at(self.plan, side), stops.get(section.place_of(side)).copied());
            if let Some((stop, [from_a, from_b])) = stop.zip(resends) {
                switches[node].resend_at(stop, from_a.hold.max(from_b.hold));
            }
            let outgoing = section.primary_towards(side.other());
            let incoming = FlowId { connection: section.connection, from: side.other() };
            SectionEnd {
                node,
                stop,
                resends_after: resends.map(|resends| resends[side].delay),
                outgoing,
                delivers: section.has_client[side].then(|| positions[&incoming]),
                outages: 0,
            }
        })
    }

    fn flows(&self, io: &mut ExternalIo) -> Vec<Flow> {
        let Self { plan, setup, rerouting, .. } = *self;
        let period = setup.timing.period;
        let noise = Noise::new(setup.seed, setup.payload);
        // The judge is told the user's settings, and works out all else for itself.
        let new_judge = if rerouting.resends.is_some() { ReroutingJudge::with_resending } else { ReroutingJudge::new };
        let judge =
            setup.is_judged.then(|| new_judge(plan, &setup.faults, rerouting.times, period, setup.jitter_margin));
        let mut first_sections = HashMap::new();
        for (id, section) in rerouting.sections.iter() {
            for side in Side::BOTH.into_iter().filter(|&side| section.has_client[side]) {
                first_sections.insert((section.connection, side), id);
            }
        }
        let flow = |id: FlowId| {
            let latency = self.primary_delay(id.connection) + rerouting.hold(id);
            Flow {
                id,
                first_section: first_sections[&(id.connection, id.from)],
                unwritten: None,
                arriving: Queue::default(),
                terminal: Terminal::new(id, setup.rounds.start, setup.kernel),
                client: client::client(
                    (self.plan, setup, setup.traffic()),
                    &noise,
                    [id; 2],
                    latency,
                    judge.as_ref().map_or(FlowJudge::None, |judge| FlowJudge::OfRoute(judge.allowances(id), period)),
                    io,
                ),
                period,
                latency,
                hold: rerouting.resends.as_ref().map(|_| rerouting.hold(id)),
            }
        };
        rerouting.flows().map(flow).collect()
    }
}
