//! What the rerouting judge allows one flow, by the instants at which its frames are sent.

use std::ops::Range;

use crate::base::units::Time;

/// Why a rerouting scheme may lose a frame. Where several apply, the first is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Excuse {
    NoProtection,
    /// The switches were not yet set, or were going back.
    Switching,
    /// A fault harmed it and left the light on, so nothing switched.
    Degraded,
    MultipleFaults,
}

const EXCUSES: [Excuse; 4] = [Excuse::NoProtection, Excuse::Switching, Excuse::Degraded, Excuse::MultipleFaults];

/// The allowances of one flow as the judge finds them: in any order, and overlapping.
#[derive(Default)]
pub(super) struct Findings {
    losses: [Vec<Range<Time>>; EXCUSES.len()],
    detours: Vec<Range<Time>>,
}

impl Findings {
    pub fn allow_loss(&mut self, excuse: Excuse, sent: Range<Time>) {
        self.losses[excuse as usize].push(sent);
    }

    pub fn allow_detour(&mut self, sent: Range<Time>) {
        self.detours.push(sent);
    }

    /// Each allowance starts a `blur` sooner than was found, and ends as much later.
    pub fn into_allowances(self, blur: Time) -> Allowances {
        let blurred = |mut ranges: Vec<Range<Time>>| {
            ranges.retain(|range| !range.is_empty());
            Instants::union_of(ranges.into_iter().map(|range| range.start - blur..range.end + blur).collect())
        };
        Allowances { losses: self.losses.map(blurred), detours: blurred(self.detours) }
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Allowances {
    losses: [Instants; EXCUSES.len()],
    detours: Instants,
}

impl Allowances {
    /// Why the frame `sent` at that instant may be lost, or `None` if it may not.
    pub fn excuse(&self, sent: Time) -> Option<Excuse> {
        EXCUSES.into_iter().find(|&excuse| self.losses[excuse as usize].range_around(sent).is_some())
    }

    /// The instant up to which frames sent from `sent` on may take a backup. That is `sent` if this one may not.
    pub fn detour_until(&self, sent: Time) -> Time {
        self.detours.range_around(sent).map_or(sent, |range| range.end)
    }
}

/// A set of instants, as ranges that are in order and do not touch.
#[derive(Debug, Default, PartialEq)]
struct Instants(Vec<Range<Time>>);

impl Instants {
    fn union_of(mut ranges: Vec<Range<Time>>) -> Self {
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        ranges.shrink_to_fit();
        Self(ranges)
    }

    fn range_around(&self, instant: Time) -> Option<&Range<Time>> {
        self.0.get(self.0.partition_point(|range| range.end <= instant)).filter(|range| range.start <= instant)
    }
}
