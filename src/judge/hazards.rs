//! The faults that can cost one tree a frame, and a quick way to find those that bear on a round.

use super::Conditions;
use super::delays::{Delays, Path};
use crate::base::units::{Period, Time};
use crate::fault::{Effect, Fault, Faults};

/// A fault on one of the tree's spans that destroys frames, or may delay them past the margin.
pub struct Hazard {
    pub fault: Fault,
    /// Its span carries protection, and perhaps a primary too.
    pub on_protection: bool,
    /// The nearest hazard before this one that ends later. A search skips those between, which are over as well.
    outlasted_by: Option<usize>,
}

impl Hazard {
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
        path.passes(&self.fault).is_some() && self.fault.start <= sent + path.delay && sent < self.fault.end
    }
}

pub struct Hazards {
    /// In order of their start.
    all: Vec<Hazard>,
    /// A fault can reach rounds that were sent up to this long before it starts,
    latency: Time,
    /// and leave its trace on rounds sent up to this long after it ends.
    aftermath: Time,
}

impl Hazards {
    pub fn new(faults: &Faults, delays: &Delays, aftermath: Time, conditions: &Conditions) -> Self {
        let mut all = Vec::new();
        for (span, on_protection) in delays.spans() {
            let delay_of = |fault: &Fault| added_delay(fault.effect, conditions.period);
            let in_the_way = || faults.on(span).filter(|fault| delays.crosses(fault));
            let margin_suffices = in_the_way().filter_map(delay_of).sum::<Time>() <= conditions.jitter_margin;
            for &fault in in_the_way() {
                let harmless = delay_of(&fault).is_some_and(|delay| margin_suffices || delay == Time::ZERO);
                if !harmless {
                    all.push(Hazard { fault, on_protection, outlasted_by: None });
                }
            }
        }
        all.sort_by_key(|hazard| hazard.fault.start);
        for place in 0..all.len() {
            all[place].outlasted_by = last_ending_after(&all, place, all[place].fault.end);
        }
        Self { all, latency: delays.latency(), aftermath }
    }

    pub fn all(&self) -> impl Iterator<Item = &Hazard> {
        self.all.iter()
    }

    /// Those that may leave a trace on any round sent from `earliest` to `latest`.
    pub fn touching(&self, earliest: Time, latest: Time) -> impl Iterator<Item = &Hazard> {
        let mut before = self.all.partition_point(|hazard| hazard.fault.start <= latest + self.latency);
        std::iter::from_fn(move || {
            before = last_ending_after(&self.all, before, earliest - self.aftermath)?;
            Some(&self.all[before])
        })
    }
}

/// The place of the last of `hazards[..before]` that ends after `instant`.
fn last_ending_after(hazards: &[Hazard], before: usize, instant: Time) -> Option<usize> {
    let mut place = before.checked_sub(1)?;
    while hazards[place].fault.end <= instant {
        place = hazards[place].outlasted_by?;
    }
    Some(place)
}

/// The most that `effect` delays a frame, or `None` if it destroys frames.
///
/// It repeats [`Effect::longest_delay`] on purpose. The lines use that, and a mistake in it must not excuse itself.
pub(super) fn added_delay(effect: Effect, period: Period) -> Option<Time> {
    match effect {
        Effect::Cut | Effect::Flap { .. } | Effect::BitErrors { .. } | Effect::Loss { .. } => None,
        Effect::Duplicate { .. } => Some(Time::ZERO),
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
    fn a_search_passes_over_any_number_of_finished_faults_in_one_step() {
        let plan = Plan::load("two-connections").unwrap();
        let conditions = conditions();
        let span = plan.span_named("A-B").unwrap();
        let short = (1..=20_000).map(|ms| Fault::cut(span, Time::from_millis(ms), Time::from_micros(ms * 1_000 + 100)));
        let faults = Faults::new(&plan, short.chain([Fault::cut(span, Time::ZERO, Time::NEVER)]).collect());
        let delays = Delays::new(&plan, &Vec::from_iter(plan.connections.ids()), &conditions);
        let hazards = Hazards::new(&faults, &delays, Time::ZERO, &conditions);

        assert!(hazards.all().skip(1).all(|hazard| hazard.outlasted_by == Some(0)));
        let during_the_last = Time::from_micros(20_000_050);
        assert_eq!(hazards.touching(during_the_last, during_the_last).count(), 2);
    }
}
