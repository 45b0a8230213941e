//! Reading a packet file, whichever of the two formats it has.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReader};

use super::{DataLink, root_cause};
use crate::base::error::{Error, Result};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

pub struct Packet<'a> {
    /// Since 1970.
    pub time: Duration,
    pub link: DataLink,
    pub bytes: Cow<'a, [u8]>,
    /// Its length on the wire, which is more if it was captured short.
    pub original_len: u32,
}

pub enum Reader {
    Pcap(PcapReader<File>),
    PcapNg(PcapNgReader<File>),
}

fn unreadable(cause: impl std::error::Error) -> Error {
    Error::new(format!("cannot be read as pcap or pcapng: {}", root_cause(cause)))
        .mend("give an uncompressed capture; `editcap IN OUT` converts one, or saves what is whole of it")
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let open = || File::open(path).map_err(|cause| Error::new(format!("cannot be opened: {cause}")));
        if path.exists() && !path.is_file() {
            return Err(Error::new("is not a plain file").mend("save the capture to a file, since it is read twice"));
        }
        let mut magic = [0; 4];
        open()?.read_exact(&mut magic).map_err(unreadable)?;
        match magic {
            PCAPNG_MAGIC => PcapNgReader::new(open()?).map(Self::PcapNg).map_err(unreadable),
            _ => PcapReader::new(open()?).map(Self::Pcap).map_err(unreadable),
        }
    }

    /// Hands the next packet to `take`, or returns `None` at the end of the file.
    pub fn next<T>(&mut self, take: impl FnOnce(Packet) -> T) -> Result<Option<T>> {
        let reader = match self {
            Self::PcapNg(reader) => reader,
            Self::Pcap(reader) => {
                let PcapHeader { datalink: link, ts_resolution, .. } = reader.header();
                let nanos_each = if ts_resolution == PcapTsResolution::MicroSecond { 1_000 } else { 1 };
                // Raw, because many tools write packets longer than their header's snapshot length.
                return Ok(reader.next_raw_packet().transpose().map_err(unreadable)?.map(|raw| {
                    let fraction = Duration::from_nanos(u64::from(raw.ts_frac) * nanos_each);
                    take(Packet {
                        time: Duration::from_secs(raw.ts_sec.into()) + fraction,
                        link,
                        bytes: raw.data,
                        original_len: raw.orig_len,
                    })
                }));
            }
        };
        while let Some((block, state)) = reader.next_block().transpose().map_err(unreadable)? {
            let (interface, time, original_len, bytes) = match &block {
                Block::EnhancedPacket(packet) => {
                    (packet.interface_id as usize, packet.timestamp, packet.original_len, &packet.data[..])
                }
                Block::Packet(packet) => {
                    (packet.interface_id.into(), packet.timestamp, packet.original_len, &packet.data[..])
                }
                Block::SimplePacket(packet) => (
                    0,
                    Duration::ZERO,
                    packet.original_len,
                    &packet.data[..packet.data.len().min(packet.original_len as usize)],
                ),
                _ => continue,
            };
            let interface = state
                .interfaces()
                .get(interface)
                .ok_or_else(|| unreadable(io::Error::other("a packet has no interface")))?;
            return Ok(Some(take(Packet { time, link: interface.linktype, bytes: bytes.into(), original_len })));
        }
        Ok(None)
    }
}
