//! Carries each burst from its client, through fibres and switches, to the queue of the end that it reaches.

use std::collections::BTreeMap;
use std::ops::Range;

use super::flow::Flow;
use super::signals::Signals;
use crate::base::units::{Period, Round, Time};
use crate::frame::{Address, room_in_burst};
use crate::line::{Flight, FrameStore};
use crate::plan::{Hop, NodeId, Plan, SectionId, Side, Wavelength};
use crate::port::switch::{Exit, StopIndex};
use crate::runtime::outcome::ReroutingOutcome;

/// How far a burst has come.
#[derive(Clone, Copy)]
enum Place {
    /// It enters a section at this side.
    Entering(SectionId, Side),
    /// The same, once it has been put into the delay line there.
    OnPrimary(SectionId, Side),
    /// It is a copy that has come out of a delay line, and leaves on this spare wavelength.
    Resent(Hop, Wavelength),
    /// It has crossed a section, and is at this side.
    Leaving(SectionId, Side),
    /// It has come over a spare wavelength to the node after the hop.
    OnSpare(Hop, Wavelength),
}

pub struct Network {
    pub signals: Signals,
    pub flows: Vec<Flow>,
    pub store: FrameStore,
    period: Period,
    /// The parts of the burst being sent that have further to go.
    under_way: Vec<(Flight, Place)>,
    /// Light that no node takes off a ring would go round for ever. It fades after this many spans.
    most_spare_hops: u32,
}

impl Network {
    pub fn new(plan: &Plan, signals: Signals, flows: Vec<Flow>, store: FrameStore, period: Period) -> Self {
        let longest_primary = plan.connections.values().map(|connection| connection.primary.len()).max().unwrap_or(0);
        let most_spare_hops = (plan.spans.len() * longest_primary) as u32;
        Self { signals, flows, store, period, under_way: Vec::new(), most_spare_hops }
    }

    /// Has the flow at `position` send a burst of the first of `rounds`, and carries it. Returns the round after it.
    pub fn send(&mut self, position: usize, rounds: Range<Round>) -> Round {
        let (flow, period) = (&mut self.flows[position], self.period);
        let rows = flow.unwritten.take().unwrap_or_else(|| Flight {
            block: self.store.take_block(Address { line: flow.terminal.line, round: rounds.start }),
            count: self.store.rows_in_block,
            instant: period.start_of(rounds.start),
            ..Flight::default()
        });
        let burst;
        let count = room_in_burst(rounds.start).min(rounds.end.since(rounds.start) as usize);
        (burst, flow.unwritten) = rows.split_at(count, period);
        flow.terminal.send(&mut self.store.blank(burst), &mut flow.client);

        self.under_way.push((burst, Place::Entering(flow.first_section, flow.id.from)));
        while let Some((burst, place)) = self.under_way.pop() {
            self.advance(burst, place, position as u64);
        }
        rounds.start + burst.count as u64
    }

    /// Takes `burst` one step on from `place`. `stream` seeds the draws of random faults, and no switch routes by it.
    fn advance(&mut self, burst: Flight, place: Place, stream: u64) {
        // A switch acts before a frame of the same instant reaches it.
        self.signals.run_through(burst.instant + self.period * (burst.count as u64 - 1), usize::MAX);
        let Signals { switches, sections, fibres, .. } = &self.signals;

        let (hops, next, set_until) = match place {
            Place::Leaving(section, side) => {
                return match sections[section][side].delivers {
                    Some(flow) => self.flows[flow].take_in(burst, &self.store),
                    None => self.under_way.push((burst, Place::Entering(section.next_towards(side), side.other()))),
                };
            }
            Place::OnPrimary(section, side) => {
                (&sections[section][side].outgoing[..], Place::Leaving(section, side.other()), Time::NEVER)
            }
            Place::Resent(hop, wavelength) => (&[hop][..], Place::OnSpare(hop, wavelength), Time::NEVER),
            Place::Entering(section, side) => {
                let end = &sections[section][side];
                if let Some((stop, delay)) = end.stop.zip(end.resends_after) {
                    self.resend(burst, end.node, stop, delay);
                    return self.under_way.push((burst, Place::OnPrimary(section, side)));
                }
                match end.stop.map_or((None, Time::NEVER), |stop| switches[end.node].bridge(stop, burst.instant)) {
                    (Some((hop, wavelength)), until) => (&[hop][..], Place::OnSpare(hop, wavelength), until),
                    (None, until) => (&end.outgoing[..], Place::Leaving(section, side.other()), until),
                }
            }
            Place::OnSpare(hop, wavelength) => {
                match switches[self.signals.node_after(hop)].exit(hop.span, wavelength, burst.instant) {
                    (Some(Exit::Onward(hop, wavelength)), until) => {
                        (&[hop][..], Place::OnSpare(hop, wavelength), until)
                    }
                    (Some(Exit::End(section, side)), until) => {
                        let burst = self.end_burst(burst, place, until);
                        return self.under_way.push((burst, Place::Leaving(section, side)));
                    }
                    (None, until) => {
                        let burst = self.end_burst(burst, place, until);
                        return self.store.give_back(burst);
                    }
                }
            }
        };

        let (passage, alike_until) = fibres.carry(hops, burst.instant, stream, self.store.blank(burst).frames().row(0));
        let mut burst = self.end_burst(burst, place, set_until.min(alike_until));
        burst.spare_hops += u32::from(matches!(next, Place::OnSpare(..)));
        match passage.filter(|_| burst.spare_hops <= self.most_spare_hops) {
            Some(passage) => {
                burst.duplicates = burst.duplicates.saturating_add(passage.duplicates);
                self.under_way.push((self.store.crossed(burst, passage.arrives), next));
            }
            None => self.store.give_back(burst),
        }
    }

    /// Puts `burst` through the delay line of the end at `stop`. Only what comes out of that while the end is bridged goes
    /// anywhere, so only that is copied.
    fn resend(&mut self, burst: Flight, node: NodeId, stop: StopIndex, delay: Time) {
        let delayed = Flight { instant: burst.instant + delay, ..burst };
        self.signals.run_through(delayed.instant + self.period * (burst.count as u64 - 1), usize::MAX);
        let mut rest = Some(delayed);
        while let Some(burst) = rest {
            let (bridge, until) = self.signals.switches[node].bridge(stop, burst.instant);
            let alike;
            (alike, rest) = burst.split_before(until, self.period);
            if let Some((hop, wavelength)) = bridge {
                self.under_way.push((self.store.copy(alike), Place::Resent(hop, wavelength)));
            }
        }
    }

    /// The frames of `burst` that reach `place` before a switch or a fault `changes`. The rest go on from there later.
    fn end_burst(&mut self, burst: Flight, place: Place, changes: Time) -> Flight {
        let (burst, rest) = burst.split_before(changes, self.period);
        self.under_way.extend(rest.map(|rest| (rest, place)));
        burst
    }

    /// What came of it all, once the clients have sent the rounds before `end` and no frame is under way.
    pub fn finish(self, end: Round) -> ReroutingOutcome {
        let mut flows: Vec<_> = self.flows.into_iter().map(|flow| flow.finish(end)).collect();
        // Here one client sends and receives a flow. An outcome tells of the source at the flow's receiving end.
        let offered: BTreeMap<_, _> = flows.iter().map(|flow| (flow.id.reversed(), flow.seen.offered)).collect();
        for flow in &mut flows {
            flow.seen.offered = offered.get(&flow.id).copied().flatten();
        }
        ReroutingOutcome { flows, switches: self.signals.switches.values().map(|switch| switch.counts).collect() }
    }
}
