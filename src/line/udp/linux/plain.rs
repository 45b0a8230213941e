//! The back end of plain batched calls: `sendmmsg` and `recvmmsg`.

use std::collections::VecDeque;
use std::os::fd::RawFd;
use std::{array, io, ptr};

use super::outbox::{Batch, blank_header};
use super::{COALESCED_BYTES, CONTROL_BYTES, MOST_RECEIVED, NAME_BYTES, Received};

const BATCH: usize = 8;

#[repr(C, align(64))]
pub struct Buffer {
    bytes: [u8; COALESCED_BYTES],
    control: [u8; CONTROL_BYTES],
    name: [u8; NAME_BYTES],
    /// How much of `bytes` and of `control` the kernel has filled.
    filled: [usize; 2],
}

impl Buffer {
    pub fn received(&self) -> Received<'_> {
        Received { name: &self.name, control: &self.control[..self.filled[1]], bytes: &self.bytes[..self.filled[0]] }
    }
}

pub struct Plain {
    /// The first has been used last, and so is still in the cache.
    free: VecDeque<Box<Buffer>>,
    unread: VecDeque<Box<Buffer>>,
    /// The sockets that may have more, each with how many more calls it gets in this turn.
    readable: VecDeque<(RawFd, usize)>,
}

impl Plain {
    pub fn new() -> Self {
        let buffer = |_| {
            let (bytes, control, name) = ([0; _], [0; _], [0; _]);
            Box::new(Buffer { bytes, control, name, filled: [0; 2] })
        };
        Self { free: (0..BATCH).map(buffer).collect(), unread: VecDeque::new(), readable: VecDeque::new() }
    }

    pub fn note_readable(&mut self, socket: RawFd) {
        self.readable.push_back((socket, MOST_RECEIVED / BATCH));
    }

    /// The next message from the readable sockets. It must be given back before this is called again.
    pub fn next_message(&mut self) -> Option<Box<Buffer>> {
        while self.unread.is_empty() {
            let (socket, calls) = self.readable.pop_front()?;
            if self.read(socket) == BATCH && calls > 1 {
                self.readable.push_back((socket, calls - 1));
            }
        }
        self.unread.pop_front()
    }

    pub fn give_back(&mut self, buffer: Box<Buffer>) {
        self.free.push_front(buffer);
    }

    /// Returns how many messages it got.
    fn read(&mut self, socket: RawFd) -> usize {
        let mut vectors = [libc::iovec { iov_base: ptr::null_mut(), iov_len: COALESCED_BYTES }; BATCH];
        let mut headers: [_; BATCH] = array::from_fn(|_| libc::mmsghdr { msg_hdr: blank_header(), msg_len: 0 });
        for ((buffer, vector), libc::mmsghdr { msg_hdr: header, .. }) in
            self.free.iter_mut().zip(&mut vectors).zip(&mut headers)
        {
            vector.iov_base = buffer.bytes.as_mut_ptr().cast();
            header.msg_iov = vector;
            header.msg_iovlen = 1;
            header.msg_name = buffer.name.as_mut_ptr().cast();
            header.msg_namelen = NAME_BYTES as _;
            header.msg_control = buffer.control.as_mut_ptr().cast();
            header.msg_controllen = CONTROL_BYTES as _;
        }
        // SAFETY: so many headers each point to the parts of a buffer of their own, with their true lengths.
        let count = unsafe { libc::recvmmsg(socket, headers.as_mut_ptr(), self.free.len() as _, 0, ptr::null_mut()) };
        let count = usize::try_from(count).unwrap_or(0);
        for (mut buffer, header) in self.free.drain(..count).zip(&headers) {
            buffer.filled = [header.msg_len as usize, header.msg_hdr.msg_controllen as _];
            self.unread.push_back(buffer);
        }
        count
    }
}

pub fn send(batch: &mut Batch) {
    let mut next = 0;
    while let Some(socket) = batch.messages().get(next).map(|message| message.socket) {
        let run = batch.messages()[next..].iter().take_while(|message| message.socket == socket).count();
        // SAFETY: a batch's headers are valid, and these are `run` of them.
        let sent = unsafe { libc::sendmmsg(socket, batch.headers(next..next + run), run as _, 0) };
        // An error is reported only when it is the first message that meets it.
        let (settled, error) =
            if sent > 0 { (sent as usize, None) } else { (1, io::Error::last_os_error().raw_os_error()) };
        for message in &mut batch.messages()[next..next + settled] {
            message.error = error;
        }
        next += settled;
    }
}
