//! Many buffers of one length, a fixed distance apart, as frames lie in a ring.

use std::array;

use crate::Kernel;

/// The most sources or inputs that an operation on rows takes.
pub const MOST_ROW_SOURCES: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
struct Grid {
    count: usize,
    len: usize,
    stride: usize,
}

impl Grid {
    /// Panics unless every row lies within `bytes`.
    #[inline(always)]
    fn within(self, bytes: usize) -> Self {
        let last_start = self.count.saturating_sub(1).checked_mul(self.stride);
        let end = last_start.and_then(|start| start.checked_add(self.len));
        assert!(end.is_some_and(|end| end <= bytes), "the rows do not fit their buffer");
        self
    }

    #[inline(always)]
    fn place(self, index: usize) -> std::ops::Range<usize> {
        assert!(index < self.count, "there is no such row");
        index * self.stride..index * self.stride + self.len
    }

    #[inline(always)]
    fn without(self, bytes: usize) -> Self {
        assert!(bytes <= self.len, "the rows are too short");
        Self { len: self.len - bytes, ..self }
    }
}

/// Rows to be read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rows<'a> {
    bytes: &'a [u8],
    grid: Grid,
}

impl<'a> Rows<'a> {
    /// `count` rows of `len` bytes, which start `stride` apart. Panics unless they all lie in `bytes`.
    #[inline(always)]
    pub fn new(bytes: &'a [u8], count: usize, len: usize, stride: usize) -> Self {
        Self { bytes, grid: Grid { count, len, stride }.within(bytes.len()) }
    }

    /// How many rows there are.
    #[inline(always)]
    pub fn count(self) -> usize {
        self.grid.count
    }

    /// The row at `index`. Panics if there is none.
    #[inline(always)]
    pub fn row(self, index: usize) -> &'a [u8] {
        // SAFETY: the grid was checked to lie within the bytes, and `place` checks the index.
        unsafe { self.bytes.get_unchecked(self.grid.place(index)) }
    }

    /// The same rows, each without its first `bytes`.
    #[inline(always)]
    pub fn after(self, bytes: usize) -> Self {
        Self { grid: self.grid.without(bytes), bytes: &self.bytes[bytes..] }
    }

    /// The first `count` rows, or all if there are fewer.
    #[inline(always)]
    pub fn take(self, count: usize) -> Self {
        Self { grid: Grid { count: count.min(self.grid.count), ..self.grid }, ..self }
    }
}

/// Rows to be written.
#[derive(Debug, Default)]
pub struct RowsMut<'a> {
    bytes: &'a mut [u8],
    grid: Grid,
}

impl<'a> RowsMut<'a> {
    /// `count` rows of `len` bytes, which start `stride` apart. Panics unless they all lie in `bytes`.
    #[inline(always)]
    pub fn new(bytes: &'a mut [u8], count: usize, len: usize, stride: usize) -> Self {
        Self { grid: Grid { count, len, stride }.within(bytes.len()), bytes }
    }

    /// How many rows there are.
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.grid.count
    }

    /// The row at `index`. Panics if there is none.
    #[inline(always)]
    pub fn row(&mut self, index: usize) -> &mut [u8] {
        // SAFETY: the grid was checked to lie within the bytes, and `place` checks the index.
        unsafe { self.bytes.get_unchecked_mut(self.grid.place(index)) }
    }

    /// The same rows, each without its first `bytes`.
    #[inline(always)]
    pub fn after(&mut self, bytes: usize) -> RowsMut<'_> {
        RowsMut { grid: self.grid.without(bytes), bytes: &mut self.bytes[bytes..] }
    }
}

/// Row `index` of each of `sources`, followed by empty slices.
fn each_row<'a>(sources: &[Rows<'a>], index: usize) -> [&'a [u8]; MOST_ROW_SOURCES] {
    assert!(sources.len() <= MOST_ROW_SOURCES, "too many sources for an operation on rows");
    array::from_fn(|source| sources.get(source).map_or(&[][..], |rows| rows.row(index)))
}

/// [`Kernel::xor_crc_rows`], by a call for each row.
pub(crate) fn xor_crc<K: Kernel + ?Sized>(kernel: &K, mut dst: RowsMut, sources: &[Rows], crcs: &mut [u32]) {
    for (index, crc) in crcs.iter_mut().enumerate() {
        *crc = kernel.xor_crc(dst.row(index), &each_row(sources, index)[..sources.len()]);
    }
}

/// [`Kernel::xor_others_crc_rows`], by a call for each row.
pub(crate) fn xor_others_crc<K: Kernel + ?Sized>(
    kernel: &K,
    outputs: &mut [RowsMut],
    inputs: &[Rows],
    crcs: &mut [u32],
) {
    let output_count = outputs.len();
    for (index, crc) in crcs.iter_mut().enumerate() {
        let mut rows = outputs.iter_mut().map(|output| output.row(index));
        let mut rows: [_; MOST_ROW_SOURCES] = array::from_fn(|_| rows.next().unwrap_or_default());
        *crc = kernel.xor_others_crc(&mut rows[..output_count], &each_row(inputs, index)[..inputs.len()]);
    }
}

/// [`Kernel::rows_cancel`], by a call for each row.
pub(crate) fn cancel<K: Kernel + ?Sized>(kernel: &K, sources: &[Rows]) -> bool {
    let count = sources.first().map_or(0, |first| first.count());
    (0..count).all(|index| kernel.cancels(&each_row(sources, index)[..sources.len()]))
}
