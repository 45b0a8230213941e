//! A value for each round, kept as the rounds at which it changes. A long run costs no more than one round.

use std::collections::VecDeque;
use std::ops::Range;

use crate::base::units::Round;

/// It allocates only when it has more changes than ever before.
pub struct ByRound<T> {
    /// The value before the first change.
    first: T,
    /// In order. No two neighbours have the same value.
    changes: VecDeque<(Round, T)>,
}

impl<T: Copy + PartialEq> ByRound<T> {
    /// Every round starts as `blank`.
    pub fn new(blank: T) -> Self {
        Self { first: blank, changes: VecDeque::with_capacity(4) }
    }

    /// The value of `round`, and the first later round that has another.
    pub fn get(&self, round: Round) -> (T, Round) {
        let next = self.changes_before(round + 1);
        (self.before(next), self.changes.get(next).map_or(Round(u64::MAX), |&(from, _)| from))
    }

    pub fn set(&mut self, rounds: Range<Round>, value: T) {
        if rounds.is_empty() {
            return;
        }
        let (start, end) = (self.changes_before(rounds.start), self.changes_before(rounds.end + 1));
        let (before, after) = (self.before(start), self.before(end));
        // Most often a run only grows, and its end can be moved in place.
        let mut place = start;
        for (change, neighbour) in [((rounds.start, value), before), ((rounds.end, after), value)] {
            if change.1 == neighbour {
                continue;
            }
            if place < end {
                self.changes[place] = change;
            } else {
                self.changes.insert(place, change);
            }
            place += 1;
        }
        if place < end {
            self.changes.drain(place..end);
        }
    }

    /// `rounds` in runs of one value.
    pub fn runs(&self, mut rounds: Range<Round>) -> impl Iterator<Item = (Range<Round>, T)> {
        std::iter::from_fn(move || {
            let (value, end) = (!rounds.is_empty()).then(|| self.get(rounds.start))?;
            let start = std::mem::replace(&mut rounds.start, end.min(rounds.end));
            Some((start..rounds.start, value))
        })
    }

    /// Promises that no round before `round` will be asked about.
    pub fn forget_before(&mut self, round: Round) {
        while let Some(&(_, value)) = self.changes.front().filter(|&&(from, _)| from <= round) {
            self.first = value;
            self.changes.pop_front();
        }
    }

    /// How many changes come before `round`. Nearly every question is about the last two.
    #[inline]
    fn changes_before(&self, round: Round) -> usize {
        let is_before = |&(from, _): &(Round, T)| from < round;
        match self.changes.iter().rev().take(3).position(is_before) {
            Some(later) => self.changes.len() - later,
            None => self.changes.partition_point(is_before),
        }
    }

    /// The value before the change at `place`.
    fn before(&self, place: usize) -> T {
        place.checked_sub(1).map_or(self.first, |last| self.changes[last].1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_has_the_runs_of_a_plain_list() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut by_round = ByRound::new(0);
        let mut list = [0; 2_100];
        for oldest in 0..2_000 {
            by_round.forget_before(Round(oldest as u64));
            let start = oldest + rng.usize(..50);
            let end = start + rng.usize(..20);
            let value = rng.u8(..3);
            by_round.set(Round(start as u64)..Round(end as u64), value);
            list[start..end].fill(value);

            let runs = by_round.runs(Round(oldest as u64)..Round(oldest as u64 + 80));
            let expected = list[oldest..oldest + 80].chunk_by(PartialEq::eq).map(|run| (run.len() as u64, run[0]));
            assert!(runs.map(|(rounds, value)| (rounds.end.since(rounds.start), value)).eq(expected), "{oldest}");
        }
    }
}
