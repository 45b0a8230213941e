//! How much of its margin one input had left.

use std::ops::Range;

use crate::base::units::{Round, Skew};
use crate::port::Settings;

#[derive(Clone, Debug, Default)]
pub struct Margins {
    /// The least time between a frame and its deadline. It is negative if one came late, and `None` if none came.
    pub least: Option<Skew>,
    /// The frames that came after their deadline, and those that came before there was room for them.
    pub late: u64,
    pub early: u64,
    /// The round of the first of either.
    pub first_outside: Option<Round>,
    /// For a trace, the least in each window of the run.
    pub windows: Vec<Option<Skew>>,
    first_round: Round,
    window_rounds: u64,
}

impl Margins {
    pub(super) fn new(settings: &Settings) -> Self {
        let Some(window_rounds) = settings.trace_rounds else { return Self::default() };
        let windows = vec![None; settings.rounds.div_ceil(window_rounds) as usize];
        Self { windows, first_round: settings.first_round, window_rounds, ..Self::default() }
    }

    /// Takes note that the frames of `rounds` came with so much `left`.
    #[inline(always)]
    pub(super) fn note(&mut self, rounds: Range<Round>, left: Skew) {
        if self.least != Some(left) || left < Skew::ZERO || !self.windows.is_empty() {
            self.note_news(rounds, left);
        }
    }

    #[inline(never)]
    fn note_news(&mut self, rounds: Range<Round>, left: Skew) {
        let lower = |least: &mut Option<Skew>| *least = Some(least.map_or(left, |least| least.min(left)));
        lower(&mut self.least);
        if left < Skew::ZERO {
            self.late += rounds.end.since(rounds.start);
            self.first_outside.get_or_insert(rounds.start);
        }
        if !self.windows.is_empty() {
            let first = rounds.start.since(self.first_round) / self.window_rounds;
            let end = rounds.end.since(self.first_round).div_ceil(self.window_rounds);
            self.windows.iter_mut().take(end as usize).skip(first as usize).for_each(lower);
        }
    }

    pub fn add_early(&mut self, frames: u64, first: Option<Round>) {
        self.early += frames;
        self.first_outside = self.first_outside.into_iter().chain(first).min();
    }
}
