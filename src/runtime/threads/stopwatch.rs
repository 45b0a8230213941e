//! A worker's stopwatch: where its time goes, how late it is, and when the host takes its core away.

use std::time::{Duration, Instant};

use crate::base::host;
use crate::port::Step;

/// No step takes this long, so a longer pause is the host's doing.
pub const STALL: Duration = Duration::from_millis(1);
/// Bucket `n` of the lateness holds times up to 2^n µs. The last holds the rest too.
pub const BUCKETS: usize = 32;

#[derive(Clone, Copy, Debug, Default)]
pub struct Readings {
    /// The time in each kind of step, stalls apart.
    pub spent: [Duration; Step::KINDS],
    pub lateness: [u64; BUCKETS],
    /// The sum of all that those buckets count.
    pub total_lateness: Duration,
    pub stalls: u64,
    pub stalled: Duration,
    pub longest_stall: Duration,
}

impl Readings {
    /// The time in steps of all kinds.
    pub fn busy(&self) -> Duration {
        self.spent.iter().sum()
    }
}

pub struct Stopwatch {
    lap_started: Instant,
    pub readings: Readings,
}

impl Stopwatch {
    pub fn new() -> Self {
        Self { lap_started: Instant::now(), readings: Readings::default() }
    }

    /// Ends a lap that went on `step`, and returns its length.
    pub fn step(&mut self, step: Step) -> Duration {
        let lap = self.lap(Instant::now());
        if !self.note_pause(lap) {
            self.readings.spent[step as usize] += lap;
        }
        lap
    }

    /// Ends a lap that was meant to last no longer than `intended`.
    pub fn waited(&mut self, intended: Duration) {
        let lap = self.lap(Instant::now());
        self.note_pause(lap.saturating_sub(intended));
    }

    /// Does `work` that may take any time. The part of it in which the thread did not run is a stall.
    pub fn aside<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let before = host::thread_time();
        let result = work();
        let worked = match (before, host::thread_time()) {
            (Some(before), Some(after)) => after.saturating_sub(before),
            // A host that does not time its threads cannot show a stall here.
            _ => Duration::MAX,
        };
        self.waited(worked);
        result
    }

    pub fn late_by(&mut self, lateness: Duration) {
        self.readings.total_lateness = self.readings.total_lateness.saturating_add(lateness);
        let micros = lateness.as_nanos().div_ceil(1_000).max(1);
        self.readings.lateness[(micros.next_power_of_two().ilog2() as usize).min(BUCKETS - 1)] += 1;
    }

    fn lap(&mut self, now: Instant) -> Duration {
        let lap = now.saturating_duration_since(self.lap_started);
        self.lap_started = now;
        lap
    }

    /// Returns whether it was a stall.
    fn note_pause(&mut self, pause: Duration) -> bool {
        if pause > STALL {
            self.readings.stalls += 1;
            self.readings.stalled += pause;
            self.readings.longest_stall = self.readings.longest_stall.max(pause);
        }
        pause > STALL
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_steps_backwards_makes_no_lap_and_no_stall() {
        let mut stopwatch = Stopwatch { lap_started: Instant::now() + Duration::from_secs(3_600), ..Stopwatch::new() };
        assert_eq!((stopwatch.step(Step::Send), stopwatch.readings.stalls), (Duration::ZERO, 0));
    }

    #[test]
    fn a_pause_is_a_stall_and_not_work_unless_it_was_intended() {
        let paused = || Stopwatch { lap_started: Instant::now() - Duration::from_secs(2), ..Stopwatch::new() };
        let (mut working, mut sleeping) = (paused(), paused());
        working.step(Step::Send);
        sleeping.waited(Duration::from_secs(3_600));
        assert!(working.readings.longest_stall >= Duration::from_secs(2) && working.readings.spent[0].is_zero());
        assert_eq!((working.readings.stalls, sleeping.readings.stalls), (1, 0));
    }

    #[test]
    fn lateness_falls_in_buckets_that_double() {
        let mut stopwatch = Stopwatch::new();
        [0, 1_000, 1_001, 4_000, u64::MAX].into_iter().for_each(|nanos| stopwatch.late_by(Duration::from_nanos(nanos)));
        assert_eq!(
            (&stopwatch.readings.lateness[..4], stopwatch.readings.lateness[BUCKETS - 1]),
            (&[2, 1, 1, 0][..], 1)
        );
    }
}
