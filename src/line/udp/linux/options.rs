//! Setting a socket up, and asking what a path will carry.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::SockRef;

use crate::base::error::{Error, Result};

const BUFFER_BYTES: c_int = 32 << 20;

/// Readies a `socket` that is bound to `address`.
pub fn tune(socket: &UdpSocket, address: SocketAddr) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    // Each of these only helps, so a refusal is no error. Without privilege, buffers stop at the host's limit.
    let _ = set(socket, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, BUFFER_BYTES)
        .or_else(|_| SockRef::from(socket).set_recv_buffer_size(BUFFER_BYTES as usize));
    let _ = set(socket, libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, BUFFER_BYTES)
        .or_else(|_| SockRef::from(socket).set_send_buffer_size(BUFFER_BYTES as usize));
    let _ = set(socket, libc::SOL_UDP, libc::UDP_GRO, 1);
    let _ = set(socket, libc::SOL_SOCKET, libc::SO_TIMESTAMPNS, 1);
    // Never fragment: one lost piece would cost the frame, and hold memory at the far end.
    let _ = match address {
        SocketAddr::V4(_) => set(socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_DO),
        SocketAddr::V6(_) => set(socket, libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, libc::IPV6_PMTUDISC_DO),
    };
    Ok(())
}

/// How many times the kernel has dropped something that came for `socket`. Zero if it will not say.
pub fn drops(socket: &UdpSocket) -> u64 {
    /// `SO_MEMINFO` gives a row of counts, of which this is the last that every kernel has.
    const DROPS: usize = 8;
    let mut counts = [0u32; DROPS + 1];
    let mut length = size_of_val(&counts) as libc::socklen_t;
    // SAFETY: the call writes no more than `length` bytes to `counts`.
    unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_MEMINFO,
            counts.as_mut_ptr().cast(),
            &mut length,
        )
    };
    counts[DROPS].into()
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
    let mut any_port = from;
    any_port.set_port(0);
    let mtu = UdpSocket::bind(any_port).and_then(|probe| probe.connect(to).and_then(|()| get(&probe, level, option)));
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
    let mut value: c_int = 0;
    let mut length = size_of::<c_int>() as libc::socklen_t;
    // SAFETY: the call writes no more than `length` bytes to `value`.
    let status = unsafe { libc::getsockopt(socket.as_raw_fd(), level, option, (&raw mut value).cast(), &mut length) };
    if status == 0 { Ok(value) } else { Err(io::Error::last_os_error()) }
}
