//! A value for each open round, in a ring.

use std::ops::{Index, IndexMut};

use crate::base::units::Round;

pub struct ByRound<T>(Box<[T]>);

impl<T: Clone> ByRound<T> {
    /// Room for so many `rounds` in a row, each of which starts as `blank`.
    pub fn new(rounds: usize, blank: T) -> Self {
        Self(vec![blank; rounds.next_power_of_two()].into())
    }
}

impl<T> Index<Round> for ByRound<T> {
    type Output = T;

    fn index(&self, round: Round) -> &T {
        &self.0[round.0 as usize & (self.0.len() - 1)]
    }
}

impl<T> IndexMut<Round> for ByRound<T> {
    fn index_mut(&mut self, round: Round) -> &mut T {
        &mut self.0[round.0 as usize & (self.0.len() - 1)]
    }
}
