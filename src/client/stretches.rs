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
    pub fn note(&mut self, fate: Fate, rounds: Range<Round>) {
        let full = self.kept.len() == self.kept.capacity();
        match self.kept.last_mut() {
            Some((its_fate, last)) if *its_fate == fate && last.end == rounds.start => last.end = rounds.end,
            _ if full => self.full_from = self.full_from.or(Some(rounds.start)),
            _ => self.kept.push((fate, rounds)),
        }
    }
}
