//! The judge: says what should have survived, from the plan and the user's faults alone.
//!
//! It runs no port and sees no frame. Nor does it borrow the ports' configs or timers, or the injector's arithmetic,
//! since a mistake there would then excuse itself. It works out its own [`delays`] and [`timers`] from the plan's
//! paths, and keeps the faults that matter as [`hazards`]. Whatever those cannot explain fails the run.
//!
//! The [`rerouting`] schemes promise less, and have a judge of their own.

mod delays;
mod hazards;
mod rerouting;
mod routes;
mod timers;

use self::delays::Delays;
use self::hazards::{Hazard, Hazards};
pub use self::rerouting::{Allowances, Excuse, ReroutingJudge};
use self::timers::MuteTimers;
use crate::base::units::{Period, Round, Time};
use crate::fault::{Effect, Faults};
use crate::plan::{ConnectionId, MutePolicy, Plan, PortIndex, Rule, Scheme};

/// Why a frame was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Its connection has no protection path.
    NoProtection,
    /// Faults on two spans of its tree fell within the settling time of each other.
    MultipleFaults,
    /// One span of a relaxed group carries its primary and another connection's protection.
    SharedSpan,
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
}

/// The judge of one coding tree. It knows an end by its place: each connection's A, and then its B.
pub struct Judge {
    conditions: Conditions,
    protected: bool,
    delays: Delays,
    /// `None` if the tree's ends never mute.
    timers: Option<MuteTimers>,
    hazards: Hazards,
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
        let may_mute = is_asked_to_mute && !matches!(plan.scheme, Scheme::G1PlusN | Scheme::Diversity);
        let timers = (may_mute && connections.len() > 1).then(|| MuteTimers::new(&deadlines(), &conditions));
        let aftermath = timers.as_ref().map_or(Time::ZERO, |timers| conditions.period * timers.aftermath());
        let hazards = Hazards::new(faults, &delays, aftermath, &conditions);
        Self { conditions, protected: rule.is_some(), delays, timers, hazards }
    }

    /// Why `end` did not get its peer's frame of `round`.
    pub fn cause(&self, end: PortIndex, round: Round) -> Cause {
        let Some(blow) = self.blow_to_primary(end, round) else { return Cause::Unexplained };
        if !self.protected {
            return Cause::NoProtection;
        }
        // A second fault on the same primary takes nothing more away, so it is no obstacle to decoding.
        let primary = self.delays.primary_into(end);
        let is_obstacle = |hazard: &Hazard| hazard.on_protection || !primary.crosses(hazard.fault.span);
        if !self.near(round).any(is_obstacle) {
            return Cause::Unexplained;
        }

        let sent = self.conditions.period.start_of(round);
        let mut involved = 0;
        for hazard in self.near(round).filter(|hazard| is_obstacle(hazard) || hazard.meets(primary, sent)) {
            if hazard.fault.span != blow.fault.span {
                return Cause::MultipleFaults;
            }
            involved += 1;
        }
        // All that is wrong is on one shared span. If that is a single cut, muting must have ended its poison in time.
        let overdue = involved == 1 && self.poison_ends(blow).is_some_and(|bound| round >= bound);
        if overdue { Cause::Unexplained } else { Cause::SharedSpan }
    }

    /// The round up to which, from `round` on, a fault could keep every frame from reaching `end` on its primary. That
    /// is `round` itself if no fault strikes it. A real socket may drop any frame, so there it is never.
    pub fn expects_recovery_until(&self, end: PortIndex, round: Round) -> Round {
        if self.conditions.allowance > Time::ZERO {
            return Round(u64::MAX);
        }
        let Some(Hazard { fault, .. }) = self.blow_to_primary(end, round) else { return round };
        match (fault.effect, self.delays.primary_into(end).passes(fault)) {
            (Effect::Flap { .. }, _) | (_, None) => round + 1,
            (_, Some(passes)) => self.first_round_past(fault.end, passes),
        }
    }

    /// Whether a fault could have broken a protection path in `round`.
    pub fn expects_alarm(&self, round: Round) -> bool {
        self.near(round).any(|hazard| hazard.on_protection)
    }

    /// Whether `end` could have learnt of a broken protection path in time to mute in `round`.
    pub fn expects_muting(&self, end: PortIndex, round: Round) -> bool {
        let Some(timers) = &self.timers else { return false };
        let is_early_enough = |hazard: &Hazard| {
            let missed_by = |end| {
                let passes = self.delays.protection_into(end).passes(&hazard.fault)?;
                Some(self.first_round_past(hazard.fault.start, passes) + (timers.hold_off - 1))
            };
            let own = missed_by(end).map(|gives_up| gives_up + timers.lag(end));
            let told = missed_by(end.peer()).map(|gives_up| gives_up + timers.lag(end.peer()) + timers.lag(end));
            [own, told].into_iter().flatten().any(|mutes| mutes <= round)
        };
        // The misses that fill a hold-off may come from several short faults, the first of them long over.
        let period = self.conditions.period;
        let sent = period.start_of(round);
        self.hazards.touching(sent - period * timers.hold_off, sent).any(is_early_enough)
    }

    /// The most frames that `end` may lose to cuts of spans that its primary shares with a protection path.
    pub fn loss_bound(&self, end: PortIndex) -> Option<u64> {
        let primary = self.delays.primary_into(end);
        let bound_of = |hazard: &Hazard| {
            let passes = primary.passes(&hazard.fault)?;
            let dark = self.first_round_past(hazard.fault.start, passes);
            let lit = self.first_round_past(hazard.fault.end, passes);
            Some(self.poison_ends(hazard)?.min(lit).since(dark))
        };
        self.hazards.all().filter_map(bound_of).reduce(|sum, bound| sum + bound)
    }

    /// A fault that was at work when the frame of `round` passed it on the primary into `end`.
    fn blow_to_primary(&self, end: PortIndex, round: Round) -> Option<&Hazard> {
        let primary = self.delays.primary_into(end);
        let sent = self.conditions.period.start_of(round);
        self.near(round).find(|hazard| primary.passes(&hazard.fault).is_some_and(|age| hazard.is_active_at(sent + age)))
    }

    /// For a cut of a muting tree's protection, the first round that it no longer poisons.
    ///
    /// An end misses its peer from the first dark round, gives up after the hold-off, and mutes one lag later. If the
    /// other fibre is lit, its peer learns of it from that round and mutes after its own lag.
    fn poison_ends(&self, hazard: &Hazard) -> Option<Round> {
        let fault = &hazard.fault;
        let timers = self.timers.as_ref().filter(|_| fault.effect == Effect::Cut && hazard.on_protection)?;
        let mut first_dark = None;
        let mut longest_lags = 0;
        for end in self.delays.ends() {
            if let Some(passes) = self.delays.protection_into(end).passes(fault) {
                first_dark = first_dark.max(Some(self.first_round_past(fault.start, passes)));
                longest_lags = longest_lags.max(timers.lag(end) + timers.lag(end.peer()));
            }
        }
        Some(first_dark? + (timers.hold_off - 1) + longest_lags)
    }

    /// The first round to pass a place at or after `instant`, if each round passes it at this `age`.
    fn first_round_past(&self, instant: Time, age: Time) -> Round {
        self.conditions.period.first_from(instant - age).max(self.conditions.first_round)
    }

    /// The faults that may leave a trace on `round`.
    fn near(&self, round: Round) -> impl Iterator<Item = &Hazard> {
        let sent = self.conditions.period.start_of(round);
        self.hazards.touching(sent, sent)
    }
}

#[cfg(test)]
mod tests;
