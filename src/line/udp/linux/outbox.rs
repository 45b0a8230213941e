//! Datagrams on their way out, gathered into messages that the kernel cuts up again (GSO). They are not copied:
//! each message points to where the ports wrote them.

use std::ops::Range;
use std::os::fd::RawFd;

use socket2::SockAddr;

use super::RouteId;

pub const MOST_MESSAGES: usize = 64;
/// The kernel's limits on one message.
const MOST_SEGMENTS: usize = 64;
const MOST_BYTES: usize = 65_000;

/// What to do with a message that has been tried.
pub enum Retry {
    No,
    AsItIs,
    /// A datagram to a message.
    Singly,
}

/// The control message that gives the size of a message's datagrams.
#[repr(C)]
struct Segment {
    header: libc::cmsghdr,
    size: u16,
}

pub struct Message {
    pub socket: RawFd,
    /// Set by the back end: the `errno` with which it failed.
    pub error: Option<i32>,
    route: RouteId,
    /// Its stretch of the outbox's datagrams.
    first: usize,
    count: usize,
    segment: Segment,
}

pub struct Outbox {
    datagrams: Vec<libc::iovec>,
    messages: Vec<Message>,
    headers: Vec<libc::mmsghdr>,
}

// SAFETY: its pointers are to plain bytes, and none is followed after the call of `Sockets::send` that added it.
unsafe impl Send for Outbox {}

/// Messages, each with a header whose pointers hold for as long as this is borrowed.
pub struct Batch<'a> {
    messages: &'a mut [Message],
    headers: &'a mut [libc::mmsghdr],
}

impl Batch<'_> {
    pub fn messages(&mut self) -> &mut [Message] {
        self.messages
    }

    /// The headers of the messages at `places`, for the kernel. They are not lent as a slice, since safe code could then
    /// put any pointer in one.
    pub fn headers(&mut self, places: Range<usize>) -> *mut libc::mmsghdr {
        self.headers[places].as_mut_ptr()
    }
}

impl Outbox {
    pub fn new() -> Self {
        Self {
            datagrams: Vec::with_capacity(MOST_MESSAGES * MOST_SEGMENTS),
            messages: Vec::with_capacity(MOST_MESSAGES),
            headers: Vec::with_capacity(MOST_MESSAGES),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    pub fn clear(&mut self) {
        self.messages.clear();
        self.datagrams.clear();
    }

    pub fn is_full(&self) -> bool {
        self.messages.len() >= MOST_MESSAGES
    }

    /// Adds a `datagram`, to the last message if it may `join` one and is of that one's route and length.
    ///
    /// # Safety
    /// Once the datagram has changed or gone, the outbox must not be sealed until it has been empty.
    pub unsafe fn add(&mut self, route: RouteId, socket: RawFd, join: bool, datagram: &[u8]) {
        let length = datagram.len();
        let most = if join { (MOST_BYTES / length).min(MOST_SEGMENTS) } else { 1 };
        let fits =
            |last: &&mut Message| last.route == route && usize::from(last.segment.size) == length && last.count < most;
        match self.messages.last_mut().filter(fits) {
            Some(last) => last.count += 1,
            None => self.messages.push(Message::new(route, socket, self.datagrams.len(), length as u16)),
        }
        self.datagrams.push(libc::iovec { iov_base: datagram.as_ptr().cast_mut().cast(), iov_len: length });
    }

    /// `destination` gives the address for a route whose socket is not connected.
    pub fn seal<'a>(&'a mut self, destination: impl Fn(RouteId) -> Option<&'a SockAddr>) -> Batch<'a> {
        self.headers.clear();
        for message in &mut self.messages {
            let mut header = blank_header();
            if let Some(to) = destination(message.route) {
                header.msg_name = to.as_ptr().cast_mut().cast();
                header.msg_namelen = to.len();
            }
            header.msg_iov = self.datagrams[message.first..].as_mut_ptr().cast();
            header.msg_iovlen = message.count as _;
            if message.count > 1 {
                header.msg_control = (&raw mut message.segment).cast();
                header.msg_controllen = size_of::<Segment>() as _;
            }
            self.headers.push(libc::mmsghdr { msg_hdr: header, msg_len: 0 });
        }
        Batch { messages: &mut self.messages, headers: &mut self.headers }
    }

    /// Tells `retry` each message's route, number and length of datagrams, and error. Only those to be tried again stay.
    pub fn settle(&mut self, mut retry: impl FnMut(RouteId, u64, usize, Option<i32>) -> Retry) {
        let tried = self.messages.len();
        for place in 0..tried {
            let Message { socket, error, route, first, count, segment: Segment { size, .. } } = self.messages[place];
            match retry(route, count as u64, size.into(), error) {
                Retry::No => {}
                Retry::AsItIs => self.messages.push(Message { count, ..Message::new(route, socket, first, size) }),
                Retry::Singly => {
                    self.messages
                        .extend((first..first + count).map(|single| Message::new(route, socket, single, size)));
                }
            }
        }
        self.messages.drain(..tried);
        if self.messages.is_empty() {
            self.datagrams.clear();
        }
    }
}

impl Message {
    fn new(route: RouteId, socket: RawFd, first: usize, size: u16) -> Self {
        // SAFETY: it is a C struct of integers, for which all zeros is a value.
        let mut header: libc::cmsghdr = unsafe { std::mem::zeroed() };
        header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
        header.cmsg_level = libc::SOL_UDP;
        header.cmsg_type = libc::UDP_SEGMENT;
        Self { socket, error: Some(libc::ECANCELED), route, first, count: 1, segment: Segment { header, size } }
    }
}

/// Some C libraries pad it with private fields, so it cannot be written out.
pub fn blank_header() -> libc::msghdr {
    // SAFETY: it is a C struct of integers and pointers, for which all zeros is a value.
    unsafe { std::mem::zeroed() }
}
