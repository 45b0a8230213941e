//! Reading a packet file, whichever of the two formats it has.
//!
//! Only what locates, times and labels a packet is parsed. Every other block and option is skipped by its length, so
//! nothing in one can spoil a file. That is why this does not use `pcap_file`, whose readers check them all.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use super::{Label, Link};
use crate::base::error::{Error, Result};

const BUFFER_BYTES: usize = 1 << 20;
/// Far above any packet that is carried. It keeps a damaged length from taking the host's memory.
const LONGEST_RECORD: usize = 16 << 20;

const PCAP_MICROSECONDS: u32 = 0xa1b2_c3d4;
const PCAP_NANOSECONDS: u32 = 0xa1b2_3c4d;
/// The variant with eight more bytes before each packet.
const PCAP_MODIFIED: u32 = 0xa1b2_cd34;
const PCAPNG_BYTE_ORDER: u32 = 0x1a2b_3c4d;

const SECTION_BLOCK: u32 = 0x0a0d_0d0a;
const INTERFACE_BLOCK: u32 = 1;
const OBSOLETE_PACKET_BLOCK: u32 = 2;
const SIMPLE_PACKET_BLOCK: u32 = 3;
const ENHANCED_PACKET_BLOCK: u32 = 6;

const END_OF_OPTIONS: u16 = 0;
const PACKET_FLAGS: u16 = 2;
const TIME_RESOLUTION: u16 = 9;
const FCS_LENGTH: u16 = 13;
const TIME_OFFSET: u16 = 14;

pub struct Packet<'a> {
    /// Since 1970.
    pub time: Duration,
    pub label: Label,
    pub bytes: &'a [u8],
}

/// A packet whose bytes are a part of the reader's `record`.
struct Found {
    time: Duration,
    label: Label,
    bytes: Range<usize>,
}

pub struct Reader {
    input: BufReader<File>,
    layout: Layout,
    order: ByteOrder,
    /// Those of the present section of a pcapng file.
    interfaces: Vec<Interface>,
    /// What was last read.
    record: Vec<u8>,
}

#[derive(Clone, Copy)]
enum Layout {
    Pcap { link: Link, nanos_per_tick: u64, header_bytes: usize },
    PcapNg,
}

#[derive(Clone, Copy)]
struct Interface {
    link: Link,
    /// Zero if there is no limit.
    snap_len: u32,
    ticks_per_second: u128,
    offset_s: i64,
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot be read as pcap or pcapng: {cause}"))
        .mend("give an uncompressed capture; `editcap IN OUT` converts one, or saves what is whole of it")
}

fn cut_short() -> Error {
    unreadable("a record is cut short")
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        if path.exists() && !path.is_file() {
            return Err(Error::new("is not a plain file").mend("save the capture to a file, since it is read twice"));
        }
        let file = File::open(path).map_err(|cause| Error::new(format!("cannot be opened: {cause}")))?;
        let mut reader = Self {
            input: BufReader::with_capacity(BUFFER_BYTES, file),
            layout: Layout::PcapNg,
            order: ByteOrder::Little,
            interfaces: Vec::new(),
            record: Vec::new(),
        };
        if !reader.input.fill_buf().map_err(unreadable)?.starts_with(&SECTION_BLOCK.to_le_bytes()) {
            reader.read_pcap_header()?;
        }
        Ok(reader)
    }

    /// The next packet, or `None` at the end of the file.
    pub fn next(&mut self) -> Result<Option<Packet<'_>>> {
        while !self.input.fill_buf().map_err(unreadable)?.is_empty() {
            let found = match self.layout {
                Layout::Pcap { link, nanos_per_tick, header_bytes } => {
                    Some(self.read_pcap_packet(link, nanos_per_tick, header_bytes)?)
                }
                Layout::PcapNg => self.read_block()?,
            };
            if let Some(Found { time, mut label, bytes }) = found {
                let bytes = self.record.get(bytes).ok_or_else(cut_short)?;
                // Some tools leave the original length at zero.
                label.original_len = label.original_len.max(bytes.len() as u32);
                return Ok(Some(Packet { time, label, bytes }));
            }
        }
        Ok(None)
    }

    fn read_record(&mut self, length: usize) -> Result<()> {
        if length > LONGEST_RECORD {
            return Err(unreadable(format_args!("a record claims {length} bytes")));
        }
        self.record.resize(length, 0);
        self.input.read_exact(&mut self.record).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => cut_short(),
            _ => unreadable(cause),
        })
    }

    /// The 32-bit number at this offset in the record.
    fn word(&self, at: usize) -> Result<u32> {
        self.order.field(&self.record, at).map(u32::from_le_bytes).ok_or_else(cut_short)
    }

    fn half_word(&self, at: usize) -> Result<u16> {
        self.order.field(&self.record, at).map(u16::from_le_bytes).ok_or_else(cut_short)
    }

    /// Takes the byte order in which the record starts with one of `magics`, and returns that one.
    fn find_byte_order(&mut self, magics: &[u32]) -> Result<u32> {
        for order in [ByteOrder::Little, ByteOrder::Big] {
            self.order = order;
            let magic = self.word(0)?;
            if magics.contains(&magic) {
                return Ok(magic);
            }
        }
        Err(unreadable("it has the magic number of neither"))
    }

    fn read_pcap_header(&mut self) -> Result<()> {
        self.read_record(24)?;
        let magic = self.find_byte_order(&[PCAP_MICROSECONDS, PCAP_NANOSECONDS, PCAP_MODIFIED])?;
        self.layout = Layout::Pcap {
            link: Link::from_word(self.word(20)?),
            nanos_per_tick: if magic == PCAP_NANOSECONDS { 1 } else { 1_000 },
            header_bytes: if magic == PCAP_MODIFIED { 24 } else { 16 },
        };
        Ok(())
    }

    fn read_pcap_packet(&mut self, link: Link, nanos_per_tick: u64, header_bytes: usize) -> Result<Found> {
        self.read_record(header_bytes)?;
        let seconds = Duration::from_secs(self.word(0)?.into());
        let fraction = Duration::from_nanos(u64::from(self.word(4)?) * nanos_per_tick);
        let length = self.word(8)? as usize;
        let label = Label { link, original_len: self.word(12)? };
        self.read_record(length)?;
        Ok(Found { time: seconds + fraction, label, bytes: 0..length })
    }

    /// Reads one block of a pcapng file: its kind, its length, its body, and its length again.
    fn read_block(&mut self) -> Result<Option<Found>> {
        self.read_record(8)?;
        let kind = self.word(0)?;
        let header = self.record.first_chunk::<8>().copied().ok_or_else(cut_short)?;
        let mut framing = 12;
        if kind == SECTION_BLOCK {
            // A section's byte order comes after the length that is written in it.
            self.read_record(4)?;
            self.find_byte_order(&[PCAPNG_BYTE_ORDER])?;
            self.interfaces.clear();
            framing += 4;
        }
        let length = self.order.field(&header, 4).map(u32::from_le_bytes).ok_or_else(cut_short)?;
        // Some tools leave the padding out of the length.
        let padded = |length: u32| u64::from(length).next_multiple_of(4);
        let body = padded(length).checked_sub(framing).ok_or_else(cut_short)?;

        let mut found = None;
        match kind {
            INTERFACE_BLOCK => {
                self.read_record(body as usize)?;
                self.interfaces.push(self.parse_interface()?);
            }
            SIMPLE_PACKET_BLOCK => {
                self.read_record(body as usize)?;
                found = Some(self.parse_simple_packet()?);
            }
            ENHANCED_PACKET_BLOCK | OBSOLETE_PACKET_BLOCK => {
                self.read_record(body as usize)?;
                let interface = if kind == ENHANCED_PACKET_BLOCK { self.word(0)? } else { self.half_word(0)?.into() };
                found = Some(self.parse_packet(self.interface(interface)?)?);
            }
            _ => self.input.seek_relative(body as i64).map_err(unreadable)?,
        }

        let mut trailer = [0; 4];
        self.input.read_exact(&mut trailer).map_err(|_| cut_short())?;
        if self.order.field(&trailer, 0).map(u32::from_le_bytes).map(padded) != Some(padded(length)) {
            return Err(unreadable("a block's two lengths differ"));
        }
        Ok(found)
    }

    fn interface(&self, number: u32) -> Result<Interface> {
        self.interfaces.get(number as usize).copied().ok_or_else(|| unreadable("a packet has no interface"))
    }

    fn parse_interface(&self) -> Result<Interface> {
        let option = |code| self.option(8, code);
        let ticks_per_second = match option(TIME_RESOLUTION) {
            // The top bit chooses between powers of ten and of two.
            Some(&[exponent @ ..0x80]) => 10_u128.saturating_pow(exponent.into()),
            Some(&[exponent]) => 1 << (exponent & 0x7f),
            _ => 1_000_000,
        };
        let fcs_bytes = match option(FCS_LENGTH) {
            // The format counts bits here, but some tools write bytes.
            Some(&[bytes @ ..8]) => bytes,
            Some(&[bits]) => bits / 8,
            _ => 0,
        };
        let offset = option(TIME_OFFSET).and_then(|value| self.order.field(value, 0));
        Ok(Interface {
            link: Link { kind: self.half_word(0)?, fcs_bytes },
            snap_len: self.word(4)?,
            ticks_per_second,
            offset_s: offset.map_or(0, i64::from_le_bytes),
        })
    }

    fn parse_packet(&self, interface: Interface) -> Result<Found> {
        let ticks = u64::from(self.word(4)?) << 32 | u64::from(self.word(8)?);
        let bytes = 20..20 + self.word(12)? as usize;
        let mut label = Label { link: interface.link, original_len: self.word(16)? };
        // Bits 5 to 8 of a packet's flags, unless they are zero, override its interface's FCS length.
        let flags = self.option(bytes.end.next_multiple_of(4), PACKET_FLAGS);
        let flags = flags.and_then(|value| self.order.field(value, 0)).map_or(0, u32::from_le_bytes);
        if let fcs_bytes @ 1.. = flags >> 5 & 0xf {
            label.link.fcs_bytes = fcs_bytes as u8;
        }
        Ok(Found { time: interface.time_of(ticks), label, bytes })
    }

    /// Such a block has no time, and no captured length of its own.
    fn parse_simple_packet(&self) -> Result<Found> {
        let Interface { link, snap_len, .. } = self.interface(0)?;
        let original_len = self.word(0)?;
        let captured = if snap_len == 0 { original_len } else { original_len.min(snap_len) };
        let end = self.record.len().min(4 + captured as usize);
        Ok(Found { time: Duration::ZERO, label: Label { link, original_len }, bytes: 4..end })
    }

    /// The value of the option with this `code`, among those that start at this offset in the record.
    fn option(&self, mut at: usize, code: u16) -> Option<&[u8]> {
        loop {
            let found = self.half_word(at).ok().filter(|&found| found != END_OF_OPTIONS)?;
            let length = usize::from(self.half_word(at + 2).ok()?);
            if found == code {
                return self.record.get(at + 4..at + 4 + length);
            }
            at += 4 + length.next_multiple_of(4);
        }
    }
}

impl Interface {
    fn time_of(self, ticks: u64) -> Duration {
        let time = Duration::new(
            (u128::from(ticks) / self.ticks_per_second) as u64,
            (u128::from(ticks) % self.ticks_per_second * 1_000_000_000 / self.ticks_per_second) as u32,
        );
        let offset = Duration::from_secs(self.offset_s.unsigned_abs());
        if self.offset_s < 0 { time.saturating_sub(offset) } else { time.saturating_add(offset) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    /// The `N` bytes at this offset, least significant first.
    fn field<const N: usize>(self, bytes: &[u8], at: usize) -> Option<[u8; N]> {
        let mut field = *bytes.get(at..)?.first_chunk()?;
        if self == Self::Big {
            field.reverse();
        }
        Some(field)
    }
}
