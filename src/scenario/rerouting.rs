//! The part of a setup that a rerouting scheme has in place of trees, and the defaults that follow from it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::transport::Udp;
use super::{Buffers, Settings, Transport, defaults};
use crate::base::error::{Error, Result};
use crate::base::shard::Shard;
use crate::base::units::{Period, Rate, Time};
use crate::fault::Fault;
use crate::plan::{ConnectionId, FlowId, Hop, Plan, Resend, Section, Sections, Side, SpanId, SwitchTimes, Table};

#[derive(Clone)]
pub struct Rerouting {
    pub times: SwitchTimes,
    /// Those of the connections that run. Thousands of small runs start from copies of one setup, which share them.
    pub sections: Arc<Sections>,
    /// The spare wavelengths of each span.
    pub pools: Table<SpanId, u32>,
    /// Set if ends resend.
    pub resends: Option<Resends>,
    /// The longest primary of the whole plan.
    longest_primary: Time,
    /// The longest that a request takes along the backups that one failure gives any connection.
    longest_signalling: Time,
    slowest_switch: Time,
    /// How much sooner or later than in memory anything may happen over sockets, by the clock of a run.
    pub blur: Time,
}

/// What resending comes to in a whole plan.
#[derive(Clone, Default)]
pub struct Resends {
    /// How long the receiver of each flow holds what comes on the primary: as long as any one failure needs.
    holds: BTreeMap<FlowId, Time>,
    longest: Resend,
}

impl Resends {
    fn of(plan: &Plan, sections: &[Section], times: &SwitchTimes, margin: Time) -> Self {
        let mut all = Self::default();
        for of_connection in sections.chunk_by(|a, b| a.connection == b.connection) {
            let resends: Vec<_> =
                of_connection.iter().map(|section| Resend::of(plan, section, times, margin)).collect();
            for places in hit_together(plan, of_connection) {
                for from in Side::BOTH {
                    let delay: Time = places.iter().map(|&place| resends[place][from].delay).sum();
                    let hold: Time = places.iter().map(|&place| resends[place][from].hold).sum();
                    let of_flow =
                        all.holds.entry(FlowId { connection: of_connection[0].connection, from }).or_default();
                    *of_flow = hold.max(*of_flow);
                    all.longest = Resend { delay: delay.max(all.longest.delay), hold: hold.max(all.longest.hold) };
                }
            }
        }
        all
    }
}

/// For each failure that one connection is to survive, the places of those of its `sections` that this hits. Only under
/// p-cycles can that be several, and a frame then takes one backup after another.
fn hit_together(plan: &Plan, sections: &[Section]) -> Vec<Vec<usize>> {
    let connection = &plan.connections[sections[0].connection];
    let promised = plan.risks.claimed_on(&connection.primary).into_iter().filter(|&it| plan.promises(connection, it));
    let hit_by = |risk| (0..sections.len()).filter(|&it| plan.risks.all[risk].touches(&sections[it].primary)).collect();
    (0..sections.len()).map(|place| vec![place]).chain(promised.map(hit_by)).collect()
}

impl Settings {
    /// The times of a rerouting scheme's equipment, with a default for each that is not given.
    pub fn switch_times(&self) -> SwitchTimes {
        let default = SwitchTimes::DEFAULT;
        let detect = if self.transport == Some(Transport::Udp) { defaults::DETECT } else { default.detect };
        SwitchTimes {
            detect: self.detect.unwrap_or(detect),
            per_node: self.per_node.unwrap_or(default.per_node),
            switch: self.switch.unwrap_or(default.switch),
            cross_connect: self.cross_connect.unwrap_or(default.cross_connect),
            wait_to_restore: self.wait_to_restore.unwrap_or(default.wait_to_restore),
        }
    }

    /// A warning that names those of the settings given which the scheme of `plan` has no use for.
    pub(super) fn unused_by(&self, plan: &Plan) -> Option<String> {
        let given = if plan.scheme.reroutes() {
            vec![
                ("--delivery", self.delivery.is_some()),
                ("--mute", self.mute.is_some()),
                ("--hold-off", self.hold_off.is_some()),
                ("--workers", self.workers.is_some_and(|workers| workers.get() > 1)),
            ]
        } else {
            let never_mutes = !plan.scheme.can_mute();
            vec![
                ("--mute", self.mute.is_some() && never_mutes),
                ("--hold-off", self.hold_off.is_some() && never_mutes),
                ("--wait-to-restore", self.wait_to_restore.is_some() && never_mutes),
                ("--detect", self.detect.is_some() && self.transport.unwrap_or_default() == Transport::Memory),
                ("--resend", self.resend),
                ("--per-node", self.per_node.is_some()),
                ("--switch", self.switch.is_some()),
                ("--cross-connect", self.cross_connect.is_some()),
            ]
        };
        let unused: Vec<_> = given.into_iter().filter(|(_, is_given)| *is_given).map(|(flag, _)| flag).collect();
        let lines = if self.transport == Some(Transport::Udp) { "over UDP" } else { "in memory" };
        (!unused.is_empty()).then(|| format!("scheme {} {lines} has no use for {}", plan.scheme, unused.join(", ")))
    }
}

impl Rerouting {
    /// `None` if the scheme of `plan` does not reroute.
    pub(super) fn of(plan: &Plan, settings: &Settings) -> Result<Option<Self>> {
        if !plan.scheme.reroutes() {
            return Ok(None);
        }
        let refuse = |flag, reason| {
            Err(Error::new(format!("scheme {} reroutes, so {reason}", plan.scheme)).at(flag).mend("leave it out"))
        };
        if settings.buffers == Some(Buffers::Lean) {
            return refuse("--buffers", "each frame must wait out its fibre, and buffers cannot be lean");
        }
        if !settings.capture.is_empty() {
            return refuse("--capture", "a span has no fixed lines to capture");
        }
        if settings.transport == Some(Transport::Udp) && settings.jitter_margin > Some(Time::ZERO) {
            return refuse("--jitter-margin", "over UDP it passes each frame on as it comes");
        }
        if settings.transport == Some(Transport::Udp) && settings.resend {
            return refuse("--resend", "over UDP its nodes have no delay lines to resend from");
        }

        let times = settings.switch_times();
        let sections = Section::all(plan, &times);
        let margin = settings.jitter_margin.unwrap_or_default();
        let delay = |hops: &[Hop]| plan.delay(hops) + margin * hops.len() as u64;
        let signalling = |section: &Section| {
            let readers = section.stops.iter().filter(|stop| stop.sets_in.is_some()).count() as u64;
            section.backup.iter().map(|leg| delay(&[leg.hop])).sum::<Time>() + times.per_node * readers
        };
        let longest_of = |sections: &[Section]| {
            let in_turn = |places: Vec<usize>| places.into_iter().map(|place| signalling(&sections[place])).sum();
            hit_together(plan, sections).into_iter().map(in_turn).fold(Time::ZERO, Time::max)
        };
        let by_connection = sections.chunk_by(|a, b| a.connection == b.connection);
        let switches = sections.iter().flat_map(|section| &section.stops).filter_map(|stop| stop.sets_in);
        Ok(Some(Self {
            times,
            resends: settings.resend.then(|| Resends::of(plan, &sections, &times, margin)),
            pools: plan.spare_wavelengths(),
            longest_primary: plan.connections.values().map(|it| delay(&it.primary)).max().unwrap_or_default(),
            longest_signalling: by_connection.map(longest_of).max().unwrap_or_default(),
            slowest_switch: switches.max().unwrap_or_default(),
            sections: Arc::new(sections.into_iter().collect()),
            blur: Time::ZERO,
        }))
    }

    /// How far a run's time moves on at once over sockets. A host that is late must not look like a loss of light.
    pub(super) fn longest_step(detect: Time) -> Time {
        (detect / 8).max(Time::from_micros(1))
    }

    /// The same scheme on these lines, with rounds of this `period`.
    pub(super) fn over(self, udp: Udp, period: Period, plan: &Plan) -> Self {
        // Each hop can cost a step in its socket, its fibre, its switch and its reply.
        let longest_primary = plan.connections.values().map(|it| it.primary.len()).max().unwrap_or(0);
        let longest_backup = self.sections.values().map(|section| section.backup.len()).max().unwrap_or(0);
        let steps = 4 * (longest_primary + longest_backup + 1) as u64;
        // A frame waits for its tick, and so does silence before it counts.
        Self { blur: udp.ticks(period).length() * 2 + Self::longest_step(udp.detect) * steps, ..self }
    }

    /// Keeps only the connections that `keeps` accepts. The spans keep all their spare wavelengths.
    pub(super) fn retain(&mut self, keeps: impl Fn(ConnectionId) -> bool) {
        self.sections = Arc::new(self.sections.values().filter(|section| keeps(section.connection)).cloned().collect());
    }

    /// The connections compete for wavelengths, so the first shard runs them all.
    pub(super) fn of_shard(mut self, shard: Shard) -> Self {
        if !shard.owns(0) {
            self.sections = Arc::default();
        }
        self
    }

    /// The flows that run, in the plan's order.
    pub fn flows(&self) -> impl Iterator<Item = FlowId> + use<> {
        let connections: BTreeSet<_> = self.sections.values().map(|section| section.connection).collect();
        connections.into_iter().flat_map(|connection| Side::BOTH.map(|from| FlowId { connection, from }))
    }

    /// No frame is under way for longer under a single cut.
    pub fn latency(&self) -> Time {
        self.longest_primary + self.longest_signalling + self.longest_resend().delay
    }

    fn longest_resend(&self) -> Resend {
        self.resends.as_ref().map(|resends| resends.longest).unwrap_or_default()
    }

    /// How long the receiver of `flow` holds a frame that has come on the primary.
    pub fn hold(&self, flow: FlowId) -> Time {
        self.resends.as_ref().map_or(Time::ZERO, |resends| resends.holds[&flow])
    }

    /// How long after a cut the clients may send a frame that meets an unset switch.
    pub fn switching(&self) -> Time {
        self.latency() + self.times.detect + self.slowest_switch + self.blur * 2
    }

    /// How long after a repair a new fault meets no trace of the old one.
    pub fn settling(&self) -> Time {
        let Self { longest_primary, longest_signalling, times, .. } = *self;
        let (mut latency, mut waits) = (self.latency(), times.wait_to_restore);
        if self.resends.is_some() {
            // The judge supposes that the longest primary, signalling and switch all fall to one flow. Cuts that are any
            // closer would be multiple faults to it, and it would excuse their losses.
            let reading = times.detect + times.per_node * 2 + self.slowest_switch;
            let delay_line = longest_primary * 2 + longest_signalling + reading;
            latency = longest_primary + longest_signalling + delay_line;
            waits = waits.max(delay_line + longest_signalling);
        }
        latency * 2 + times.detect + waits + self.blur * 2
    }

    /// Each line may take an `allowance` longer than its fibre. That is counted for as many lines as in a small coding tree,
    /// so that schemes are compared at like rates.
    pub(super) fn default_rate(&self, plan: &Plan, allowance: Time) -> Rate {
        let slower_path = |id: ConnectionId| {
            let connection = &plan.connections[id];
            plan.delay(&connection.primary).max(plan.delay(&connection.protection)) + allowance * 4
        };
        let summed_latency = self.flows().map(|flow| slower_path(flow.connection) + self.hold(flow)).sum();
        defaults::rate_for(self.flows().count() as u64, summed_latency)
    }

    /// Cuts every span in turn, until its traffic has come through the backups, with the settling time before each.
    pub(super) fn each_cut(&self, plan: &Plan, period: Period) -> Vec<Fault> {
        defaults::cuts_in_turn(plan, self.switching() + self.latency() + period * 4, self.settling() + period * 4)
    }

    /// Long enough for every flow to be restored after the last of `faults`, and to go back if that is repaired.
    pub(super) fn default_duration(&self, faults: &[Fault], period: Period) -> Time {
        let settled_at = |fault: &Fault| match fault.end {
            Time::NEVER => fault.start + defaults::round_up(self.switching() + period * 4),
            end => end + defaults::round_up(self.settling() + period * 4),
        };
        faults.iter().map(settled_at).max().unwrap_or(defaults::SHORTEST_RUN.max(period * 4))
    }
}
