//! Where a datagram goes: into the fibre of its line and from there to a port, to that port's worker, or into a count.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;

use super::contents::{self, Contents};
use super::envelope::{Envelope, Kind};
use super::node_clock::{NodeClock, Sender};
use super::{Datagrams, FarEnd, InFlight, InputId, Mailbox, OutputId, Segments, Shared, Way};
use crate::base::error::printable;
use crate::base::notes::Notes;
use crate::base::units::{Period, Round, Time};
use crate::frame::{Address, Burst, IdleCode, LineNumber, Part, Run};
use crate::line::Probe;
use crate::port::Refusal;

/// How long beyond its deadline all of a line's frames must be mistimed before the user is told.
const PATIENCE: Time = Time::from_secs(1);

/// A line that leads to one of this worker's ports.
pub struct Incoming {
    pub line: LineNumber,
    /// `None` for a line within a node.
    pub sender: Option<SocketAddr>,
    /// The way to its sender, for what its port asks of that.
    pub way_back: Way,
    /// The sender's node.
    pub node: String,
    /// The sender runs in another process.
    pub is_remote: bool,
    pub in_flight: InFlight,
    pub idle_code: IdleCode,
    /// The time that light takes along it, and its deadline after the start of each round.
    pub delay: Time,
    pub due: Time,
    pub probes: Vec<Probe>,
}

/// Datagrams that have come together.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    /// `None` for one that was written in this process.
    pub sender: Option<SocketAddr>,
    pub datagrams: Segments<'a>,
    /// When it came to this host. The fibre's delay runs from then, however long the worker took to wake.
    pub came: Time,
}

/// What became of the first datagrams of a message.
pub enum Filed<'a> {
    /// So many were counted, or passed to another worker.
    Elsewhere(usize),
    /// So many went into the fibre of that input.
    InFibre(InputId, usize),
    /// These frames would have come out of the fibre at that time, which has passed. They can go to their port from where
    /// they lie, which saves a copy just when the host is busy.
    Overdue(InputId, Burst<'a>, Part, Time),
}

struct Line {
    incoming: Incoming,
    /// The line that leads back to the same port, if there is one. What comes here shows what that port takes.
    twin: Option<OutputId>,
    heard: bool,
    /// Since when all its frames have been stale or early.
    mistimed_since: Option<Time>,
}

/// Which end of a line a datagram is for. Only a welcome goes to the sender.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Towards {
    Receiver,
    Sender,
}

#[derive(Clone, Copy)]
pub enum Destination {
    Input(InputId),
    Output(OutputId),
    Worker(usize),
}

pub fn without_scope(address: SocketAddr) -> Sender {
    (address.ip(), address.port())
}

pub struct Receiver {
    envelope: Envelope,
    period: Period,
    longest_pause: Time,
    longest_step: Time,
    lines: Vec<Line>,
    /// By line number, the only sender that is believed and where its datagrams go.
    destinations: BTreeMap<(u32, Towards), (Option<Sender>, Destination)>,
    /// How each known sender is named in a note.
    senders: BTreeMap<Sender, String>,
    told_of_mismatch: BTreeSet<Sender>,
    told_of_clock: BTreeSet<Sender>,
    mailboxes: Arc<[Mailbox]>,
    notes: Notes,
    node_clock: Option<Arc<NodeClock>>,
}

impl Receiver {
    pub fn new(shared: &Shared) -> Self {
        Self {
            envelope: shared.envelope,
            period: shared.period,
            longest_pause: shared.timers.longest_pause(),
            longest_step: shared.timers.longest_step,
            lines: Vec::new(),
            destinations: BTreeMap::new(),
            senders: BTreeMap::new(),
            told_of_mismatch: BTreeSet::new(),
            told_of_clock: BTreeSet::new(),
            mailboxes: shared.mailboxes.clone(),
            notes: shared.notes.clone(),
            node_clock: shared.node_clock.clone(),
        }
    }

    pub fn add(&mut self, incoming: Incoming, twin: Option<OutputId>) -> InputId {
        let input = InputId(self.lines.len());
        self.route(incoming.line, Towards::Receiver, incoming.sender, &incoming.node, Destination::Input(input));
        self.lines.push(Line { incoming, twin, heard: false, mistimed_since: None });
        input
    }

    /// Has what `sender`, at this `node`, sends `towards` one end of `line` go to `destination`.
    pub fn route(
        &mut self,
        line: LineNumber,
        towards: Towards,
        sender: Option<SocketAddr>,
        node: &str,
        destination: Destination,
    ) {
        self.destinations.insert((line.0, towards), (sender.map(without_scope), destination));
        if let Some(sender) = sender {
            self.senders.insert(without_scope(sender), format!("node {} at {sender}", printable(node)));
        }
    }

    pub fn incoming(&self, input: InputId) -> &Incoming {
        &self.lines[input.0].incoming
    }

    pub fn twin(&self, input: InputId) -> Option<OutputId> {
        self.lines[input.0].twin
    }

    /// Each input that has a twin, with that twin.
    pub fn twins(&self) -> impl Iterator<Item = (&Incoming, OutputId)> {
        self.lines.iter().filter_map(|line| Some((&line.incoming, line.twin?)))
    }

    /// Files the first datagram of `message`, and any frames that follow it in one burst. `far_ends` are by their outputs.
    pub fn file<'a>(
        &mut self,
        message: Message<'a>,
        now: Time,
        far_ends: &mut [FarEnd],
        counts: &mut Datagrams,
    ) -> Filed<'a> {
        let Message { sender, datagrams, came } = message;
        let (destination, kind, contents) = match self.identify(sender.map(without_scope), datagrams.first()) {
            Ok(identified) => identified,
            Err(_) if self.hear_timing(message, now).is_some() => {
                counts.greetings += 1;
                return Filed::Elsewhere(1);
            }
            Err(count) => {
                *count(counts) += 1;
                return Filed::Elsewhere(1);
            }
        };
        match (destination, contents) {
            (Destination::Worker(worker), _) => {
                counts.overflow += u64::from(!self.mailboxes[worker].post(sender, &[datagrams.first()]));
                self.mailboxes[worker].doorbell.ring();
                Filed::Elsewhere(1)
            }
            (Destination::Output(output), Contents::Welcome { pause }) => {
                counts.greetings += u64::from(sender.is_some());
                far_ends[output.0].neighbour.heard(kind, now);
                far_ends[output.0].pause_until(came + pause.min(self.longest_pause), now);
                Filed::Elsewhere(1)
            }
            (Destination::Output(_), _) => unreachable!("only a welcome goes to a line's sender"),
            (Destination::Input(input), _) => {
                let line = &mut self.lines[input.0];
                if let Some(twin) = line.twin {
                    far_ends[twin.0].neighbour.heard(kind, now);
                }
                // After a long stall the sockets are full of frames that are not worth a place in the fibre.
                if let Contents::Frame { round, .. } = contents
                    && self.period.start_of(round) + line.incoming.due + self.longest_step < now
                {
                    counts.stale += 1;
                    self.note_timing(input, Err(Refusal::Stale), now);
                    return Filed::Elsewhere(1);
                }
                if let Some((burst, part, landed)) = line.incoming.overdue(contents, message, self.period, now) {
                    return Filed::Overdue(input, burst, part, landed);
                }
                match line.incoming.take(kind, contents, message, self.period) {
                    Ok(datagrams) => Filed::InFibre(input, datagrams),
                    Err(count) => {
                        *count(counts) += 1;
                        Filed::Elsewhere(1)
                    }
                }
            }
        }
    }

    /// Gives the node's clock the first datagram of `message`, if that is a neighbour's timing message.
    #[cold]
    fn hear_timing(&self, message: Message, now: Time) -> Option<()> {
        let (envelope, Kind::Timing, bytes) = Envelope::open(message.datagrams.first())? else { return None };
        let is_neighbour = |sender: &Sender| envelope == self.envelope && self.senders.contains_key(sender);
        let (clock, sender) = (self.node_clock.as_ref()?, message.sender.map(without_scope).filter(is_neighbour)?);
        clock.hear(sender, contents::parse_timing(bytes)?, clock.elapsed() - (now - message.came));
        Some(())
    }

    /// Takes so many `rounds` out of the fibre of `input`. Returns how many datagrams that has used up.
    pub fn pop(&mut self, input: InputId, rounds: usize) -> u64 {
        self.lines[input.0].incoming.in_flight.pop(rounds)
    }

    /// Counts so many `datagrams` with this `part`, which the port beyond `input` has been offered with that `result`.
    pub fn count(
        &mut self,
        input: InputId,
        (datagrams, part): (u64, Part),
        result: Result<(), Refusal>,
        now: Time,
        counts: &mut Datagrams,
    ) {
        let (incoming, is_correction) = (self.incoming(input), part != Part::FRAME);
        match result {
            // A line within a node has no datagrams to speak of.
            Ok(()) | Err(Refusal::Damaged | Refusal::AfterTheEnd) if incoming.sender.is_none() => {}
            Ok(()) | Err(Refusal::Damaged | Refusal::AfterTheEnd) if !is_correction => counts.accepted += datagrams,
            Ok(()) | Err(Refusal::Damaged | Refusal::AfterTheEnd) => counts.corrections_accepted += datagrams,
            Err(Refusal::Malformed) => counts.malformed += datagrams,
            Err(Refusal::Stale) => counts.stale += datagrams,
            Err(Refusal::Stray) => counts.early += datagrams,
            Err(Refusal::Duplicate) => counts.duplicate += datagrams,
        }
        self.note_timing(input, result, now);
    }

    /// Where `datagram` is bound, its kind and its contents, or else the count that it belongs in.
    fn identify<'a>(
        &mut self,
        sender: Option<Sender>,
        datagram: &'a [u8],
    ) -> Result<(Destination, Kind, Contents<'a>), Count> {
        let opened = Envelope::open(datagram)
            .and_then(|(envelope, kind, bytes)| Some((envelope, kind, Contents::parse(kind, bytes)?)));
        if let Some((envelope, kind, (line, contents))) = opened
            && envelope == self.envelope
            && let towards = if kind == Kind::Welcome { Towards::Sender } else { Towards::Receiver }
            && let Some(&(believed, destination)) = self.destinations.get(&(line.0, towards))
            && believed == sender
        {
            return Ok((destination, kind, contents));
        }
        Err(self.refuse(sender, opened.map(|(envelope, ..)| envelope)))
    }

    /// The count for a datagram that is for no port here. It has an `envelope` unless it is malformed.
    #[cold]
    fn refuse(&mut self, sender: Option<Sender>, envelope: Option<Envelope>) -> Count {
        if sender.is_some_and(|sender| !self.senders.contains_key(&sender)) {
            return |counts| &mut counts.unknown_sender;
        }
        let Some(envelope) = envelope.filter(|&envelope| envelope != self.envelope) else { return MALFORMED };
        if let Some(sender) = sender.filter(|&sender| self.told_of_mismatch.insert(sender)) {
            let difference = self.envelope.difference(envelope);
            self.notes.say(format!("{} {difference}, so its frames are dropped", self.senders[&sender]));
        }
        |counts| &mut counts.mismatched
    }

    /// Tells the user, once, of a sender whose frames have all been stale or all early for a while.
    fn note_timing(&mut self, input: InputId, result: Result<(), Refusal>, now: Time) {
        let line = &mut self.lines[input.0];
        let how = match result {
            Err(Refusal::Stale) => "late",
            Err(Refusal::Stray) => "early",
            Err(Refusal::Malformed | Refusal::Duplicate) => return,
            Ok(()) | Err(Refusal::Damaged | Refusal::AfterTheEnd) => {
                line.heard = true;
                line.mistimed_since = None;
                return;
            }
        };
        if now - *line.mistimed_since.get_or_insert(now) > PATIENCE + line.incoming.due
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

impl Incoming {
    /// When what `came` to this host for `round` comes out of the fibre.
    fn landing(&self, came: Time, round: Round, period: Period) -> Time {
        self.in_flight.landing(came, self.delay, period.start_of(round) + self.due)
    }

    /// The burst at the start of `message`, whose first datagram has these `contents`, if the burst is of whole frames and
    /// need not wait in the fibre. With it come its part and the time at which it landed.
    fn overdue<'a>(
        &self,
        contents: Contents,
        message: Message<'a>,
        period: Period,
        now: Time,
    ) -> Option<(Burst<'a>, Part, Time)> {
        let Contents::Frame { bytes, round, part } = contents else { return None };
        let layout = self.in_flight.layout().end_to_end(Envelope::LEN)?;
        let landed = self.landing(message.came, round, period);
        if landed > now || !self.in_flight.is_empty() || bytes.len() != layout.frame_len() {
            return None;
        }
        let count = contents::burst_of(message.datagrams).count();
        let burst = Burst::new(message.datagrams.bytes(), layout, Address { line: self.line, round }, count);
        for probe in &self.probes {
            probe.record_run_at(landed, Run::Frames(burst), layout, &self.idle_code);
        }
        Some((burst, part, landed))
    }

    /// Puts `contents` into the fibre. They are those of the first datagram of `message`, and any frames that follow in
    /// the same burst go with them. Returns how many datagrams that was, or else the count that the first belongs in.
    fn take(&mut self, kind: Kind, contents: Contents, message: Message, period: Period) -> Result<usize, Count> {
        let (layout, came) = (self.in_flight.layout(), message.came);
        let pushed = match contents {
            Contents::Frame { bytes, .. } if bytes.len() > layout.frame_len() => return Err(MALFORMED),
            Contents::Frame { bytes, .. } if bytes.len() < layout.frame_len() && kind == Kind::WholeFrame => {
                return Err(MALFORMED);
            }
            Contents::Frame { round, part, .. } => {
                let lands = self.landing(came, round, period);
                let frames = contents::burst_of(message.datagrams);
                let record = |whole: &[u8]| self.probes.iter().for_each(|probe| probe.record_at(lands, whole));
                return Some(self.in_flight.push_frames(frames, round, part, lands, record))
                    .filter(|&it| it > 0)
                    .ok_or(OVERFLOW);
            }
            Contents::Idle(run, part) => {
                let lands = self.landing(came, run.start.round, period);
                // No more than its port could take, whatever length it claims.
                let recorded = Run::Idle(run).take(period.rounds_beyond(self.due) as usize);
                self.probes.iter().for_each(|probe| probe.record_run_at(lands, recorded, layout, &self.idle_code));
                self.in_flight.push_idle(run, part, lands)
            }
            Contents::Signal(message) => self.in_flight.push_signal(message, came + self.delay),
            Contents::Greeting | Contents::Welcome { .. } => return Err(|counts| &mut counts.greetings),
        };
        pushed.map(|()| 1).ok_or(OVERFLOW)
    }
}

/// Picks one of the counts.
type Count = fn(&mut Datagrams) -> &mut u64;

const MALFORMED: Count = |counts| &mut counts.malformed;
const OVERFLOW: Count = |counts| &mut counts.overflow;
