//! The clock of a node, which follows the slowest of its neighbours'.
//!
//! A node's **raw** clock is its host's. Its rounds go by the raw clock less its **lag**. Neighbours tell each other their
//! raw time, their lag, and the least lateness with which the other's messages have come of late. Half the difference of
//! the two latenesses is how far one raw clock is ahead of the other, as in PTP. A node wants the least lag that leaves it
//! ahead of no neighbour's rounds, and moves towards that by no more than [`SyncMode::PULL`].
//!
//! Lags are worked out from raw clocks, so errors of measurement do not add up as time goes on.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use crate::base::units::{Skew, Time};
use crate::fault::{CardFault, SyncMode};

pub const TELL_EVERY: Time = Time::from_millis(100);
/// "Of late". A neighbour that has been silent for this long does not pull.
const MEMORY: Time = Time::from_secs(1);
/// A node may be this far ahead. Without it, two that each measured the other a little slow would slow down for ever.
const TOLERANCE: Time = Time::from_micros(50);
/// A node that is younger than this takes up the lag of a running network at once, by standing still.
const NEWCOMER: Time = Time::from_secs(3);

/// An address without its scope, which is the receiver's own business.
pub type Sender = (IpAddr, u16);

/// What one node tells another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimingMessage {
    /// In picoseconds since 1970, modulo 2^64.
    pub raw: Time,
    pub lag: Time,
    /// `None` until it has heard from the other.
    pub least_lateness: Option<Skew>,
    /// How long the oldest node that it knows of has run, which bounds how far clocks can have drifted.
    pub network_age: Time,
}

/// The workers of a process share one. Its methods take the time that the host says has passed since the first round.
pub struct NodeClock {
    /// When the first round starts, on the host's monotonic clock and as a raw time.
    epoch: Instant,
    raw_at_epoch: Time,
    /// They make the raw clock differ from the host's.
    faults: Vec<CardFault>,
    sync: SyncMode,
    allowance: Time,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    lag: Time,
    updated: Time,
    /// How much older than this node the network is.
    seniority: Time,
    neighbours: BTreeMap<Sender, Heard>,
}

/// When each recent message of a neighbour came and how late, and the lag that the last one called for.
#[derive(Default)]
struct Heard {
    latenesses: VecDeque<(Time, Skew)>,
    wanted_lag: Time,
}

impl Heard {
    fn least_lateness(&self, elapsed: Time) -> Option<Skew> {
        self.latenesses.iter().filter(|(came, _)| elapsed - *came <= MEMORY).map(|&(_, lateness)| lateness).min()
    }
}

impl NodeClock {
    pub fn new(epoch: Instant, raw_at_epoch: Time, faults: Vec<CardFault>, sync: SyncMode, allowance: Time) -> Self {
        Self { epoch, raw_at_epoch, faults, sync, allowance, state: Mutex::default() }
    }

    pub fn elapsed(&self) -> Time {
        self.epoch.elapsed().into()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics while it is held")
    }

    fn lead(&self, elapsed: Time) -> Skew {
        self.faults.iter().map(|fault| fault.lead(elapsed)).sum()
    }

    fn raw(&self, elapsed: Time) -> Time {
        let since_epoch = elapsed.picos().wrapping_add_signed(self.lead(elapsed).picos());
        Time::from_picos(self.raw_at_epoch.picos().wrapping_add(since_epoch))
    }

    /// How far the node's rounds are now ahead of the host's clock.
    fn steer(&self, elapsed: Time) -> Skew {
        let mut state = self.state();
        let live = state.neighbours.values().filter(|heard| heard.least_lateness(elapsed).is_some());
        let wanted = live.map(|heard| heard.wanted_lag).max().unwrap_or(state.lag);
        let pull = SyncMode::PULL.gain_in(elapsed - state.updated).size();
        (state.lag, state.updated) = (wanted.clamp(state.lag - pull, state.lag + pull), elapsed.max(state.updated));
        self.lead(elapsed) - state.lag.into()
    }

    /// The instant from which the node's rounds now count.
    pub fn steered_epoch(&self) -> Instant {
        let ahead = self.steer(self.elapsed());
        let later = self.epoch + (-ahead).lateness().into();
        later.checked_sub(ahead.lateness().into()).unwrap_or(later)
    }

    pub fn tell(&self, neighbour: Sender, elapsed: Time) -> TimingMessage {
        let state = self.state();
        let least_lateness = state.neighbours.get(&neighbour).and_then(|heard| heard.least_lateness(elapsed));
        TimingMessage { raw: self.raw(elapsed), lag: state.lag, least_lateness, network_age: elapsed + state.seniority }
    }

    pub fn hear(&self, neighbour: Sender, message: TimingMessage, elapsed: Time) {
        let State { lag, seniority, neighbours, .. } = &mut *self.state();
        let heard = neighbours.entry(neighbour).or_default();
        heard.latenesses.retain(|(came, _)| elapsed - *came <= MEMORY);
        heard.latenesses.truncate(64);
        heard.latenesses.push_front((elapsed, Skew::between(message.raw, self.raw(elapsed))));
        heard.wanted_lag = Time::ZERO;
        let Some((own, theirs)) = heard.least_lateness(elapsed).zip(message.least_lateness) else { return };
        let wanted = ((own - theirs).share(1, 2) + message.lag.into() - TOLERANCE.into()).lateness();

        // A clock that is further off than drift can explain is wrong, and is not followed.
        let drift = if elapsed < NEWCOMER { SyncMode::PULL.gain_in(message.network_age).size() } else { Time::ZERO };
        if self.sync == SyncMode::Follow && wanted <= drift.max(*lag) + self.allowance {
            heard.wanted_lag = wanted;
            *lag = wanted.min(drift).max(*lag);
            *seniority = (message.network_age - elapsed).max(*seniority);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::units::Ppm;
    use crate::fault::CardEffect;
    use crate::plan::NodeId;

    /// A node whose host has run with this error since time zero, and which started at `start`.
    struct Node {
        clock: NodeClock,
        start: Time,
    }

    fn node(ppm: i64, start: Time, sync: SyncMode) -> Node {
        let effect = CardEffect::Clock { error: Ppm::new(ppm), offset: Skew::ZERO };
        let fault = CardFault { effect, node: NodeId(0), start: Time::ZERO, end: Time::NEVER };
        let raw = start.shifted(Ppm::new(ppm).gain_in(start));
        Node { clock: NodeClock::new(Instant::now(), raw, vec![fault], sync, Time::from_millis(5)), start }
    }

    /// Lets a chain of `nodes` talk over paths that jitter, for these `seconds`. Returns how far each ends from true time.
    fn talk(nodes: &[Node], seconds: std::ops::Range<u64>) -> Vec<f64> {
        let mut random = fastrand::Rng::with_seed(1);
        let address = |place: usize| (IpAddr::from([127, 0, 0, 1]), place as u16);
        let mut errors = Vec::new();
        for now in (seconds.start * 10..seconds.end * 10).map(|tick| TELL_EVERY * tick) {
            for (from, to) in (1..nodes.len()).flat_map(|place| [(place - 1, place), (place, place - 1)]) {
                let message = nodes[from].clock.tell(address(to), now - nodes[from].start);
                let came = now + Time::from_micros(3_000 + random.u64(..200));
                nodes[to].clock.hear(address(from), message, came - nodes[to].start);
            }
            let error =
                |node: &Node| Skew::between(node.start, node.clock.raw_at_epoch) + node.clock.steer(now - node.start);
            errors = nodes.iter().map(|node| error(node).micros()).collect();
        }
        errors
    }

    #[test]
    fn a_chain_keeps_to_its_slowest_clock_and_a_node_that_restarts_finds_it_again() {
        let mut nodes = [100, 0, -100].map(|ppm| node(ppm, Time::ZERO, SyncMode::Follow));
        let errors = talk(&nodes, 0..1_000);
        assert!(errors.iter().all(|error| (error + 100_000.0).abs() < 500.0), "{errors:?}");
        nodes[0] = node(100, Time::from_secs(1_000), SyncMode::Follow);
        let errors = talk(&nodes, 1_000..1_002);
        assert!(errors.iter().all(|error| (error + 100_200.0).abs() < 500.0), "{errors:?}");
    }

    #[test]
    fn equal_clocks_stay_on_time_and_free_ones_part() {
        let errors = talk(&[0, 0].map(|ppm| node(ppm, Time::ZERO, SyncMode::Follow)), 0..1_000);
        assert!(errors.iter().all(|error| error.abs() < 100.0), "{errors:?}");
        let errors = talk(&[100, -100].map(|ppm| node(ppm, Time::ZERO, SyncMode::Free)), 0..100);
        assert!(errors[0] - errors[1] > 19_900.0, "{errors:?}");
    }
}
