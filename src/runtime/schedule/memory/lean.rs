//! The lean schedule: a burst of rounds goes through the whole tree before the next starts, so lines hold one burst.
//!
//! It gives the timetable's results. A step depends only on its inputs, a fault only on the seed and the round, and the
//! time of each arrival and delivery can be worked out without waiting for it. The one feedback is muting, and an end
//! itself refuses to encode more than its lag ahead of what it has decoded.
//!
//! The steps of the oldest unfinished round never lack room, and run in the order that they need one another. So workers
//! never deadlock.

use super::{Schedule, Tick, TreeSteps};
use crate::base::units::Time;
use crate::runtime::Stopwatch;
use crate::runtime::schedule::clock::Clock;

pub struct Lean {
    /// The rounds in a burst.
    pub burst: u64,
}

impl Schedule for Lean {
    fn tick(&mut self, steps: &mut TreeSteps, _: Clock, mut stopwatch: Option<&mut Stopwatch>) -> Tick {
        let now = steps.start(steps.entries[0].next + self.burst, Time::NEVER);
        let mut taken = 0;
        for index in 0..steps.entries.len() {
            if steps.entries[index].next < now.started {
                taken += steps.take(index, now.started, &now);
                if let Some(stopwatch) = &mut stopwatch {
                    let lap = stopwatch.step(steps.entries[index].step);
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
