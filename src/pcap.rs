//! Packet files: reading pcap and pcapng alike, and writing either.

use std::borrow::Cow;
use std::fmt::Display;
use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

pub use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::{Block, PcapNgReader, PcapNgWriter};

use crate::error::{Error, Result};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// The most that libpcap captures of a packet.
pub const LONGEST_PACKET: usize = 262_144;

pub struct Packet<'a> {
    /// Since 1970.
    pub time: Duration,
    pub link: DataLink,
    pub bytes: Cow<'a, [u8]>,
}

pub enum Reader {
    Pcap(PcapReader<File>),
    PcapNg(PcapNgReader<File>),
}

fn unreadable(cause: impl Display) -> Error {
    Error::new(format!("cannot be read as pcap or pcapng: {cause}"))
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
                    take(Packet { time: Duration::from_secs(raw.ts_sec.into()) + fraction, link, bytes: raw.data })
                }));
            }
        };
        while let Some((block, state)) = reader.next_block().transpose().map_err(unreadable)? {
            let (interface, time, bytes) = match &block {
                Block::EnhancedPacket(packet) => (packet.interface_id as usize, packet.timestamp, &packet.data[..]),
                Block::Packet(packet) => (packet.interface_id.into(), packet.timestamp, &packet.data[..]),
                Block::SimplePacket(packet) => {
                    (0, Duration::ZERO, &packet.data[..packet.data.len().min(packet.original_len as usize)])
                }
                _ => continue,
            };
            let interface = state.interfaces().get(interface).ok_or_else(|| unreadable("a packet has no interface"))?;
            return Ok(Some(take(Packet { time, link: interface.linktype, bytes: bytes.into() })));
        }
        Ok(None)
    }
}

/// A file being written, by any number of workers. A failure is kept until [`Writer::finish`].
pub struct Writer {
    path: PathBuf,
    file: Mutex<Result<Format, String>>,
}

enum Format {
    Pcap(PcapWriter<BufWriter<File>>),
    PcapNg(PcapNgWriter<BufWriter<File>>),
}

impl Writer {
    /// A classic pcap file, with nanosecond times.
    pub fn pcap(path: &Path, link: DataLink) -> Result<Self> {
        let ts_resolution = PcapTsResolution::NanoSecond;
        let header =
            PcapHeader { datalink: link, snaplen: LONGEST_PACKET as u32, ts_resolution, ..PcapHeader::default() };
        Self::create(path, |file| PcapWriter::with_header(file, header).map(Format::Pcap).map_err(root_cause))
    }

    /// A pcapng file with an interface for each of `names`.
    pub fn pcapng(path: &Path, link: DataLink, names: &[String]) -> Result<Self> {
        Self::create(path, |file| {
            let mut writer = PcapNgWriter::new(file).map_err(root_cause)?;
            for name in names {
                let options = vec![
                    InterfaceDescriptionOption::IfName(name.into()),
                    InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
                ];
                let interface = InterfaceDescriptionBlock { linktype: link, snaplen: LONGEST_PACKET as u32, options };
                writer.write_pcapng_block(interface).map_err(root_cause)?;
            }
            Ok(Format::PcapNg(writer))
        })
    }

    fn create(path: &Path, start: impl FnOnce(BufWriter<File>) -> Result<Format, String>) -> Result<Self> {
        let file = File::create(path).map_err(root_cause).map(|file| BufWriter::with_capacity(1 << 18, file));
        let writer = Self { path: path.to_owned(), file: Mutex::new(file.and_then(start)) };
        writer.finish().map(|()| writer)
    }

    pub fn write(&self, interface: u32, time: Duration, bytes: &[u8]) {
        let length = bytes.len() as u32;
        self.attempt(|format| match format {
            Format::Pcap(writer) => {
                let packet = PcapPacket::new(time, length, bytes).map_err(root_cause)?;
                writer.write_packet(&packet).map(drop).map_err(root_cause)
            }
            Format::PcapNg(writer) => {
                let packet = EnhancedPacketBlock {
                    interface_id: interface,
                    timestamp: time,
                    original_len: length,
                    data: bytes.into(),
                    options: Vec::new(),
                };
                writer.write_pcapng_block(packet).map(drop).map_err(root_cause)
            }
        });
    }

    /// Writes out what is buffered, and tells of any write that has failed.
    pub fn finish(&self) -> Result<()> {
        let failure = self.attempt(|format| match format {
            Format::Pcap(writer) => writer.flush().map_err(root_cause),
            Format::PcapNg(writer) => writer.get_mut().flush().map_err(root_cause),
        });
        failure.map_or(Ok(()), |cause| Err(crate::save::unwritable(&self.path, &cause)))
    }

    fn attempt(&self, action: impl FnOnce(&mut Format) -> Result<(), String>) -> Option<String> {
        let mut file = self.file.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        if let Ok(Err(cause)) = file.as_mut().map(action) {
            *file = Err(cause);
        }
        file.as_ref().err().cloned()
    }
}

fn root_cause(error: impl std::error::Error) -> String {
    let chain = std::iter::successors(error.source(), |cause| cause.source());
    chain.last().map_or_else(|| error.to_string(), ToString::to_string)
}
