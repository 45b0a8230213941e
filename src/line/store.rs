//! The frames in a rerouting run's fibres: bursts, and the memory that they lie in.
//!
//! A rerouted frame has no fixed line, and so no ring. It stays in one block of the store whichever way it goes.

use std::cmp::Ordering;
use std::iter::successors;

use crate::base::units::{Memory, Period, Time};
use crate::frame::{Address, BlankBurst, Burst, CACHE_LINE, Layout};

/// A burst in flight: consecutive rounds of one flow that have shared a fate so far. They lie in one block, and follow a period apart.
#[derive(Clone, Copy, Default)]
pub struct Flight {
    pub block: usize,
    pub first_row: usize,
    pub count: usize,
    /// When its first frame is at the place that the burst has reached.
    pub instant: Time,
    /// How many copies of each frame a fibre has added.
    pub duplicates: u32,
    /// How many spare wavelengths it has taken.
    pub spare_hops: u32,
    /// The place among its block's crossings of the last one that it made.
    pub last_crossing: Option<usize>,
}

impl Flight {
    /// Its first `count` frames, and the rest if there are any.
    pub fn split_at(self, count: usize, period: Period) -> (Self, Option<Self>) {
        let instant = self.instant + period * count as u64;
        let rest = || Self { first_row: self.first_row + count, count: self.count - count, instant, ..self };
        (Self { count: count.min(self.count), ..self }, (count < self.count).then(rest))
    }

    /// The frames that come before `instant`, and the rest if there are any.
    pub fn split_before(self, instant: Time, period: Period) -> (Self, Option<Self>) {
        self.split_at(period.rounds_covering(instant - self.instant).min(self.count as u64) as usize, period)
    }
}

/// Room for some consecutive rounds of one flow.
struct Block {
    /// The address that its first frame was sent with.
    origin: Address,
    /// Its frames that have yet to be delivered or to vanish.
    outstanding: usize,
    /// Each passage of its bursts from one switch to the next: how long it took, and the place here of the one before.
    crossings: Vec<(Time, Option<usize>)>,
}

/// A frame is written here once by its client, and stays until it is delivered or vanishes.
pub struct FrameStore {
    bytes: Vec<u8>,
    /// Where the first slot starts, on a cache line.
    start: usize,
    layout: Layout,
    pub rows_in_block: usize,
    blocks: Vec<Block>,
    /// The block that was freed last is used first, while it is still in the cache.
    vacant: Vec<usize>,
}

impl FrameStore {
    /// Reserves room for this many frames. `None` if the host refuses it.
    pub fn new(frames: usize, layout: Layout, rows_in_block: usize) -> Option<Self> {
        let mut bytes: Vec<u8> = Vec::new();
        bytes.try_reserve_exact(frames.checked_mul(layout.stride())?.checked_add(CACHE_LINE)?).ok()?;
        let start = bytes.as_ptr().align_offset(CACHE_LINE);
        let blocks = frames / rows_in_block;
        let (blocks, vacant) = (Vec::with_capacity(blocks), Vec::with_capacity(blocks));
        Some(Self { bytes, start, layout, rows_in_block, blocks, vacant })
    }

    pub fn size(&self) -> Memory {
        Memory(self.bytes.capacity() as u64)
    }

    /// A block for the frames from `origin` on.
    pub fn take_block(&mut self, origin: Address) -> usize {
        let block = self.vacant.pop().unwrap_or_else(|| {
            self.blocks.push(Block { origin, outstanding: 0, crossings: Vec::new() });
            self.bytes.resize(self.offset(self.blocks.len(), 0), 0);
            self.blocks.len() - 1
        });
        self.blocks[block].origin = origin;
        self.blocks[block].outstanding = self.rows_in_block;
        self.blocks[block].crossings.clear();
        block
    }

    /// A copy of `burst`, in a block of its own.
    pub fn copy(&mut self, burst: Flight) -> Flight {
        let block = self.take_block(self.start_of(burst));
        self.blocks[block].outstanding = burst.count;
        let [from, end, to] =
            [(burst.block, burst.first_row), (burst.block, burst.first_row + burst.count), (block, 0)]
                .map(|(block, row)| self.offset(block, row));
        self.bytes.copy_within(from..end, to);
        Flight { block, first_row: 0, last_crossing: None, ..burst }
    }

    pub fn give_back(&mut self, burst: Flight) {
        self.blocks[burst.block].outstanding -= burst.count;
        self.vacant.extend((self.blocks[burst.block].outstanding == 0).then_some(burst.block));
    }

    pub fn burst(&self, flight: Flight) -> Burst<'_> {
        let slots = &self.bytes[self.offset(flight.block, flight.first_row)..];
        Burst::new(slots, self.layout, self.start_of(flight), flight.count)
    }

    /// The same frames, for their client to write or a fault to damage.
    pub fn blank(&mut self, flight: Flight) -> BlankBurst<'_> {
        let (offset, start) = (self.offset(flight.block, flight.first_row), self.start_of(flight));
        BlankBurst::new(&mut self.bytes[offset..], self.layout, start, flight.count)
    }

    fn start_of(&self, flight: Flight) -> Address {
        let origin = self.blocks[flight.block].origin;
        Address { round: origin.round + flight.first_row as u64, ..origin }
    }

    fn offset(&self, block: usize, row: usize) -> usize {
        self.start + (block * self.rows_in_block + row) * self.layout.stride()
    }

    /// `burst` once it has crossed to the next switch, where it `arrives` at that instant.
    pub fn crossed(&mut self, burst: Flight, arrives: Time) -> Flight {
        let crossings = &mut self.blocks[burst.block].crossings;
        crossings.push((arrives - burst.instant, burst.last_crossing));
        Flight { instant: arrives, last_crossing: Some(crossings.len() - 1), ..burst }
    }

    /// The order of two bursts that arrive at one instant. The first is the one that left the last switch first, or if
    /// they left that together, the switch before, and so on.
    pub fn arrival_order(&self, a: &Flight, b: &Flight) -> Ordering {
        let times_taken = |burst: &Flight| {
            let crossings = &self.blocks[burst.block].crossings;
            successors(burst.last_crossing, |&place| crossings[place].1).map(|place| crossings[place].0)
        };
        times_taken(b).cmp(times_taken(a))
    }
}
