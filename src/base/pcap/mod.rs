//! Packet files: reading pcap and pcapng alike, and writing either.

mod read;
mod write;

pub use pcap_file::DataLink;

pub use self::read::Reader;
pub use self::write::{WhenBehind, Writer};

/// The most that libpcap captures of a packet.
pub const LONGEST_PACKET: usize = 262_144;

fn root_cause(error: impl std::error::Error) -> String {
    let chain = std::iter::successors(error.source(), |cause| cause.source());
    chain.last().map_or_else(|| error.to_string(), ToString::to_string)
}
