//! The frames of consecutive rounds, as they lie in a ring. A kernel takes all their payloads in one call.

use oxcard_kernels::{Rows, RowsMut};

use super::{Blank, Frame, Header, header_len};

/// The most frames in a batch.
pub const MOST_IN_BATCH: usize = 32;

/// Frames whose headers are known to be intact.
#[derive(Clone, Copy, Debug)]
pub struct Batch<'a, const W: usize>(Rows<'a>);

impl<'a, const W: usize> Batch<'a, W> {
    /// Views rows that [`Frame::parse`] has passed, or that were sealed here.
    #[inline(always)]
    pub fn view(frames: Rows<'a>) -> Self {
        Self(frames)
    }

    #[inline(always)]
    pub fn count(self) -> usize {
        self.0.count()
    }

    #[inline(always)]
    pub fn frame(self, index: usize) -> Frame<'a, W> {
        Frame::view(self.0.row(index))
    }

    #[inline(always)]
    pub fn payloads(self) -> Rows<'a> {
        self.0.after(header_len(W))
    }

    #[inline(always)]
    pub fn take(self, count: usize) -> Self {
        Self(self.0.take(count))
    }
}

/// Frames being written.
pub struct BlankBatch<'a, const W: usize>(RowsMut<'a>);

impl<'a, const W: usize> BlankBatch<'a, W> {
    #[inline(always)]
    pub fn new(frames: RowsMut<'a>) -> Self {
        Self(frames)
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.0.count()
    }

    #[inline(always)]
    pub fn bytes(&mut self, index: usize) -> &mut [u8] {
        self.0.row(index)
    }

    #[inline(always)]
    pub fn header(&mut self, index: usize) -> Header<'_, W> {
        Blank::new(self.0.row(index)).header
    }

    #[inline(always)]
    pub fn payloads(&mut self) -> RowsMut<'_> {
        self.0.after(header_len(W))
    }
}
