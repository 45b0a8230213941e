//! How the workers of one tree agree on their last round when a run is stopped early.
//!
//! An end that sent a round which its peer did not would leave poison, and so a loss that no fault caused. So a worker
//! claims each round before it runs it. Once the tree is stopped, all of them run exactly the rounds claimed by then.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam::utils::CachePadded;

use crate::base::units::Round;

#[derive(Clone)]
pub struct LastRound {
    /// The round after the last one claimed, with [`STOPPED`] once no more may be.
    state: Arc<CachePadded<AtomicU64>>,
}

/// As the top bit it makes the state larger than any round, so that no later claim changes it.
const STOPPED: u64 = 1 << 63;

impl LastRound {
    pub fn new(first: Round) -> Self {
        Self { state: Arc::new(AtomicU64::new(first.0).into()) }
    }

    /// Claims the rounds before `wanted`. If the tree has been stopped, it returns the round after its last instead.
    pub fn claim(&self, wanted: Round) -> Option<Round> {
        let state = self.state.fetch_max(wanted.0, Relaxed);
        (state & STOPPED != 0).then_some(Round(state & !STOPPED))
    }

    pub fn stop(&self) {
        self.state.fetch_or(STOPPED, Relaxed);
    }
}
