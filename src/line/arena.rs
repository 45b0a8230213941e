//! One mapping that holds every ring of a run, on huge pages where the host gives them.

use std::io;
use std::sync::Arc;

use memmap2::{MmapMut, MmapRaw};

use crate::units::Memory;

const HUGE_PAGE: usize = 2 << 20;

pub struct Arena {
    map: Arc<MmapRaw>,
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
        let size = usize::try_from(size.0)
            .ok()
            .and_then(|size| size.checked_next_multiple_of(HUGE_PAGE)?.checked_add(HUGE_PAGE));
        let map = MmapMut::map_anon(size.ok_or(io::ErrorKind::OutOfMemory)?)?;
        // Huge pages are only faster, so a refusal is no error.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        let used = map.as_ptr().align_offset(HUGE_PAGE);
        Ok(Self { map: Arc::new(map.into()), used })
    }

    pub(super) fn take(&mut self, size: Memory) -> Region {
        let region = Region { map: self.map.clone(), offset: self.used, len: size.0 as usize };
        assert!(region.len <= self.map.len() - self.used, "the arena was sized for its rings");
        self.used += region.len;
        region
    }
}

impl Region {
    pub fn start(&self) -> *mut u8 {
        self.map.as_mut_ptr().wrapping_add(self.offset)
    }

    pub fn len(&self) -> usize {
        self.len
    }
}
