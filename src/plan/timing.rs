//! The timers that follow from a tree's delays and the frame period: muting, and the settling time.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Coding, EndConfig, Rule, Tree};
use crate::base::units::{Period, Time};

/// Long enough that random loss does not mute an end: at 0.1 % loss, four misses in a row come once in 10^12 rounds.
const DEFAULT_HOLD_OFF_ROUNDS: u64 = 4;
/// One miss is forgiven in this many rounds, so only a loss of more than 1.6 % adds up.
const ROUNDS_PER_MISS: u64 = 64;
/// An end gives up when its unforgiven misses would fill this many hold-offs.
const HOLD_OFFS_OF_MISSES: u64 = 4;
/// The longest back-off, as a multiple of the first.
const LONGEST_BACK_OFF: u64 = 64;

/// Which groups' ends stop sending parity when their protection path breaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum MutePolicy {
    /// Only relaxed groups, which cannot do without
    #[default]
    Relaxed,
    /// Strict groups too, which saves some flows under double cuts
    Always,
}

/// The settings of a run that its timers depend on.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub period: Period,
    pub mute: MutePolicy,
    pub hold_off: Option<Time>,
    pub wait_to_restore: Option<Time>,
    /// Whether ends damp flaps. Only a benchmark turns it off, whose cuts each stand for a fault on its own.
    pub damps_flaps: bool,
}

/// All that a tree's timers depend on.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    pub coding: Coding,
    /// As [`Tree::latency`] and [`Tree::fibre_latency`].
    pub latency: Time,
    pub fibre_latency: Time,
    /// The longest that any end waits for its parity once it has sent its own.
    pub longest_wait: Time,
}

impl From<&Tree> for Profile {
    fn from(tree: &Tree) -> Self {
        let longest_wait = tree.ends.iter().map(|end| end.decodes.age - end.encodes().age).max().unwrap_or_default();
        Self { coding: tree.coding, latency: tree.latency(), fibre_latency: tree.fibre_latency(), longest_wait }
    }
}

/// A muting tree's timers, in rounds.
#[derive(Clone, Copy, Debug)]
pub struct Muting {
    /// How many rounds in a row an end must miss its peer before it mutes.
    pub hold_off: u64,
    /// How long after both ends say that they hear each other they resume.
    pub wait: u64,
    /// The longest [`Timing::lag`] of the tree's ends.
    pub longest_lag: u64,
}

/// The timers of an end that damps flaps, in rounds.
#[derive(Clone, Copy, Debug)]
pub struct DampingTimers {
    /// How long it takes to forgive one miss.
    pub rounds_per_miss: u64,
    /// The path is failing when its misses would take this long to forgive.
    pub most_to_forgive: u64,
    /// This many outages bring no back-off.
    pub free_outages: u64,
    /// The back-off after the next outage. Each further one doubles it.
    pub first_back_off: u64,
    /// The limit of that. A path that has been sound for longer starts afresh.
    pub longest_back_off: u64,
}

impl Timing {
    /// How many rounds pass before an end can act on what it decodes.
    ///
    /// An end sends a round's parity when the primary is due, but decodes that round only when the incoming parity is
    /// due too. By then it has sent its parity for some later rounds. What it learns from round `r` can first change
    /// what it sends in round `r + lag`.
    pub fn lag(&self, end: &EndConfig) -> u64 {
        self.period.rounds_beyond(end.decodes.age - end.encodes().age)
    }

    /// `None` if the tree's ends never mute.
    pub fn muting(&self, tree: impl Into<Profile>) -> Option<Muting> {
        let tree = tree.into();
        let Coding::Parity(rule) = tree.coding else { return None };
        if rule == Rule::Strict && self.mute != MutePolicy::Always {
            return None;
        }
        let hold_off = match self.hold_off {
            Some(time) => self.period.rounds_covering(time).max(1),
            None => DEFAULT_HOLD_OFF_ROUNDS,
        };
        let longest_lag = self.period.rounds_beyond(tree.longest_wait);
        let asked_wait = self.period.rounds_covering(self.wait_to_restore.unwrap_or(tree.latency));
        // Both ends must resume in the same round. With a wait shorter than its lag, an end would learn which round
        // that is only after it had sent it.
        let wait = asked_wait.max(longest_lag);
        Some(Muting { hold_off, wait, longest_lag })
    }

    /// `None` unless one fault can break both the protection of `end` and a primary of its tree. Otherwise its poison
    /// harms nobody under a single fault, and to stay muted would only leave it unprotected.
    pub fn damping(&self, muting: Muting, end: &EndConfig) -> Option<DampingTimers> {
        if !self.damps_flaps || !end.shares_span {
            return None;
        }
        let hold_off_forgiven = muting.hold_off.saturating_mul(ROUNDS_PER_MISS);
        // Outages that are shorter than the hold-off add up only if they come closer together than `hold_off_forgiven`.
        // So even the first back-off lasts from one of them to the next.
        let first_back_off = muting.wait.saturating_mul(2).max(hold_off_forgiven);
        Some(DampingTimers {
            rounds_per_miss: ROUNDS_PER_MISS,
            most_to_forgive: hold_off_forgiven.saturating_mul(HOLD_OFFS_OF_MISSES),
            // Only one outage more shows that some fault has returned.
            free_outages: end.single_outages,
            first_back_off,
            longest_back_off: first_back_off.saturating_mul(LONGEST_BACK_OFF),
        })
    }

    /// How long after a repair the clients may start a round that finds an end muted, unless it has backed off.
    ///
    /// An end hears its peer in the first round after the repair, says so a lag later, and both then wait.
    pub fn aftermath(&self, tree: impl Into<Profile>) -> Time {
        let Some(muting) = self.muting(tree) else { return Time::ZERO };
        self.period * (1 + muting.longest_lag) + self.period * muting.wait
    }

    /// How long after a repair a new fault meets no trace of the old one, in the ends or in any round in flight.
    pub fn settling(&self, tree: impl Into<Profile>) -> Time {
        let tree = tree.into();
        self.aftermath(tree) + tree.fibre_latency
    }

    /// How long after a cut the clients may start a round that is still poisoned.
    ///
    /// After the hold-off, one end mutes a lag later. If only one fibre is dark, its peer follows a lag after that.
    pub fn longest_poison(&self, tree: impl Into<Profile>) -> Time {
        let Some(muting) = self.muting(tree) else { return Time::ZERO };
        self.period * muting.hold_off + self.period * muting.longest_lag * 2
    }
}
