//! Where a datagram goes: into the fibre of its line and from there to a port, to that port's worker, or into a count.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::envelope::{Envelope, Kind};
use super::{ArmId, Datagrams, InFlight, Mailbox, Neighbour, Shared};
use crate::base::error::printable;
use crate::base::notes::Notes;
use crate::base::units::{Period, Round, Time};
use crate::frame::{self, Burst, LineNumber, Part};
use crate::line::Probe;
use crate::port::{Offered, Refusal};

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
    pub in_flight: InFlight,
    /// The time that light takes along it, and its deadline after the start of each round.
    pub delay: Time,
    pub due: Time,
    pub probes: Vec<Probe>,
}

/// A datagram that has come.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    /// `None` for one that was written in this process.
    pub sender: Option<SocketAddr>,
    pub bytes: &'a [u8],
    /// When it came to this host. The fibre's delay runs from then, however long the worker took to wake.
    pub came: Time,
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
        Datagram { sender: address, bytes: datagram, came }: Datagram,
        now: Time,
        neighbours: &mut [Neighbour],
        counts: &mut Datagrams,
    ) {
        let (destination, kind, round, frame) = match self.identify(address.map(without_scope), datagram) {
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
        let incoming = &mut self.lines[arm.0].incoming;
        let frame_len = incoming.in_flight.frame_len();
        let part = match kind {
            Kind::Version1 if frame.len() == frame_len => Some(Part::FRAME),
            Kind::Version2(part) if frame.len() <= frame_len => Some(part),
            Kind::Greeting => None,
            Kind::Version1 | Kind::Version2(_) => {
                counts.malformed += 1;
                return;
            }
        };
        neighbours[arm.0].heard(kind, now);
        let Some(part) = part else {
            counts.greetings += 1;
            return;
        };

        let lands = incoming.in_flight.landing(came, incoming.delay, self.period.start_of(round) + incoming.due);
        match incoming.in_flight.push(frame, round, part, lands) {
            Some(whole) => incoming.probes.iter().for_each(|probe| probe.record_at(lands, whole)),
            None => counts.overflow += 1,
        }
    }

    pub fn next_landing(&self, arm: ArmId) -> Time {
        self.lines[arm.0].incoming.in_flight.next_landing()
    }

    /// Offers `port` the first burst that has landed on `arm` by `now`. Returns whether there was one.
    pub fn land(
        &mut self,
        arm: ArmId,
        now: Time,
        counts: &mut Datagrams,
        port: impl FnOnce(Burst, Part) -> Offered,
    ) -> bool {
        let incoming = &mut self.lines[arm.0].incoming;
        let Some((burst, part)) = incoming.in_flight.landed(now) else { return false };
        let offered = port(burst, part);
        incoming.in_flight.pop(offered.frames);
        let frames = offered.frames as u64;
        match offered.result {
            // A line within a node has no datagrams to speak of.
            Ok(()) | Err(Refusal::Damaged | Refusal::AfterTheEnd) if incoming.sender.is_none() => {}
            Ok(()) | Err(Refusal::Damaged | Refusal::AfterTheEnd) if part == Part::FRAME => counts.accepted += frames,
            Ok(()) | Err(Refusal::Damaged | Refusal::AfterTheEnd) => counts.corrections_accepted += frames,
            Err(Refusal::Malformed) => counts.malformed += frames,
            Err(Refusal::Stale) => counts.stale += frames,
            Err(Refusal::Stray) => counts.early += frames,
            Err(Refusal::Duplicate) => counts.duplicate += frames,
        }
        self.note_timing(arm, offered);
        true
    }

    /// Where `datagram` is bound, its kind, its round and its frame, or else the count that it belongs in.
    fn identify<'a>(
        &mut self,
        sender: Option<Sender>,
        datagram: &'a [u8],
    ) -> Result<(Destination, Kind, Round, &'a [u8]), Count> {
        const MALFORMED: Count = |counts| &mut counts.malformed;
        if sender.is_some_and(|sender| !self.senders.contains_key(&sender)) {
            return Err(|counts| &mut counts.unknown_sender);
        }
        let (envelope, kind, contents) = Envelope::open(datagram).ok_or(MALFORMED)?;
        let address = match kind {
            Kind::Greeting => contents.try_into().ok().map(|number| (u32::from_le_bytes(number), Round(0))),
            Kind::Version1 | Kind::Version2(_) => frame::address_of(contents).map(|it| (it.line.0, it.round)),
        };
        let (line, round) = address.ok_or(MALFORMED)?;
        if envelope != self.envelope {
            if let Some(sender) = sender.filter(|&sender| self.told_of_mismatch.insert(sender)) {
                let difference = self.envelope.difference(envelope);
                self.notes.say(format!("{} {difference}, so its frames are dropped", self.senders[&sender]));
            }
            return Err(|counts| &mut counts.mismatched);
        }
        match self.destinations.get(&line) {
            Some(&(believed, destination)) if believed == sender => Ok((destination, kind, round, contents)),
            _ => Err(MALFORMED),
        }
    }

    /// Tells the user, once, of a sender whose frames are all stale or all early.
    fn note_timing(&mut self, arm: ArmId, offered: Offered) {
        let line = &mut self.lines[arm.0];
        let how = match offered.result {
            Err(Refusal::Stale) => "late",
            Err(Refusal::Stray) => "early",
            Err(Refusal::Malformed | Refusal::Duplicate) => return,
            Ok(()) | Err(Refusal::Damaged | Refusal::AfterTheEnd) => {
                line.heard = true;
                line.mistimed = 0;
                return;
            }
        };
        line.mistimed += offered.frames as u64;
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

    pub fn touch(&mut self) {
        self.lines.iter_mut().for_each(|line| line.incoming.in_flight.touch());
    }

    pub fn nodes_heard(&self) -> impl Iterator<Item = (&str, bool)> {
        self.lines.iter().filter(|line| line.incoming.is_remote).map(|line| (line.incoming.node.as_str(), line.heard))
    }
}

/// Picks one of the counts.
type Count = fn(&mut Datagrams) -> &mut u64;
