//! Linux's UDP sockets, with all their quirks: segmentation offload both ways, through io_uring or plain calls.

mod options;
mod outbox;
mod plain;
#[cfg(test)]
mod tests;
mod uring;

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use socket2::{SockAddr, SockRef};

pub use self::options::check_path;
use self::outbox::Outbox;
use self::plain::Plain;
use self::uring::Uring;
use super::{Backend, Datagrams, Notes};
use crate::base::error::Result;
use crate::base::units::Memory;

/// Room for the largest datagram that GRO can make. With less, the kernel would cut frames off.
const COALESCED_BYTES: usize = 1 << 16;
const NAME_BYTES: usize = size_of::<libc::sockaddr_in6>().next_multiple_of(8);
/// The one control message that goes either way is a segment size.
const CONTROL_BYTES: usize = size_of::<libc::cmsghdr>() + 8;
/// Messages taken in at a time, so that a flood cannot keep a worker from its ports.
const MOST_RECEIVED: usize = 4_096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RouteId(usize);

struct Route {
    ends: [SocketAddr; 2],
    socket: usize,
    to: SockAddr,
    payload: usize,
    gso: bool,
    told_of_size: bool,
}

/// One message as the kernel gave it: a datagram, or several of one size that GRO has joined.
struct Received<'a> {
    name: &'a [u8],
    control: &'a [u8],
    bytes: &'a [u8],
}

pub struct Sockets {
    /// Before the sockets, so that it lets go of them first.
    uring: Option<Uring>,
    plain: Plain,
    sockets: Vec<UdpSocket>,
    routes: Vec<Route>,
    outbox: Outbox,
    notes: Notes,
}

impl Sockets {
    pub fn bind(addresses: &[SocketAddr], notes: Notes) -> Result<Self> {
        let sockets = addresses.iter().map(|&address| options::bind(address)).collect::<Result<_>>()?;
        Ok(Self { uring: None, plain: Plain::new(), sockets, routes: Vec::new(), outbox: Outbox::new(), notes })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.sockets.iter().map(|socket| socket.local_addr().expect("it is bound")).collect()
    }

    pub fn expect_backlog(&self, backlog: Memory) {
        // The kernel reports twice what it will hold of payload.
        let rooms = self.sockets.iter().filter_map(|socket| SockRef::from(socket).recv_buffer_size().ok());
        if let Some(room) = rooms.map(|room| Memory(room as u64 / 2)).min().filter(|&room| room < backlog) {
            self.notes.say(format!(
                "a socket holds {room}, and a stall as long as the allowance would need {backlog}; \
                 raise net.core.rmem_max or lower --rate"
            ));
        }
    }

    /// The way from one of its own addresses to another, for frames with this `payload`.
    pub fn route(&mut self, ends: [SocketAddr; 2], payload: usize) -> RouteId {
        let socket = self.addresses().iter().position(|&own| own == ends[0]).expect("it is bound there");
        let gso = options::has_gso(&self.sockets[socket]);
        self.routes.push(Route { ends, socket, to: ends[1].into(), payload, gso, told_of_size: false });
        RouteId(self.routes.len() - 1)
    }

    pub fn start(&mut self, backend: Backend) {
        if backend == Backend::IoUring {
            match Uring::new(self.sockets.iter().map(AsRawFd::as_raw_fd).collect()) {
                Ok(uring) => self.uring = Some(uring),
                Err(cause) => self.fall_back(&cause),
            }
        }
    }

    pub fn stop(&mut self) -> Backend {
        self.uring.take().map_or(Backend::Plain, |_| Backend::IoUring)
    }

    fn fall_back(&mut self, cause: &io::Error) {
        self.uring = None;
        self.notes.say(format!("io_uring is not available ({cause}), so lines use plain sockets"));
    }

    /// Hands each datagram that has come to `take`, with its sender.
    pub fn receive(&mut self, take: &mut dyn FnMut(Option<SocketAddr>, &[u8])) {
        let mut split = |message: Received| {
            let (sender, segment) = (message.sender(), message.segment().max(1));
            let whole = message.bytes.is_empty().then_some(message.bytes);
            whole.into_iter().chain(message.bytes.chunks(segment)).for_each(|datagram| take(sender, datagram));
        };
        if let Some(Err(cause)) = self.uring.as_mut().map(|uring| uring.receive(&mut split)) {
            self.fall_back(&cause);
        }
        if self.uring.is_none() {
            self.sockets.iter().for_each(|socket| self.plain.receive(socket.as_raw_fd(), &mut split));
        }
    }

    /// Sends each frame behind `envelope`. The frames of one route have one length.
    pub fn send<'a>(
        &mut self,
        envelope: &'a [u8],
        frames: impl Iterator<Item = (RouteId, &'a [u8])>,
        counts: &mut Datagrams,
    ) {
        for (id, frame) in frames {
            if self.outbox.is_full() {
                self.flush(counts);
            }
            let route = &self.routes[id.0];
            // SAFETY: both slices outlive this call, and it flushes the outbox before it returns.
            unsafe { self.outbox.add(id, self.sockets[route.socket].as_raw_fd(), route.gso, [envelope, frame]) };
        }
        self.flush(counts);
    }

    fn flush(&mut self, counts: &mut Datagrams) {
        while !self.outbox.is_empty() {
            let mut batch = self.outbox.seal(|id| &self.routes[id.0].to);
            match self.uring.as_mut().map(|uring| uring.send(&mut batch)) {
                Some(Ok(())) => {}
                Some(Err(cause)) => self.fall_back(&cause),
                None => plain::send(&mut batch),
            }
            // What is to be tried again goes back in, a datagram to a message.
            self.outbox.settle(|id, datagrams, length, error| {
                let route = &mut self.routes[id.0];
                match error {
                    None => counts.sent += datagrams,
                    Some(libc::EIO | libc::EINVAL | libc::EMSGSIZE | libc::EOPNOTSUPP) if datagrams > 1 => {
                        route.gso = false;
                        return true;
                    }
                    Some(error) => {
                        if error == libc::EMSGSIZE && !std::mem::replace(&mut route.told_of_size, true) {
                            check_path(route.ends, length, route.payload)
                                .err()
                                .into_iter()
                                .for_each(|why| self.notes.say(why.to_string()));
                        }
                        counts.unsent += datagrams;
                    }
                }
                false
            });
        }
    }
}

impl Received<'_> {
    /// Both kinds of address start with their family and their port.
    fn sender(&self) -> Option<SocketAddr> {
        let (family, rest) = self.name.split_first_chunk()?;
        let (port, rest) = rest.split_first_chunk()?;
        let ip = match i32::from(u16::from_ne_bytes(*family)) {
            libc::AF_INET => IpAddr::from(*rest.first_chunk::<4>()?),
            _ => IpAddr::from(*rest.get(4..)?.first_chunk::<16>()?),
        };
        Some(SocketAddr::new(ip, u16::from_be_bytes(*port)))
    }

    /// The length of each datagram in it but the last.
    fn segment(&self) -> usize {
        let size = self.control.get(size_of::<libc::cmsghdr>()..).and_then(<[u8]>::first_chunk);
        size.map_or(self.bytes.len(), |size| i32::from_ne_bytes(*size) as usize)
    }
}
