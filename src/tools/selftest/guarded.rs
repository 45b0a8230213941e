//! Memory between guard pages, where a stray access faults at once.

use std::{io, slice};

use memmap2::{MmapMut, MmapRaw};

/// A multiple of every page size, and wide enough to catch a long stride.
const GUARD: usize = 128 << 10;

pub struct GuardedBuffer {
    map: MmapRaw,
    /// The usable bytes between the two guards.
    room: usize,
    writable: bool,
}

impl GuardedBuffer {
    /// At least `len` bytes, which `fill` writes first. They can be written again only if `writable`.
    pub fn new(len: usize, writable: bool, fill: impl FnOnce(&mut [u8])) -> io::Result<Self> {
        let room = len.next_multiple_of(64 << 10);
        let mut map = MmapMut::map_anon(GUARD + room + GUARD)?;
        fill(&mut map[GUARD..GUARD + room]);
        let buffer = Self { map: map.into(), room, writable };
        let guards = [0..GUARD, GUARD + room..buffer.map.len()].map(|pages| (pages, libc::PROT_NONE));
        let read_only = (!writable).then_some((GUARD..GUARD + room, libc::PROT_READ));
        for (pages, access) in guards.into_iter().chain(read_only) {
            // SAFETY: these are whole pages of this mapping, and no reference into it exists yet.
            if unsafe { libc::mprotect(buffer.map.as_mut_ptr().add(pages.start).cast(), pages.len(), access) } != 0 {
                return Err(io::Error::last_os_error());
            }
        }
        Ok(buffer)
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the room between the guards is readable, and changes only through `bytes_mut`.
        unsafe { slice::from_raw_parts(self.map.as_ptr().add(GUARD), self.room) }
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        assert!(self.writable);
        // SAFETY: the room between the guards is writable, and `self` is borrowed alone.
        unsafe { slice::from_raw_parts_mut(self.map.as_mut_ptr().add(GUARD), self.room) }
    }

    /// How far `address` lies from the start of the room, if it is in the room or its guards.
    pub fn offset_of(&self, address: usize) -> Option<isize> {
        let offset = address.checked_sub(self.map.as_ptr().addr()).filter(|&offset| offset < self.map.len())?;
        Some(offset as isize - GUARD as isize)
    }
}
