//! The back end of plain batched calls: `sendmmsg` and `recvmmsg`.

use std::os::fd::RawFd;
use std::{array, io, ptr};

use super::outbox::{Batch, blank_header};
use super::{COALESCED_BYTES, CONTROL_BYTES, MOST_RECEIVED, NAME_BYTES, Received};

const BATCH: usize = 8;

#[repr(C, align(64))]
#[derive(Clone)]
struct Buffer {
    bytes: [u8; COALESCED_BYTES],
    control: [u8; CONTROL_BYTES],
    name: [u8; NAME_BYTES],
}

pub struct Plain {
    buffers: Vec<Buffer>,
}

impl Plain {
    pub fn new() -> Self {
        let buffer = Buffer { bytes: [0; COALESCED_BYTES], control: [0; CONTROL_BYTES], name: [0; NAME_BYTES] };
        Self { buffers: vec![buffer; BATCH] }
    }

    pub fn receive(&mut self, socket: RawFd, take: &mut impl FnMut(Received)) {
        for _ in 0..MOST_RECEIVED / BATCH {
            let mut vectors = [libc::iovec { iov_base: ptr::null_mut(), iov_len: COALESCED_BYTES }; BATCH];
            let mut headers: [_; BATCH] = array::from_fn(|_| libc::mmsghdr { msg_hdr: blank_header(), msg_len: 0 });
            for ((buffer, vector), libc::mmsghdr { msg_hdr: header, .. }) in
                self.buffers.iter_mut().zip(&mut vectors).zip(&mut headers)
            {
                vector.iov_base = buffer.bytes.as_mut_ptr().cast();
                header.msg_iov = vector;
                header.msg_iovlen = 1;
                header.msg_name = buffer.name.as_mut_ptr().cast();
                header.msg_namelen = NAME_BYTES as _;
                header.msg_control = buffer.control.as_mut_ptr().cast();
                header.msg_controllen = CONTROL_BYTES as _;
            }
            // SAFETY: each header points to the parts of a buffer of its own, with their true lengths.
            let count = unsafe { libc::recvmmsg(socket, headers.as_mut_ptr(), BATCH as _, 0, ptr::null_mut()) };
            let count = usize::try_from(count).unwrap_or(0);
            for (buffer, header) in self.buffers.iter().zip(&headers[..count]) {
                let control: usize = header.msg_hdr.msg_controllen as _;
                let bytes = &buffer.bytes[..header.msg_len as usize];
                take(Received { name: &buffer.name, control: &buffer.control[..control], bytes });
            }
            if count < BATCH {
                break;
            }
        }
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
