//! A message as the kernel hands it over: one datagram, or several of one size that GRO has joined.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use libc::{c_int, c_long, cmsghdr};

use crate::line::udp::Segments;

pub const NAME_BYTES: usize = size_of::<libc::sockaddr_in6>().next_multiple_of(8);
/// Room for two control messages: a segment size, and the time of arrival.
pub const CONTROL_BYTES: usize = 2 * size_of::<cmsghdr>() + 8 + size_of::<libc::timespec>();

pub struct Received<'a> {
    pub name: &'a [u8],
    pub control: &'a [u8],
    pub bytes: &'a [u8],
}

impl<'a> Received<'a> {
    /// Both kinds of address start with their family and their port.
    pub fn sender(&self) -> Option<SocketAddr> {
        let (family, rest) = self.name.split_first_chunk()?;
        let (port, rest) = rest.split_first_chunk()?;
        let ip = match i32::from(u16::from_ne_bytes(*family)) {
            libc::AF_INET => IpAddr::from(*rest.first_chunk::<4>()?),
            _ => IpAddr::from(*rest.get(4..)?.first_chunk::<16>()?),
        };
        Some(SocketAddr::new(ip, u16::from_be_bytes(*port)))
    }

    pub fn datagrams(&self) -> Segments<'a> {
        let size = self.control_message(libc::SOL_UDP, libc::UDP_GRO).and_then(<[u8]>::first_chunk);
        let segment = size.map_or(self.bytes.len(), |size| c_int::from_ne_bytes(*size) as usize);
        Segments::new(self.bytes, segment)
    }

    /// When it came to this host, as the time since 1970.
    pub fn came(&self) -> Option<Duration> {
        let (seconds, rest) = self.control_message(libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS)?.split_first_chunk()?;
        let seconds = c_long::from_ne_bytes(*seconds).try_into().ok()?;
        let nanos = c_long::from_ne_bytes(*rest.first_chunk()?).try_into().ok()?;
        Some(Duration::new(seconds, nanos))
    }

    /// The data of a control message. Each starts with its length, its level and its type, and is padded to a word.
    fn control_message(&self, level: c_int, kind: c_int) -> Option<&'a [u8]> {
        let mut rest = self.control;
        loop {
            let (length, fields) = rest.split_first_chunk()?;
            let (its_level, fields) = fields.split_first_chunk()?;
            let length = usize::from_ne_bytes(*length);
            let data = rest.get(size_of::<cmsghdr>()..length)?;
            if c_int::from_ne_bytes(*its_level) == level && c_int::from_ne_bytes(*fields.first_chunk()?) == kind {
                return Some(data);
            }
            rest = rest.get(length.next_multiple_of(size_of::<usize>())..)?;
        }
    }
}
