//! Makes a [`Setup`] of a scenario, the user's flags and a plan.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::ops::Range;

use oxcard_kernels::Kernel;

use super::attach::Attachments;
use super::defaults::Slowest;
use super::faults::{self, AnyFault, Cut};
use super::transport::{self, Udp};
use super::{Buffers, ClockKind, Rerouting, Scenario, Settings, Setup, Traffic, Transport, defaults};
use crate::base::error::{Error, Result};
use crate::base::host::{self, Core};
use crate::base::input;
use crate::base::shard::Shard;
use crate::base::units::{PayloadSize, Period, Rate, Round, Skew, Time, counted};
use crate::fault::{CardEffect, CardFault, Effect, Fault, Faults};
use crate::plan::{GroupId, OwnTraffic, Plan, PortIndex, Timing, Tree};

const MOST_TRACE_WINDOWS: usize = 2_000;
const MOST_TRACE_ROWS: usize = 500_000;

impl Scenario {
    /// The scenario's keys, overridden by `flags`.
    pub(crate) fn under(&self, flags: &Settings) -> Settings {
        flags.over(&self.settings)
    }

    /// Applies the scenario to `plan`. Each of `flags` overrides the scenario's key of the same name.
    pub(crate) fn setup(&self, plan: &Plan, flags: &Settings) -> Result<Setup> {
        let settings = self.under(flags);
        let rerouting = Rerouting::of(plan, &settings)?;
        let mut resolver = Resolver { plan, scenario: self, flags, settings, rerouting: None };
        let settings = &resolver.settings;

        // The lines and the clients.
        let udp = Udp::of(settings)?;
        let attachments = Attachments::new(plan, settings)?;
        let jitter_margin = settings.jitter_margin.unwrap_or_default();
        let allowance = udp.map_or(Time::ZERO, |udp| udp.allowance);
        let all_trees = match rerouting {
            Some(_) => Vec::new(),
            None => Tree::with_allowance(plan, jitter_margin, allowance),
        };

        // The traffic. The run's own is that of the last tree that is chosen, since those in no group come last.
        let default_rate = match &rerouting {
            Some(rerouting) => rerouting.default_rate(plan, allowance),
            None => defaults::rate(plan, &all_trees),
        };
        let groups = resolver.groups()?;
        let chosen_trees = resolver.trees_of_groups(&all_trees, &groups)?;
        let own_traffic = chosen_trees.last().map(|tree| plan.own_traffic(tree)).unwrap_or_default();
        let (rate, payload, timing) = resolver.traffic(own_traffic, default_rate);
        let rerouting = match udp {
            Some(udp) => rerouting.map(|rerouting| rerouting.over(udp, timing.period, plan)),
            None => rerouting,
        };
        resolver.rerouting = rerouting.as_ref();

        // The faults, and how long the run must be to show them. No default here depends on the groups that are chosen.
        let (mut faults, mut on_cards) = resolver.faults(resolver.slowest(&all_trees, default_rate), &timing)?;
        let duration = match settings.duration {
            Some(duration) => duration,
            None => {
                let for_faults = resolver.duration_for_faults(&faults, &on_cards, &all_trees, default_rate, &timing);
                for_faults.max(attachments.longest_recording(timing.period, payload))
            }
        };
        let rerouted_latency = rerouting.as_ref().map_or(Time::ZERO, Rerouting::latency);
        let latency = all_trees.iter().map(Tree::latency).fold(rerouted_latency, Time::max);
        let rounds = resolver.rounds(timing.period, duration, latency)?;
        let fibre_latency = all_trees.iter().map(Tree::fibre_latency).fold(rerouted_latency, Time::max);
        let late_faults = drop_late_faults(&mut faults, &mut on_cards, duration, fibre_latency);
        delay_faults(&mut faults, &mut on_cards, timing.period.start_of(rounds.start));

        let window = resolver.trace_window(duration, &all_trees);
        let window_rounds = |period: Period| window.map_or(u64::MAX, |window| period.rounds_covering(window).max(1));
        let mut other_traffic = BTreeMap::new();
        for tree in &chosen_trees {
            let (its_rate, its_payload, timing) = resolver.traffic(plan.own_traffic(tree), default_rate);
            if (its_rate, its_payload) != (rate, payload) {
                let rounds = resolver.rounds(timing.period, duration, latency)?;
                let (first_round, round_count) = (rounds.start, rounds.end.since(rounds.start));
                let window_rounds = window_rounds(timing.period);
                let traffic =
                    Traffic { rate: its_rate, payload: its_payload, timing, first_round, round_count, window_rounds };
                other_traffic.insert(tree.owner(), traffic);
            }
        }
        if rerouting.is_none() {
            let ends: Vec<_> = chosen_trees.iter().flat_map(|tree| &tree.ends).map(|end| end.sends).collect();
            attachments.check_ends(plan, &ends)?;
        }
        let shard = settings.shard.unwrap_or(Shard::WHOLE);

        let clock = transport::clock(settings)?;
        let warnings = [
            late_faults,
            settings.unused_by(plan),
            resolver.idle_timers(&chosen_trees, &timing),
            resolver.idle_pace(),
            resolver.idle_clocks(&on_cards, &all_trees),
        ];
        let mut setup = Setup {
            trees: trees_of_shard(&chosen_trees, shard),
            rerouting: rerouting.clone().map(|rerouting| rerouting.of_shard(shard)),
            shard,
            groups,
            rate,
            payload,
            timing,
            jitter_margin,
            rounds,
            other_traffic,
            faults: Faults::new(plan, faults).with_cards(on_cards),
            sync: settings.sync.unwrap_or_default(),
            seed: settings.seed.unwrap_or(defaults::SEED),
            delivery: settings.delivery.unwrap_or_default(),
            clock,
            buffers: resolver.buffers(clock)?,
            kernel: resolver.kernel()?,
            outside_kernel: settings.outside_kernel,
            cores: resolver.cores()?,
            workers: settings.workers,
            warnings: warnings.into_iter().flatten().collect(),
            window_rounds: window_rounds(timing.period),
            is_traced: window.is_some(),
            is_judged: true,
            time_steps: false,
            draws_page: settings.html.is_some(),
            udp,
            site: None,
            attachments,
        };
        // Two workers would write a capture's frames in whichever order they came to them.
        if setup.clock == ClockKind::Virtual && !setup.attachments.captures.is_empty() && setup.rerouting.is_none() {
            let asked = setup.workers.replace(NonZeroUsize::MIN).filter(|workers| workers.get() > 1);
            setup
                .warnings
                .extend(asked.map(|_| "one worker runs, so that the capture is the same each time".to_owned()));
        }
        if udp.is_some() || !setup.attachments.clients.is_empty() {
            setup.require_one_traffic("a run over sockets or with packets")?;
        }
        Ok(setup)
    }
}

/// Resolves one setting at a time against a plan, and says in each error where the user wrote that setting.
struct Resolver<'a> {
    plan: &'a Plan,
    scenario: &'a Scenario,
    flags: &'a Settings,
    /// The scenario's keys, overridden by the flags.
    settings: Settings,
    rerouting: Option<&'a Rerouting>,
}

impl Resolver<'_> {
    /// That of a group. A flag comes before its `own` figures, and those come before the defaults.
    fn traffic(&self, own: OwnTraffic, default_rate: Rate) -> (Rate, PayloadSize, Timing) {
        let rate = self.settings.rate.or(own.rate).unwrap_or(default_rate);
        let payload = self.settings.frame_bytes.or(own.frame_bytes).unwrap_or(PayloadSize::DEFAULT);
        (rate, payload, self.timing(rate.period(payload)))
    }

    /// Of `trees`, and of the whole plan if this is a part.
    fn slowest(&self, trees: &[Tree], default_rate: Rate) -> Slowest {
        let own = trees.iter().map(|tree| (tree.into(), self.plan.own_traffic(tree)));
        let of_whole = self.plan.part.iter().flat_map(|part| &part.slowest_trees);
        let all = own.chain(of_whole.map(|tree| (tree.profile(), tree.own_traffic())));
        Slowest::of(all.map(|(profile, traffic)| (profile, self.traffic(traffic, default_rate).2)))
    }

    /// How long each row of a trace covers, if there is to be one. Its memory is bounded whatever the `duration`.
    fn trace_window(&self, duration: Time, trees: &[Tree]) -> Option<Time> {
        let series = 2 * self.plan.connections.len() + trees.iter().map(|tree| tree.lines.len()).sum::<usize>();
        let windows = (MOST_TRACE_ROWS / series).clamp(1, MOST_TRACE_WINDOWS);
        self.settings.trace.as_ref().map(|_| duration / windows as u64)
    }

    /// A warning if a fault is at a node with no port for it to strike.
    fn idle_clocks(&self, on_cards: &[CardFault], trees: &[Tree]) -> Option<String> {
        let nodes_of = |is_counted: fn(&Tree, PortIndex) -> bool| {
            let ports = trees.iter().flat_map(|tree| tree.ports().map(move |port| (tree, port)));
            BTreeSet::from_iter(
                ports.filter(|&(tree, port)| is_counted(tree, port)).map(|(tree, port)| tree.node(self.plan, port)),
            )
        };
        on_cards.first()?;
        let (with_ports, with_ends) = (nodes_of(|_, _| true), nodes_of(|tree, port| tree.end(port).is_some()));
        on_cards.iter().find_map(|fault| {
            let why = match fault.effect {
                _ if !with_ports.contains(&fault.node) => "no port runs there",
                CardEffect::Clock { .. } if !with_ends.contains(&fault.node) && !self.flags.is_for_nodes => {
                    "its sums take their timing from their inputs"
                }
                _ => return None,
            };
            Some(format!(
                "the {} fault at {:?} has no effect: {why}",
                fault.effect.name(),
                self.plan.nodes[fault.node].name
            ))
        })
    }

    fn timing(&self, period: Period) -> Timing {
        Timing {
            period,
            mute: self.settings.mute.unwrap_or_default(),
            hold_off: self.settings.hold_off,
            wait_to_restore: self.settings.wait_to_restore,
            damps_flaps: true,
        }
    }

    /// A warning if muting timers were given to a scheme that can mute, and yet none of its `trees` will.
    fn idle_timers(&self, trees: &[&Tree], timing: &Timing) -> Option<String> {
        let is_given = timing.hold_off.is_some() || timing.wait_to_restore.is_some();
        let none_mutes = trees.iter().all(|&tree| timing.muting(tree).is_none());
        (is_given && self.plan.scheme.can_mute() && none_mutes)
            .then(|| "--hold-off and --wait-to-restore have no effect here, since no end mutes; see --mute".to_owned())
    }

    fn idle_pace(&self) -> Option<String> {
        let is_idle = self.settings.pace.is_some() && self.settings.pcap_in.is_empty();
        is_idle.then(|| "--pace has no effect without --pcap-in".to_owned())
    }

    /// The `[[fault]]` tables and then the cuts, timed from the start of the run. With neither, each span is cut in
    /// turn.
    fn faults(&self, slowest: Slowest, timing: &Timing) -> Result<(Vec<Fault>, Vec<CardFault>)> {
        faults::check_count(self.settings.fault.len() + self.settings.cut.len())
            .map_err(|error| self.scenario.name_file_in(error))?;
        let (mut faults, on_cards) = self.fault_tables()?;
        if self.settings.fault.is_empty() && self.settings.cut.is_empty() {
            return Ok((self.each_cut(slowest, timing), on_cards));
        }
        let cuts = self.cuts(slowest, timing).map_err(|error| self.locate(error, "cut", !self.flags.cut.is_empty()))?;
        faults.extend(cuts);
        Ok((faults, on_cards))
    }

    fn each_cut(&self, slowest: Slowest, timing: &Timing) -> Vec<Fault> {
        match self.rerouting {
            Some(rerouting) => rerouting.each_cut(self.plan, timing.period),
            None => defaults::each_cut(self.plan, slowest),
        }
    }

    fn fault_tables(&self) -> Result<(Vec<Fault>, Vec<CardFault>)> {
        let (mut on_spans, mut on_cards) = (Vec::new(), Vec::new());
        for table in &self.scenario.settings.fault {
            let fault = table.get_ref().resolve(self.plan).and_then(|fault| self.if_emulated(fault));
            match fault.map_err(|error| {
                let line = input::line_at(&self.scenario.text, table.span().start);
                self.scenario.name_file_in(error.at(format!("the fault at {line}")))
            })? {
                AnyFault::OnSpan(fault) => on_spans.push(fault),
                AnyFault::OnCards(fault) => on_cards.push(fault),
            }
        }
        Ok((on_spans, on_cards))
    }

    /// Refuses a `fault` that this scheme or these lines cannot act out.
    fn if_emulated(&self, fault: AnyFault) -> Result<AnyFault> {
        let (is_udp, is_node) = (self.settings.transport == Some(Transport::Udp), self.flags.is_for_nodes);
        let (problem, mend) = match fault {
            AnyFault::OnCards(CardFault { effect: CardEffect::Clock { .. }, .. }) if is_node => return Ok(fault),
            AnyFault::OnCards(_) | AnyFault::OnSpan(Fault { effect: Effect::Delay { .. }, .. })
                if self.rerouting.is_some() =>
            {
                ("only coded schemes take faults of this kind", "leave it out, or run a coded scheme")
            }
            AnyFault::OnCards(CardFault { effect: CardEffect::Restart, .. }) if is_node => {
                ("a node does not emulate its own restart", "stop its process, and start it again")
            }
            AnyFault::OnCards(CardFault { effect: CardEffect::Clock { .. }, .. }) if is_udp => {
                ("a run over sockets has one clock", "run it in memory, or give this scenario to `oxcard node`")
            }
            AnyFault::OnSpan(Fault { effect: Effect::Delay { extra, .. }, .. }) if is_udp && extra < Skew::ZERO => {
                ("a line over sockets cannot be made shorter", "run it in memory")
            }
            _ => return Ok(fault),
        };
        Err(Error::new(problem).mend(mend))
    }

    fn cuts(&self, slowest: Slowest, timing: &Timing) -> Result<Vec<Fault>> {
        let cuts = &self.settings.cut;
        if cuts.contains(&Cut::None) && cuts.iter().any(|cut| *cut != Cut::None) {
            return Err(Error::new("\"none\" stands beside other cuts").mend("give either it or them"));
        }
        let mut faults = Vec::new();
        if cuts.contains(&Cut::Each) {
            faults = self.each_cut(slowest, timing);
        }
        for cut in cuts {
            if let Cut::Span { span, at, lasts } = cut {
                faults.extend(self.plan.spans_named(span)?.into_iter().map(|span| Fault::cut(span, *at, *at + *lasts)));
            }
        }
        Ok(faults)
    }

    /// How long clients must send for the last of `faults` to settle.
    fn duration_for_faults(
        &self,
        faults: &[Fault],
        on_cards: &[CardFault],
        trees: &[Tree],
        default_rate: Rate,
        timing: &Timing,
    ) -> Time {
        if let Some(rerouting) = self.rerouting {
            return rerouting.default_duration(faults, timing.period);
        }
        if self.settings.transport != Some(Transport::Udp) {
            return defaults::duration(faults, on_cards, self.slowest(trees, default_rate));
        }
        // The UDP allowance makes trees slower to settle. It is left out here so that the same cuts send the same
        // rounds, and so give the same digests, over either transport.
        let trees_in_memory = Tree::all(self.plan, self.settings.jitter_margin.unwrap_or_default());
        defaults::duration(faults, on_cards, self.slowest(&trees_in_memory, default_rate))
    }

    /// The rounds that clients send in `duration`. The run goes on for `latency` more, to deliver the last of them.
    fn rounds(&self, period: Period, duration: Time, latency: Time) -> Result<Range<Round>> {
        if duration == Time::ZERO {
            let error = Error::new("clients would send nothing").mend("give a time above 0");
            return Err(self.locate(error, "duration", self.flags.duration.is_some()));
        }
        let first = period.first_from(self.settings.start.unwrap_or_default());
        if period.start_of(first) + duration + latency > Time::LONGEST * 2 {
            return Err(Error::new("the run would take over 200 days of emulated time")
                .mend("shorten --duration, the timers or the jitter margin"));
        }
        Ok(first..first + period.rounds_covering(duration))
    }

    /// The groups that the user named. Empty if all are to run.
    fn groups(&self) -> Result<Vec<GroupId>> {
        let groups: Result<Vec<_>> = self.settings.group.iter().map(|name| self.plan.group_named(name)).collect();
        groups.map_err(|error| self.locate(error, "group", !self.flags.group.is_empty()))
    }

    fn trees_of_groups<'t>(&self, trees: &'t [Tree], groups: &[GroupId]) -> Result<Vec<&'t Tree>> {
        let is_chosen = |tree: &&Tree| groups.is_empty() || tree.group.is_some_and(|group| groups.contains(&group));
        let trees = Vec::from_iter(trees.iter().filter(is_chosen));
        if trees.is_empty() && !self.plan.scheme.reroutes() {
            let error = Error::new("it has no connections").mend("choose another group");
            return Err(self.locate(error, "group", !self.flags.group.is_empty()));
        }
        Ok(trees)
    }

    fn buffers(&self, clock: ClockKind) -> Result<Buffers> {
        match (self.settings.buffers, clock) {
            (Some(Buffers::Lean), ClockKind::Real) => {
                let error = Error::new("on the real clock a frame must wait out its fibre, so buffers cannot be lean");
                Err(self.locate(error.mend("leave it out"), "buffers", self.flags.buffers.is_some()))
            }
            _ if self.rerouting.is_some() => Ok(Buffers::Full),
            (Some(Buffers::Full), _) | (None, ClockKind::Real) => Ok(Buffers::Full),
            (Some(Buffers::Lean) | None, ClockKind::Virtual) => Ok(Buffers::Lean),
        }
    }

    fn kernel(&self) -> Result<&'static dyn Kernel> {
        if let Some(library) = self.settings.outside_kernel {
            return Ok(library);
        }
        if let Some(callers_own) = self.scenario.kernel {
            return Ok(callers_own);
        }
        host::kernel(self.settings.kernel.as_deref())
            .map_err(|error| self.locate(error, "kernel", self.flags.kernel.is_some()))
    }

    fn cores(&self) -> Result<Vec<Core>> {
        host::cores(self.settings.cores.as_ref())
            .map_err(|error| self.locate(error, "cores", self.flags.cores.is_some()))
    }

    /// Adds to `error` where the setting `key` came from: its flag, or its key in the scenario file.
    fn locate(&self, error: Error, key: &str, from_flag: bool) -> Error {
        if from_flag {
            error.at(format!("--{key}"))
        } else {
            self.scenario.name_file_in(error.at(format!("key {key:?}")))
        }
    }
}

/// Removes the faults that would start after the last frame has been delivered. Returns a warning if there were any.
fn drop_late_faults(
    faults: &mut Vec<Fault>,
    on_cards: &mut Vec<CardFault>,
    duration: Time,
    latency: Time,
) -> Option<String> {
    let given = faults.len() + on_cards.len();
    faults.retain(|fault| fault.start < duration + latency);
    on_cards.retain(|fault| fault.start < duration + latency);
    let dropped = given - faults.len() - on_cards.len();
    if dropped == 0 {
        return None;
    }
    let dropped = counted(dropped, "fault");
    Some(format!("{dropped} would start after the run's {duration}; lengthen --duration or leave it out"))
}

/// Users time faults from the start of the run, which the run's clock reads as `origin`.
fn delay_faults(faults: &mut [Fault], on_cards: &mut [CardFault], origin: Time) {
    let on_spans = faults.iter_mut().flat_map(|fault| [&mut fault.start, &mut fault.end]);
    for instant in on_spans.chain(on_cards.iter_mut().flat_map(|fault| [&mut fault.start, &mut fault.end])) {
        *instant = origin + *instant;
    }
}

/// The trees that `shard` runs. Shards take whole groups in turn, and an unprotected connection counts as a group.
fn trees_of_shard(trees: &[&Tree], shard: Shard) -> Vec<Tree> {
    let same_group = |a: &&Tree, b: &&Tree| a.group.is_some() && a.group == b.group;
    let mut owned = Vec::new();
    for (position, group) in (0..).zip(trees.chunk_by(same_group)) {
        if shard.owns(position) {
            owned.extend(group.iter().copied().cloned());
        }
    }
    owned
}
