//! Clients that are packet files: one replayed into an end, and one written from it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::packets::{self, Inlet, Outlet, Queue};
use crate::base::error::{Error, Result};
use crate::base::pcap::{LONGEST_PACKET, Label, Link, Reader, Writer};
use crate::base::units::{PayloadSize, Period, Time};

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
    /// The link types of its packets, as they first occur.
    pub links: Vec<Link>,
    pace: Pace,
    packets: u64,
    /// Those that are not whole Ethernet frames, and so travel with a label.
    labelled: u64,
    bytes: u64,
    first: Duration,
    length: Time,
}

impl Recording {
    pub fn survey(path: &Path, pace: Pace) -> Result<Self> {
        Self::read(path, pace).map_err(|error| error.in_file(path.display()))
    }

    fn read(path: &Path, pace: Pace) -> Result<Self> {
        let mut recording = Self {
            path: path.to_owned(),
            links: Vec::new(),
            pace,
            packets: 0,
            labelled: 0,
            bytes: 0,
            first: Duration::ZERO,
            length: Time::ZERO,
        };
        let mut reader = Reader::open(path)?;
        loop {
            let number = recording.packets + 1;
            let place = |error: Error| error.at(format!("packet {number}"));
            let Some(packet) = reader.next().map_err(place)? else { return Ok(recording) };
            recording.count(packet.time, packet.label, packet.bytes.len()).map_err(place)?;
        }
    }

    fn count(&mut self, time: Duration, label: Label, bytes: usize) -> Result<()> {
        if bytes > LONGEST_PACKET {
            return Err(Error::new(format!("it has {bytes} bytes")).mend("keep to 262,144, with `editcap -s`"));
        }
        if self.packets == 0 {
            self.first = time;
        }
        self.length = self.length.max(time.saturating_sub(self.first).into());
        if self.pace == Pace::Recorded && self.length > Time::LONGEST {
            return Err(Error::new("it comes over 100 days after the first")
                .mend("shift its time with `editcap -t`, or use --pace spread"));
        }
        if !self.links.contains(&label.link) {
            self.links.push(label.link);
        }
        self.packets += 1;
        self.labelled += u64::from(label != Label::plain(bytes));
        self.bytes += bytes as u64;
        Ok(())
    }

    /// The shortest run that is sure to send it all.
    pub fn duration(&self, period: Period, payload: PayloadSize) -> Time {
        let waiting = if self.pace == Pace::Recorded { self.length } else { Time::ZERO };
        waiting + period * (packets::rounds_for(self.packets, self.labelled, self.bytes, payload) + 2)
    }

    /// Its packets from `start` on. Spread out, they take this much `spare` time beyond what sending them needs.
    pub fn replay(&self, start: Time, spare: Time) -> Result<Replay> {
        let reader = Reader::open(&self.path).map_err(|error| error.in_file(self.path.display()))?;
        Ok(Replay {
            recording: self.clone(),
            reader,
            start,
            spare,
            offered: 0,
            held: Vec::new(),
            label: Label::plain(0),
            due: None,
        })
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
    label: Label,
    due: Option<Time>,
}

impl Replay {
    /// Holds the next packet, and returns when it is due. A file that has changed since its survey ends where it can
    /// no longer be read.
    fn read(&mut self) -> Time {
        let Recording { pace, packets, first, .. } = self.recording;
        let Ok(Some(packet)) = self.reader.next() else { return Time::NEVER };
        packet.bytes.clone_into(&mut self.held);
        self.label = packet.label;
        match pace {
            Pace::Spread => self.start + self.spare / packets.max(1) * self.offered,
            Pace::Recorded => self.start + packet.time.saturating_sub(first).into(),
        }
    }
}

impl Inlet for Replay {
    fn refill(&mut self, now: Time, queue: &mut Queue) {
        loop {
            let due = self.due.take().unwrap_or_else(|| self.read());
            if due > now || !queue.has_room_for(self.held.len()) {
                self.due = Some(due);
                return;
            }
            queue.offer(&self.held, self.label);
            self.offered += 1;
        }
    }

    fn next_due(&self) -> Time {
        self.due.unwrap_or(self.start)
    }

    fn left(&self) -> u64 {
        self.recording.packets.saturating_sub(self.offered)
    }
}

pub struct Recorder {
    file: Arc<Writer>,
    /// What the file's interfaces are called.
    name: String,
    /// The interface for each link type so far, or `None` if the file cannot hold that type.
    interfaces: BTreeMap<Link, Option<u32>>,
    /// The time since 1970 at which emulated time was zero.
    epoch: Duration,
}

impl Recorder {
    pub fn new(file: Arc<Writer>, name: String, epoch: Duration) -> Self {
        Self { file, name, interfaces: BTreeMap::new(), epoch }
    }

    /// The file's interface for packets of this `link`, which is added if it is new.
    pub fn interface_for(&mut self, link: Link) -> Option<u32> {
        *self.interfaces.entry(link).or_insert_with(|| self.file.add_interface(&self.name, link))
    }
}

impl Outlet for Recorder {
    fn put(&mut self, packet: &[u8], label: Label, now: Time) -> bool {
        let Some(interface) = self.interface_for(label.link) else { return false };
        self.file.write_part(interface, self.epoch + now.into(), packet, label.original_len);
        true
    }
}
