//! A client's record of when its frames did not come on the primary, from which a timeline can be drawn.

use std::ops::Range;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::Round;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Fate {
    Recovered,
    /// Or corrupt.
    Lost,
}

#[derive(Clone, Debug, Default)]
pub struct Stretches {
    /// It never outgrows the room that it starts with.
    pub kept: Vec<(Fate, Range<Round>)>,
    /// The first round that there was no room to record.
    pub full_from: Option<Round>,
}

impl Stretches {
    pub fn new() -> Self {
        Self { kept: Vec::with_capacity(32), full_from: None }
    }

    #[inline]
    pub fn note(&mut self, fate: Fate, round: Round) {
        let full = self.kept.len() == self.kept.capacity();
        match self.kept.last_mut() {
            Some((last, rounds)) if *last == fate && rounds.end == round => rounds.end = round + 1,
            _ if full => self.full_from = self.full_from.or(Some(round)),
            _ => self.kept.push((fate, round..round + 1)),
        }
    }
}
