//! Times several contestants by turns, so that all meet the same state of the host.

use std::hint::black_box;
use std::time::{Duration, Instant};

use super::median;

const TURN: Duration = Duration::from_millis(2);
const FEWEST_TURNS: usize = 5;
const MOST_TURNS: usize = 41;
/// Once the fewest turns are taken, a race ends when it has lasted this long for each contestant.
const TIME_PER_CONTESTANT: Duration = Duration::from_millis(150);

/// Out of line, so that every contestant is timed by a loop of the same shape.
#[inline(never)]
pub fn time<T>(calls: u32, mut call: impl FnMut() -> T) -> Duration {
    let start = Instant::now();
    for _ in 0..calls {
        black_box(call());
    }
    start.elapsed()
}

/// The median speed in Gb/s of each of `contestants`.
///
/// `turn` times so many calls of one contestant, each of which outputs `bytes`.
pub fn race<C: Copy>(contestants: &[C], bytes: usize, mut turn: impl FnMut(C, u32) -> Duration) -> Vec<f64> {
    let count = contestants.len();
    let mut calls_per_turn = Vec::new();
    for &contestant in contestants {
        let mut calls = 1;
        while calls < 1 << 24 && turn(contestant, calls) < TURN {
            calls *= 2;
        }
        calls_per_turn.push(calls);
    }

    let mut speeds = vec![Vec::new(); count];
    let start = Instant::now();
    for lap in 0..MOST_TURNS {
        if lap >= FEWEST_TURNS && start.elapsed() >= TIME_PER_CONTESTANT * count as u32 {
            break;
        }
        // A different contestant goes first in each lap.
        for index in (0..count).map(|place| (place + lap) % count) {
            let calls = calls_per_turn[index];
            // An untimed call undoes what the last contestant did to the cache. A call that fills a turn is too slow.
            if calls > 1 {
                turn(contestants[index], 1);
            }
            let nanos = turn(contestants[index], calls).as_nanos().max(1);
            speeds[index].push(f64::from(calls) * bytes as f64 * 8.0 / nanos as f64);
        }
    }
    speeds.into_iter().map(median).collect()
}
