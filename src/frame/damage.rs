//! A log of frames that were written wrong, or damaged as they lay in a ring. An injected fault damages only a copy.

use std::sync::Arc;

use crossbeam::queue::ArrayQueue;

use super::{Burst, LineNumber};
use crate::base::sighting::Sighting;
use crate::base::units::Round;

const MOST_KEPT: usize = 16;

pub struct DamagedFrame {
    pub line: LineNumber,
    pub round: Round,
    /// Of the header and the payload.
    pub sighting: Sighting,
}

/// All the lines of a run share one. It keeps the first few frames.
#[derive(Clone)]
pub struct DamageLog(Arc<ArrayQueue<DamagedFrame>>);

impl DamageLog {
    pub fn new() -> Self {
        Self(Arc::new(ArrayQueue::new(MOST_KEPT)))
    }

    /// Takes note of the first frame of `burst`.
    pub fn note(&self, burst: Burst) {
        if !self.0.is_full() {
            let sighting = Sighting::of(burst.frames().row(0));
            let _ = self.0.push(DamagedFrame { line: burst.start.line, round: burst.start.round, sighting });
        }
    }

    pub fn take_all(&self) -> Vec<DamagedFrame> {
        std::iter::from_fn(|| self.0.pop()).collect()
    }
}
