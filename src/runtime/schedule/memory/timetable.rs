//! The timetable: each step runs when the fibre's delays say that its inputs are due, so lines hold rate × delay.
//!
//! Emulated time moves in ticks. In each, every step is taken for all the rounds that have fallen due, in the order of
//! the steps' moments. A frame is thus never read before it arrives, and no result depends on the length of a tick or
//! on how far another worker has got. The earliest step that is due anywhere on a tree can always be taken, since
//! every ring has room for its frames' whole stay, so workers never deadlock.

use super::tree::Entry;
use super::{Schedule, Tick, TreeSteps};
use crate::base::units::{Period, Time};
use crate::runtime::Stopwatch;
use crate::runtime::schedule::clock::Clock;
use crate::scenario::Traffic;

pub struct Timetable {
    period: Period,
    /// How far emulated time moves in a tick.
    tick: Time,
    /// When the earliest step not yet taken is due.
    next_due: Time,
}

impl Timetable {
    /// A timetable that takes up to `burst` rounds in a tick.
    pub fn new(traffic: Traffic, burst: u64) -> Self {
        let period = traffic.timing.period;
        Self { period, tick: period * burst, next_due: period.start_of(traffic.first_round) }
    }
}

impl Schedule for Timetable {
    fn tick(&mut self, steps: &mut TreeSteps, clock: Clock, mut stopwatch: Option<&mut Stopwatch>) -> Tick {
        let limit = clock.limit();
        if self.next_due == Time::NEVER {
            return Tick::Finished;
        }
        if self.next_due > limit {
            return Tick::Early(self.next_due);
        }
        // The tick covers one tick's length from the earliest step due, with its last instant left to the next.
        let time = limit.min(self.next_due + (self.tick - Time::from_picos(1)));
        let now = steps.start(self.period.first_after(time), time);

        let mut taken = 0;
        let mut next_due = Time::NEVER;
        for index in 0..steps.entries.len() {
            let Entry { step, age, next, .. } = steps.entries[index];
            let due = self.period.first_not_due(time, age).min(steps.end);
            if next < due {
                taken += steps.take(index, due, &now);
                if let Some(stopwatch) = &mut stopwatch {
                    let lap = stopwatch.step(step);
                    // Under the virtual clock all work is due at once, so a step is as late as the last was long.
                    stopwatch.late_by(if limit == Time::NEVER { lap } else { (limit - self.next_due).into() });
                }
            }
            let next = steps.entries[index].next;
            if next < steps.end {
                next_due = next_due.min(self.period.start_of(next) + age);
            }
        }

        let is_stuck = taken == 0 && next_due == self.next_due;
        self.next_due = next_due;
        if is_stuck { Tick::Blocked } else { Tick::Moved(taken) }
    }
}
