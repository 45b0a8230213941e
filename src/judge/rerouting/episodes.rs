//! The faults that can cost a rerouted frame, in episodes. Each fault of an episode starts before the earlier ones have
//! settled, so faults of different episodes cannot bear on each other.

use std::collections::HashSet;
use std::ops::Range;

use crate::base::units::{Period, Time};
use crate::fault::{Fault, Faults};
use crate::judge::hazards::added_delay;
use crate::plan::{Plan, SpanId, Table};

pub struct Episode {
    /// When the last of its faults ends.
    pub end: Time,
    /// The spans of its faults.
    pub spans: HashSet<SpanId>,
    /// Their places among all faults.
    places: Range<usize>,
}

impl Episode {
    pub fn has_several_faults(&self) -> bool {
        self.places.len() > 1
    }
}

pub struct Episodes {
    episodes: Vec<Episode>,
    /// In order of their start, each with the number of its episode.
    faults: Vec<(Fault, usize)>,
    /// For each span, the places in `faults` of those on it.
    by_span: Table<SpanId, Vec<usize>>,
}

impl Episodes {
    /// A fault has settled `settling` after its end.
    pub fn new(plan: &Plan, faults: &Faults, period: Period, jitter_margin: Time, settling: Time) -> Self {
        let summed_delay = |span| faults.on(span).filter_map(|fault| added_delay(fault.effect, period)).sum::<Time>();
        let margin_suffices: Table<SpanId, bool> =
            plan.spans.ids().map(|span| summed_delay(span) <= jitter_margin).collect();

        let by_span = plan.spans.ids().map(|_| Vec::new()).collect();
        let mut all = Self { episodes: Vec::new(), faults: Vec::new(), by_span };
        for fault in faults.all() {
            let delay = added_delay(fault.effect, period);
            if delay.is_some_and(|delay| delay == Time::ZERO || margin_suffices[fault.span]) {
                continue;
            }
            // A frame that a fault has delayed is still in the fibre after the fault has ended.
            all.add(Fault { end: fault.end + delay.unwrap_or_default(), ..*fault }, settling);
        }
        all
    }

    fn add(&mut self, fault: Fault, settling: Time) {
        match self.episodes.last_mut().filter(|episode| fault.start < episode.end + settling) {
            Some(episode) => {
                episode.end = episode.end.max(fault.end);
                episode.spans.insert(fault.span);
                episode.places.end += 1;
            }
            None => {
                let places = self.faults.len()..self.faults.len() + 1;
                self.episodes.push(Episode { end: fault.end, spans: [fault.span].into(), places })
            }
        }
        self.by_span[fault.span].push(self.faults.len());
        self.faults.push((fault, self.episodes.len() - 1));
    }

    /// The faults of `episode`, if no span has two.
    pub fn faults_on_distinct_spans(&self, episode: &Episode) -> Option<Vec<Fault>> {
        let faults = self.faults[episode.places.clone()].iter().map(|&(fault, _)| fault);
        (faults.len() == episode.spans.len()).then(|| faults.collect())
    }

    /// The faults on any of `spans`, in order of their start, each with its episode.
    pub fn faults_on(&self, spans: impl Iterator<Item = SpanId>) -> Vec<(&Fault, &Episode)> {
        let mut places: Vec<usize> = spans.flat_map(|span| &self.by_span[span]).copied().collect();
        places.sort();
        places.dedup();
        let faults = places.into_iter().map(|place| &self.faults[place]);
        faults.map(|(fault, episode)| (fault, &self.episodes[*episode])).collect()
    }
}
