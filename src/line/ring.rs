//! A lock-free ring of frames, one slot per round, between one writer and one reader.
//!
//! Ready-made rings hand a slot over for good. Here the writer goes on reading what it has published, since an end
//! decodes with the frames that it sent; that saves a copy of every native symbol.
//!
//! The writer changes only the slots of rounds in `published..released + slots`. The reader reads only those of rounds
//! in `released..published`. The two never meet in a slot, and each index moves with release and acquire ordering.

use std::slice;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{self, Acquire, Release};

use crossbeam::utils::CachePadded;
use oxcard_kernels::{Rows, RowsMut};

use crate::base::arena::Region;
use crate::base::units::{Memory, Round};

const CACHE_LINE: usize = 64;

/// The size of a ring and the layout of its slots.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub slots: usize,
    pub frame_len: usize,
    /// Padding before each frame, which puts its payload on a cache line.
    lead: usize,
    stride: usize,
}

impl Shape {
    pub fn new(slots: usize, header_len: usize, payload_len: usize) -> Self {
        let lead = header_len.next_multiple_of(CACHE_LINE) - header_len;
        let frame_len = header_len + payload_len;
        // An odd number of cache lines, so that slots do not fall in the same cache sets.
        let stride = ((lead + frame_len).div_ceil(CACHE_LINE) | 1) * CACHE_LINE;
        Self { slots, frame_len, lead, stride }
    }

    pub fn memory(self) -> Memory {
        Memory::of(self.slots as u64, self.stride)
    }
}

/// An atomic count of rounds. It is a trait so that the tests can run the ring on loom's model of memory.
pub trait Counter: Send + Sync {
    fn new(value: u64) -> Self;
    fn load(&self, ordering: Ordering) -> u64;
    fn store(&self, value: u64, ordering: Ordering);
}

impl Counter for AtomicU64 {
    fn new(value: u64) -> Self {
        Self::new(value)
    }

    #[inline(always)]
    fn load(&self, ordering: Ordering) -> u64 {
        self.load(ordering)
    }

    #[inline(always)]
    fn store(&self, value: u64, ordering: Ordering) {
        self.store(value, ordering);
    }
}

struct Shared<C> {
    published: CachePadded<C>,
    released: CachePadded<C>,
    _region: Region,
}

/// One side's view of the slots.
struct Slots<C> {
    shared: Arc<Shared<C>>,
    shape: Shape,
    /// The frame in the first slot.
    base: *mut u8,
    /// The round that was in the first slot when this side last moved. It spares a division for each frame.
    lap: u64,
}

// SAFETY: `base` points into the region that `shared` keeps alive, and the indices keep the two sides apart.
unsafe impl<C: Counter> Send for Slots<C> {}

impl<C> Slots<C> {
    /// The slot of `round`, which is less than a ring's length before the lap's start or after its end.
    #[inline(always)]
    fn index(&self, round: u64) -> usize {
        let slots = self.shape.slots as u64;
        let index = round.wrapping_sub(self.lap);
        // Of the three candidates, the two that are out of range have wrapped or lie above it, so the least is right.
        let index = index.min(index.wrapping_add(slots)).min(index.wrapping_sub(slots));
        debug_assert!(index < slots);
        index as usize
    }

    #[inline(always)]
    fn frame(&self, round: u64) -> *mut u8 {
        self.base.wrapping_add(self.index(round) * self.shape.stride)
    }

    /// The memory of the frames from `round` on, and their number: `most`, or fewer where the ring wraps round.
    #[inline(always)]
    fn stretch(&self, round: u64, most: usize) -> (*mut [u8], usize) {
        assert!(most > 0);
        let count = most.min(self.shape.slots - self.index(round));
        let len = (count - 1) * self.shape.stride + self.shape.frame_len;
        (std::ptr::slice_from_raw_parts_mut(self.frame(round), len), count)
    }

    /// Moves the lap on to the one that holds `round`, which is no more than a ring's length past its end.
    #[inline(always)]
    fn follow(&mut self, round: u64) {
        if round - self.lap >= self.shape.slots as u64 {
            self.lap += self.shape.slots as u64;
        }
    }
}

/// A ring in `region` whose first round is `first`.
pub fn ring<C: Counter>(region: Region, shape: Shape, first: Round) -> (Writer<C>, Reader<C>) {
    assert!(shape.slots > 0 && shape.memory().0 <= region.len() as u64);
    let base = region.start().wrapping_add(shape.lead);
    let index = || CachePadded::new(C::new(first.0));
    let shared = Arc::new(Shared { published: index(), released: index(), _region: region });
    let slots = |shared| Slots { shared, shape, base, lap: first.0 };
    let writer = Writer { slots: slots(shared.clone()), next: first.0, limit: first.0 + shape.slots as u64 };
    (writer, Reader { slots: slots(shared), oldest: first.0, horizon: first.0 })
}

/// The sending extremity of a line.
pub struct Writer<C = AtomicU64> {
    slots: Slots<C>,
    next: u64,
    /// The first round whose slot the reader was last seen to hold.
    limit: u64,
}

impl<C: Counter> Writer<C> {
    /// Writes to every free slot, so that the calling core owns the pages and no page fault awaits the run.
    pub fn touch(&mut self) {
        for round in self.next..self.limit {
            // SAFETY: rounds from `next` up to `limit` are the writer's alone, and their slots lie in the region.
            unsafe { self.slots.frame(round).write_bytes(0, self.slots.shape.frame_len) };
        }
    }

    pub fn slots(&self) -> u64 {
        self.slots.shape.slots as u64
    }

    /// The first round for which there is no room yet.
    #[inline(always)]
    pub fn room(&mut self) -> Round {
        self.limit = self.slots.shared.released.load(Acquire) + self.slots();
        Round(self.limit)
    }

    /// The frame of the next round, to be written. [`Writer::room`] must have shown room for it.
    #[inline(always)]
    pub fn append(&mut self) -> &mut [u8] {
        assert!(self.next < self.limit, "the ring is full");
        self.slots.follow(self.next);
        let frame = self.slots.frame(self.next);
        self.next += 1;
        // SAFETY: the reader has released this slot, and cannot see it again before `publish`, which ends this borrow.
        unsafe { slice::from_raw_parts_mut(frame, self.slots.shape.frame_len) }
    }

    /// The frames of the next rounds, to be written: `most`, or fewer where the ring wraps round. [`Writer::room`]
    /// must have shown room for them, and [`Writer::advance`] then appends them.
    #[inline(always)]
    pub fn vacant(&mut self, most: usize) -> RowsMut<'_> {
        assert!(most as u64 <= self.limit - self.next, "the ring is full");
        self.slots.follow(self.next);
        let (memory, count) = self.slots.stretch(self.next, most);
        // SAFETY: as in `append`, for each of these slots.
        RowsMut::new(unsafe { &mut *memory }, count, self.slots.shape.frame_len, self.slots.shape.stride)
    }

    /// Appends the first `count` of the frames that [`Writer::vacant`] gave.
    #[inline(always)]
    pub fn advance(&mut self, count: usize) {
        assert!(count as u64 <= self.limit - self.next, "the ring is full");
        self.slots.follow(self.next);
        self.next += count as u64;
    }

    /// Puts the frames appended so far on the line.
    #[inline(always)]
    pub fn publish(&mut self) {
        self.slots.shared.published.store(self.next, Release);
    }

    /// The frame of one of the last [`Writer::slots`] rounds appended.
    #[inline(always)]
    pub fn sent(&self, round: Round) -> &[u8] {
        assert!(round.0 < self.next && self.next - round.0 <= self.slots(), "the frame has been overwritten");
        // SAFETY: the slot lies in the region. Only the writer changes slots, and it is borrowed meanwhile.
        unsafe { slice::from_raw_parts(self.slots.frame(round.0), self.slots.shape.frame_len) }
    }

    /// As [`Writer::sent`], for `most` rounds from `first`, or fewer where the ring wraps round.
    #[inline(always)]
    pub fn sent_from(&self, first: Round, most: usize) -> Rows<'_> {
        assert!((first + most as u64).0 <= self.next && self.next - first.0 <= self.slots(), "it is not in the ring");
        let (memory, count) = self.slots.stretch(first.0, most);
        // SAFETY: as in `sent`, for each of these slots.
        Rows::new(unsafe { &*memory }, count, self.slots.shape.frame_len, self.slots.shape.stride)
    }
}

pub struct Reader<C = AtomicU64> {
    slots: Slots<C>,
    oldest: u64,
    horizon: u64,
}

impl<C: Counter> Reader<C> {
    pub fn shape(&self) -> Shape {
        self.slots.shape
    }

    /// The first round not yet published.
    #[inline(always)]
    pub fn refresh(&mut self) -> Round {
        self.horizon = self.slots.shared.published.load(Acquire);
        Round(self.horizon)
    }

    /// The frame of a round that [`Reader::refresh`] has shown and that is not released.
    #[inline(always)]
    pub fn frame(&self, round: Round) -> &[u8] {
        assert!((self.oldest..self.horizon).contains(&round.0), "the frame is not on the line");
        // SAFETY: the slot is published, and the writer keeps out of it until `release`, which ends this borrow.
        unsafe { slice::from_raw_parts(self.slots.frame(round.0), self.slots.shape.frame_len) }
    }

    /// As [`Reader::frame`], for `most` rounds from `first`, or fewer where the ring wraps round.
    #[inline(always)]
    pub fn frames_from(&self, first: Round, most: usize) -> Rows<'_> {
        assert!(self.oldest <= first.0 && (first + most as u64).0 <= self.horizon, "the frames are not on the line");
        let (memory, count) = self.slots.stretch(first.0, most);
        // SAFETY: as in `frame`, for each of these slots.
        Rows::new(unsafe { &*memory }, count, self.slots.shape.frame_len, self.slots.shape.stride)
    }

    #[inline(always)]
    pub fn release(&mut self, oldest: Round) {
        assert!((self.oldest..=self.horizon).contains(&oldest.0), "only frames on the line can be released");
        self.oldest = oldest.0;
        self.slots.follow(oldest.0);
        self.slots.shared.released.store(oldest.0, Release);
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;
    use std::sync::Mutex;
    use std::thread;

    use super::*;
    use crate::line::Arena;

    fn small_ring(slots: usize, first: Round) -> (Writer, Reader) {
        let shape = Shape::new(slots, 48, 80);
        ring(Arena::new(shape.memory()).unwrap().take(shape.memory()), shape, first)
    }

    #[test]
    fn frames_cross_threads_whole_in_order_and_aligned() {
        let (first, end) = (Round(u64::from(u32::MAX) - 500), Round(u64::from(u32::MAX) + 5_000));
        for slots in [1, 2, 7] {
            let (mut writer, mut reader) = small_ring(slots, first);
            let writing = thread::spawn(move || {
                for round in first.until(end) {
                    while writer.room() <= round {
                        thread::yield_now();
                    }
                    writer.append().fill(round.0 as u8);
                    writer.publish();
                    let oldest = Round((round.0 + 1 - slots as u64).max(first.0));
                    assert_eq!(writer.sent(oldest), [oldest.0 as u8; 128]);
                }
            });
            let mut next = first;
            while next < end {
                let horizon = reader.refresh();
                for round in next.until(horizon) {
                    assert_eq!(reader.frame(round), [round.0 as u8; 128]);
                    assert_eq!(reader.frame(round)[48..].as_ptr().addr() % CACHE_LINE, 0);
                }
                reader.release(horizon);
                next = horizon;
                thread::yield_now();
            }
            writing.join().unwrap();
        }
    }

    impl Counter for loom::sync::atomic::AtomicU64 {
        fn new(value: u64) -> Self {
            Self::new(value)
        }

        fn load(&self, ordering: Ordering) -> u64 {
            self.load(ordering)
        }

        fn store(&self, value: u64, ordering: Ordering) {
            self.store(value, ordering);
        }
    }

    /// Loom tries every interleaving, and every stale value that the orderings allow. It cannot watch raw memory, so
    /// each access to a slot is mirrored in a cell of its own, chosen by the slot's address. Neither side waits, since
    /// a loop would give loom no end of interleavings: each makes a few tries, enough to come round to a slot again.
    #[test]
    fn under_every_interleaving_no_slot_is_read_while_it_is_written() {
        for slots in [1, 2] {
            let shape = Shape::new(slots, 48, 80);
            let arena = Mutex::new(Arena::new(shape.memory()).unwrap());
            loom::model(move || {
                let mut arena = arena.lock().unwrap();
                arena.reset();
                let region = arena.take(shape.memory());
                let start = region.start().addr();
                let slot_of = move |frame: &[u8]| (frame.as_ptr().addr() - start) / shape.stride;
                let (mut writer, mut reader) = ring::<loom::sync::atomic::AtomicU64>(region, shape, Round(0));
                let mirror = Rc::new(Vec::from_iter((0..slots).map(|_| loom::cell::UnsafeCell::new(()))));

                let writers_mirror = mirror.clone();
                loom::thread::spawn(move || {
                    let mut round = Round(0);
                    for _ in 0..3 {
                        if writer.room() > round {
                            let frame = writer.append();
                            writers_mirror[slot_of(frame)].with_mut(|_| frame[0] = 1 + round.0 as u8);
                            writer.publish();
                            round = round + 1;
                        }
                    }
                });
                let mut round = Round(0);
                for _ in 0..2 {
                    if reader.refresh() > round {
                        let frame = reader.frame(round);
                        mirror[slot_of(frame)].with(|_| assert_eq!(frame[0], 1 + round.0 as u8));
                        round = round + 1;
                        reader.release(round);
                    }
                }
            });
        }
    }

    #[test]
    #[should_panic(expected = "the ring is full")]
    fn the_writer_cannot_take_a_slot_that_the_reader_holds() {
        let (mut writer, _reader) = small_ring(1, Round(0));
        writer.append();
        writer.append();
    }

    #[test]
    #[should_panic(expected = "not on the line")]
    fn the_reader_cannot_see_an_unpublished_frame() {
        let (mut writer, mut reader) = small_ring(2, Round(0));
        writer.append();
        reader.refresh();
        reader.frame(Round(0));
    }
}
