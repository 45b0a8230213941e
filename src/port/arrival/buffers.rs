//! A port's stock of frame buffers.
//!
//! There are enough to ride out the allowance, but while all is well a frame is finished with in microseconds. So the
//! buffer freed last is used first, and the same few stay in cache.

use std::ops::Range;

use oxcard_kernels::Kernel;

use crate::base::arena::Region;
use crate::base::units::PayloadSize;
use crate::frame::{Blank, Frame, WIDE, header_len};

const CACHE_LINE: usize = 64;
/// Where the payload starts in a buffer: on a cache line, behind room for any header.
const PAYLOAD_AT: usize = header_len(WIDE).next_multiple_of(CACHE_LINE);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BufferId(u32);

pub struct Buffers {
    memory: Region,
    stride: usize,
    /// Where the frame lies in each buffer.
    frame: Range<usize>,
    free: Vec<BufferId>,
}

impl Buffers {
    /// An odd number of cache lines, so that buffers do not fall in the same cache sets.
    pub(super) fn stride(payload: PayloadSize) -> usize {
        ((PAYLOAD_AT + payload.bytes()).div_ceil(CACHE_LINE) | 1) * CACHE_LINE
    }

    pub(super) fn new<const W: usize>(memory: Region, payload: PayloadSize) -> Self {
        let stride = Self::stride(payload);
        let count = u32::try_from(memory.len() / stride).unwrap_or(u32::MAX);
        let frame = PAYLOAD_AT - header_len(W)..PAYLOAD_AT + payload.bytes();
        Self { memory, stride, frame, free: (0..count).rev().map(BufferId).collect() }
    }

    /// Brings every page to the calling core, so that no page fault awaits the run.
    pub(super) fn touch(&mut self) {
        self.memory.bytes_mut().fill(0);
    }

    pub(super) fn take(&mut self) -> Option<BufferId> {
        self.free.pop()
    }

    pub(super) fn give_back(&mut self, id: BufferId) {
        self.free.push(id);
    }

    fn place(&self, id: BufferId) -> Range<usize> {
        let start = id.0 as usize * self.stride;
        start + self.frame.start..start + self.frame.end
    }

    pub(super) fn bytes(&self, id: BufferId) -> &[u8] {
        &self.memory.bytes()[self.place(id)]
    }

    pub(super) fn bytes_mut(&mut self, id: BufferId) -> &mut [u8] {
        let place = self.place(id);
        &mut self.memory.bytes_mut()[place]
    }

    pub(super) fn frame<const W: usize>(&self, id: BufferId) -> Frame<'_, W> {
        Frame::view(self.bytes(id))
    }

    /// XORs the frame in `term` into that in `sum`, coded header fields and all.
    pub(super) fn add<const W: usize>(&mut self, sum: BufferId, term: BufferId, kernel: &dyn Kernel) {
        let places = [self.place(sum), self.place(term)];
        let [sum, term] = self.memory.bytes_mut().get_disjoint_mut(places).expect("they are two buffers");
        let term = Frame::<W>::view(term);
        let before = Frame::<W>::view(sum);
        let address = before.address();
        let symbol = before.symbol() ^ term.symbol();
        let marks = before.marks() ^ term.marks();
        let mut sum = Blank::<W>::new(sum);
        kernel.xor_in_place(sum.payload, &[term.payload()]);
        sum.header.seal(address, symbol, marks);
    }
}
