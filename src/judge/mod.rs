//! The judge: says from the plan and the fault schedule alone which losses and alarms were to be expected.
//!
//! It runs no port and sees no frame. A loss that it cannot explain fails the run.

use std::collections::BTreeSet;

use crate::base::units::{Period, Round, Time};
use crate::fault::{Effect, Fault, Faults};
use crate::plan::{Coding, Hop, Plan, PortIndex, SpanId, Timing, Tree};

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

/// The judge of one tree.
pub struct Judge {
    period: Period,
    latency: Time,
    aftermath: Time,
    protected: bool,
    /// The faults that can cost this tree a frame.
    charges: Vec<Charge>,
    /// For each end, the primary on which it receives.
    primaries: Vec<Primary>,
}

struct Charge {
    fault: Fault,
    on_protection: bool,
    /// For a cut of a muting tree, the first round in which all whom it broke are muted.
    poison_ends: Option<Round>,
}

struct Primary {
    crossings: Vec<(Hop, Time)>,
    delay: Time,
}

impl Judge {
    /// `first` is the run's first round.
    pub fn new(plan: &Plan, tree: &Tree, timing: &Timing, faults: &Faults, jitter_margin: Time, first: Round) -> Self {
        let spans = |primary| -> BTreeSet<SpanId> {
            tree.lines
                .values()
                .filter(|line| line.is_primary == primary)
                .flat_map(|line| &line.hops)
                .map(|hop| hop.span)
                .collect()
        };
        let (working, spare) = (spans(true), spans(false));
        let mut charges = Vec::new();
        for &span in working.union(&spare) {
            let delay = |fault: &Fault| fault.effect.longest_delay(timing.period);
            let absorbed = faults.on(span).filter_map(delay).sum::<Time>() <= jitter_margin;
            let harmful =
                faults.on(span).filter(|fault| delay(fault).is_none_or(|delay| !absorbed && delay > Time::ZERO));
            charges.extend(harmful.map(|&fault| Charge {
                fault,
                on_protection: spare.contains(&span),
                poison_ends: working.contains(&span).then(|| poison_ends(plan, tree, timing, &fault, first)).flatten(),
            }));
        }
        let primaries = tree.ends.iter().map(|end| &tree.lines[end.primary.input]);
        Self {
            period: timing.period,
            latency: tree.latency(),
            aftermath: timing.aftermath(tree),
            protected: tree.coding != Coding::Unprotected,
            charges,
            primaries: primaries
                .map(|line| Primary { crossings: line.crossings(plan).collect(), delay: line.delay })
                .collect(),
        }
    }

    /// Why `end` did not get its peer's frame of `round`.
    pub fn cause(&self, end: PortIndex, round: Round) -> Cause {
        let (primary, sent) = (&self.primaries[end.0 as usize], self.period.start_of(round));
        let struck = |charge: &&Charge| {
            let fault = charge.fault;
            fault.start <= sent + primary.delay
                && sent < fault.end
                && primary.crossings.iter().any(|&(hop, _)| fault.strikes(hop))
        };
        // A second fault on the same primary takes nothing more away.
        let hinders = |charge: &&Charge| {
            charge.on_protection || primary.crossings.iter().all(|(hop, _)| hop.span != charge.fault.span)
        };
        let mut involved = self.near(round).filter(|charge| struck(charge) || hinders(charge));
        let (Some(blow), second) = (self.near(round).find(struck), self.near(round).find(hinders)) else {
            return Cause::Unexplained;
        };
        match second {
            _ if !self.protected => Cause::NoProtection,
            None => Cause::Unexplained,
            Some(_) if involved.clone().any(|charge| charge.fault.span != blow.fault.span) => Cause::MultipleFaults,
            Some(_) if involved.nth(1).is_none() && blow.poison_ends.is_some_and(|bound| round >= bound) => {
                Cause::Unexplained
            }
            Some(_) => Cause::SharedSpan,
        }
    }

    /// Whether a fault could have broken a protection path in `round`.
    pub fn expects_alarm(&self, round: Round) -> bool {
        self.near(round).any(|charge| charge.on_protection)
    }

    /// The most frames that `end` may lose to cuts of spans that its primary shares with a protection path.
    pub fn loss_bound(&self, end: PortIndex, first: Round) -> Option<u64> {
        let bounds = self.charges.iter().filter_map(|charge| {
            let &(_, reached) =
                self.primaries[end.0 as usize].crossings.iter().find(|&&(hop, _)| charge.fault.strikes(hop))?;
            let [dark, lit] =
                [charge.fault.start, charge.fault.end].map(|edge| self.period.first_from(edge - reached).max(first));
            Some(charge.poison_ends?.min(lit).since(dark))
        });
        bounds.reduce(|sum, bound| sum + bound)
    }

    /// The faults that may leave a trace on `round`.
    fn near(&self, round: Round) -> impl Iterator<Item = &Charge> + Clone {
        let sent = self.period.start_of(round);
        self.charges
            .iter()
            .filter(move |Charge { fault, .. }| fault.start <= sent + self.latency && sent < fault.end + self.aftermath)
    }
}

/// The first round that a cut no longer poisons.
///
/// An end misses its peer from the first dark round, gives up after the hold-off, and mutes one lag later. If the other
/// fibre is lit, its peer learns of it from that round and mutes after its own lag.
fn poison_ends(plan: &Plan, tree: &Tree, timing: &Timing, fault: &Fault, first: Round) -> Option<Round> {
    let muting = timing.muting(tree).filter(|_| fault.effect == Effect::Cut)?;
    let crossings = tree.lines.values().filter(|line| !line.is_primary).flat_map(|line| line.crossings(plan));
    let first_dark = crossings
        .filter(|&(hop, _)| fault.strikes(hop))
        .map(|(_, reached)| timing.period.first_from(fault.start - reached))
        .max()?;
    let broken = tree
        .ends
        .chunks(2)
        .filter(|pair| plan.connections[pair[0].sends.connection].protection.iter().any(|hop| hop.span == fault.span));
    let lags: u64 = broken.map(|pair| pair.iter().map(|end| timing.lag(end)).sum()).max()?;
    Some(first_dark.max(first) + (muting.hold_off - 1) + lags)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{MutePolicy, Side};

    /// The judge of a built-in plan at 1 µs a round, with each of `cuts` dark from 10 ms to 20 ms.
    fn judge(plan: &str, cuts: &[(&str, Option<Side>)]) -> Judge {
        let plan = Plan::load(plan).unwrap();
        let cut = |span| Fault::cut(plan.span_named(span).unwrap(), Time::from_millis(10), Time::from_millis(20));
        let faults = Faults::new(&plan, cuts.iter().map(|&(span, towards)| Fault { towards, ..cut(span) }).collect());
        let timing = Timing {
            period: Period::new(Time::from_micros(1)),
            mute: MutePolicy::Relaxed,
            hold_off: None,
            wait_to_restore: None,
        };
        Judge::new(&plan, &Tree::all(&plan, Time::ZERO)[0], &timing, &faults, Time::ZERO, Round(0))
    }

    #[test]
    fn one_fault_excuses_nothing_in_a_strict_group() {
        for span in ["S1-D1", "S2-D2", "A-B"] {
            assert_eq!(
                judge("two-connections", &[(span, None)]).cause(PortIndex(1), Round(15_000)),
                Cause::Unexplained
            );
        }
    }

    #[test]
    fn two_faults_excuse_only_the_flow_and_rounds_that_they_strike() {
        let judge = judge("two-connections", &[("S1-D1", Some(Side::B)), ("A-B", None)]);
        assert_eq!(judge.cause(PortIndex(1), Round(15_000)), Cause::MultipleFaults);
        for (end, round) in [(0, 15_000), (3, 15_000), (1, 9_000), (1, 20_000)] {
            assert_eq!(judge.cause(PortIndex(end), Round(round)), Cause::Unexplained);
        }
    }

    #[test]
    fn a_shared_span_excuses_loss_only_until_the_poison_stops() {
        let judge = judge("relaxed", &[("C-D", None)]);
        assert_eq!(judge.cause(PortIndex(1), Round(10_000)), Cause::SharedSpan);
        assert_eq!(judge.cause(PortIndex(1), Round(13_000)), Cause::Unexplained);
    }

    #[test]
    fn only_a_fault_on_the_protection_explains_an_alarm() {
        assert!(judge("two-connections", &[("A-B", None)]).expects_alarm(Round(15_000)));
        assert!(!judge("two-connections", &[("A-B", None)]).expects_alarm(Round(20_000)));
        assert!(!judge("two-connections", &[("S1-D1", None)]).expects_alarm(Round(15_000)));
    }
}
