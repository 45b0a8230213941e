//! What is still to happen, and the bytes of the frames that are under way.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::base::units::Time;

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

impl<E> Queue<E> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { heap: BinaryHeap::with_capacity(capacity), pushed: 0 }
    }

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

    #[inline]
    pub fn pop(&mut self) -> Option<E> {
        self.heap.pop().map(|entry| entry.event)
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

/// Where a frame lies in the [`FrameStore`].
#[derive(Clone, Copy, Debug)]
pub struct FrameSlot(u32);

/// A frame is written here once by its client, and stays in its slot until it arrives or vanishes.
pub struct FrameStore {
    bytes: Vec<u8>,
    frame_len: usize,
    vacant: Vec<FrameSlot>,
}

impl FrameStore {
    /// Reserves room for this many frames. `None` if the host refuses it.
    pub fn new(frames: usize, frame_len: usize) -> Option<Self> {
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(frames.checked_mul(frame_len)?).ok()?;
        Some(Self { bytes, frame_len, vacant: Vec::with_capacity(frames) })
    }

    /// How many frames it has room for.
    pub fn capacity(&self) -> usize {
        self.vacant.capacity()
    }

    #[inline]
    pub fn take(&mut self) -> FrameSlot {
        self.vacant.pop().unwrap_or_else(|| {
            let slot = FrameSlot((self.bytes.len() / self.frame_len) as u32);
            self.bytes.resize(self.bytes.len() + self.frame_len, 0);
            slot
        })
    }

    #[inline]
    pub fn give_back(&mut self, slot: FrameSlot) {
        self.vacant.push(slot);
    }

    #[inline]
    pub fn bytes(&mut self, slot: FrameSlot) -> &mut [u8] {
        &mut self.bytes[slot.0 as usize * self.frame_len..][..self.frame_len]
    }
}
