//! Points out names that may be slips. Where links name their nodes freely, a slip makes a node of its own.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::listing::{Link, Listing};
use super::notes::Notes;
use crate::plan::{NodeId, Table};

/// Shorter names are codes, which differ by a letter as a matter of course. Longer ones would be slow to compare.
const COMPARED_LETTERS: std::ops::RangeInclusive<usize> = 3..=40;
/// A name of this many letters may have two slips.
const LONG_NAME: usize = 10;
const MOST_COMPARISONS: usize = 500_000;

/// A name without what is easily typed in another way: capitals, accents, spaces and punctuation.
#[derive(PartialEq, Eq, Hash)]
struct Skeleton {
    letters: String,
    /// Names that differ in a number are meant to differ.
    numbers: Vec<String>,
}

impl Skeleton {
    fn new(name: &str) -> Self {
        let numbers = name.split(|c: char| !c.is_numeric()).filter(|number| !number.is_empty());
        Self {
            letters: name.nfd().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect(),
            numbers: numbers.map(str::to_owned).collect(),
        }
    }

    fn is_near(&self, other: &Self) -> bool {
        let [shorter, longer] = if self.letters.len() < other.letters.len() { [self, other] } else { [other, self] };
        let slips = if shorter.letters.len() >= LONG_NAME { 2 } else { 1 };
        self.numbers == other.numbers
            && COMPARED_LETTERS.contains(&longer.letters.len())
            && (1..=slips).contains(&strsim::osa_distance(&self.letters, &other.letters))
    }
}

/// `spans` are the distinct links of the `listing`.
pub fn warn_of_slips(listing: &Listing, spans: &[Link], notes: &mut Notes) {
    let skeletons: Table<NodeId, _> = listing.nodes.values().map(|node| Skeleton::new(&node.label)).collect();
    let label = |node: NodeId| listing.nodes[node].label.as_str();

    let mut first_spellings = HashMap::new();
    let respelt =
        skeletons.iter().filter(|(_, skeleton)| !skeleton.letters.is_empty()).filter_map(|(node, skeleton)| {
            let first = *first_spellings.entry(skeleton).or_insert(node);
            (label(first) != label(node)).then_some((node, first))
        });
    notes.warn_if_any(respelt, "name", |count, (later, first)| {
        format!(
            "Kept apart {count} that only capitals, accents or punctuation tell from another, like {:?} and {:?}.",
            label(later),
            label(first)
        )
    });

    let mut degrees: Table<NodeId, usize> = listing.nodes.values().map(|_| 0).collect();
    for node in spans.iter().flat_map(|span| span.nodes) {
        degrees[node] += 1;
    }
    // A node with coordinates of its own was listed on purpose.
    let leaves = degrees.iter().filter(|&(node, &degree)| degree == 1 && listing.nodes[node].position.is_none());
    let slips = leaves.take(MOST_COMPARISONS / skeletons.len()).filter_map(|(leaf, _)| {
        let (near, _) = skeletons.iter().find(|(_, other)| skeletons[leaf].is_near(other))?;
        Some((leaf, near))
    });
    notes.warn_if_any(slips, "node", |count, (leaf, near)| {
        format!("Found {count} with one link and nearly another's name, like {:?} and {:?}.", label(leaf), label(near))
    });
}
