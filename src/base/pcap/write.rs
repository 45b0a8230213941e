//! Writing a packet file. Workers gather whole records in memory, and a thread of the file's own waits for the disk.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::channel::{self, Sender};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

use super::{DataLink, LONGEST_PACKET, root_cause};
use crate::base::error::{Error, Result};
use crate::base::save::unwritable;

const CHUNK_BYTES: usize = 256 << 10;
const MOST_CHUNKS: usize = 256;

/// What a worker does when the disk is that many chunks behind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WhenBehind {
    Wait,
    /// Where waiting would cost frames, the file gets a gap instead, and counts as failed.
    Skip,
}

pub struct Writer {
    path: PathBuf,
    /// `None` once it is finished.
    open: Mutex<Option<Open>>,
    /// The first thing that went wrong.
    failure: Arc<OnceLock<String>>,
}

struct Open {
    format: Format,
    gathered: usize,
    thread: JoinHandle<()>,
}

enum Format {
    Pcap(PcapWriter<Spool>),
    PcapNg(PcapNgWriter<Spool>),
}

/// Gathers bytes, and hands them to the thread when it is flushed.
struct Spool {
    chunk: Vec<u8>,
    chunks: Sender<Vec<u8>>,
    when_behind: WhenBehind,
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.chunk.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        let chunk = std::mem::take(&mut self.chunk);
        if self.when_behind == WhenBehind::Skip && self.chunks.is_full() {
            return Err(io::Error::other("the disk did not keep up, so packets are missing from it"));
        }
        self.chunks.send(chunk).map_err(io::Error::other)
    }
}

impl Writer {
    /// A classic pcap file, with nanosecond times.
    pub fn pcap(path: &Path, when_behind: WhenBehind, link: DataLink) -> Result<Self> {
        let ts_resolution = PcapTsResolution::NanoSecond;
        let header =
            PcapHeader { datalink: link, snaplen: LONGEST_PACKET as u32, ts_resolution, ..PcapHeader::default() };
        Self::create(path, when_behind, |spool| {
            PcapWriter::with_header(spool, header).map(Format::Pcap).map_err(root_cause)
        })
    }

    /// A pcapng file with an interface for each of `names`.
    pub fn pcapng(path: &Path, when_behind: WhenBehind, link: DataLink, names: &[String]) -> Result<Self> {
        Self::create(path, when_behind, |spool| {
            let mut writer = PcapNgWriter::new(spool).map_err(root_cause)?;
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

    fn create(
        path: &Path,
        when_behind: WhenBehind,
        start: impl FnOnce(Spool) -> Result<Format, String>,
    ) -> Result<Self> {
        let mut file = File::create(path).map_err(|cause| unwritable(path, &cause))?;
        let ((chunks, waiting), failure) = (channel::bounded::<Vec<u8>>(MOST_CHUNKS), Arc::new(OnceLock::new()));
        let format =
            start(Spool { chunk: Vec::new(), chunks, when_behind }).map_err(|cause| unwritable(path, &cause))?;
        let failed = Arc::clone(&failure);
        let drain = move || {
            if let Err(cause) = waiting.iter().try_for_each(|chunk| file.write_all(&chunk)) {
                failed.get_or_init(|| cause.to_string());
            }
        };
        let thread = thread::Builder::new()
            .name("packet file".to_owned())
            .spawn(drain)
            .map_err(|cause| unwritable(path, &cause))?;
        let writer =
            Self { path: path.to_owned(), open: Mutex::new(Some(Open { format, gathered: 1, thread })), failure };
        writer.flush();
        Ok(writer)
    }

    pub fn write(&self, interface: u32, time: Duration, bytes: &[u8]) {
        let (mut open, length) = (self.lock(), bytes.len() as u32);
        let Some(open) = open.as_mut() else { return };
        let written = match &mut open.format {
            Format::Pcap(writer) => (PcapPacket::new(time, length, bytes).map_err(root_cause))
                .and_then(|packet| writer.write_packet(&packet).map_err(root_cause)),
            Format::PcapNg(writer) => {
                let packet = EnhancedPacketBlock {
                    interface_id: interface,
                    timestamp: time,
                    original_len: length,
                    data: bytes.into(),
                    options: Vec::new(),
                };
                writer.write_pcapng_block(packet).map_err(root_cause)
            }
        };
        self.keep_failure(written.and_then(|written| {
            open.gathered += written;
            if open.gathered < CHUNK_BYTES { Ok(()) } else { open.hand_over() }
        }));
    }

    /// Starts what has been gathered on its way to the disk.
    pub fn flush(&self) {
        self.keep_failure(self.lock().as_mut().filter(|open| open.gathered > 0).map_or(Ok(()), Open::hand_over));
    }

    pub fn failure(&self) -> Option<Error> {
        self.failure.get().map(|cause| unwritable(&self.path, cause))
    }

    /// Waits until all is written.
    pub fn finish(&self) -> Result<()> {
        self.flush();
        if let Some(Open { format, thread, .. }) = self.lock().take() {
            drop(format);
            self.keep_failure(thread.join().map_err(|_| "its thread broke down".to_owned()));
        }
        self.failure().map_or(Ok(()), Err)
    }

    fn lock(&self) -> MutexGuard<'_, Option<Open>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep_failure(&self, result: Result<(), String>) {
        if let Err(cause) = result {
            self.failure.get_or_init(|| cause);
        }
    }
}

impl Open {
    fn hand_over(&mut self) -> Result<(), String> {
        self.gathered = 0;
        match &mut self.format {
            Format::Pcap(writer) => writer.flush().map_err(root_cause),
            Format::PcapNg(writer) => writer.get_mut().flush().map_err(root_cause),
        }
    }
}
