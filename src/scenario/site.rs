//! Which of a plan's ports run in this process, when each node has a process of its own.

use std::collections::BTreeSet;
use std::time::Instant;

use super::peers::Peers;
use crate::plan::NodeId;

/// The part of a plan that this process runs.
#[derive(Clone)]
pub struct Site {
    pub nodes: BTreeSet<NodeId>,
    pub peers: Peers,
    /// When its first round starts.
    pub epoch: Instant,
    /// Whether its workers are pinned, which they are only if `--cores` or `--workers` asks. Several node processes often
    /// share a host, and would otherwise all choose that host's first core.
    pub pinned: bool,
    /// Its own faults are taken to be the only ones.
    pub is_strict: bool,
}
