//! The faults that can cost one tree a frame, and a quick way to find those that bear on a round.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Conditions;
use super::delays::{Delays, Path};
use super::drift::Drift;
use crate::base::intervals::Intervals;
use crate::base::units::{Period, Time};
use crate::fault::{Effect, Fault, Faults};
use crate::plan::{Side, SpanId};

/// A fault on one of the tree's spans that destroys frames, or may delay them past the margin.
pub struct Hazard {
    pub fault: Fault,
    pub harm: Harm,
    /// Its span carries protection, and perhaps a primary too.
    pub on_protection: bool,
    /// Its place among the tree's hazards, in order of their start.
    pub place: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Harm {
    Damage,
    /// Frames come, but out of their margin.
    Mistiming,
    /// It stands for the restart of a card at one end of its span.
    Restart,
}

impl Hazard {
    /// A fault that may harm any frame on either fibre of `span` in this `time`.
    pub fn at_random(span: SpanId, time: Range<Time>) -> Fault {
        Fault { effect: Effect::Loss { probability: 1.0, burst: 1 }, ..Fault::cut(span, time.start, time.end) }
    }

    /// Whether it harms a frame that passes it at `instant`. A random fault may harm any frame while it lasts.
    pub fn is_active_at(&self, instant: Time) -> bool {
        let Fault { effect, start, end, .. } = self.fault;
        let is_down = match effect {
            Effect::Flap { down, up } => (instant - start) % (down + up) < down,
            _ => true,
        };
        (start..end).contains(&instant) && is_down
    }

    /// Whether it is on `path` at any time while the frame `sent` at that instant is.
    pub fn meets(&self, path: &Path, sent: Time) -> bool {
        path.passes(&self.fault).is_some() && self.fault.start <= sent + path.arrives && sent < self.fault.end
    }
}

pub struct Hazards {
    /// In order of their start.
    all: Vec<Hazard>,
    /// The places of the hazards whose spans carry protection.
    on_protection: Intervals<usize>,
    /// The places of each span's hazards: those on both its fibres, those towards A, and those towards B.
    by_span: BTreeMap<SpanId, [Intervals<usize>; 3]>,
    /// A fault can reach rounds that were sent up to this long before it starts,
    latency: Time,
    /// and leave its trace on rounds sent up to this long after it ends.
    aftermath: Time,
}

impl Hazards {
    /// `restarts` stand for those of the tree's cards.
    pub fn new(
        faults: &Faults,
        restarts: Vec<Fault>,
        drift: Option<Drift>,
        delays: &Delays,
        aftermath: Time,
        conditions: &Conditions,
    ) -> Self {
        let spans = delays.spans();
        let hazard = |fault: Fault, harm| Hazard { fault, harm, on_protection: spans[&fault.span], place: 0 };
        let mut all: Vec<_> = restarts.into_iter().map(|fault| hazard(fault, Harm::Restart)).collect();
        // Drift may use up all of the margin.
        let margin = if drift.is_some() { Time::ZERO } else { conditions.jitter_margin };
        for &span in spans.keys() {
            let delay_of = |fault: &Fault| added_delay(fault.effect, conditions.period);
            // A fibre that is dark parts the clocks at its ends, even if no line of the tree uses that one.
            let in_the_way = || faults.on(span).filter(|fault| drift.is_some() || delays.crosses(fault));
            let margin_suffices = in_the_way().filter_map(delay_of).sum::<Time>() <= margin;
            for &fault in in_the_way() {
                match delay_of(&fault) {
                    None => all.push(hazard(fault, Harm::Damage)),
                    Some(delay) if margin_suffices || delay == Time::ZERO => {}
                    Some(_) => all.push(hazard(fault, Harm::Mistiming)),
                }
            }
        }
        all.sort_by_key(|hazard| hazard.fault.start);
        if let Some(drift) = drift {
            all.extend(drift.hazards(&all).into_iter().map(|fault| hazard(fault, Harm::Mistiming)));
            all.sort_by_key(|hazard| hazard.fault.start);
        }
        let mut on_spans: BTreeMap<SpanId, Vec<usize>> = BTreeMap::new();
        for (place, hazard) in all.iter_mut().enumerate() {
            hazard.place = place;
            on_spans.entry(hazard.fault.span).or_default().push(place);
        }
        let entry = |hazard: &Hazard| (hazard.fault.start..hazard.fault.end, hazard.place);
        let by_direction = |places: Vec<usize>| {
            let hazards = || places.iter().map(|&place| &all[place]);
            [None, Some(Side::A), Some(Side::B)]
                .map(|towards| hazards().filter(|hazard| hazard.fault.towards == towards).map(entry).collect())
        };
        let by_span = on_spans.into_iter().map(|(span, places)| (span, by_direction(places))).collect();
        let on_protection = all.iter().filter(|hazard| hazard.on_protection).map(entry).collect();
        Self { all, on_protection, by_span, latency: delays.latency(), aftermath }
    }

    pub fn all(&self) -> impl Iterator<Item = &Hazard> {
        self.all.iter()
    }

    /// The spans that have any hazard.
    pub fn spans(&self) -> impl Iterator<Item = SpanId> {
        self.by_span.keys().copied()
    }

    /// The hazards to protection that may leave a trace on any round sent from `earliest` to `latest`.
    pub fn on_protection(&self, earliest: Time, latest: Time) -> impl Iterator<Item = &Hazard> {
        self.touching(&self.on_protection, earliest, latest)
    }

    /// The hazards on `spans` that may leave a trace on the round `sent` at that instant, in lists that put the latest
    /// first. The hazards of one list are on the same fibres, so a caller can pass over a list that is not on its path.
    pub fn by_fibres(
        &self,
        spans: impl Iterator<Item = SpanId>,
        sent: Time,
    ) -> impl Iterator<Item = impl Iterator<Item = &Hazard>> {
        let lists = spans.filter_map(|span| self.by_span.get(&span)).flatten();
        lists.map(move |places| self.touching(places, sent, sent))
    }

    fn touching(&self, places: &Intervals<usize>, earliest: Time, latest: Time) -> impl Iterator<Item = &Hazard> {
        places.overlapping(earliest - self.aftermath, latest + self.latency).map(|&place| &self.all[place])
    }
}

/// The most that `effect` delays a frame, or `None` if it destroys frames.
///
/// It repeats [`Effect::longest_delay`] on purpose. The lines use that, and a mistake in it must not excuse itself.
pub(super) fn added_delay(effect: Effect, period: Period) -> Option<Time> {
    match effect {
        Effect::Cut | Effect::Flap { .. } | Effect::BitErrors { .. } | Effect::Loss { .. } => None,
        // What a delay does is for `Drift` to say.
        Effect::Duplicate { .. } | Effect::Delay { .. } => Some(Time::ZERO),
        Effect::Jitter { max } => Some(max),
        // The frame arrives half a period behind the last of the `depth` that overtake it.
        Effect::Reorder { depth, .. } => Some(period * depth + period.length() / 2),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::judge::tests::conditions;
    use crate::plan::Plan;

    #[test]
    fn a_search_of_one_span_meets_no_fault_that_is_over_or_elsewhere() {
        let plan = Plan::load("two-connections").unwrap();
        let conditions = conditions();
        let [span, other] = ["A-B", "S1-D1"].map(|name| plan.span_named(name).unwrap());
        let short = |ms| Fault::cut(span, Time::from_millis(ms), Time::from_micros(ms * 1_000 + 100));
        let lasting = |span, ms| Fault::cut(span, Time::from_millis(ms), Time::NEVER);
        let faults = (1..=20_000).flat_map(|ms| [short(ms), lasting(other, ms)]).chain([lasting(span, 0)]);
        let faults = Faults::new(&plan, faults.collect());
        let delays = Delays::new(&plan, &Vec::from_iter(plan.connections.ids()), &conditions);
        let hazards = Hazards::new(&faults, Vec::new(), None, &delays, Time::ZERO, &conditions);

        let during_the_last = Time::from_micros(20_000_050);
        assert_eq!(hazards.on_protection(during_the_last, during_the_last).count(), 2);
        assert_eq!(hazards.by_fibres([span].into_iter(), during_the_last).flatten().count(), 2);
    }
}
