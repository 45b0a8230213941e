//! One mapping that holds every ring of a run, on huge pages where the host gives them.

use std::ops::Range;
use std::sync::Arc;
use std::{io, slice};

use memmap2::{MmapMut, MmapRaw};

use crate::base::units::Memory;

const HUGE_PAGE: usize = 2 << 20;

pub struct Arena {
    map: Arc<MmapRaw>,
    room: Range<usize>,
    used: usize,
}

/// A stretch of an arena that no other region overlaps. It keeps the mapping alive.
pub struct Region {
    map: Arc<MmapRaw>,
    offset: usize,
    len: usize,
}

impl Arena {
    /// Maps room for regions of `size` in all. Its pages belong to the core that first touches them.
    pub fn new(size: Memory) -> io::Result<Self> {
        let len = usize::try_from(size.0)
            .ok()
            .and_then(|size| size.checked_next_multiple_of(HUGE_PAGE)?.checked_add(HUGE_PAGE));
        let map = MmapMut::map_anon(len.ok_or(io::ErrorKind::OutOfMemory)?)?;
        // Huge pages are only faster, so a refusal is no error.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        let start = map.as_ptr().align_offset(HUGE_PAGE);
        Ok(Self { map: Arc::new(map.into()), room: start..start + size.0 as usize, used: start })
    }

    /// Takes back every region, all of which must have been dropped.
    pub fn reset(&mut self) {
        assert!(Arc::get_mut(&mut self.map).is_some(), "a region is still in use");
        self.used = self.room.start;
    }

    /// Brings all its pages to the calling core now, so that resident memory never grows later.
    pub fn touch(&mut self) {
        self.take(Memory((self.room.end - self.used) as u64)).bytes_mut().fill(0);
        self.reset();
    }

    /// Every region starts on a cache line.
    pub fn taken_by(bytes: usize) -> usize {
        bytes.next_multiple_of(64)
    }

    pub fn take(&mut self, size: Memory) -> Region {
        let region = Region { map: self.map.clone(), offset: self.used, len: size.0 as usize };
        assert!(region.len <= self.room.end - self.used, "the arena was sized for its rings");
        self.used = self.room.end.min(self.used + Self::taken_by(region.len));
        region
    }
}

impl Region {
    pub fn start(&self) -> *mut u8 {
        self.map.as_mut_ptr().wrapping_add(self.offset)
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the region lies in the mapping, which it keeps alive, and nothing else refers to it.
        unsafe { slice::from_raw_parts(self.start(), self.len) }
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `bytes`, and `self` is borrowed alone.
        unsafe { slice::from_raw_parts_mut(self.start(), self.len) }
    }

    pub fn len(&self) -> usize {
        self.len
    }
}
