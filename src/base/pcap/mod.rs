//! Packet files: reading pcap and pcapng alike, and writing either.

mod link;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub use self::link::Link;
pub use self::read::Reader;
pub use self::write::{Format, WhenBehind, Writer};

/// The most that libpcap captures of a packet.
pub const LONGEST_PACKET: usize = 262_144;

/// What a capture says of a packet beside its bytes and its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    pub link: Link,
    /// Its length on the wire, which is more than its bytes if it was captured short.
    pub original_len: u32,
}

impl Label {
    /// That of a whole Ethernet frame of `length` bytes.
    pub fn plain(length: usize) -> Self {
        Self { link: Link::ETHERNET, original_len: length as u32 }
    }
}
