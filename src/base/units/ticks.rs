//! Ticks: the batches in which rounds leave over sockets.

use super::{Period, Round, Time};

/// A tick is a fixed number of rounds, which leave together as the last of them starts. Each tick starts at a multiple
/// of that number, so all nodes have the same ticks.
#[derive(Clone, Copy, Debug)]
pub struct Ticks {
    period: Period,
    rounds: u64,
}

impl Ticks {
    /// Ticks that last no longer than `longest`, unless one round does.
    pub fn new(period: Period, longest: Time) -> Self {
        Self { period, rounds: (longest.picos() / period.length().picos()).max(1) }
    }

    pub fn rounds(self) -> u64 {
        self.rounds
    }

    pub fn length(self) -> Time {
        self.period * self.rounds
    }

    /// How long the first round of a tick waits for the last.
    pub fn longest_wait(self) -> Time {
        self.period * (self.rounds - 1)
    }

    /// When the tick of `round` leaves.
    pub fn leaves(self, round: Round) -> Time {
        self.period.start_of(self.first_of_tick(round) + (self.rounds - 1))
    }

    /// The first round whose tick has not left by `instant`.
    pub fn first_waiting(self, instant: Time) -> Round {
        self.first_not_due(instant, Time::ZERO)
    }

    /// The first round whose tick has not been gone for `time` at `instant`.
    pub fn first_not_due(self, instant: Time, time: Time) -> Round {
        self.first_of_tick(self.period.first_not_due(instant, time))
    }

    fn first_of_tick(self, round: Round) -> Round {
        Round(round.0 - round.0 % self.rounds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONGEST: Time = Time::from_micros(250);

    #[test]
    fn a_tick_leaves_as_its_last_round_starts() {
        let ticks = Ticks::new(Period::new(Time::from_micros(60)).starting_at(Round(1_001)), LONGEST);
        assert_eq!([1_001, 1_003, 1_004].map(|round| ticks.leaves(Round(round)).micros()), [120.0, 120.0, 360.0]);
        let waiting = [119, 120, 359, 360].map(|micros| ticks.first_waiting(Time::from_micros(micros)).0);
        assert_eq!(waiting, [1_000, 1_004, 1_004, 1_008]);
    }

    #[test]
    fn at_a_low_rate_no_round_waits() {
        for micros in [126, 250, 9_000] {
            let ticks = Ticks::new(Period::new(Time::from_micros(micros)), LONGEST);
            assert_eq!((ticks.rounds(), ticks.longest_wait()), (1, Time::ZERO));
        }
    }
}
