//! Things that each last for a stretch of time, and a quick search for those that overlap a given stretch.

use std::ops::Range;

use super::units::Time;

/// A search takes logarithmic time for each thing that it finds, however the others are nested.
pub struct Intervals<T> {
    /// In order of their start.
    entries: Vec<(Range<Time>, T)>,
    /// A binary tree in which node `n` has the children `2n` and `2n + 1`, and the leaves are the entries. Each node
    /// holds the latest end of the entries below it.
    latest_ends: Vec<Time>,
}

impl<T> FromIterator<(Range<Time>, T)> for Intervals<T> {
    /// Entries that start together keep their order.
    fn from_iter<I: IntoIterator<Item = (Range<Time>, T)>>(entries: I) -> Self {
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|(during, _)| during.start);
        let leaves = entries.len().next_power_of_two();
        let mut latest_ends = vec![Time::ZERO; 2 * leaves];
        for (leaf, (during, _)) in latest_ends[leaves..].iter_mut().zip(&entries) {
            *leaf = during.end;
        }
        for node in (1..leaves).rev() {
            latest_ends[node] = latest_ends[2 * node].max(latest_ends[2 * node + 1]);
        }
        Self { entries, latest_ends }
    }
}

impl<T> Intervals<T> {
    /// Those that start by `latest` and end after `earliest`. The last to start comes first.
    #[inline]
    pub fn overlapping(&self, earliest: Time, latest: Time) -> impl Iterator<Item = &T> {
        let mut before = self.begun_by(latest);
        std::iter::from_fn(move || {
            before = self.last_ending_after(earliest, before)?;
            Some(&self.entries[before].1)
        })
    }

    /// The first start after `instant`, which is never if all have begun.
    #[inline]
    pub fn next_start(&self, instant: Time) -> Time {
        self.entries.get(self.begun_by(instant)).map_or(Time::NEVER, |(during, _)| during.start)
    }

    #[inline]
    fn begun_by(&self, instant: Time) -> usize {
        self.entries.partition_point(|(during, _)| during.start <= instant)
    }

    /// The place of the last of `entries[..before]` that ends after `instant`.
    #[inline]
    fn last_ending_after(&self, instant: Time, before: usize) -> Option<usize> {
        let leaves = self.latest_ends.len() / 2;
        let mut node = leaves + before.checked_sub(1)?;
        while self.latest_ends[node] <= instant {
            // Climb while it is a left child, and then step to the subtree on the left. The root has none.
            node >>= node.trailing_zeros();
            node = Some(node - 1).filter(|&left| left > 0)?;
        }
        while node < leaves {
            node = 2 * node + usize::from(self.latest_ends[2 * node + 1] > instant);
        }
        Some(node - leaves)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_finds_what_a_look_at_every_entry_finds() {
        let mut rng = fastrand::Rng::with_seed(1);
        for count in 0..70 {
            let mut micros = |most| Time::from_micros(rng.u64(..most));
            let mut stretches = Vec::from_iter((0..count).map(|_| micros(99)).map(|start| start..start));
            stretches.sort_by_key(|during| during.start);
            for (place, during) in stretches.iter_mut().enumerate() {
                during.end = during.start + micros(if place % 9 == 0 { 80 } else { 5 });
            }
            let intervals: Intervals<usize> = stretches.iter().cloned().zip(0..).collect();
            for earliest in (0..190).map(Time::from_micros) {
                let latest = earliest + micros(3);
                let overlaps = |&place: &usize| stretches[place].start <= latest && stretches[place].end > earliest;
                assert!(intervals.overlapping(earliest, latest).copied().eq((0..count).rev().filter(overlaps)));
                let next_start = stretches.iter().map(|during| during.start).find(|&start| start > earliest);
                assert_eq!(intervals.next_start(earliest), next_start.unwrap_or(Time::NEVER));
            }
        }
    }
}
