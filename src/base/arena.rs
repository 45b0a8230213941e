//! One mapping that holds every ring of a run, on huge pages where the host gives them.

use std::sync::Arc;
use std::{io, slice};

use memmap2::{MmapMut, MmapRaw};

use crate::base::stop;
use crate::base::units::Memory;

const HUGE_PAGE: usize = 2 << 20;

/// Deals one region out as smaller ones, and can take them all back.
pub struct Arena {
    room: Region,
    used: usize,
    /// Each region that has been dealt out holds a clone of this.
    loan: Arc<()>,
}

/// A stretch of a mapping that no other region in use overlaps. It keeps the mapping alive.
pub struct Region {
    map: Arc<MmapRaw>,
    offset: usize,
    len: usize,
    /// Tells the arena that it came from that it is still in use.
    loan: Option<Arc<()>>,
}

impl Arena {
    /// Maps room for regions of `size` in all. Its pages belong to the core that first touches them.
    pub fn new(size: Memory) -> io::Result<Self> {
        let padded = size.0.checked_next_multiple_of(HUGE_PAGE as u64).map_or(Memory(u64::MAX), Memory);
        let whole = Region::map(padded + Memory(HUGE_PAGE as u64))?;
        let offset = whole.start().align_offset(HUGE_PAGE);
        Ok(Self::within(Region { offset, len: size.0 as usize, ..whole }))
    }

    /// As [`Arena::new`], for so little that clearing a huge page would take longer than all its use.
    pub fn on_small_pages(size: Memory) -> io::Result<Self> {
        Region::map(size).map(Self::within)
    }

    /// An arena that deals out `room`, which starts on a cache line.
    pub fn within(room: Region) -> Self {
        assert!(room.loan.is_none(), "another arena is waiting for that region");
        Self { room, used: 0, loan: Arc::default() }
    }

    /// Takes back every region, all of which must have been dropped.
    pub fn reset(&mut self) {
        assert!(Arc::get_mut(&mut self.loan).is_some(), "a region is still in use");
        self.used = 0;
    }

    /// Takes back every region, and gives up the room that they lay in.
    pub fn into_room(mut self) -> Region {
        self.reset();
        self.room
    }

    /// Brings all its pages to the calling core now, so that resident memory never grows later.
    pub fn touch(&mut self) {
        self.reset();
        touch(self.room.bytes_mut());
    }

    /// Every region starts on a cache line.
    pub fn taken_by(bytes: usize) -> usize {
        bytes.next_multiple_of(64)
    }

    pub fn take(&mut self, size: Memory) -> Region {
        let len = size.0 as usize;
        assert!(len <= self.room.len - self.used, "the arena was sized for its rings");
        let offset = self.room.offset + self.used;
        self.used = self.room.len.min(self.used + Self::taken_by(len));
        Region { map: self.room.map.clone(), offset, len, loan: Some(self.loan.clone()) }
    }
}

/// Brings the pages of `memory`, which holds nothing yet, to the calling core. A virtual machine may take seconds for each
/// gigabyte, so this gives up if the user asks to stop. The other pages then come when they are first used.
pub fn touch(memory: &mut [u8]) {
    for piece in memory.chunks_mut(HUGE_PAGE).take_while(|_| !stop::is_requested()) {
        piece.fill(0);
    }
}

impl Region {
    /// A new mapping of just `size`.
    pub fn map(size: Memory) -> io::Result<Self> {
        let len = usize::try_from(size.0).map_err(|_| io::ErrorKind::OutOfMemory)?;
        let map = MmapMut::map_anon(len)?;
        // Huge pages are only faster, so a refusal is no error.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self { map: Arc::new(map.into()), offset: 0, len, loan: None })
    }

    /// Keeps each of its pages out of swap, from when it is first touched. Returns whether the host allowed that.
    pub fn lock(&self) -> bool {
        // SAFETY: the region lies in the mapping, and locking changes none of its bytes.
        #[cfg(target_os = "linux")]
        return unsafe { libc::mlock2(self.start().cast(), self.len, libc::MLOCK_ONFAULT) } == 0;
        #[cfg(not(target_os = "linux"))]
        false
    }

    /// Cuts it into regions of `len` bytes. The last may be shorter.
    pub fn split(self, len: usize) -> impl Iterator<Item = Self> {
        (0..self.len).step_by(len).map(move |start| Self {
            map: self.map.clone(),
            offset: self.offset + start,
            len: len.min(self.len - start),
            loan: self.loan.clone(),
        })
    }

    /// Joins it to the region that comes `next` in the same mapping.
    pub fn join(self, next: Self) -> Self {
        assert!(Arc::ptr_eq(&self.map, &next.map) && next.offset == self.offset + self.len, "they are not neighbours");
        assert!(next.loan.is_none(), "an arena is waiting for that region");
        Self { len: self.len + next.len, ..self }
    }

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regions_that_are_joined_and_lent_as_an_arena_come_back_with_what_was_written() {
        let mut pages: Vec<_> = Region::map(Memory(3 * 4_096)).unwrap().split(4_096).collect();
        let mut arena = Arena::within(pages.drain(1..).reduce(Region::join).unwrap());
        arena.take(Memory(4_090));
        arena.take(Memory(1)).bytes_mut()[0] = 7;
        pages.extend(arena.into_room().split(4_096));
        assert_eq!(Vec::from_iter(pages.iter().map(|page| page.bytes()[0])), [0, 0, 7]);
    }

    #[test]
    #[should_panic(expected = "still in use")]
    fn an_arena_keeps_its_room_while_a_region_is_in_use() {
        let mut arena = Arena::new(Memory(64)).unwrap();
        let _in_use = arena.take(Memory(64));
        arena.into_room();
    }
}
