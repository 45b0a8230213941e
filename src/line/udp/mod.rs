//! Lines over UDP. Each worker has one [`Transceiver`], which carries the frames of all its ports.
//!
//! What the ports write in one turn is copied into the transceiver's own memory, meets any injected faults there, and
//! leaves together in a few large messages. Each pair of addresses has a socket of its own, so a slow path cannot starve
//! another. A line within a node needs no socket, and goes through a [`Mailbox`].

mod contents;
mod counts;
mod envelope;
mod exits;
mod in_flight;
mod mailbox;
mod neighbour;
mod node_clock;
mod receiver;
mod segments;
#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod sockets;
#[cfg(all(test, target_os = "linux"))]
mod tests;
mod transmitter;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::counts::Datagrams;
pub use self::envelope::Envelope;
use self::envelope::{Kind, Version};
use self::exits::Exits;
pub use self::exits::Way;
pub use self::in_flight::{InFlight, Landed};
pub use self::mailbox::Mailbox;
pub use self::neighbour::Neighbour;
pub use self::node_clock::NodeClock;
use self::node_clock::{Sender, TELL_EVERY};
use self::receiver::{Destination, Filed, Message, Receiver};
pub use self::receiver::{Incoming, Towards};
use self::segments::Segments;
pub use self::sockets::{Link, Listener, check_path};
use self::transmitter::Transmitter;
pub use self::transmitter::{Outgoing, Timetable};
use crate::base::device::Device;
use crate::base::notes::Notes;
use crate::base::units::{PayloadSize, Period, Time};
use crate::frame::{LineNumber, Part, Run};
use crate::port::switch::MessageBytes;
use crate::port::{Offered, SocketTimers};

/// How datagrams get to and from the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "snake_case")]
pub enum Backend {
    /// io_uring, or plain sockets where the host refuses it
    #[cfg_attr(feature = "cli", value(name = "io_uring", alias = "io-uring"))]
    #[serde(alias = "io-uring")]
    #[default]
    IoUring,
    /// sendmmsg and recvmmsg
    Plain,
}

impl Backend {
    pub fn name(self) -> &'static str {
        match self {
            Self::IoUring => "io_uring",
            Self::Plain => "plain sockets",
        }
    }
}

/// The rounds that fill one segmented send.
pub fn batch(payload: PayloadSize) -> u64 {
    (60 << 10) / payload.bytes().clamp(1 << 10, 60 << 10) as u64
}

/// A line that leads to one of a transceiver's ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InputId(pub usize);

/// A line that leads away from one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputId(pub usize);

/// What has come out of the fibre of an input, for its port.
pub struct Landing<'a> {
    pub input: InputId,
    pub landed: Landed<'a>,
    /// When it came out.
    pub time: Time,
}

/// What takes a transceiver's landings. It says what became of their first rounds, and may send at once.
pub trait Ports: FnMut(Landing, Sending) -> Offered {}

impl<F: FnMut(Landing, Sending) -> Offered> Ports for F {}

/// What the transceivers of one process have in common.
#[derive(Clone)]
pub struct Shared {
    pub envelope: Envelope,
    pub period: Period,
    pub timers: SocketTimers,
    /// One for each worker.
    pub mailboxes: Arc<[Mailbox]>,
    pub notes: Notes,
    /// Only a node has one.
    pub node_clock: Option<Arc<NodeClock>>,
}

/// What is known of the port that an output leads to.
pub struct FarEnd {
    neighbour: Neighbour,
    node: String,
    /// Until when it has asked for a pause, if this port has yet to hear of that.
    pause: Option<Time>,
}

impl FarEnd {
    fn pause_until(&mut self, until: Time, now: Time) {
        if until > now {
            self.pause = self.pause.max(Some(until));
        }
    }
}

pub struct Transceiver {
    exits: Exits,
    transmitter: Transmitter,
    receiver: Receiver,
    /// By their outputs.
    far_ends: Vec<FarEnd>,
    /// For each input, whether what comes on it ends a wait.
    wakes: Vec<bool>,
    node_clock: Option<Arc<NodeClock>>,
    /// The way to each neighbour in another process, and the output that shows what it takes, unless that is known.
    remote: BTreeMap<Sender, (Way, Option<OutputId>)>,
    next_timing: Time,
}

/// Setting it up.
impl Transceiver {
    /// The transceiver of this `worker`.
    pub fn new(shared: &Shared, worker: usize) -> Self {
        Self {
            exits: Exits::new(shared, worker),
            transmitter: Transmitter::new(shared),
            receiver: Receiver::new(shared),
            far_ends: Vec::new(),
            wakes: Vec::new(),
            node_clock: shared.node_clock.clone(),
            remote: BTreeMap::new(),
            next_timing: Time::ZERO,
        }
    }

    /// The way to send over `link` to the neighbour of this `name`.
    pub fn way_over(&mut self, link: &Link, name: &str) -> Way {
        Way::Socket(self.exits.sockets.route(link, name, self.exits.payload()))
    }

    /// Makes this the one worker that reads the socket of `link`. It must come before that link's lines.
    pub fn read_from(&mut self, link: &Link) {
        self.exits.sockets.read_link(link);
    }

    pub fn listen_on(&mut self, listener: &Listener) {
        self.exits.sockets.read_from(listener.socket());
    }

    /// Adds a line to the `neighbour` at this `node`, which has that `address` unless it is in the same one.
    pub fn add_output(
        &mut self,
        outgoing: Outgoing,
        neighbour: Neighbour,
        node: &str,
        address: Option<SocketAddr>,
    ) -> OutputId {
        let line = outgoing.line;
        let output = self.transmitter.add(outgoing);
        self.receiver.route(line, Towards::Sender, address, node, Destination::Output(output));
        self.far_ends.push(FarEnd { neighbour, node: node.to_owned(), pause: None });
        output
    }

    /// Adds a line from the port that its `twin`, if it has one, leads to.
    pub fn add_input(&mut self, incoming: Incoming, twin: Option<OutputId>) -> InputId {
        let input = self.receiver.add(incoming, twin);
        self.wakes.push(false);
        self.wake_for(input, true);
        input
    }

    /// Has the node's clock talk over this `way` to the neighbour at `address`. `output` leads there if it may be older.
    pub fn share_timing(&mut self, address: SocketAddr, way: Way, output: Option<OutputId>) {
        self.remote.entry(receiver::without_scope(address)).or_insert((way, output));
    }

    pub fn node_clock(&self) -> Option<Arc<NodeClock>> {
        self.node_clock.clone()
    }

    /// Has what comes here `towards` one end of `line`, from `node` over the link with these `ends`, passed on to the
    /// `worker` that it is for.
    pub fn forward(&mut self, line: LineNumber, towards: Towards, node: &str, ends: [SocketAddr; 2], worker: usize) {
        self.receiver.route(line, towards, Some(ends[1]), node, Destination::Worker(worker));
        self.exits.sockets.count_waker(ends, true);
    }

    /// Lets its back end make the writes to `device`, if that saves system calls.
    pub fn write_to(&mut self, device: Arc<Device>) {
        self.exits.sockets.write_to(device);
    }

    /// Takes up its `backend`. From here to [`Transceiver::stop`] it must stay on the calling thread.
    pub fn start(&mut self, backend: Backend) {
        self.exits.sockets.start(backend);
        self.receiver.touch();
    }

    /// The node beyond each input that leads from another process, and whether anything has come from it.
    pub fn nodes_heard(&self) -> impl Iterator<Item = (&str, bool)> {
        self.receiver.nodes_heard()
    }

    /// The nodes that have been heard to take no corrections.
    pub fn nodes_without_corrections(&self) -> impl Iterator<Item = &String> {
        self.far_ends.iter().filter(|far| far.neighbour.is_known_to_take_no_corrections()).map(|far| &far.node)
    }

    /// Sends what is left. Returns the back end that it ended on, and its counts.
    pub fn stop(&mut self) -> (Backend, Datagrams) {
        let Exits { sockets, counts, .. } = &mut self.exits;
        sockets.flush(counts);
        (sockets.stop(), Datagrams { kernel_drops: sockets.kernel_drops(), ..*counts })
    }
}

/// A turn: exchange, receive, land and send for each port, and then finish.
impl Transceiver {
    /// Hands the kernel all that the last turn sent. Then sleeps until something comes, or until `deadline` at most.
    pub fn exchange(&mut self, deadline: Instant) {
        let Exits { sockets, counts, mailboxes, worker, .. } = &mut self.exits;
        sockets.exchange(&mailboxes[*worker].doorbell, deadline, counts);
    }

    /// Takes in all that had come by the last exchange. It goes into the fibres of its lines, and what has waited there long
    /// enough goes on to the `ports`. Emulated time is `now`, which may be behind the `wall` clock.
    pub fn receive(&mut self, now: Time, wall: Time, ports: &mut impl Ports) {
        let mailboxes = self.exits.mailboxes.clone();
        mailboxes[self.exits.worker].empty(|sender, bytes| {
            self.take_in(Message { sender, datagrams: Segments::one(bytes), came: now }, now, ports);
        });
        let system_time = SystemTime::now();
        while let Some(filled) = self.exits.sockets.next_message() {
            filled.open(|sender, datagrams, came| {
                let waited = came.and_then(|came| system_time.duration_since(came).ok()).unwrap_or_default();
                let came = now.min(wall - waited.into());
                self.take_in(Message { sender: Some(sender), datagrams, came }, now, ports);
            });
            self.exits.sockets.give_back(filled);
        }
    }

    fn take_in(&mut self, message: Message, now: Time, ports: &mut impl Ports) {
        let mut rest = Some(message.datagrams);
        while let Some(datagrams) = rest {
            let message = Message { datagrams, ..message };
            let taken = match self.receiver.file(message, now, &mut self.far_ends, &mut self.exits.counts) {
                Filed::Elsewhere(datagrams) => datagrams,
                Filed::InFibre(input, datagrams) => {
                    // An emptied fibre lets later bursts of this turn go straight through.
                    if message.sender.is_some() {
                        self.land(input, now, ports);
                    }
                    datagrams
                }
                Filed::Overdue(input, burst, part, time) => {
                    let mut rest = Some(Run::Frames(burst));
                    while let Some(run) = rest {
                        let offered = ports(Landing { input, landed: Landed::Run(run, part), time }, self.sending(now));
                        let datagrams = (offered.frames as u64, part);
                        self.receiver.count(input, datagrams, offered.result, now, &mut self.exits.counts);
                        rest = run.skip(offered.frames);
                    }
                    burst.count()
                }
            };
            rest = datagrams.skip(taken);
        }
    }

    /// When the next thing comes out of the fibre of `input`.
    pub fn next_landing(&self, input: InputId) -> Time {
        self.receiver.incoming(input).in_flight.next_landing()
    }

    /// Offers the `ports` all that has come out of the fibre of `input` by `now`.
    pub fn land(&mut self, input: InputId, now: Time, ports: &mut impl Ports) {
        let Self { exits, transmitter, receiver, far_ends, .. } = self;
        while let Some(landed) = receiver.incoming(input).in_flight.landed(now) {
            let part = if let Landed::Run(_, part) = landed { part } else { Part::FRAME };
            let time = receiver.incoming(input).in_flight.next_landing();
            let offered = ports(Landing { input, landed, time }, Sending { exits, transmitter, far_ends, now });
            let datagrams = receiver.pop(input, offered.frames);
            receiver.count(input, (datagrams, part), offered.result, now, &mut exits.counts);
        }
    }

    pub fn sending(&mut self, now: Time) -> Sending<'_> {
        Sending { exits: &mut self.exits, transmitter: &mut self.transmitter, far_ends: &self.far_ends, now }
    }

    /// Says whether what comes on `input` should end a wait, as at first it does. If not, it is read after the wait.
    pub fn wake_for(&mut self, input: InputId, wakes: bool) {
        if std::mem::replace(&mut self.wakes[input.0], wakes) != wakes
            && let Way::Socket(route) = self.receiver.incoming(input).way_back
        {
            self.exits.sockets.count_waker(self.exits.sockets.ends(route), wakes);
        }
    }

    /// Asks the sender of `input` for idle rounds for this `time`, if it can be asked.
    pub fn pause(&mut self, input: InputId, time: Time) {
        let (incoming, twin) = (self.receiver.incoming(input), self.receiver.twin(input));
        if twin.is_none_or(|twin| self.far_ends[twin.0].neighbour.version() >= Version::IdleRuns) {
            self.exits.put_whole(incoming.way_back, Kind::Welcome, &contents::welcome(incoming.line, time));
        }
    }

    pub fn has_pause(&self, output: OutputId) -> bool {
        self.far_ends[output.0].pause.is_some()
    }

    /// Until when the receiver of `output` has asked for idle rounds, if it has since this was last asked.
    pub fn take_pause(&mut self, output: OutputId) -> Option<Time> {
        self.far_ends[output.0].pause.take()
    }

    /// Ends a turn: sends what faults have held back until `now`, and any greetings and timing that are due. Returns when its next
    /// turn must be for its own sake, which is at once if it has sent to itself.
    pub fn finish_turn(&mut self, now: Time) -> Time {
        self.transmitter.flush(now, &mut self.exits);
        for (incoming, twin) in self.receiver.twins() {
            let neighbour = &mut self.far_ends[twin.0].neighbour;
            if neighbour.is_due_a_greeting(now) {
                let Outgoing { line, way, .. } = *self.transmitter.outgoing(twin);
                if neighbour.version() < Version::Corrections {
                    self.exits.put_whole(way, Kind::Greeting, &contents::greeting(line));
                }
                self.exits.put_whole(way, Kind::Welcome, &contents::welcome(incoming.line, Time::ZERO));
            }
        }
        if let Some(clock) = self.node_clock.as_ref().filter(|_| self.next_timing <= now) {
            self.next_timing = now + TELL_EVERY;
            for (&neighbour, &(way, output)) in &self.remote {
                if output.is_none_or(|output| self.far_ends[output.0].neighbour.version() >= Kind::Timing.version()) {
                    self.exits.put_whole(way, Kind::Timing, &contents::timing(clock.tell(neighbour, clock.elapsed())));
                }
            }
        }
        self.exits.ring_doorbells();
        if std::mem::take(&mut self.exits.sent_to_itself) { now } else { self.transmitter.next_delayed() }
    }
}

/// The side of a transceiver that a port sends through, at one instant.
pub struct Sending<'a> {
    exits: &'a mut Exits,
    transmitter: &'a mut Transmitter,
    far_ends: &'a [FarEnd],
    now: Time,
}

impl Sending<'_> {
    pub fn takes_corrections(&self, output: OutputId) -> bool {
        self.far_ends[output.0].neighbour.version() >= Version::Corrections
    }

    /// Sends `run`, which is this `part` of its rounds.
    pub fn send(&mut self, output: OutputId, run: Run, part: Part) {
        let version = self.far_ends[output.0].neighbour.version();
        self.transmitter.send(output, run, part, version, self.now, self.exits);
    }

    /// Sends a switch's `message`, or with none a sign of light.
    pub fn signal(&mut self, output: OutputId, message: Option<MessageBytes>) {
        self.transmitter.signal(output, message, self.now, self.exits);
    }
}
