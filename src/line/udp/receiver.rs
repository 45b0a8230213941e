//! Where a datagram goes: to the port that its line leads to, to that port's worker, or into a count.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::envelope::{Envelope, Kind};
use super::{ArmId, Datagrams, Mailbox, Neighbour, Shared};
use crate::base::error::printable;
use crate::base::notes::Notes;
use crate::base::units::{Period, Time};
use crate::frame::{self, LineNumber, Part};
use crate::line::Probe;
use crate::port::arrival::Refusal;

/// How long beyond its deadline all of a line's frames must be mistimed before the user is told.
const PATIENCE: Time = Time::from_secs(1);

/// A line that leads to one of this worker's ports.
pub struct Incoming {
    pub line: LineNumber,
    /// `None` for a line within a node.
    pub sender: Option<SocketAddr>,
    /// The sender's node.
    pub node: String,
    /// The sender runs in another process.
    pub is_remote: bool,
    pub frame_len: usize,
    /// The time that light takes along it, and its deadline after the start of each round.
    pub delay: Time,
    pub due: Time,
    pub probes: Vec<Probe>,
}

/// A frame or a correction for a port. It may lack the zeros at its end.
pub struct Offer<'a> {
    pub arm: ArmId,
    pub part: Part,
    pub frame: &'a [u8],
    /// How long it has lain in its socket.
    pub waited: Time,
}

/// A datagram that has come.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    /// `None` for one that was written in this process.
    pub sender: Option<SocketAddr>,
    pub bytes: &'a [u8],
    pub waited: Time,
}

struct Line {
    incoming: Incoming,
    heard: bool,
    /// Frames in a row that were stale or early.
    mistimed: u64,
}

#[derive(Clone, Copy)]
enum Destination {
    Arm(ArmId),
    Worker(usize),
}

/// An address without its scope, which is the receiver's own business.
type Sender = (IpAddr, u16);

fn without_scope(address: SocketAddr) -> Sender {
    (address.ip(), address.port())
}

pub struct Receiver {
    envelope: Envelope,
    period: Period,
    /// By their arms.
    lines: Vec<Line>,
    /// By line number, the only sender that is believed and where its frames go.
    destinations: BTreeMap<u32, (Option<Sender>, Destination)>,
    /// How each known sender is named in a note.
    senders: BTreeMap<Sender, String>,
    told_of_mismatch: BTreeSet<Sender>,
    told_of_clock: BTreeSet<Sender>,
    mailboxes: Arc<[Mailbox]>,
    notes: Notes,
}

impl Receiver {
    pub fn new(shared: &Shared) -> Self {
        Self {
            envelope: shared.envelope,
            period: shared.period,
            lines: Vec::new(),
            destinations: BTreeMap::new(),
            senders: BTreeMap::new(),
            told_of_mismatch: BTreeSet::new(),
            told_of_clock: BTreeSet::new(),
            mailboxes: shared.mailboxes.clone(),
            notes: shared.notes.clone(),
        }
    }

    pub fn add(&mut self, incoming: Incoming) {
        let arm = ArmId(self.lines.len());
        self.destinations.insert(incoming.line.0, (incoming.sender.map(without_scope), Destination::Arm(arm)));
        if let Some(sender) = incoming.sender {
            self.senders.insert(without_scope(sender), format!("node {} at {sender}", printable(&incoming.node)));
        }
        self.lines.push(Line { incoming, heard: false, mistimed: 0 });
    }

    pub fn forward(&mut self, line: LineNumber, sender: SocketAddr, worker: usize) {
        self.destinations.insert(line.0, (Some(without_scope(sender)), Destination::Worker(worker)));
        self.senders.entry(without_scope(sender)).or_insert_with(|| format!("the node at {sender}"));
    }

    pub fn file(
        &mut self,
        Datagram { sender: address, bytes: datagram, waited }: Datagram,
        now: Time,
        neighbours: &mut [Neighbour],
        counts: &mut Datagrams,
        port: &mut impl FnMut(Offer) -> Result<(), Refusal>,
    ) {
        let (destination, kind, frame) = match self.identify(address.map(without_scope), datagram) {
            Ok(identified) => identified,
            Err(count) => {
                *count(counts) += 1;
                return;
            }
        };
        let arm = match destination {
            Destination::Arm(arm) => arm,
            Destination::Worker(worker) => {
                counts.overflow += u64::from(!self.mailboxes[worker].post(address, datagram));
                self.mailboxes[worker].doorbell.ring();
                return;
            }
        };
        let part = match kind {
            Kind::Version1 if frame.len() != self.lines[arm.0].incoming.frame_len => {
                counts.malformed += 1;
                return;
            }
            Kind::Version1 => Some(Part::FRAME),
            Kind::Version2(part) => Some(part),
            Kind::Greeting => None,
        };
        neighbours[arm.0].heard(kind, now);
        let Some(part) = part else {
            counts.greetings += 1;
            return;
        };

        let taken = port(Offer { arm, part, frame, waited });
        self.note_timing(arm, taken);
        match taken {
            Ok(()) => {
                self.capture(arm, frame, now - waited);
                // A line within a node has no datagrams to speak of.
                let count = if part == Part::FRAME { &mut counts.accepted } else { &mut counts.corrections_accepted };
                *count += u64::from(address.is_some());
            }
            Err(Refusal::Malformed) => counts.malformed += 1,
            Err(Refusal::Stale) => counts.stale += 1,
            Err(Refusal::Early) => counts.early += 1,
            Err(Refusal::Duplicate) => counts.duplicate += 1,
            Err(Refusal::NoRoom) => counts.overflow += 1,
        }
    }

    /// Where `datagram` is bound, its kind and its frame, or else the count that it belongs in.
    fn identify<'a>(
        &mut self,
        sender: Option<Sender>,
        datagram: &'a [u8],
    ) -> Result<(Destination, Kind, &'a [u8]), Count> {
        const MALFORMED: Count = |counts| &mut counts.malformed;
        if sender.is_some_and(|sender| !self.senders.contains_key(&sender)) {
            return Err(|counts| &mut counts.unknown_sender);
        }
        let (envelope, kind, contents) = Envelope::open(datagram).ok_or(MALFORMED)?;
        let line = match kind {
            Kind::Greeting => contents.try_into().ok().map(u32::from_le_bytes),
            Kind::Version1 | Kind::Version2(_) => frame::address_of(contents).map(|address| address.line.0),
        };
        let line = line.ok_or(MALFORMED)?;
        if envelope != self.envelope {
            if let Some(sender) = sender.filter(|&sender| self.told_of_mismatch.insert(sender)) {
                let difference = self.envelope.difference(envelope);
                self.notes.say(format!("{} {difference}, so its frames are dropped", self.senders[&sender]));
            }
            return Err(|counts| &mut counts.mismatched);
        }
        match self.destinations.get(&line) {
            Some(&(believed, destination)) if believed == sender => Ok((destination, kind, contents)),
            _ => Err(MALFORMED),
        }
    }

    /// Tells the user, once, of a sender whose frames are all stale or all early.
    fn note_timing(&mut self, arm: ArmId, taken: Result<(), Refusal>) {
        let line = &mut self.lines[arm.0];
        let how = match taken {
            Err(Refusal::Stale) => "late",
            Err(Refusal::Early) => "early",
            Err(_) => return,
            Ok(()) => {
                line.heard = true;
                line.mistimed = 0;
                return;
            }
        };
        line.mistimed += 1;
        if self.period * line.mistimed > PATIENCE + line.incoming.due
            && let Some(sender) = line.incoming.sender.map(without_scope)
            && self.told_of_clock.insert(sender)
        {
            self.notes.say(format!(
                "frames from {} keep coming too {how}: a host or a path cannot keep up, or the clocks differ by more \
                 than --clock-offset",
                self.senders[&sender]
            ));
        }
    }

    fn capture(&self, arm: ArmId, frame: &[u8], came: Time) {
        let incoming = &self.lines[arm.0].incoming;
        for probe in &incoming.probes {
            let mut whole = frame.to_vec();
            whole.resize(incoming.frame_len, 0);
            probe.record_at(came + incoming.delay, &whole);
        }
    }

    pub fn nodes_heard(&self) -> impl Iterator<Item = (&str, bool)> {
        self.lines.iter().filter(|line| line.incoming.is_remote).map(|line| (line.incoming.node.as_str(), line.heard))
    }
}

/// Picks one of the counts.
type Count = fn(&mut Datagrams) -> &mut u64;
