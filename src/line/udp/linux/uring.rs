//! The io_uring back end: one call sends a batch over all sockets, and one multishot request per socket receives into
//! a ring of provided buffers.
//!
//! Both rings defer their work (Linux 6.1), so the kernel touches the buffers only while the worker is inside a call.
//! Until then a datagram stays in its socket, so a worker sleeps on the sockets just as it does without io_uring.

use std::os::fd::RawFd;
use std::{io, slice};

use io_uring::types::{BufRingEntry, CancelBuilder, Fd, RecvMsgOut};
use io_uring::{EnterFlags, IoUring, cqueue, opcode};
use memmap2::{MmapMut, MmapRaw};

use super::outbox::{Batch, MOST_MESSAGES, blank_header};
use super::{COALESCED_BYTES, CONTROL_BYTES, MOST_RECEIVED, NAME_BYTES, Received};

/// Few, so that they stay in cache. When they run out, datagrams wait in the socket until the next call.
pub const BUFFERS: u16 = 8;
/// The kernel puts its own header, the sender and the control message before the bytes.
const BUFFER_BYTES: usize = COALESCED_BYTES + 128;
const GROUP: u16 = 0;

pub struct Uring {
    sending: IoUring,
    /// A send has begun and not finished, so `sending` may hold requests whose pointers are stale.
    has_unfinished_send: bool,
    receiving: IoUring,
    provided: Provided,
    /// Each socket, and whether its multishot request stands.
    sockets: Vec<(RawFd, bool)>,
    /// Tells the kernel how much room to leave for the sender and the control message.
    layout: Box<libc::msghdr>,
    pub(super) receive_flags: u32,
}

// SAFETY: the layout's pointers are null. The kernel refuses a ring's calls from any thread but the one that made it.
unsafe impl Send for Uring {}

impl Uring {
    pub fn new(sockets: Vec<RawFd>) -> io::Result<Self> {
        let ring =
            |entries: usize| IoUring::builder().setup_single_issuer().setup_defer_taskrun().build(entries as u32);
        let sending = ring(MOST_MESSAGES)?;
        let receiving = ring(sockets.len() + usize::from(BUFFERS))?;
        let provided = Provided::new()?;
        // SAFETY: the entries are page-aligned, and outlive the ring, which is dropped first.
        unsafe {
            receiving.submitter().register_buf_ring_with_flags(provided.entries.as_ptr() as u64, BUFFERS, GROUP, 0)?
        };
        let mut layout = Box::new(blank_header());
        layout.msg_namelen = NAME_BYTES as _;
        layout.msg_controllen = CONTROL_BYTES as _;
        let sockets = sockets.into_iter().map(|socket| (socket, false)).collect();
        Ok(Self { sending, has_unfinished_send: false, receiving, provided, sockets, layout, receive_flags: 0 })
    }

    /// Returns once every message has been sent or has failed. After one error, every later call is an error.
    pub fn send(&mut self, batch: &mut Batch) -> io::Result<()> {
        if std::mem::replace(&mut self.has_unfinished_send, true) {
            return Err(io::Error::other("an earlier send broke off"));
        }
        let count = batch.messages().len();
        let headers = batch.headers(0..count);
        for first in (0..count).step_by(MOST_MESSAGES) {
            let places = first..count.min(first + MOST_MESSAGES);
            let mut waiting = places.len();
            for place in places {
                // An `mmsghdr` starts with its `msghdr`.
                let header = headers.wrapping_add(place).cast::<libc::msghdr>();
                let request = opcode::SendMsg::new(Fd(batch.messages()[place].socket), header);
                let request = request.flags(libc::MSG_DONTWAIT as u32).build().user_data(place as u64);
                // SAFETY: a batch's headers are valid while it is borrowed. A send that may not wait is over by the
                // time that it has been submitted, and after an error this ring is never entered again.
                unsafe { self.sending.submission().push(&request) }.map_err(io::Error::other)?;
            }
            while waiting > 0 {
                unless_interrupted(self.sending.submit_and_wait(waiting))?;
                for done in self.sending.completion() {
                    batch.messages()[done.user_data() as usize].error = (done.result() < 0).then(|| -done.result());
                    waiting -= 1;
                }
            }
        }
        self.has_unfinished_send = false;
        Ok(())
    }

    pub fn receive(&mut self, take: &mut impl FnMut(Received)) -> io::Result<()> {
        for _ in 0..MOST_RECEIVED / usize::from(BUFFERS) {
            self.arm()?;
            let queued = self.receiving.submission().len() as u32;
            // SAFETY: it is given no argument to read.
            unless_interrupted(unsafe {
                self.receiving.submitter().enter::<()>(queued, 0, EnterFlags::GETEVENTS.bits(), None)
            })?;
            let completions = self.receiving.completion();
            if completions.is_empty() {
                break;
            }
            for done in completions {
                self.sockets[done.user_data() as usize].1 = cqueue::more(done.flags());
                if let Some(id) = cqueue::buffer_select(done.flags()) {
                    self.provided.lend(id, done.result().max(0) as usize, |buffer| {
                        if let Ok(out) = RecvMsgOut::parse(buffer, &self.layout) {
                            take(Received {
                                name: out.name_data(),
                                control: out.control_data(),
                                bytes: out.payload_data(),
                            });
                        }
                    });
                } else if matches!(-done.result(), libc::EINVAL | libc::EOPNOTSUPP) {
                    // The kernel lacks multishot receive. Any other error is a dry ring, or news from the network.
                    return Err(io::Error::from_raw_os_error(-done.result()));
                }
            }
        }
        Ok(())
    }

    /// A multishot request ends when the buffers run dry, and must then be made again.
    fn arm(&mut self) -> io::Result<()> {
        for (place, (socket, armed)) in (0..).zip(&mut self.sockets) {
            if !std::mem::replace(armed, true) {
                let request = opcode::RecvMsgMulti::new(Fd(*socket), &*self.layout, GROUP).flags(self.receive_flags);
                // SAFETY: the layout and the buffers outlive the request, which `drop` cancels.
                unsafe { self.receiving.submission().push(&request.build().user_data(place)) }
                    .map_err(io::Error::other)?;
            }
        }
        Ok(())
    }
}

impl Drop for Uring {
    fn drop(&mut self) {
        // If this fails, the requests still never run: their work is deferred to a call that will not come.
        let _ = self.receiving.submitter().register_sync_cancel(None, CancelBuilder::any());
    }
}

fn unless_interrupted(result: io::Result<usize>) -> io::Result<()> {
    result.map(drop).or_else(|cause| if cause.kind() == io::ErrorKind::Interrupted { Ok(()) } else { Err(cause) })
}

/// The buffers, and the ring through which the kernel is offered them.
struct Provided {
    entries: MmapRaw,
    buffers: MmapRaw,
    tail: u16,
}

impl Provided {
    fn new() -> io::Result<Self> {
        let map = |each: usize| MmapMut::map_anon(usize::from(BUFFERS) * each).map(MmapRaw::from);
        let mut provided = Self { entries: map(size_of::<BufRingEntry>())?, buffers: map(BUFFER_BYTES)?, tail: 0 };
        (0..BUFFERS).for_each(|id| provided.offer(id));
        Ok(provided)
    }

    fn start(&self, id: u16) -> *mut u8 {
        self.buffers.as_mut_ptr().wrapping_add(usize::from(id) * BUFFER_BYTES)
    }

    /// Shows `read` the `length` bytes that the kernel has put in a buffer, and then offers it again.
    fn lend(&mut self, id: u16, length: usize, read: impl FnOnce(&[u8])) {
        assert!(id < BUFFERS && length <= BUFFER_BYTES);
        // SAFETY: it lies in the mapping, and the kernel keeps out of it until it is offered again.
        read(unsafe { slice::from_raw_parts(self.start(id), length) });
        self.offer(id);
    }

    fn offer(&mut self, id: u16) {
        let entries = self.entries.as_mut_ptr().cast::<BufRingEntry>();
        // SAFETY: the entry at the tail lies in the mapping and is free, since there are as many entries as buffers.
        let entry = unsafe { &mut *entries.add(usize::from(self.tail % BUFFERS)) };
        entry.set_addr(self.start(id) as u64);
        entry.set_len(BUFFER_BYTES as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: `entries` is the ring's first entry, and all before the tail are filled in.
        unsafe { BufRingEntry::publish_tail(entries, self.tail) };
    }
}
