//! Decides whether what a file gives for lengths can be km of fibre, and says so if it may be something else.

use std::ops::RangeInclusive;

use super::listing::{Certainty, LengthSource, Link};
use super::map::NodeMap;
use super::names;
use super::notes::Notes;
use super::options::Options;
use super::units::{KM_PER_METRE, in_km};
use crate::base::units::Km;
use crate::plan::{Node, NodeId, Table};

/// A fibre's length over the distance between its nodes. It is a little under 1 where either figure is rough.
const USUAL_DETOUR: RangeInclusive<f64> = 0.75..=3.0;
/// Half of the way round the globe.
const LONGEST_LIKELY: Km = Km(20_000.0);

/// What becomes of the file's lengths.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Kept,
    /// They are no lengths, and the coordinates or the default give better ones.
    SetAside,
}

/// What the file's lengths are judged by.
pub struct Evidence<'a> {
    pub sources: &'a [LengthSource],
    /// The one length that the file gives to all its links, if they do not differ.
    pub uniform: Option<Km>,
    pub map: &'a NodeMap,
    pub nodes: &'a Table<NodeId, Node>,
    pub options: &'a Options,
}

/// The length that all of `links` share, of those that have one.
pub fn uniform(links: &[Link]) -> Option<Km> {
    let mut lengths = links.iter().filter_map(|link| link.length);
    let first = lengths.next()?;
    lengths.all(|length| length == first).then_some(first)
}

/// The km in one unit of some lengths, if they fit km or metres. Each pair is a length and the km between its ends.
pub fn fitting_unit(pairs: impl Iterator<Item = (f64, f64)>) -> Option<f64> {
    let mut ratios: Vec<_> = pairs.filter(|&(_, km)| km > 0.0).map(|(length, km)| length / km).collect();
    ratios.sort_by(f64::total_cmp);
    let median = ratios.get(ratios.len() / 2)?;
    [1.0, KM_PER_METRE].into_iter().find(|km_per_unit| USUAL_DETOUR.contains(&(median * km_per_unit)))
}

impl Evidence<'_> {
    /// Keeps, converts or removes the lengths of `links`, which all have theirs from the network file.
    pub fn review(&self, links: &mut [&mut Link], notes: &mut Notes) -> Verdict {
        if links.is_empty() {
            return Verdict::Kept;
        }
        if self.has_better_lengths(links) {
            notes.add(match self.placeholder() {
                Some(Km(value)) => format!("Took no lengths from {}, since all are {value}.", self.source_names()),
                None => format!("Took no lengths from {}, which may be a routing weight.", self.source_names()),
            });
            for link in links {
                link.length = None;
            }
            return Verdict::SetAside;
        }

        let pairs = links.iter().filter_map(|link| Some((link.length?.0, self.map.distance(link.nodes)?)));
        let has_unit = self.certainty() == Certainty::Stated;
        if !has_unit && self.placeholder().is_none() && fitting_unit(pairs) == Some(KM_PER_METRE) {
            notes.warn(format!(
                "Took {} for metres, since its values are about 1,000 times the km between the nodes.",
                self.source_names()
            ));
            for link in links.iter_mut() {
                link.length = link.length.map(|metres| Km(in_km(metres.0, KM_PER_METRE)));
            }
        } else {
            self.describe(links, notes);
        }
        self.warn_of_far_lengths(links, notes);
        Verdict::Kept
    }

    fn certainty(&self) -> Certainty {
        self.sources.iter().map(|source| source.certainty).min().unwrap_or(Certainty::Stated)
    }

    fn source_names(&self) -> String {
        self.sources.iter().map(|source| source.name.as_str()).collect::<Vec<_>>().join(" and ")
    }

    /// The value that stands for every length, as tools write where they have none.
    fn placeholder(&self) -> Option<Km> {
        self.uniform.filter(|&Km(value)| value == 0.0 || value == 1.0 || self.certainty() == Certainty::Weight)
    }

    fn has_better_lengths(&self, links: &[&mut Link]) -> bool {
        let can_measure = links.iter().any(|link| self.map.distance(link.nodes).is_some_and(|km| km > 0.0));
        if self.placeholder().is_none() {
            return self.certainty() == Certainty::Weight && can_measure && !self.map.guessed;
        }
        let may_measure = self.options.coordinate_unit.is_some() || self.certainty() != Certainty::Stated;
        self.options.default_km.is_some() || (can_measure && may_measure)
    }

    /// Says where the lengths are from. That is a warning if there is reason to doubt them.
    fn describe(&self, links: &[&mut Link], notes: &mut Notes) {
        let names = self.source_names();
        let is_vast = links.iter().any(|link| link.length > Some(LONGEST_LIKELY));
        match (self.placeholder(), self.certainty()) {
            (Some(Km(value)), _) => notes.warn(format!(
                "Every length in {names} is {value}, and was taken as km; \
                 if that only marks a link, give --default-km, --coordinate-unit or --lengths."
            )),
            (None, Certainty::Weight) => notes.warn(format!(
                "Lengths are from {names}, taken as km; \
                 if they are routing weights or costs, give --coordinate-unit or --lengths."
            )),
            (None, Certainty::UnitAssumed) if is_vast => notes.warn(format!(
                "Lengths are from {names}, taken as km, though some are over 20,000; \
                 if they are metres, name them like length_m."
            )),
            (None, _) => {
                for source in self.sources {
                    notes.add(source.describe());
                }
            }
        }
    }

    fn warn_of_far_lengths(&self, links: &[&mut Link], notes: &mut Notes) {
        let far = links.iter().filter_map(|link| {
            let Km(length) = link.length?;
            let distance = self.map.distance(link.nodes).filter(|&km| km > 0.0)?;
            (!USUAL_DETOUR.contains(&(length / distance))).then_some((link.nodes, length, distance))
        });
        let proviso = if self.map.guessed { ", if the coordinates are degrees" } else { "" };
        notes.warn_if_any(far, "length", |count, (nodes, length, distance)| {
            format!(
                "Kept {count} far from what the coordinates give, like {:?}: \
                 {length} km between nodes {distance} km apart{proviso}.",
                names::pair(self.nodes, nodes)
            )
        });
    }
}
