//! Flap damping: how an end stays muted while its protection path comes and goes.
//!
//! The hold-off alone misses a fault whose outages are all shorter than it, and lets a slower one poison the tree anew
//! with each outage. So an end also gives up on its peer after too many recent misses, and it backs off when outages
//! keep coming. Both change only when this end says "I hear my peer". The peer need not know these rules.

use crate::base::units::Round;
use crate::plan::DampingTimers;

pub struct Damping {
    timers: DampingTimers,
    /// The round by which all the misses so far will have been forgiven.
    forgiven_by: Round,
    /// The last round in which the path was found to be failing.
    last_failure: Round,
    /// The outages since the path was last sound for the longest back-off.
    outages: u64,
    /// The rounds that must pass without a failure before this end hears its peer again.
    back_off: u64,
}

impl Damping {
    pub fn new(timers: DampingTimers) -> Self {
        Self { timers, forgiven_by: Round(0), last_failure: Round(0), outages: 0, back_off: 0 }
    }

    pub fn forget(&mut self) {
        *self = Self::new(self.timers);
    }

    /// Counts a miss in `round`. Returns whether there have now been too many of late.
    pub fn count_miss(&mut self, round: Round) -> bool {
        self.forgiven_by = self.forgiven_by.max(round) + self.timers.rounds_per_miss;
        self.forgiven_by.since(round) >= self.timers.most_to_forgive
    }

    /// Takes note that the path is failing in `round`, by the hold-off or by too many misses.
    pub fn note_failure(&mut self, round: Round, was_hearing: bool) {
        let sound_for = round.since(self.last_failure);
        self.last_failure = round;
        // The count stands at its limit, so the path goes on failing for as long as misses come too often.
        self.forgiven_by = round + self.timers.most_to_forgive;

        let is_new_outage = was_hearing || (self.back_off > 0 && sound_for > self.back_off);
        if !is_new_outage {
            return;
        }
        if sound_for > self.timers.longest_back_off {
            self.outages = 0;
        }
        self.outages += 1;
        self.back_off = if self.outages <= self.timers.free_outages {
            0
        } else {
            self.back_off.saturating_mul(2).clamp(self.timers.first_back_off, self.timers.longest_back_off)
        };
    }

    /// Takes note that the peer has come in `round`, while this end had given up on it. Returns whether the end may
    /// now say that it hears.
    pub fn note_return(&mut self, round: Round) -> bool {
        if self.back_off == 0 {
            // This may be the repair of a plain cut, which must leave no misses to count against the next.
            self.forgiven_by = round;
        }
        round.since(self.last_failure) > self.back_off
    }
}
