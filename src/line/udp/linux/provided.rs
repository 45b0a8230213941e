//! The buffers that io_uring receives into, and the ring through which the kernel is offered them.

use std::sync::Arc;
use std::{io, slice};

use io_uring::types::{BufRingEntry, RecvMsgOut};
use memmap2::{MmapMut, MmapRaw};

use super::outbox::blank_header;
use super::{COALESCED_BYTES, CONTROL_BYTES, NAME_BYTES, Received};

/// Few, so that they stay in cache. When they run out, datagrams wait in the socket until the next call.
pub const BUFFERS: u16 = 8;
/// The kernel puts its own header, the sender and the control messages before the bytes.
const BUFFER_BYTES: usize = COALESCED_BYTES + 128;

/// Tells the kernel how much room to leave for the sender and the control messages.
pub fn layout() -> libc::msghdr {
    let mut layout = blank_header();
    layout.msg_namelen = NAME_BYTES as _;
    layout.msg_controllen = CONTROL_BYTES as _;
    layout
}

pub struct Provided {
    entries: MmapRaw,
    buffers: Arc<MmapRaw>,
    tail: u16,
}

/// A buffer that the kernel has filled, and keeps out of until it is taken back.
pub struct Lent {
    buffers: Arc<MmapRaw>,
    id: u16,
    length: usize,
}

impl Lent {
    pub fn read(&self, read: impl FnOnce(Received)) {
        // SAFETY: it lies in the mapping, which this keeps alive, and nothing writes to a buffer that is lent.
        let bytes = unsafe { slice::from_raw_parts(start(&self.buffers, self.id), self.length) };
        if let Ok(out) = RecvMsgOut::parse(bytes, &layout()) {
            read(Received { name: out.name_data(), control: out.control_data(), bytes: out.payload_data() });
        }
    }
}

fn start(buffers: &MmapRaw, id: u16) -> *mut u8 {
    buffers.as_mut_ptr().wrapping_add(usize::from(id) * BUFFER_BYTES)
}

impl Provided {
    pub fn new() -> io::Result<Self> {
        let map = |each: usize| MmapMut::map_anon(usize::from(BUFFERS) * each).map(MmapRaw::from);
        let buffers = Arc::new(map(BUFFER_BYTES)?);
        let mut provided = Self { entries: map(size_of::<BufRingEntry>())?, buffers, tail: 0 };
        (0..BUFFERS).for_each(|id| provided.offer(id));
        Ok(provided)
    }

    /// It is at the start of a page.
    pub fn ring_address(&self) -> u64 {
        self.entries.as_ptr() as u64
    }

    /// # Safety
    /// The kernel must have just reported that it has put `length` bytes in the buffer `id`.
    pub unsafe fn lend(&self, id: u16, length: usize) -> Lent {
        assert!(id < BUFFERS && length <= BUFFER_BYTES);
        Lent { buffers: self.buffers.clone(), id, length }
    }

    pub fn take_back(&mut self, lent: Lent) {
        assert!(Arc::ptr_eq(&lent.buffers, &self.buffers), "the buffer is another ring's");
        self.offer(lent.id);
    }

    fn offer(&mut self, id: u16) {
        let entries = self.entries.as_mut_ptr().cast::<BufRingEntry>();
        // SAFETY: the entry at the tail lies in the mapping and is free, since there are as many entries as buffers.
        let entry = unsafe { &mut *entries.add(usize::from(self.tail % BUFFERS)) };
        entry.set_addr(start(&self.buffers, id) as u64);
        entry.set_len(BUFFER_BYTES as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: `entries` is the ring's first entry, and all before the tail are filled in.
        unsafe { BufRingEntry::publish_tail(entries, self.tail) };
    }
}
