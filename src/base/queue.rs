//! What is still to happen, in the order of its instants.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::units::Time;

/// Events by their instant. Those of one instant come out in the order that they went in.
pub struct Queue<E> {
    heap: BinaryHeap<Entry<E>>,
    pushed: u64,
}

struct Entry<E> {
    /// The instant in the upper half and the order of pushing in the lower, so that one comparison settles both.
    key: u128,
    event: E,
}

impl<E> Default for Queue<E> {
    fn default() -> Self {
        Self { heap: BinaryHeap::new(), pushed: 0 }
    }
}

impl<E> Queue<E> {
    #[inline]
    pub fn push(&mut self, due: Time, event: E) {
        self.heap.push(Entry { key: u128::from(due.picos()) << 64 | u128::from(self.pushed), event });
        self.pushed += 1;
    }

    /// Never, if it is empty.
    #[inline]
    pub fn next_due(&self) -> Time {
        self.heap.peek().map_or(Time::NEVER, |entry| Time::from_picos((entry.key >> 64) as u64))
    }

    /// The first event with its instant, if that is no later than `instant`.
    #[inline]
    pub fn pop_due(&mut self, instant: Time) -> Option<(Time, E)> {
        let due = Some(self.next_due()).filter(|&due| due <= instant)?;
        self.heap.pop().map(|entry| (due, entry.event))
    }
}

/// The heap gives out its greatest entry, so the earliest is the greatest.
impl<E> Ord for Entry<E> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<E> PartialOrd for Entry<E> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> PartialEq for Entry<E> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<E> Eq for Entry<E> {}
