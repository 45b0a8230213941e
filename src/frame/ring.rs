//! A lock-free ring of frames, one slot per round, between one writer and one reader.
//!
//! Ready-made rings hand a slot over for good. Here the writer goes on reading what it has published, since an end
//! decodes with the frames that it sent. That saves a copy of every native symbol.
//!
//! The writer changes only the slots of rounds in `published..released + slots`. The
//! reader reads only those of rounds in `released..published`. The two never meet in a slot, and each index moves with
//! release and acquire ordering.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{self, Acquire, Release};

use crossbeam::utils::CachePadded;

use super::{Address, BlankBurst, Burst, Layout, LineNumber};
use crate::base::arena::{self, Arena, Region};
use crate::base::units::Round;

/// An atomic round number. It is a trait so that the tests can run the ring on loom's model of memory.
///
/// # Safety
///
/// Its methods must do what those of [`AtomicU64`] do.
pub unsafe trait Counter: Send + Sync {
    fn new(value: u64) -> Self;
    fn load(&self, ordering: Ordering) -> u64;
    fn store(&self, value: u64, ordering: Ordering);
}

// SAFETY: these are its own methods.
unsafe impl Counter for AtomicU64 {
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

/// One side's place in the ring.
struct Cursor<C> {
    shared: Arc<Shared<C>>,
    /// The first slot.
    base: *mut u8,
    layout: Layout,
    slots: usize,
    line: LineNumber,
    /// The round that this side has reached, and its slot. Keeping both spares a division.
    round: Round,
    slot: usize,
}

// SAFETY: `base` points into the region that `shared` keeps alive, and the counts keep the two sides apart.
unsafe impl<C: Counter> Send for Cursor<C> {}

impl<C> Cursor<C> {
    /// The slot that lies `ahead` of the cursor, by no more than the ring's length.
    #[inline(always)]
    fn slot_at(&self, ahead: usize) -> usize {
        let slot = self.slot + ahead;
        if slot < self.slots { slot } else { slot - self.slots }
    }

    /// The memory of `most` slots from the one `ahead` of the cursor, or of fewer where the ring wraps, and their number.
    #[inline(always)]
    fn stretch(&self, ahead: usize, most: usize) -> (*mut [u8], usize) {
        let slot = self.slot_at(ahead);
        let count = most.min(self.slots - slot);
        let stride = self.layout.stride();
        (ptr::slice_from_raw_parts_mut(self.base.wrapping_add(slot * stride), count * stride), count)
    }

    #[inline(always)]
    fn advance(&mut self, frames: usize) {
        self.slot = self.slot_at(frames);
        self.round = self.round.after(frames);
    }
}

/// A ring of so many `slots`, whose first frame has the address `origin`.
pub fn ring<C: Counter>(arena: &mut Arena, layout: Layout, slots: usize, origin: Address) -> (Writer<C>, Reader<C>) {
    let region = arena.take(layout.memory(slots as u64));
    assert!(slots > 0 && slots <= region.len() / layout.stride(), "the slots must lie in the region");
    let base = region.start();
    let index = || CachePadded::new(C::new(origin.round.0));
    let shared = Arc::new(Shared { published: index(), released: index(), _region: region });
    let cursor = |shared| Cursor { shared, base, layout, slots, line: origin.line, round: origin.round, slot: 0 };
    (Writer { next: cursor(shared.clone()), vacant: slots }, Reader { oldest: cursor(shared), visible: 0 })
}

pub struct Writer<C = AtomicU64> {
    next: Cursor<C>,
    /// How many slots from the next one on the reader is known to have released.
    vacant: usize,
}

impl<C: Counter> Writer<C> {
    /// Brings the pages of a new ring to the calling core, so that no page fault awaits the run.
    pub fn touch(&mut self) {
        // SAFETY: a vacant slot is the writer's alone.
        arena::touch(unsafe { &mut *self.next.stretch(0, self.vacant).0 });
    }

    #[inline(always)]
    pub fn slots(&self) -> usize {
        self.next.slots
    }

    pub fn line(&self) -> LineNumber {
        self.next.line
    }

    /// The round that it writes next.
    #[inline(always)]
    pub fn next(&self) -> Round {
        self.next.round
    }

    /// Looks at what the reader has released, and returns the first round for which there is no room.
    #[inline(always)]
    pub fn room(&mut self) -> Round {
        let room = Round(self.next.shared.released.load(Acquire)).after(self.slots());
        self.vacant = self.next().frames_to(room);
        room
    }

    /// The slots of up to `most` of the next rounds. [`Writer::room`] must have shown room for one.
    #[inline(always)]
    pub fn blank(&mut self, most: usize) -> BlankBurst<'_> {
        assert!(self.vacant > 0, "the ring is full");
        let (memory, count) = self.next.stretch(0, most.min(self.vacant));
        let start = Address { line: self.line(), round: self.next() };
        // SAFETY: the reader has released these slots, and cannot see them again before `publish` ends this borrow.
        BlankBurst::new(unsafe { &mut *memory }, self.next.layout, start, count)
    }

    /// Hands the next so many `frames` to the reader.
    #[inline(always)]
    pub fn publish(&mut self, frames: usize) {
        self.vacant = self.vacant.checked_sub(frames).expect("the ring is full");
        self.next.advance(frames);
        self.next.shared.published.store(self.next().0, Release);
    }

    /// Up to `most` frames from `first`, which is one of the last [`Writer::slots`] rounds published.
    #[inline(always)]
    pub fn sent(&self, first: Round, most: usize) -> Burst<'_> {
        let behind = first.frames_to(self.next());
        assert!((1..=self.slots()).contains(&behind), "the frame is not in the ring");
        let (memory, count) = self.next.stretch(self.slots() - behind, most.min(behind));
        // SAFETY: only the writer changes slots, and it is borrowed meanwhile.
        Burst::new(unsafe { &*memory }, self.next.layout, Address { line: self.line(), round: first }, count)
    }
}

pub struct Reader<C = AtomicU64> {
    oldest: Cursor<C>,
    /// How many frames from the oldest on the writer is known to have published.
    visible: usize,
}

impl<C: Counter> Reader<C> {
    pub fn slots(&self) -> usize {
        self.oldest.slots
    }

    pub fn layout(&self) -> Layout {
        self.oldest.layout
    }

    /// The first round that it has not released.
    #[inline(always)]
    pub fn oldest(&self) -> Round {
        self.oldest.round
    }

    /// Looks at what the writer has published, and returns the first round that is still to come.
    #[inline(always)]
    pub fn refresh(&mut self) -> Round {
        let published = Round(self.oldest.shared.published.load(Acquire));
        self.visible = self.oldest().frames_to(published);
        published
    }

    /// Up to `most` frames from `first`, which [`Reader::refresh`] has shown and which is not released.
    pub fn burst(&self, first: Round, most: usize) -> Burst<'_> {
        let (slots, count) = self.stretch(first, most);
        Burst::new(slots, self.oldest.layout, Address { line: self.oldest.line, round: first }, count)
    }

    /// The slots of such frames, and their number.
    #[inline(always)]
    pub fn stretch(&self, first: Round, most: usize) -> (&[u8], usize) {
        let ahead = self.oldest().frames_to(first);
        assert!(ahead < self.visible, "the frame is not on the line");
        let (memory, count) = self.oldest.stretch(ahead, most.min(self.visible - ahead));
        // SAFETY: these slots are published, and the writer keeps out of them until `release` ends this borrow.
        (unsafe { &*memory }, count)
    }

    /// Gives the slots of all rounds before `oldest` back to the writer.
    #[inline(always)]
    pub fn release(&mut self, oldest: Round) {
        let frames = self.oldest().frames_to(oldest);
        assert!(frames <= self.visible, "only frames on the line can be released");
        self.visible -= frames;
        self.oldest.advance(frames);
        self.oldest.shared.released.store(self.oldest().0, Release);
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;
    use std::sync::Mutex;
    use std::thread;

    use super::*;

    fn layout() -> Layout {
        Layout::new(1, "80".parse().unwrap())
    }

    fn origin(round: Round) -> Address {
        Address { line: LineNumber(0), round }
    }

    fn small_ring(slots: usize, first: Round) -> (Writer, Reader) {
        ring(&mut Arena::new(layout().memory(slots as u64)).unwrap(), layout(), slots, origin(first))
    }

    #[test]
    fn frames_cross_threads_whole_in_order_and_aligned() {
        let (first, end) = (Round(u64::from(u32::MAX) - 500), Round(u64::from(u32::MAX) + 5_000));
        for slots in [1, 2, 7] {
            let (mut writer, mut reader) = small_ring(slots, first);
            let writing = thread::spawn(move || {
                while writer.next() < end {
                    let round = writer.next();
                    while writer.room() <= round {
                        thread::yield_now();
                    }
                    let mut blank = writer.blank(end.since(round).min(3) as usize);
                    let count = blank.count();
                    (0..count).for_each(|index| blank.frames().row(index).fill((round.0 + index as u64) as u8));
                    writer.publish(count);
                    let oldest = Round((writer.next().0 - slots as u64).max(first.0));
                    assert_eq!(writer.sent(oldest, 1).frames().row(0), [oldest.0 as u8; 128]);
                }
            });
            while reader.oldest() < end {
                let horizon = reader.refresh();
                for round in reader.oldest().until(horizon) {
                    let frame = reader.burst(round, 9).frames().row(0);
                    assert_eq!(frame, [round.0 as u8; 128]);
                    assert_eq!(frame[48..].as_ptr().addr() % 64, 0);
                }
                reader.release(horizon);
                thread::yield_now();
            }
            writing.join().unwrap();
        }
    }

    #[test]
    fn every_burst_lies_in_the_ring_however_far_each_side_leaps() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut writer, mut reader) = small_ring(5, Round(3));
        let start = writer.next.base.addr();
        let lies_in_ring = |slots: &[u8]| {
            slots.as_ptr().addr() >= start && slots.as_ptr_range().end.addr() <= start + 5 * layout().stride()
        };
        for _ in 0..1_000 {
            // Neither side keeps to the bursts that it was given, so both leap across the wrap.
            let room = writer.room().since(writer.next());
            assert!(room == 0 || lies_in_ring(writer.blank(usize::MAX).slots));
            writer.publish(rng.usize(..=room as usize));
            let horizon = reader.refresh();
            for round in reader.oldest().until(horizon) {
                let [read, sent] = [reader.burst(round, usize::MAX), writer.sent(round, usize::MAX)];
                assert!(lies_in_ring(read.slots) && std::ptr::eq(read.slots, sent.slots) && read.end() <= horizon);
            }
            reader.release(Round(rng.u64(reader.oldest().0..=horizon.0)));
        }
    }

    // SAFETY: loom models the standard library's type.
    unsafe impl Counter for loom::sync::atomic::AtomicU64 {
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
            let arena = Mutex::new(Arena::new(layout().memory(slots as u64)).unwrap());
            loom::model(move || {
                let mut arena = arena.lock().unwrap();
                arena.reset();
                let (mut writer, mut reader) =
                    ring::<loom::sync::atomic::AtomicU64>(&mut arena, layout(), slots, origin(Round(0)));
                let start = writer.next.base.addr();
                let slot_of = move |frame: &[u8]| (frame.as_ptr().addr() - start) / layout().stride();
                let mirror = Rc::new(Vec::from_iter((0..slots).map(|_| loom::cell::UnsafeCell::new(()))));

                let writers_mirror = mirror.clone();
                loom::thread::spawn(move || {
                    for _ in 0..3 {
                        let round = writer.next();
                        if writer.room() > round {
                            let slot = writer.blank(1).slots;
                            writers_mirror[slot_of(slot)].with_mut(|_| slot[0] = 1 + round.0 as u8);
                            writer.publish(1);
                        }
                    }
                });
                for _ in 0..2 {
                    let round = reader.oldest();
                    if reader.refresh() > round {
                        let slot = reader.burst(round, 1).slots;
                        mirror[slot_of(slot)].with(|_| assert_eq!(slot[0], 1 + round.0 as u8));
                        reader.release(round + 1);
                    }
                }
            });
        }
    }

    #[test]
    #[should_panic(expected = "the ring is full")]
    fn the_writer_cannot_take_a_slot_that_the_reader_holds() {
        let (mut writer, _reader) = small_ring(1, Round(0));
        writer.publish(1);
        writer.blank(1);
    }

    #[test]
    #[should_panic(expected = "not on the line")]
    fn the_reader_cannot_see_an_unpublished_frame() {
        let (mut writer, mut reader) = small_ring(2, Round(0));
        writer.blank(1);
        reader.refresh();
        reader.burst(Round(0), 1);
    }
}
