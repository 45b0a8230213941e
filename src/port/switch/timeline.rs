//! A switch's setting over time. The frames of a burst come at different instants, and each must find the switch as it
//! was then.

use std::collections::VecDeque;
use std::ops::Range;

use crate::base::units::Time;

/// What holds at some instant, and the instant until which it does, as far as is known.
pub type Lasting<T> = (Option<T>, Time);

#[derive(Clone)]
pub struct Timeline<T> {
    /// Each change with its instant, in order.
    changes: VecDeque<(Time, Option<T>)>,
    /// From this instant it stays unset. Most are, so most frames need not look through the changes.
    idle_from: Time,
}

impl<T> Default for Timeline<T> {
    fn default() -> Self {
        Self { changes: VecDeque::new(), idle_from: Time::ZERO }
    }
}

impl<T: Copy> Timeline<T> {
    /// Unsets it at the end of the `recent` past, which is now, and forgets how it was before that past began.
    pub fn unset(&mut self, recent: &Range<Time>) {
        self.changes.truncate(self.changes.partition_point(|&(at, _)| at < recent.end));
        self.changes.push_back((recent.end, None));
        self.idle_from = recent.end;
        while self.changes.get(1).is_some_and(|&(at, _)| at <= recent.start) {
            self.changes.pop_front();
        }
    }

    /// Unsets it now, and has it take `value` once the switch is `set_at` that instant.
    pub fn set(&mut self, recent: &Range<Time>, set_at: Time, value: T) {
        self.unset(recent);
        self.changes.push_back((set_at.max(recent.end), Some(value)));
        self.idle_from = Time::NEVER;
    }

    #[inline]
    pub fn at(&self, instant: Time) -> Lasting<T> {
        if instant >= self.idle_from {
            return (None, Time::NEVER);
        }
        let next = self.changes.partition_point(|&(at, _)| at <= instant);
        let until = self.changes.get(next).map_or(Time::NEVER, |&(at, _)| at);
        (next.checked_sub(1).and_then(|last| self.changes[last].1), until)
    }
}
