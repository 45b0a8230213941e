//! Clients that are packet files: one replayed into an end, and one written from it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::packets::{self, Inlet, Outlet, Queue};
use crate::base::error::{Error, Result, printable};
use crate::base::pcap::{DataLink, LONGEST_PACKET, Reader, Writer};
use crate::base::units::{PayloadSize, Period, Time, counted};

/// When the packets of a file are offered. One that the flow has no room for waits, so none is dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Pace {
    /// Evenly over the run, so that they meet its faults
    #[default]
    Spread,
    /// At the times in the file
    Recorded,
}

/// A packet file, read through once so that a damaged one is refused before the run.
#[derive(Clone, Debug)]
pub struct Recording {
    pub path: PathBuf,
    pub link: DataLink,
    pace: Pace,
    packets: u64,
    /// Those that were captured short.
    clipped: u64,
    bytes: u64,
    first: Duration,
    length: Time,
}

impl Recording {
    pub fn survey(path: &Path, pace: Pace) -> Result<Self> {
        Self::read(path, pace).map_err(|error| error.in_file(path.display()))
    }

    fn read(path: &Path, pace: Pace) -> Result<Self> {
        let (link, first, length) = (DataLink::ETHERNET, Duration::ZERO, Time::ZERO);
        let mut all = Self { path: path.to_owned(), link, pace, packets: 0, clipped: 0, bytes: 0, first, length };
        let mut reader = Reader::open(path)?;
        loop {
            let place = |error: Error| error.at(format!("packet {}", all.packets + 1));
            let next = reader
                .next(|packet| (packet.time, packet.link, packet.bytes.len(), packet.original_len))
                .map_err(place)?;
            let Some((time, link, bytes, original_len)) = next else { return Ok(all) };
            if bytes > LONGEST_PACKET {
                return Err(place(
                    Error::new(format!("it has {bytes} bytes")).mend("keep to 262,144, with `editcap -s`"),
                ));
            } else if all.packets == 0 {
                (all.first, all.link) = (time, link);
            } else if link != all.link {
                return Err(place(
                    Error::new("its link type differs from the first's").mend("save each interface's packets apart"),
                ));
            }
            all.length = all.length.max(time.saturating_sub(all.first).into());
            if pace == Pace::Recorded && all.length > Time::LONGEST {
                return Err(place(
                    Error::new("it comes over 100 days after the first")
                        .mend("shift its time with `editcap -t`, or use --pace spread"),
                ));
            }
            all.packets += 1;
            all.clipped += u64::from(original_len as usize > bytes);
            all.bytes += bytes as u64;
        }
    }

    /// What of it will not arrive. Only bytes travel, and a receiver knows the link type only if it is `here`.
    pub fn caveats(&self, here: bool) -> impl Iterator<Item = String> {
        let (path, link) = (printable(&self.path.to_string_lossy()), self.link);
        let clipped = (self.clipped > 0).then(|| {
            format!(
                "{path}: {} captured short, and will arrive without the original length",
                counted(self.clipped as usize, "packet")
            )
        });
        let relabelled = (!here && link != DataLink::ETHERNET).then(|| {
            format!(
                "{path} holds {link:?} packets, which another node will save as Ethernet; `editcap -T` corrects that"
            )
        });
        clipped.into_iter().chain(relabelled)
    }

    /// The shortest run that is sure to send it all.
    pub fn duration(&self, period: Period, payload: PayloadSize) -> Time {
        let waiting = if self.pace == Pace::Recorded { self.length } else { Time::ZERO };
        waiting + period * (packets::rounds_for(self.packets, self.bytes, payload) + 2)
    }

    /// Its packets from `start` on. Spread out, they take this much `spare` time beyond what sending them needs.
    pub fn replay(&self, start: Time, spare: Time) -> Result<Replay> {
        let reader = Reader::open(&self.path).map_err(|error| error.in_file(self.path.display()))?;
        Ok(Replay { recording: self.clone(), reader, start, spare, offered: 0, held: Vec::new(), due: None })
    }
}

pub struct Replay {
    recording: Recording,
    reader: Reader,
    start: Time,
    spare: Time,
    offered: u64,
    /// The next packet, once it has been read, and when it is due.
    held: Vec<u8>,
    due: Option<Time>,
}

impl Replay {
    /// A file that has changed since its survey ends where it can no longer be read.
    fn read(&mut self) -> Time {
        let Recording { pace, packets, first, .. } = self.recording;
        let time = self.reader.next(|packet| {
            (*packet.bytes).clone_into(&mut self.held);
            packet.time
        });
        match (time, pace) {
            (Ok(Some(_)), Pace::Spread) => self.start + self.spare / packets.max(1) * self.offered,
            (Ok(Some(time)), Pace::Recorded) => self.start + time.saturating_sub(first).into(),
            _ => Time::NEVER,
        }
    }
}

impl Inlet for Replay {
    fn refill(&mut self, now: Time, queue: &mut Queue) {
        loop {
            let due = self.due.take().unwrap_or_else(|| self.read());
            if due > now || !queue.has_room_for(self.held.len()) {
                return self.due = Some(due);
            }
            queue.offer(&self.held);
            self.offered += 1;
        }
    }

    fn left(&self) -> u64 {
        self.recording.packets.saturating_sub(self.offered)
    }
}

pub struct Recorder {
    pub file: Arc<Writer>,
    /// The time since 1970 at which emulated time was zero.
    pub epoch: Duration,
}

impl Outlet for Recorder {
    fn put(&mut self, packet: &[u8], now: Time) -> bool {
        self.file.write(0, self.epoch + now.into(), packet);
        true
    }
}
