//! The lean schedule: a batch of rounds goes through the whole tree before the next starts, so lines hold one batch.
//!
//! It gives the timetable's results. A step depends only on its inputs, a fault only on the seed and the round, and the
//! time of each arrival and delivery can be worked out without waiting for it. The one feedback is muting, and an end
//! itself refuses to encode more than its lag ahead of what it has decoded.
//!
//! The steps of the oldest unfinished round never lack room, and run in the order that they need one another. So workers
//! never deadlock.

use super::{Schedule, Tick, TreeSteps};
use crate::runtime::Stopwatch;
use crate::runtime::schedule::clock::Clock;

pub struct Lean {
    /// The rounds in a batch.
    pub batch: u64,
}

impl Schedule for Lean {
    fn tick(&mut self, steps: &mut TreeSteps, clock: Clock, mut stopwatch: Option<&mut Stopwatch>) -> Tick {
        let wanted = steps.entries[0].next + self.batch;
        steps.claim(wanted);
        let until = wanted.min(steps.end);

        let mut taken = 0;
        for index in 0..steps.entries.len() {
            let entry = steps.entries[index];
            if entry.next < until {
                taken += steps.take(index, until, clock);
                if let Some(stopwatch) = &mut stopwatch {
                    let lap = stopwatch.step(entry.step);
                    stopwatch.late_by(lap);
                }
            }
        }
        if taken > 0 {
            Tick::Moved(taken)
        } else if steps.entries.iter().all(|entry| entry.next >= steps.end) {
            Tick::Finished
        } else {
            Tick::Blocked
        }
    }
}
