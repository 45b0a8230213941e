//! Writing a packet file. Workers gather whole records in memory, and hand them to a [`Spool`] in chunks.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use pcap_file::Endianness;
use pcap_file::pcap::{PcapHeader, PcapTsResolution};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

use super::{LONGEST_PACKET, Link};
use crate::base::error::{Error, Result};
use crate::base::save::unwritable;
use crate::base::spool::Spool;

const CHUNK_BYTES: usize = 256 << 10;
const MOST_UNWRITTEN_BYTES: usize = 64 << 20;

/// What a worker does when the file is that far behind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WhenBehind {
    Wait,
    /// Where waiting would cost frames, the file gets a gap instead, and counts as failed.
    Skip,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// With nanosecond times. It holds packets of one link type.
    Pcap,
    PcapNg,
}

impl Format {
    /// The one that a file's name asks for.
    pub fn of(path: &Path) -> Self {
        let is_pcapng = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("pcapng"));
        if is_pcapng { Self::PcapNg } else { Self::Pcap }
    }
}

pub struct Writer {
    path: PathBuf,
    spool: Spool,
    when_behind: WhenBehind,
    records: Mutex<Records>,
    /// The first reason why a packet is missing from a file that is otherwise sound.
    gap: OnceLock<Error>,
}

/// The records that have yet to be handed to the spool.
struct Records {
    encoder: Encoder,
    /// Each interface that the file describes so far, by its link.
    interfaces: Vec<Link>,
}

enum Encoder {
    Pcap(Vec<u8>),
    PcapNg(PcapNgWriter<Vec<u8>>),
}

impl Writer {
    pub fn create(path: &Path, format: Format, when_behind: WhenBehind) -> Result<Self> {
        let encoder = match format {
            Format::Pcap => Encoder::Pcap(Vec::new()),
            Format::PcapNg => Encoder::PcapNg(PcapNgWriter::new(Vec::new()).map_err(|cause| unwritable(path, &cause))?),
        };
        Ok(Self {
            path: path.to_owned(),
            spool: Spool::create(path).map_err(|cause| unwritable(path, &cause))?,
            when_behind,
            records: Mutex::new(Records { encoder, interfaces: Vec::new() }),
            gap: OnceLock::new(),
        })
    }

    /// Waits until the file is open, which a pipe is once it has a reader.
    pub fn wait_until_open(&self) -> Result<()> {
        self.spool.wait_until_within(usize::MAX);
        self.failure().map_or(Ok(()), Err)
    }

    /// Describes an interface and returns its number. `None`, and the file counts as failed, if it cannot hold one more.
    pub fn add_interface(&self, name: &str, link: Link) -> Option<u32> {
        let mut records = self.lock();
        if let (Encoder::Pcap(_), Some(first)) = (&records.encoder, records.interfaces.first()) {
            self.gap.get_or_init(|| {
                Error::new(format!("lacks the packets of link type {link}, since it is a pcap file of {first}"))
                    .in_file(self.path.display())
                    .mend("end its name in .pcapng, which holds several link types")
            });
            return None;
        }
        self.keep_failure(records.encoder.describe(name, link));
        records.interfaces.push(link);
        // No later packet could be read without this record, so it is never skipped.
        self.spool.send(std::mem::take(records.encoder.gathered()));
        Some(records.interfaces.len() as u32 - 1)
    }

    /// Writes a whole packet.
    pub fn write(&self, interface: u32, time: Duration, bytes: &[u8]) {
        self.write_part(interface, time, bytes, bytes.len() as u32);
    }

    /// Writes what was captured of a packet.
    pub fn write_part(&self, interface: u32, time: Duration, bytes: &[u8], original_len: u32) {
        let mut records = self.lock();
        self.keep_failure(records.encoder.packet(interface, time, bytes, original_len));
        if records.encoder.gathered().len() >= CHUNK_BYTES {
            self.hand_over(&mut records);
        }
    }

    /// Starts what has been gathered on its way to the disk.
    pub fn flush(&self) {
        self.hand_over(&mut self.lock());
    }

    pub fn failure(&self) -> Option<Error> {
        self.spool.failure().map(|cause| unwritable(&self.path, &cause)).or_else(|| self.gap.get().cloned())
    }

    /// Waits until all is written.
    pub fn finish(&self) -> Result<()> {
        // Even with no packets, readers expect a link type.
        if self.lock().interfaces.is_empty() {
            self.add_interface("none", Link::ETHERNET);
        }
        self.spool.send(std::mem::take(self.lock().encoder.gathered()));
        self.spool.wait_until_within(0);
        self.failure().map_or(Ok(()), Err)
    }

    fn hand_over(&self, records: &mut Records) {
        // The section header of a pcapng file waits for its first interface.
        if records.interfaces.is_empty() || records.encoder.gathered().is_empty() {
            return;
        }
        let chunk = std::mem::take(records.encoder.gathered());
        if self.spool.unwritten_bytes() > MOST_UNWRITTEN_BYTES {
            if self.when_behind == WhenBehind::Skip {
                let cause = "the disk or the pipe did not keep up, so packets are missing from it";
                self.gap.get_or_init(|| unwritable(&self.path, &cause));
                return;
            }
            self.spool.wait_until_within(MOST_UNWRITTEN_BYTES);
        }
        self.spool.send(chunk);
    }

    fn lock(&self) -> MutexGuard<'_, Records> {
        self.records.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep_failure(&self, written: io::Result<usize>) {
        if let Err(cause) = written {
            self.gap.get_or_init(|| unwritable(&self.path, &cause));
        }
    }
}

impl Encoder {
    fn gathered(&mut self) -> &mut Vec<u8> {
        match self {
            Self::Pcap(bytes) => bytes,
            Self::PcapNg(writer) => writer.get_mut(),
        }
    }

    fn describe(&mut self, name: &str, link: Link) -> io::Result<usize> {
        let snaplen = LONGEST_PACKET as u32;
        match self {
            Self::Pcap(bytes) => {
                let header = PcapHeader {
                    datalink: link.word().into(),
                    snaplen,
                    ts_resolution: PcapTsResolution::NanoSecond,
                    endianness: Endianness::Little,
                    ..PcapHeader::default()
                };
                header.write_to(bytes).map_err(io::Error::other)
            }
            Self::PcapNg(writer) => {
                let mut options = vec![
                    InterfaceDescriptionOption::IfName(name.into()),
                    InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
                ];
                if link.fcs_bytes > 0 {
                    options.push(InterfaceDescriptionOption::IfFcsLen(link.fcs_bytes.saturating_mul(8)));
                }
                let interface = InterfaceDescriptionBlock { linktype: u32::from(link.kind).into(), snaplen, options };
                writer.write_pcapng_block(interface).map_err(io::Error::other)
            }
        }
    }

    fn packet(&mut self, interface: u32, time: Duration, bytes: &[u8], original_len: u32) -> io::Result<usize> {
        match self {
            Self::Pcap(out) => {
                let seconds = u32::try_from(time.as_secs()).map_err(io::Error::other)?;
                let header = [seconds, time.subsec_nanos(), bytes.len() as u32, original_len];
                out.extend(header.into_iter().flat_map(u32::to_le_bytes));
                out.extend_from_slice(bytes);
                Ok(size_of_val(&header) + bytes.len())
            }
            Self::PcapNg(writer) => {
                let packet = EnhancedPacketBlock {
                    interface_id: interface,
                    timestamp: time,
                    original_len,
                    data: bytes.into(),
                    options: Vec::new(),
                };
                writer.write_pcapng_block(packet).map_err(io::Error::other)
            }
        }
    }
}
