//! Bursts: the frames of consecutive rounds of one line, lying side by side in slots of one size.

use oxcard_kernels::{Rows, RowsMut};

use super::{Address, Frame, NARROW, Symbol, head_len, header_len, header_len_for};
use crate::base::arena::{self, Arena, Region};
use crate::base::units::{Memory, PayloadSize, Round};

/// The most rounds in a burst. No burst crosses a multiple of this, so one bit of a word can stand for each round.
pub const LONGEST_BURST: usize = 64;

/// Slots and payloads start on a boundary of this many bytes.
pub const CACHE_LINE: usize = 64;

/// The most rounds that a burst from `first` can have.
#[inline(always)]
pub fn room_in_burst(first: Round) -> usize {
    LONGEST_BURST - (first.0 % LONGEST_BURST as u64) as usize
}

/// Where a frame lies in its slot. Padding comes before the header, so that the payload starts on a cache line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    // One word in all, so that it is copied in a register. Narrow fields also tell the compiler that no offset overflows.
    header_len: u8,
    padding: u8,
    /// The unused bytes at the end of a slot.
    slack: u8,
    payload_len: u32,
}

impl Layout {
    /// The layout on a tree of this many `connections`.
    pub fn new(connections: usize, payload: PayloadSize) -> Self {
        let header_len = header_len_for(connections);
        let payload_len = payload.bytes();
        let padding = header_len.next_multiple_of(CACHE_LINE) - header_len;
        let slack = payload_len.next_multiple_of(CACHE_LINE) - payload_len;
        Self {
            header_len: header_len as u8,
            padding: padding as u8,
            slack: slack as u8,
            payload_len: payload_len as u32,
        }
    }

    /// The layout of the same frames when they lie end to end, each behind a `prefix` of so many bytes. `None` unless the
    /// prefix can stand for the padding. A pass takes such a burst only as its sole term.
    pub fn end_to_end(self, prefix: usize) -> Option<Self> {
        (prefix == self.padding()).then_some(Self { slack: 0, ..self })
    }

    #[inline(always)]
    pub fn header_len(self) -> usize {
        self.header_len.into()
    }

    /// The words of marks in a header.
    pub fn mark_words(self) -> usize {
        (self.header_len() - header_len(0)) / 8
    }

    #[inline(always)]
    pub fn payload_len(self) -> usize {
        self.payload_len as usize
    }

    #[inline(always)]
    pub fn frame_len(self) -> usize {
        self.header_len() + self.payload_len()
    }

    /// The size of a slot.
    #[inline(always)]
    pub fn stride(self) -> usize {
        self.padding() + self.frame_len() + usize::from(self.slack)
    }

    pub fn memory(self, slots: u64) -> Memory {
        Memory::of(slots, self.stride())
    }

    /// The symbol and the payload of a `frame`, for a reader that does not know how wide its marks are.
    #[inline(always)]
    pub fn open(self, frame: &[u8]) -> (Symbol, &[u8]) {
        (Frame::<NARROW>::view(frame).symbol(), &frame[self.header_len()..])
    }

    #[inline(always)]
    fn padding(self) -> usize {
        self.padding.into()
    }

    /// The first `count` frames in `slots`.
    #[inline(always)]
    pub fn frames(self, slots: &[u8], count: usize) -> Rows<'_> {
        Rows::new(&slots[self.padding()..], count, self.frame_len(), self.stride())
    }

    /// The heads and payloads of the first `count` of `slots`.
    #[inline(always)]
    pub(super) fn slots<const W: usize>(self, slots: &[u8], count: usize) -> Rows<'_> {
        Rows::new(slots, count, head_len(W) + self.payload_len(), self.stride())
    }

    #[inline(always)]
    pub(super) fn slots_mut<const W: usize>(self, slots: &mut [u8], count: usize) -> RowsMut<'_> {
        RowsMut::new(slots, count, head_len(W) + self.payload_len(), self.stride())
    }

    #[inline(always)]
    fn frames_mut(self, slots: &mut [u8], count: usize) -> RowsMut<'_> {
        RowsMut::new(&mut slots[self.padding()..], count, self.frame_len(), self.stride())
    }
}

/// One or more frames, of which nothing has been verified. A lone frame is a burst of one.
#[derive(Clone, Copy, Debug)]
pub struct Burst<'a> {
    pub(super) slots: &'a [u8],
    pub layout: Layout,
    count: usize,
    /// The address that the first frame should have.
    pub start: Address,
}

impl<'a> Burst<'a> {
    /// The first `count` frames in `slots`, or as many as a burst from `start` can have.
    #[inline(always)]
    pub fn new(slots: &'a [u8], layout: Layout, start: Address, count: usize) -> Self {
        Self { slots, layout, count: count.min(room_in_burst(start.round)), start }
    }

    #[inline(always)]
    pub fn count(self) -> usize {
        self.count
    }

    /// The round after its last.
    #[inline(always)]
    pub fn end(self) -> Round {
        self.start.round.after(self.count)
    }

    /// Its first `most` frames.
    #[inline(always)]
    pub fn take(self, most: usize) -> Self {
        Self { count: self.count.min(most), ..self }
    }

    /// All but its first so many `frames`, of which it has more.
    #[inline(always)]
    pub fn skip(self, frames: usize) -> Self {
        let start = Address { round: self.start.round.after(frames), ..self.start };
        Self { slots: &self.slots[frames * self.layout.stride()..], count: self.count - frames, start, ..self }
    }

    #[inline(always)]
    pub fn frames(self) -> Rows<'a> {
        self.layout.frames(self.slots, self.count)
    }

    /// The frame at `index`. Its header may be damaged.
    #[inline(always)]
    pub fn frame<const W: usize>(self, index: usize) -> Frame<'a, W> {
        let padding = head_len(W) - header_len(W);
        Frame::view(&self.slots[index * self.layout.stride() + padding..][..header_len(W) + self.layout.payload_len()])
    }
}

/// Room for a burst that is to be written.
pub struct BlankBurst<'a> {
    pub(super) slots: &'a mut [u8],
    pub layout: Layout,
    count: usize,
    /// The address that the first frame is to have.
    pub start: Address,
}

impl<'a> BlankBurst<'a> {
    /// The first `count` of `slots`, or as many as a burst from `start` can have.
    #[inline(always)]
    pub fn new(slots: &'a mut [u8], layout: Layout, start: Address, count: usize) -> Self {
        Self { slots, layout, count: count.min(room_in_burst(start.round)), start }
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub fn frames(&mut self) -> RowsMut<'_> {
        self.layout.frames_mut(self.slots, self.count)
    }

    /// The frames, once they have been written.
    #[inline(always)]
    pub fn written(self) -> Burst<'a> {
        Burst { slots: self.slots, layout: self.layout, count: self.count, start: self.start }
    }

    #[inline(always)]
    pub fn payloads(&mut self) -> RowsMut<'_> {
        let layout = self.layout;
        let first = &mut self.slots[layout.padding() + layout.header_len()..];
        RowsMut::new(first, self.count, layout.payload_len(), layout.stride())
    }
}

/// Slots for frames that one thread both writes and reads.
pub struct Slots {
    region: Region,
    layout: Layout,
    len: usize,
}

impl Slots {
    pub fn new(arena: &mut Arena, layout: Layout, len: usize) -> Self {
        Self { region: arena.take(layout.memory(len as u64)), layout, len }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The slot of `round`, where rounds take the slots in turn.
    #[inline(always)]
    pub fn slot_of(&self, round: Round) -> usize {
        (round.0 % self.len as u64) as usize
    }

    /// Up to `most` slots from `slot` on, and their number.
    #[inline(always)]
    pub fn stretch(&self, slot: usize, most: usize) -> (&[u8], usize) {
        (&self.region.bytes()[slot * self.layout.stride()..], most.min(self.len - slot))
    }

    /// The frames in those slots, of which the first belongs at `start`.
    #[inline(always)]
    pub fn burst(&self, slot: usize, start: Address, most: usize) -> Burst<'_> {
        let (slots, count) = self.stretch(slot, most);
        Burst::new(slots, self.layout, start, count)
    }

    /// As [`Slots::burst`], to be written.
    #[inline(always)]
    pub fn blank(&mut self, slot: usize, start: Address, most: usize) -> BlankBurst<'_> {
        let slots = &mut self.region.bytes_mut()[slot * self.layout.stride()..];
        BlankBurst::new(slots, self.layout, start, most.min(self.len - slot))
    }

    pub fn frame(&self, slot: usize) -> &[u8] {
        &self.region.bytes()[slot * self.layout.stride() + self.layout.padding()..][..self.layout.frame_len()]
    }

    pub fn frame_mut(&mut self, slot: usize) -> &mut [u8] {
        &mut self.region.bytes_mut()[slot * self.layout.stride() + self.layout.padding()..][..self.layout.frame_len()]
    }

    /// Brings every page to the calling core, so that no page fault awaits the run.
    pub fn touch(&mut self) {
        arena::touch(self.region.bytes_mut());
    }

    /// As [`Slots::touch`], for no more than the `most` at their start.
    pub fn touch_first(&mut self, most: Memory) {
        let bytes = self.region.bytes_mut();
        let len = bytes.len().min(most.0 as usize);
        arena::touch(&mut bytes[..len]);
    }
}
