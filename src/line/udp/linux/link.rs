//! The sockets of a node: a [`Listener`] on each of its addresses, and from that a [`Link`] to each neighbour.
//!
//! The kernel charges a datagram to its socket until the device has sent it. With one socket for all, a slow path would
//! fill the buffer and starve the rest. But a receiver knows its sender by address and port, so the links of one address
//! must share its port too. Each is connected, which has the kernel sort what comes in by neighbour as well.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, Type};

use super::options;
use crate::base::error::{Error, Result};
use crate::base::units::Memory;

/// A killed process's io_uring holds its sockets for a moment, so a node that restarts must wait for its address.
const BIND_RETRIES: [Duration; 20] = [Duration::from_millis(50); 20];

/// The socket that claims an address. Only datagrams from strangers are left for it.
pub struct Listener {
    socket: Arc<UdpSocket>,
    address: SocketAddr,
}

/// The socket between one of this node's addresses and one of a neighbour's.
pub struct Link {
    socket: Arc<UdpSocket>,
    pub(super) ends: [SocketAddr; 2],
    /// It is not if there was no route at the start, as when a cable is out. Then each send names the neighbour.
    pub(super) connected: bool,
}

impl Listener {
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let mut bound = UdpSocket::bind(address);
        for pause in BIND_RETRIES {
            if bound.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::AddrInUse) {
                std::thread::sleep(pause);
                bound = UdpSocket::bind(address);
            }
        }
        let listen = || {
            let socket = bound?;
            // The port is shared only now, so that a second node at this address is still refused.
            SockRef::from(&socket).set_reuse_port(true)?;
            options::tune(&socket, address)?;
            Ok(Self { address: socket.local_addr()?, socket: Arc::new(socket) })
        };
        listen().map_err(|cause: io::Error| {
            Error::new(format!("cannot listen on {address}: {cause}"))
                .mend("give an address of this host, with a port that nothing else is using")
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn link_to(&self, neighbour: SocketAddr) -> Result<Link> {
        let open = || {
            let socket = Socket::new(Domain::for_address(self.address), Type::DGRAM, None)?;
            socket.set_reuse_port(true)?;
            socket.bind(&self.address.into())?;
            let socket = UdpSocket::from(socket);
            options::tune(&socket, self.address)?;
            let connected = socket.connect(neighbour).is_ok();
            Ok(Link { socket: Arc::new(socket), ends: [self.address, neighbour], connected })
        };
        open().map_err(|cause: io::Error| {
            Error::new(format!("cannot open a socket from {} to {neighbour}: {cause}", self.address))
                .mend("raise `ulimit -n`, or use fewer workers")
        })
    }

    pub fn socket(&self) -> &Arc<UdpSocket> {
        &self.socket
    }
}

impl Link {
    pub fn socket(&self) -> &Arc<UdpSocket> {
        &self.socket
    }

    /// If its receive buffer cannot keep this many `datagrams` of `length`, the size that it has and the size needed,
    /// both as `net.core.rmem_max` counts them.
    pub fn shortfall(&self, datagrams: u64, length: usize) -> Option<[Memory; 2]> {
        // The kernel doubles the size that it is asked for, and charges against that.
        let room = Memory(SockRef::from(&self.socket).recv_buffer_size().ok()? as u64 / 2);
        let needed = Memory::of(datagrams, charge(length) / 2);
        (room < needed).then_some([room, needed])
    }
}

/// About what the kernel charges a socket for a datagram of `length`. Its bytes lie in an allocation of a power of two,
/// together with their headers and a 320-byte trailer, and a 256-byte record describes that.
pub(super) fn charge(length: usize) -> usize {
    const HEADERS_AND_TRAILER: usize = 448;
    const RECORD: usize = 256;
    const PAGE: usize = 4_096;
    let allocation = length + HEADERS_AND_TRAILER;
    // A large datagram is kept in pages instead.
    RECORD + if allocation > 4 * PAGE { allocation.next_multiple_of(PAGE) } else { allocation.next_power_of_two() }
}
