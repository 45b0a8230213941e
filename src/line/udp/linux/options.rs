//! Opening a socket, and asking what a path will carry.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use libc::c_int;
use socket2::SockRef;

use crate::base::error::{Error, Result};

const BUFFER_BYTES: c_int = 32 << 20;
/// A killed process's io_uring holds its sockets for a moment, so a node that restarts must wait for its address.
const BIND_RETRIES: [Duration; 20] = [Duration::from_millis(50); 20];

pub fn bind(address: SocketAddr) -> Result<UdpSocket> {
    let mut bound = UdpSocket::bind(address);
    for pause in BIND_RETRIES {
        if bound.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::AddrInUse) {
            std::thread::sleep(pause);
            bound = UdpSocket::bind(address);
        }
    }
    let socket = bound.and_then(|socket| socket.set_nonblocking(true).map(|()| socket)).map_err(|cause| {
        Error::new(format!("cannot listen on {address}: {cause}"))
            .mend("give an address of this host, with a port that nothing else is using")
    })?;
    // Each of these only helps, so a refusal is no error. Without privilege, buffers stop at the host's limit.
    let _ = set(&socket, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, BUFFER_BYTES)
        .or_else(|_| SockRef::from(&socket).set_recv_buffer_size(BUFFER_BYTES as usize));
    let _ = set(&socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, BUFFER_BYTES)
        .or_else(|_| SockRef::from(&socket).set_send_buffer_size(BUFFER_BYTES as usize));
    let _ = set(&socket, libc::SOL_UDP, libc::UDP_GRO, 1);
    // Never fragment: one lost piece would cost the frame, and hold memory at the far end.
    let _ = match address {
        SocketAddr::V4(_) => set(&socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_DO),
        SocketAddr::V6(_) => set(&socket, libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, libc::IPV6_PMTUDISC_DO),
    };
    Ok(socket)
}

/// A kernel without it would ignore the segment size, and send one huge datagram.
pub fn has_gso(socket: &UdpSocket) -> bool {
    get(socket, libc::SOL_UDP, libc::UDP_SEGMENT).is_ok()
}

/// Refuses datagrams of `length`, with this much `payload` in each, if the path is known to be too narrow for them.
pub fn check_path([from, to]: [SocketAddr; 2], length: usize, payload: usize) -> Result<()> {
    let (level, option, headers) =
        if to.is_ipv4() { (libc::IPPROTO_IP, libc::IP_MTU, 28) } else { (libc::IPPROTO_IPV6, libc::IPV6_MTU, 48) };
    // Connecting a UDP socket sends nothing. With no route yet, as when a link is down, there is nothing to go by.
    let mtu =
        UdpSocket::bind((from.ip(), 0)).and_then(|probe| probe.connect(to).and_then(|()| get(&probe, level, option)));
    let mtu = mtu.map_or(usize::MAX, |mtu| mtu as usize).min(u16::MAX.into());
    if length + headers <= mtu {
        return Ok(());
    }
    let fits = mtu.saturating_sub(headers + length - payload);
    Err(Error::new(format!("frames of {payload} bytes are too large for the path to {to}, whose MTU is {mtu}"))
        .mend(format!("--frame-bytes {fits} fits")))
}

pub fn set(socket: &UdpSocket, level: c_int, option: c_int, value: c_int) -> io::Result<()> {
    // SAFETY: the pointer and the length are those of `value`, which the call only reads.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, option, (&raw const value).cast(), size_of::<c_int>() as _)
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn get(socket: &UdpSocket, level: c_int, option: c_int) -> io::Result<c_int> {
    let (mut value, mut length): (c_int, _) = (0, size_of::<c_int>() as libc::socklen_t);
    // SAFETY: the call writes no more than `length` bytes to `value`.
    let status = unsafe { libc::getsockopt(socket.as_raw_fd(), level, option, (&raw mut value).cast(), &mut length) };
    if status == 0 { Ok(value) } else { Err(io::Error::last_os_error()) }
}
