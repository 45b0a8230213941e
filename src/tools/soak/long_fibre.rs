//! The long fibre: all the memory that a soak covers, kept full of frames that will be checked.
//!
//! It is one mapping, cut into sections. Workers take the sections in turn, round and round. A visit checks each frame
//! that the last visitor left, writes a new one in its place, and reads that back. So a frame that is wrong at the next
//! visit was right when it was written.
//!
//! Each worker has a **home** stretch, whose pages it touched first and which therefore lie on its NUMA node. Its
//! episodes borrow their buffers from there, so that no memory lies idle and unchecked between episodes.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::{io, thread};

use crossbeam::atomic::AtomicCell;
use oxcard_kernels::Kernel;

use super::parity::{FRAME_BYTES, FrameNumber, Parity};
use crate::base::arena::{Arena, Region};
use crate::base::sighting::WrongByte;
use crate::base::units::Memory;
use crate::runtime::{Worker, WorkerId};

pub const SECTION: Memory = Memory(1 << 20);
const SECTION_BYTES: usize = SECTION.0 as usize;
const FRAMES_IN_SECTION: u64 = SECTION.0 / FRAME_BYTES as u64;

pub struct LongFibre {
    parity: Parity,
    places: Vec<Place>,
    workers: usize,
    /// The host cannot move it to swap.
    pub is_locked: bool,
    /// Counts the visits that have begun. The next is to this section, modulo their number.
    next_visit: AtomicUsize,
    next_frame: AtomicU64,
}

struct Place {
    /// `None` while a worker has it.
    section: AtomicCell<Option<Box<Section>>>,
    /// How often all its frames have been checked.
    checks: AtomicU64,
}

struct Section {
    memory: Region,
    /// Its first frame, and who wrote them all. `None` until it is filled.
    holds: Option<(FrameNumber, WorkerId)>,
}

/// A frame that failed a check.
#[derive(Clone, Copy, Debug)]
pub struct BadFrame {
    pub number: FrameNumber,
    pub writer: WorkerId,
    /// It had passed its writer's own check.
    pub was_written_right: bool,
    /// `None` if every byte was right when read again.
    pub wrong: Option<WrongByte>,
}

/// One worker at work on the fibre, and what it has done there.
pub struct Visitor {
    pub id: WorkerId,
    pub kernel: &'static dyn Kernel,
    pub written: Memory,
    /// Reading back what it has just written is not counted, since that comes from its cache.
    pub read: Memory,
    /// The first since this was last taken.
    pub found: Option<BadFrame>,
}

impl Visitor {
    pub fn new(id: WorkerId, kernel: &'static dyn Kernel) -> Self {
        Self { id, kernel, written: Memory(0), read: Memory(0), found: None }
    }
}

impl LongFibre {
    /// An empty fibre of the whole sections in `size`. Each of the `workers` must fill its home before any visit.
    pub fn new(size: Memory, workers: usize, seed: u64) -> io::Result<Self> {
        let whole = Region::map(Memory::of(size.0 / SECTION.0, SECTION_BYTES))?;
        let is_locked = whole.lock();
        let place = |memory| Place {
            section: AtomicCell::new(Some(Box::new(Section { memory, holds: None }))),
            checks: AtomicU64::new(0),
        };
        let places = whole.split(SECTION_BYTES).map(place).collect();
        Ok(Self { parity: Parity::new(seed)?, places, workers, is_locked, next_visit: 0.into(), next_frame: 0.into() })
    }

    pub fn size(&self) -> Memory {
        Memory::of(self.places.len() as u64, SECTION_BYTES)
    }

    /// How much of it has been checked at least once.
    pub fn covered(&self) -> Memory {
        let sections = self.places.iter().filter(|place| place.checks.load(Relaxed) > 0).count();
        Memory::of(sections as u64, SECTION_BYTES)
    }

    /// How often the least checked of its sections has been checked.
    pub fn passes(&self) -> u64 {
        self.places.iter().map(|place| place.checks.load(Relaxed)).min().unwrap_or(0)
    }

    fn home(&self, worker: WorkerId) -> Range<usize> {
        let start = |worker: usize| worker * self.places.len() / self.workers;
        start(worker.0)..start(worker.0 + 1)
    }

    /// The most that `worker` may borrow.
    pub fn home_size(&self, worker: WorkerId) -> Memory {
        Memory::of(self.home(worker).len() as u64, SECTION_BYTES)
    }

    /// Fills the visitor's home. That takes seconds for each gigabyte on some hosts, so it ends early if the soak
    /// `is_stopping`. A section that is left empty is filled at its first visit.
    pub fn fill_home(&self, visitor: &mut Visitor, is_stopping: impl Fn() -> bool) {
        for place in self.places[self.home(visitor.id)].iter().take_while(|_| !is_stopping()) {
            self.visit(place, visitor);
        }
    }

    /// Checks and rewrites the next section, unless another worker has that just now.
    pub fn visit_next(&self, visitor: &mut Visitor) {
        self.visit(&self.places[self.next_visit.fetch_add(1, Relaxed) % self.places.len()], visitor);
    }

    fn visit(&self, place: &Place, visitor: &mut Visitor) {
        let Some(mut section) = place.section.take() else { return };
        let held = section.holds;
        let first = FrameNumber(self.next_frame.fetch_add(FRAMES_IN_SECTION, Relaxed));
        // Each frame is rewritten as soon as it has been checked, while it is still in the nearest cache.
        for (index, frame) in (0..).zip(section.memory.bytes_mut().chunks_exact_mut(FRAME_BYTES)) {
            if let Some((old, writer)) = held {
                self.check(FrameNumber(old.0 + index), frame, Some(writer), visitor);
            }
            let number = FrameNumber(first.0 + index);
            self.parity.write(visitor.kernel, number, frame);
            self.check(number, frame, None, visitor);
        }
        visitor.written = visitor.written + SECTION;
        if held.is_some() {
            place.count_check(visitor);
        }
        // A frame that was written wrong must not be taken, at the next visit, for one that changed in memory.
        let was_miswritten = visitor.found.is_some();
        section.holds = (!was_miswritten).then_some((first, visitor.id));
        place.section.store(Some(section));
    }

    /// Checks a frame that an `earlier_writer` left, or else one that the visitor has just written.
    #[inline]
    fn check(&self, number: FrameNumber, frame: &[u8], earlier_writer: Option<WorkerId>, visitor: &mut Visitor) {
        if !self.parity.is_right(visitor.kernel, number, frame) && visitor.found.is_none() {
            visitor.found = Some(BadFrame {
                number,
                writer: earlier_writer.unwrap_or(visitor.id),
                was_written_right: earlier_writer.is_some(),
                wrong: self.parity.wrong_byte(number, frame),
            });
        }
    }

    /// Checks the frames in the first `size` of the visitor's home, and lends it that memory. `None` if the
    /// coordinator hung up.
    pub fn borrow(&self, size: Memory, visitor: &mut Visitor, worker: &mut Worker) -> Option<Arena> {
        let mut borrowed = Vec::new();
        for place in &self.places[self.home(visitor.id)][..size.0.div_ceil(SECTION.0) as usize] {
            let section = loop {
                worker.check_in()?;
                match place.section.take() {
                    Some(section) => break section,
                    None => worker.block_on(|_| thread::yield_now()),
                }
            };
            if let Some((first, writer)) = section.holds {
                worker.aside(|| {
                    for (index, frame) in (0..).zip(section.memory.bytes().chunks_exact(FRAME_BYTES)) {
                        self.check(FrameNumber(first.0 + index), frame, Some(writer), visitor);
                    }
                });
                place.count_check(visitor);
            }
            borrowed.push(section.memory);
        }
        borrowed.into_iter().reduce(Region::join).map(Arena::within)
    }

    /// Takes back what the visitor borrowed, and fills it with frames again.
    pub fn give_back(&self, borrowed: Arena, visitor: &mut Visitor) {
        let home = &self.places[self.home(visitor.id)];
        for (place, memory) in home.iter().zip(borrowed.into_room().split(SECTION_BYTES)) {
            place.section.store(Some(Box::new(Section { memory, holds: None })));
            self.visit(place, visitor);
        }
    }
}

impl Place {
    fn count_check(&self, visitor: &mut Visitor) {
        self.checks.fetch_add(1, Relaxed);
        visitor.read = visitor.read + SECTION;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled() -> (LongFibre, [Visitor; 2]) {
        let fibre = LongFibre::new(Memory(5 << 19), 2, 1).unwrap();
        let mut visitors = [0, 1].map(|id| Visitor::new(WorkerId(id), oxcard_kernels::fastest()));
        for visitor in &mut visitors {
            fibre.fill_home(visitor, || false);
        }
        (fibre, visitors)
    }

    #[test]
    fn a_pass_counts_once_every_section_has_been_checked() {
        let (fibre, [mut visitor, _]) = filled();
        let mut progress = Vec::new();
        for _ in 0..4 {
            fibre.visit_next(&mut visitor);
            progress.push((fibre.covered().0 >> 20, fibre.passes()));
        }
        assert_eq!(progress, [(1, 0), (2, 1), (2, 1), (2, 2)]);
        assert_eq!((visitor.written.0 >> 20, visitor.read.0 >> 20, visitor.found.is_none()), (5, 4, true));
    }

    #[test]
    fn a_stop_cuts_the_filling_short_and_an_empty_section_is_neither_checked_nor_counted() {
        let fibre = LongFibre::new(Memory(3 << 20), 1, 1).unwrap();
        let mut visitor = Visitor::new(WorkerId(0), oxcard_kernels::fastest());
        fibre.fill_home(&mut visitor, || fibre.next_frame.load(Relaxed) > 0);
        assert_eq!(visitor.written, SECTION);
        (0..3).for_each(|_| fibre.visit_next(&mut visitor));
        assert_eq!((fibre.covered(), fibre.passes(), visitor.found.is_none()), (SECTION, 0, true));
    }

    #[test]
    fn a_bit_flipped_anywhere_is_found_at_its_address_with_its_writer() {
        let (fibre, [mut first, mut second]) = filled();
        for offset in [0, 4_095, 4_096, 777_777, SECTION_BYTES - 1] {
            let place = &fibre.places[1];
            fibre.visit(place, &mut second);
            let mut section = place.section.take().unwrap();
            section.memory.bytes_mut()[offset] ^= 0x20;
            let address = section.memory.start().addr() + offset;
            place.section.store(Some(section));

            fibre.visit(place, &mut first);
            let found = first.found.take().unwrap();
            let wrong = found.wrong.unwrap();
            assert_eq!((found.writer, found.was_written_right), (WorkerId(1), true));
            assert_eq!((wrong.address, wrong.offset, wrong.persists), (address, offset % FRAME_BYTES, true));
            assert_eq!((wrong.expected ^ wrong.actual, wrong.wrong_bits), (0x20, 1));
        }
    }
}
