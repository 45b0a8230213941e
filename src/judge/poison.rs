//! Which rounds a cut or a flap of a shared span may poison before muting stops it.
//!
//! A cut is one outage, and a flap is a series of them. Each outage poisons its first rounds, until the ends of the
//! broken protection paths have muted. A flap stops doing so once their back-off outlasts its gaps.

use std::ops::Range;

use super::Conditions;
use super::delays::Delays;
use super::timers::{MuteTimers, ROUNDS_PER_MISS};
use crate::base::units::{Round, Time};
use crate::fault::{Effect, Fault};
use crate::plan::PortIndex;

/// What one cut or flap does to one flow, whose primary shares the span with other connections' protection.
pub struct Poison<'a> {
    fault: &'a Fault,
    timers: &'a MuteTimers,
    conditions: &'a Conditions,
    /// The length of an outage, and the time until the next. A cut has no next.
    down: Time,
    up: Time,
    /// The age at which a round passes the fault on the flow's primary.
    primary_age: Time,
    broken: BrokenPaths,
}

/// The extremes over all the protection paths that the fault breaks.
struct BrokenPaths {
    /// The ages at which a round passes the fault on them.
    least_age: Time,
    greatest_age: Time,
    /// The lags of a connection's two ends together.
    lags: u64,
    /// `None` if an end does not damp flaps.
    free_outages: Option<u64>,
}

impl BrokenPaths {
    fn of(fault: &Fault, delays: &Delays, timers: &MuteTimers) -> Option<Self> {
        let path_into = |end: PortIndex| {
            let age = delays.protection_into(end).passes(fault)?;
            let lags = timers.lag(end) + timers.lag(end.peer());
            Some(Self { least_age: age, greatest_age: age, lags, free_outages: timers.free_outages(end) })
        };
        delays.ends().filter_map(path_into).reduce(|a, b| Self {
            least_age: a.least_age.min(b.least_age),
            greatest_age: a.greatest_age.max(b.greatest_age),
            lags: a.lags.max(b.lags),
            free_outages: a.free_outages.zip(b.free_outages).map(|(a, b)| a.max(b)),
        })
    }
}

impl<'a> Poison<'a> {
    /// `None` unless `fault` is a cut or a flap of both the primary into `end` and a protection path.
    pub fn new(
        fault: &'a Fault,
        end: PortIndex,
        delays: &Delays,
        timers: &'a MuteTimers,
        conditions: &'a Conditions,
    ) -> Option<Self> {
        let (down, up) = match fault.effect {
            Effect::Cut => (Time::NEVER, Time::NEVER),
            Effect::Flap { down, up } => (down, up),
            _ => return None,
        };
        let primary_age = delays.primary_into(end).passes(fault)?;
        let broken = BrokenPaths::of(fault, delays, timers)?;
        Some(Self { fault, timers, conditions, down, up, primary_age, broken })
    }

    /// Whether `round`, which the fault darkens on the primary, is one of those that the bound counts.
    pub fn may_take(&self, round: Round) -> bool {
        round < self.ends_for_good() && self.poisoned_in(self.outage_at(round)).iter().any(|it| it.contains(&round))
    }

    /// The most frames that it may take before round `until`. `None` if it had not begun by then.
    pub fn bound(&self, until: Round) -> Option<u64> {
        let first_dark = self.dark_in(0);
        if first_dark.start >= until {
            return None;
        }
        let until = until.min(self.ends_for_good()).min(self.round_past(self.fault.end, self.primary_age));
        let count = |rounds: Range<Round>| rounds.end.min(until).since(rounds.start);
        // The first outage has a cut's bound, which does not depend on when the run ends.
        let [head, tail] = self.poisoned_in(0);
        let first = head.end.since(head.start) + count(tail);

        let later_outages = until.0.checked_sub(1).map_or(0, |last| self.outage_at(Round(last)));
        let later = if self.each_outage_stands_alone() {
            (1..=later_outages).flat_map(|outage| self.poisoned_in(outage)).map(count).sum()
        } else {
            // There may be many of these in a round, so they are not gone through one by one.
            let most_dark = later_outages.saturating_mul(self.conditions.period.rounds_covering(self.down));
            most_dark.min(until.since(first_dark.end))
        };
        Some(first + later)
    }

    /// The round from which the ends stay muted for as long as the flap lasts. It never comes for a cut, nor for a flap
    /// that is too slight, too slow or too fine for them to be sure to follow it.
    pub fn ends_for_good(&self) -> Round {
        let period = self.conditions.period;
        let ends = match self.broken.free_outages {
            None => None,
            Some(_) if self.fault.effect == Effect::Cut || self.up < period.length() => None,
            Some(free_outages) if self.each_outage_stands_alone() => self.back_off_outlasts_the_gaps(free_outages),
            Some(free_outages) => self.misses_add_up(free_outages),
        };
        ends.unwrap_or(Round(u64::MAX))
    }

    /// Whether the fault is over before it can have filled a hold-off.
    pub fn begins_briefly(&self) -> bool {
        self.is_brief(0)
    }

    /// Every outage fills the hold-off, so each one after the free ones doubles the back-off.
    fn back_off_outlasts_the_gaps(&self, free_outages: u64) -> Option<Round> {
        let period = self.conditions.period;
        let gap = period.rounds_covering(self.up);
        if gap.saturating_add(self.timers.hold_off) > self.timers.longest_back_off() {
            return None;
        }
        let returns = self.timers.returns_to_outlast(gap)?;
        // An outage that began before the run's first round came by may have gone unnoticed.
        let first_passes = period.start_of(self.conditions.first_round) + self.broken.greatest_age;
        let unnoticed = (first_passes - self.fault.start).picos().div_ceil(self.cycle().picos());
        Some(self.muted_after(self.outage(unnoticed + free_outages + returns - 1).start))
    }

    /// No outage need fill the hold-off, but the misses come faster than they are forgiven. They add up anew after each
    /// free outage, and then the first back-off holds.
    fn misses_add_up(&self, free_outages: u64) -> Option<Round> {
        let period = self.conditions.period;
        let cycle = period.rounds_covering(self.cycle());
        let fewest_misses = self.down.picos() / period.length().picos();
        let gain = fewest_misses.saturating_mul(ROUNDS_PER_MISS).checked_sub(cycle).filter(|&gain| gain > 0)?;
        // One cycle more lets an end hear its peer again in between.
        let to_give_up = (self.timers.most_to_forgive().div_ceil(gain) + 1).saturating_mul(cycle);
        let first_dark = self.round_past(self.fault.start, self.broken.least_age);
        let is_remembered = to_give_up <= self.timers.longest_back_off();
        is_remembered.then(|| first_dark + to_give_up.saturating_mul(free_outages + 1) + self.broken.lags)
    }

    /// The rounds that `outage` darkens on the primary and that may be poisoned: its first ones, and its last ones if
    /// they meet the next outage on the protection.
    fn poisoned_in(&self, outage: u64) -> [Range<Round>; 2] {
        let dark = self.dark_in(outage);
        // An outage that mutes nobody can still hide the news that the one before is over. Two ends then resume in
        // different rounds, and poison the tree in between.
        let is_orderly = outage == 0 || (self.each_outage_stands_alone() && !self.is_brief(outage));
        let muted = if is_orderly { self.muted_after(self.outage(outage).start) } else { dark.end };
        let head_end = muted.clamp(dark.start, dark.end);

        let next = self.outage(outage + 1);
        let meets_next = if next.is_empty() { dark.end } else { self.round_past(next.start, self.broken.greatest_age) };
        [dark.start..head_end, meets_next.clamp(head_end, dark.end)..dark.end]
    }

    /// The first round that an outage which begins at `start` no longer poisons.
    ///
    /// An end misses its peer from the first dark round, gives up after the hold-off, and mutes one lag later. If the
    /// other fibre is lit, its peer learns of it from that round and mutes after its own lag.
    fn muted_after(&self, start: Time) -> Round {
        self.round_past(start, self.broken.least_age) + (self.timers.hold_off - 1) + self.broken.lags
    }

    /// Whether each outage fills the hold-off, and a round gets through before the next.
    fn each_outage_stands_alone(&self) -> bool {
        let period = self.conditions.period;
        self.down >= period * self.timers.hold_off && self.up >= period.length()
    }

    fn is_brief(&self, outage: u64) -> bool {
        let Range { start, end } = self.outage(outage);
        end - start < self.conditions.period * self.timers.hold_off
    }

    fn cycle(&self) -> Time {
        self.down + self.up
    }

    /// When the outage with this `number` begins and ends. It is empty if the fault is over by then.
    fn outage(&self, number: u64) -> Range<Time> {
        let start = self.fault.start + self.cycle() * number;
        start..(start + self.down).min(self.fault.end).max(start)
    }

    /// The last outage to have begun when `round` passes on the primary.
    fn outage_at(&self, round: Round) -> u64 {
        let passes = self.conditions.period.start_of(round) + self.primary_age;
        (passes - self.fault.start).picos() / self.cycle().picos()
    }

    fn dark_in(&self, outage: u64) -> Range<Round> {
        let Range { start, end } = self.outage(outage);
        self.round_past(start, self.primary_age)..self.round_past(end, self.primary_age)
    }

    fn round_past(&self, instant: Time, age: Time) -> Round {
        self.conditions.first_round_past(instant, age)
    }
}
