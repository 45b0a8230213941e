//! Datagrams on their way out, gathered into messages that the kernel cuts up again (GSO).
//!
//! A message's datagrams lie end to end, and all have one length but for the last, which may be shorter.

use std::ops::Range;
use std::os::fd::RawFd;

use socket2::SockAddr;

use super::RouteId;
use crate::line::udp::Envelope;

pub const MOST_MESSAGES: usize = 64;
/// More than this would not stay in cache until it is sent.
const MOST_HELD: usize = 256 << 10;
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
    /// Its stretch of its route's bytes, and how many at the end of that need not be sent.
    bytes: Range<usize>,
    spare: usize,
    segment: Segment,
}

pub struct Outbox {
    routes: Vec<RouteBytes>,
    /// The bytes of all routes together.
    held: usize,
    messages: Vec<Message>,
    vectors: Vec<libc::iovec>,
    headers: Vec<libc::mmsghdr>,
}

// SAFETY: its pointers are followed only through a `Batch`, for which they are written anew.
unsafe impl Send for Outbox {}

#[derive(Default)]
struct RouteBytes {
    bytes: Vec<u8>,
    /// The place of the message that ends with those bytes, if more may join it.
    open_message: Option<usize>,
}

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
            routes: Vec::new(),
            held: 0,
            messages: Vec::with_capacity(MOST_MESSAGES),
            vectors: Vec::with_capacity(MOST_MESSAGES),
            headers: Vec::with_capacity(MOST_MESSAGES),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.messages.len() >= MOST_MESSAGES || self.held >= MOST_HELD
    }

    /// Adds a `datagram` to its route's last message if it may `join` one and fits. Its
    /// last so many `spare` bytes are left off if no other follows it there.
    #[inline]
    pub fn add(
        &mut self,
        id: RouteId,
        socket: RawFd,
        join: bool,
        datagram: (&[u8; Envelope::LEN], &[u8]),
        spare: usize,
    ) {
        if self.routes.len() <= id.0 {
            self.routes.resize_with(id.0 + 1, RouteBytes::default);
        }
        let route = &mut self.routes[id.0];
        let start = route.bytes.len();
        route.bytes.extend_from_slice(datagram.0);
        route.bytes.extend_from_slice(datagram.1);
        let length = route.bytes.len() - start;
        self.held += length;

        let place = match route.open_message.filter(|&last| self.messages[last].has_room_for(length)) {
            Some(last) => last,
            None => {
                self.messages.push(Message::new(id, socket, start..start, length));
                self.messages.len() - 1
            }
        };
        let message = &mut self.messages[place];
        (message.bytes.end, message.spare) = (route.bytes.len(), spare);
        route.open_message = (join && length == message.datagram_len()).then_some(place);
    }

    /// `destination` gives the address for a route whose socket is not connected.
    pub fn seal<'a>(&'a mut self, destination: impl Fn(RouteId) -> Option<&'a SockAddr>) -> Batch<'a> {
        // The messages of one socket can go in one call.
        self.messages.sort_unstable_by_key(|message| (message.route, message.bytes.start));
        self.vectors.clear();
        for message in &self.messages {
            let bytes = &self.routes[message.route.0].bytes[message.bytes.start..message.bytes.end - message.spare];
            self.vectors.push(libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() });
        }
        self.headers.clear();
        for (message, vector) in self.messages.iter_mut().zip(&mut self.vectors) {
            let mut header = blank_header();
            if let Some(to) = destination(message.route) {
                header.msg_name = to.as_ptr().cast_mut().cast();
                header.msg_namelen = to.len();
            }
            header.msg_iov = vector;
            header.msg_iovlen = 1;
            if message.datagrams() > 1 {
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
            let message = &self.messages[place];
            let Message { socket, error, route, spare, bytes: Range { start, end }, .. } = *message;
            let length = message.datagram_len();
            let again = |bytes: Range<usize>| {
                let spare = if bytes.end == end { spare } else { 0 };
                Message { spare, ..Message::new(route, socket, bytes, length) }
            };
            match retry(route, message.datagrams() as u64, length, error) {
                Retry::No => {}
                Retry::AsItIs => self.messages.push(again(start..end)),
                Retry::Singly => {
                    self.messages.extend((start..end).step_by(length).map(|at| again(at..end.min(at + length))));
                }
            }
        }
        self.messages.drain(..tried);
        for route in &mut self.routes {
            route.open_message = None;
            if self.messages.is_empty() {
                route.bytes.clear();
                self.held = 0;
            }
        }
    }
}

impl Message {
    fn new(route: RouteId, socket: RawFd, bytes: Range<usize>, datagram_len: usize) -> Self {
        // SAFETY: it is a C struct of integers, for which all zeros is a value.
        let mut header: libc::cmsghdr = unsafe { std::mem::zeroed() };
        header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
        header.cmsg_level = libc::SOL_UDP;
        header.cmsg_type = libc::UDP_SEGMENT;
        let segment = Segment { header, size: datagram_len as u16 };
        Self { socket, error: Some(libc::ECANCELED), route, bytes, spare: 0, segment }
    }

    fn datagram_len(&self) -> usize {
        self.segment.size.into()
    }

    fn datagrams(&self) -> usize {
        self.bytes.len().div_ceil(self.datagram_len())
    }

    #[inline]
    fn has_room_for(&self, length: usize) -> bool {
        length <= self.datagram_len()
            && self.bytes.len() + length <= MOST_BYTES.min(MOST_SEGMENTS * self.datagram_len())
    }
}

/// Some C libraries pad it with private fields, so it cannot be written out.
pub fn blank_header() -> libc::msghdr {
    // SAFETY: it is a C struct of integers and pointers, for which all zeros is a value.
    unsafe { std::mem::zeroed() }
}
