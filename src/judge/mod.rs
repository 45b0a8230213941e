//! The judge: says what should have survived, from the plan and the user's faults alone.
//!
//! It runs no port and sees no frame. Nor does it borrow the ports' configs or timers, or the injector's arithmetic,
//! since a mistake there would then excuse itself. It works out its own [`delays`] and [`timers`] from the plan's
//! paths, and keeps the faults that matter as [`hazards`]. Whatever those cannot explain fails the run.
//!
//! Where ends mute, [`poison`] says what a shared span may cost, and [`back_off`] how long they may stay muted.
//!
//! Cuts that begin and end together within one risk are one fault, which the plan may [`promise`] to survive.
//!
//! [`drift`] says where clocks and fibres that are not as planned may put frames out of their margins.
//!
//! The [`rerouting`] schemes promise less, and have a judge of their own.

mod back_off;
mod delays;
mod drift;
mod halves;
mod hazards;
mod poison;
mod promise;
mod rerouting;
mod routes;
mod timers;

use std::collections::BTreeSet;

use self::back_off::BackOffs;
use self::delays::Delays;
use self::drift::Drift;
use self::hazards::{Harm, Hazard, Hazards};
use self::poison::Poison;
use self::promise::{Promise, Promises};
pub use self::rerouting::{Allowances, Excuse, ReroutingJudge};
use self::timers::MuteTimers;
use crate::base::units::{Period, Round, Time};
use crate::fault::{CardEffect, CardFault, Effect, Faults, SyncMode};
use crate::plan::{ConnectionId, MutePolicy, Plan, PortIndex, Rule};

/// Why a frame was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Its connection has no protection path, or none from this risk.
    NoProtection,
    /// Faults on two spans of its tree fell within the settling time of each other, or within a back-off.
    MultipleFaults,
    /// One span of a relaxed group carries its primary and another connection's protection. The flow's
    /// [`Judge::loss_bound`] counts this round.
    SharedSpan,
    /// The same, under faults that have no bound: random ones, or several that disturb each other's muting.
    SharedSpanUnbounded,
    /// A frame that it needed came too late or too early.
    OutOfMargin,
    /// The card at one of its ends was restarting.
    Restart,
    /// It should have survived.
    Unexplained,
}

/// The user's settings that bear on what should survive, as they were given.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub period: Period,
    pub first_round: Round,
    pub jitter_margin: Time,
    /// How late a frame may be on each line. It is zero in memory.
    pub allowance: Time,
    pub mute: MutePolicy,
    pub hold_off: Option<Time>,
    pub wait_to_restore: Option<Time>,
    pub damps_flaps: bool,
    pub sync: SyncMode,
}

impl Conditions {
    /// The first round to pass a place at or after `instant`, if each round passes it at this `age`.
    fn first_round_past(&self, instant: Time, age: Time) -> Round {
        self.period.first_from(instant - age).max(self.first_round)
    }
}

/// The judge of one coding tree. It knows an end by its place: each connection's A, and then its B.
pub struct Judge {
    conditions: Conditions,
    /// `None` if it is unprotected.
    rule: Option<Rule>,
    delays: Delays,
    /// `None` if the tree's ends never mute.
    timers: Option<MuteTimers>,
    hazards: Hazards,
    /// Each connection's, if the tree's ends mute.
    back_offs: Vec<BackOffs>,
    /// For each connection, the restarts at its two ends.
    restarts: Vec<Vec<CardFault>>,
    promises: Vec<Promises>,
}

impl Judge {
    /// The judge of `connections` that are coded together under `rule`, or of one that is unprotected and has none.
    pub fn new(
        plan: &Plan,
        connections: &[ConnectionId],
        rule: Option<Rule>,
        faults: &Faults,
        conditions: Conditions,
    ) -> Self {
        // Faults strike rounds by the fibre's delays alone. The muting timers are set by the deadlines.
        let delays = Delays::new(plan, connections, &Conditions { allowance: Time::ZERO, ..conditions });
        let deadlines = || Delays::new(plan, connections, &conditions);
        let is_asked_to_mute = rule == Some(Rule::Relaxed) || conditions.mute == MutePolicy::Always;
        let may_mute = is_asked_to_mute && plan.scheme.can_mute();
        let timers =
            (may_mute && connections.len() > 1).then(|| MuteTimers::new(&deadlines(), &plan.risks, &conditions));
        let aftermath = timers.as_ref().map_or(Time::ZERO, |timers| conditions.period * timers.aftermath());
        let nodes_of = |&id: &ConnectionId| plan.connections[id].nodes;
        let is_restart = |fault: &&CardFault| fault.effect == CardEffect::Restart;
        let restarts_of =
            |id| nodes_of(id).into_iter().flat_map(|node| faults.at(node).filter(is_restart)).copied().collect();
        let restarts = connections.iter().map(restarts_of).collect();
        let mut spans_restarted = Vec::new();
        for restart in faults.on_cards().iter().filter(is_restart) {
            // A primary has a card only at its two ends. Whatever is summed may have one at any node.
            let ending_there = connections.iter().filter(|id| nodes_of(id).contains(&restart.node));
            let primaries = ending_there.flat_map(|&id| &plan.connections[id].primary);
            let hops = primaries.chain(delays.summed());
            let spans = BTreeSet::from_iter(
                hops.map(|hop| hop.span).filter(|&span| plan.spans[span].nodes.contains(&restart.node)),
            );
            let time = restart.start - delays.latency()..restart.end + delays.latency();
            spans_restarted.extend(spans.into_iter().map(|span| Hazard::at_random(span, time.clone())));
        }
        let drift = Drift::new(faults, &delays, &connections.iter().flat_map(nodes_of).collect(), &conditions);
        let hazards = Hazards::new(faults, spans_restarted, drift, &delays, aftermath, &conditions);
        let back_offs = timers.as_ref().map_or(Vec::new(), |timers| {
            let a_ends = delays.ends().step_by(2);
            a_ends.map(|end| BackOffs::of(end, &hazards, &delays, timers, conditions.period)).collect()
        });
        let promises = connections.iter().map(|&id| Promises::to(plan, id)).collect();
        Self { conditions, rule, delays, timers, hazards, back_offs, restarts, promises }
    }

    /// Why `end` did not get its peer's frame of `round`.
    pub fn cause(&self, end: PortIndex, round: Round) -> Cause {
        let sent = self.conditions.period.start_of(round);
        let took_it = |restart: &CardFault| sent < restart.end && restart.start <= sent + self.delays.latency();
        if self.restarts[end.0 as usize / 2].iter().any(took_it) {
            return Cause::Restart;
        }
        match self.cause_among(|hazard| hazard.harm != Harm::Mistiming, end, round) {
            Cause::Unexplained if self.cause_among(|_| true, end, round) != Cause::Unexplained => Cause::OutOfMargin,
            cause => cause,
        }
    }

    /// The same, if there were only the hazards that `count`.
    fn cause_among(&self, count: fn(&Hazard) -> bool, end: PortIndex, round: Round) -> Cause {
        let Some(failure) = self.fault_on_primary(count, end, round) else { return Cause::Unexplained };
        if self.rule.is_none() {
            return Cause::NoProtection;
        }
        if self.may_be_backed_off(end, round) {
            return Cause::MultipleFaults;
        }
        // A second fault on the same primary takes nothing more away, so it is no obstacle to decoding.
        let primary = self.delays.primary_into(end);
        let may_share_spans = self.rule == Some(Rule::Relaxed);
        let is_obstacle =
            |hazard: &Hazard| (may_share_spans && hazard.on_protection) || !primary.crosses(hazard.fault.span);
        let sent = self.conditions.period.start_of(round);
        let near = || self.hazards.by_fibres(self.hazards.spans(), sent).map(|alike| alike.filter(|it| count(it)));
        if !near().filter_map(|mut alike| alike.next()).any(is_obstacle) {
            return Cause::Unexplained;
        }

        // Only whether one fault is involved or several matters below, so two from each list are enough.
        let is_in_the_way = |hazard: &&Hazard| is_obstacle(hazard) || primary.passes(&hazard.fault).is_some();
        let is_involved = |hazard: &&Hazard| is_obstacle(hazard) || hazard.meets(primary, sent);
        let involved = || {
            let hazards = near().flat_map(|alike| alike.take_while(is_in_the_way).filter(is_involved).take(2));
            hazards.map(|hazard| hazard.fault)
        };
        if involved().any(|fault| fault.span != failure.fault.span) {
            return match self.promises[end.0 as usize / 2].about(|| involved().chain([failure.fault])) {
                None => Cause::MultipleFaults,
                Some(Promise::Withheld) => Cause::NoProtection,
                Some(Promise::Given) if may_share_spans && self.may_be_muting(failure, round) => {
                    Cause::SharedSpanUnbounded
                }
                Some(Promise::Given) => Cause::Unexplained,
            };
        }
        // All that is wrong is on one shared span. If that is a single cut or flap, muting must have ended its poison.
        match self.poison(end, failure) {
            Some(poison) if poison.may_take(round) => Cause::SharedSpan,
            Some(poison) if involved().count() == 1 && !self.is_disturbed(&poison, failure, round) => {
                Cause::Unexplained
            }
            _ => Cause::SharedSpanUnbounded,
        }
    }

    /// Whether `round` may have been sent before the ends whose protection `cut` broke could mute.
    fn may_be_muting(&self, cut: &Hazard, round: Round) -> bool {
        let began = self.conditions.first_round_past(cut.fault.start, Time::ZERO);
        self.timers.as_ref().is_some_and(|timers| round < began + timers.longest_to_mute())
    }

    /// Whether faults that are over by `round` may still have kept `failure` from muting the ends as it would alone.
    fn is_disturbed(&self, poison: &Poison, failure: &Hazard, round: Round) -> bool {
        // It may have hidden the end of a back-off from one of two ends, without muting them anew.
        let began = self.conditions.first_round_past(failure.fault.start, Time::ZERO);
        if poison.begins_briefly() && self.delays.ends().any(|end| self.may_be_backed_off(end, began)) {
            return true;
        }
        // Another fault among a flap's first outages makes them fewer, and so the back-off grows later.
        let is_another = |hazard: &Hazard| hazard.place != failure.place;
        let damped = poison.ends_for_good();
        let damped_at = self.conditions.period.start_of(damped);
        round >= damped && self.hazards.on_protection(failure.fault.start, damped_at).any(is_another)
    }

    /// The round up to which, from `round` on, a fault could keep every frame from reaching `end` on its primary. That
    /// is `round` itself if no fault strikes it. A real socket may drop any frame, so there it is never.
    pub fn expects_recovery_until(&self, end: PortIndex, round: Round) -> Round {
        if self.conditions.allowance > Time::ZERO {
            return Round(u64::MAX);
        }
        let Some(Hazard { fault, .. }) = self.fault_on_primary(|_| true, end, round) else { return round };
        match (fault.effect, self.delays.primary_into(end).passes(fault)) {
            (Effect::Flap { .. }, _) | (_, None) => round + 1,
            (_, Some(passes)) => self.conditions.first_round_past(fault.end, passes),
        }
    }

    /// Whether a fault could have broken the protection path into `end` in `round`, or have left its peer muted.
    pub fn expects_alarm(&self, end: PortIndex, round: Round) -> bool {
        let sent = self.conditions.period.start_of(round);
        self.hazards.on_protection(sent, sent).next().is_some() || self.may_be_backed_off(end, round)
    }

    /// Whether `end` could have learnt of a broken protection path in time to mute in `round`.
    pub fn expects_muting(&self, end: PortIndex, round: Round) -> bool {
        let Some(timers) = &self.timers else { return false };
        // Whether there was time for this end or its peer to miss so many rounds to `hazard`, and for the news to come.
        let leaves_time_for = |misses: u64, hazard: &Hazard| {
            let missed_by = |end| {
                let passes = self.delays.protection_into(end).passes(&hazard.fault)?;
                Some(self.conditions.first_round_past(hazard.fault.start, passes) + (misses - 1))
            };
            let own = missed_by(end).map(|gives_up| gives_up + timers.lag(end));
            let told = missed_by(end.peer()).map(|gives_up| gives_up + timers.lag(end.peer()) + timers.lag(end));
            [own, told].into_iter().flatten().any(|mutes| mutes <= round)
        };
        let period = self.conditions.period;
        let sent = period.start_of(round);
        let within = |rounds: u64| self.hazards.on_protection(sent - period * rounds, sent);
        // The misses that fill a hold-off may come from several short faults, the first of them long over.
        if within(timers.hold_off).any(|hazard| leaves_time_for(timers.hold_off, hazard)) {
            return true;
        }
        // An end that damps flaps may mute on one miss, if it has not yet forgiven those of an earlier fault.
        let remembered = timers.hold_off.saturating_add(timers.most_to_forgive());
        timers.free_outages(end).is_some()
            && within(timers.hold_off).any(|hazard| leaves_time_for(1, hazard))
            && within(remembered).any(|hazard| leaves_time_for(timers.hold_off, hazard))
    }

    /// The most frames before round `until` that `end` may lose to cuts and flaps of spans that its primary shares with
    /// a protection path. `None` if there were no such faults.
    pub fn loss_bound(&self, end: PortIndex, until: Round) -> Option<u64> {
        let bounds = self.hazards.all().filter_map(|hazard| self.poison(end, hazard)?.bound(until));
        bounds.reduce(u64::saturating_add)
    }

    /// The latest of the hazards that `count` which was at work when the frame of `round` passed it on the primary into `end`.
    fn fault_on_primary(&self, count: fn(&Hazard) -> bool, end: PortIndex, round: Round) -> Option<&Hazard> {
        let primary = self.delays.primary_into(end);
        let sent = self.conditions.period.start_of(round);
        let latest_on_each_fibre = self.hazards.by_fibres(primary.spans(), sent).filter_map(|alike| {
            let mut on_primary = alike.map_while(|hazard| Some((hazard, primary.passes(&hazard.fault)?)));
            on_primary.find(|&(hazard, age)| count(hazard) && hazard.is_active_at(sent + age))
        });
        latest_on_each_fibre.map(|(hazard, _)| hazard).max_by_key(|hazard| hazard.place)
    }

    fn poison<'a>(&'a self, end: PortIndex, hazard: &'a Hazard) -> Option<Poison<'a>> {
        let timers = self.timers.as_ref().filter(|_| hazard.on_protection)?;
        Poison::new(&hazard.fault, end, &self.delays, timers, &self.conditions)
    }

    /// Whether the connection of `end` may be muted in `round` for the sake of faults that kept returning.
    fn may_be_backed_off(&self, end: PortIndex, round: Round) -> bool {
        let sent = self.conditions.period.start_of(round);
        self.back_offs.get(end.0 as usize / 2).is_some_and(|spells| spells.contain(sent))
    }
}

#[cfg(test)]
pub mod tests;
