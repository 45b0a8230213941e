//! Lines over UDP. Each worker has one [`Transceiver`], which carries the frames of all its ports.
//!
//! A port's frames are copied into the transceiver's own memory, meet any injected faults there, and leave together.
//! What has piled up thus goes in a few large messages, and nothing waits for a batch to fill. Each pair of addresses
//! has a socket of its own, so a slow path cannot starve another. A line within a node needs no socket, and goes
//! through a [`Mailbox`].

mod counts;
mod envelope;
mod in_flight;
mod mailbox;
mod neighbour;
mod receiver;
#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod sockets;
#[cfg(all(test, target_os = "linux"))]
mod tests;
mod transmitter;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::counts::Datagrams;
pub use self::envelope::Envelope;
pub use self::in_flight::InFlight;
pub use self::mailbox::Mailbox;
pub use self::neighbour::Neighbour;
pub use self::receiver::Incoming;
use self::receiver::{Datagram, Receiver};
use self::sockets::Sockets;
pub use self::sockets::{Link, Listener, check_path};
use self::transmitter::Transmitter;
pub use self::transmitter::{Outgoing, Way};
use crate::base::notes::Notes;
use crate::base::units::{PayloadSize, Period, Round, Time};
use crate::frame::{Burst, LineNumber, Part};
use crate::port::Offered;

/// How datagrams get to and from the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "snake_case")]
pub enum Backend {
    /// io_uring, or plain sockets where the host refuses it
    #[cfg_attr(feature = "cli", value(name = "io_uring", alias = "io-uring"))]
    #[serde(alias = "io-uring")]
    IoUring,
    /// sendmmsg and recvmmsg
    #[default]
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

/// One of a transceiver's arms: a line each way between one of its ports and a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ArmId(pub usize);

/// What the transceivers of one process have in common.
#[derive(Clone)]
pub struct Shared {
    pub envelope: Envelope,
    pub payload: PayloadSize,
    pub period: Period,
    /// One for each worker.
    pub mailboxes: Arc<[Mailbox]>,
    pub notes: Notes,
}

pub struct Transceiver {
    worker: usize,
    mailboxes: Arc<[Mailbox]>,
    sockets: Sockets,
    transmitter: Transmitter,
    receiver: Receiver,
    neighbours: Vec<Neighbour>,
    /// For each arm, whether a frame on it ends a wait.
    wakes: Vec<bool>,
    counts: Datagrams,
}

impl Transceiver {
    /// The transceiver of this `worker`.
    pub fn new(shared: &Shared, worker: usize) -> Self {
        Self {
            worker,
            mailboxes: shared.mailboxes.clone(),
            sockets: Sockets::new(shared.notes.clone()),
            transmitter: Transmitter::new(shared, worker),
            receiver: Receiver::new(shared),
            neighbours: Vec::new(),
            wakes: Vec::new(),
            counts: Datagrams::default(),
        }
    }

    /// The way to send over `link` to the neighbour of this `name`.
    pub fn way_over(&mut self, link: &Link, name: &str) -> Way {
        Way::Socket(self.sockets.route(link, name, self.transmitter.payload()))
    }

    /// Makes this the one worker that reads the socket of `link`. It must come before that link's arms.
    pub fn read_from(&mut self, link: &Link) {
        self.sockets.read_link(link);
    }

    pub fn listen_on(&mut self, listener: &Listener) {
        self.sockets.read_from(listener.socket());
    }

    pub fn add_arm(&mut self, incoming: Incoming, outgoing: Outgoing, neighbour: Neighbour) -> ArmId {
        self.receiver.add(incoming);
        self.transmitter.add(outgoing);
        self.neighbours.push(neighbour);
        self.wakes.push(false);
        let arm = ArmId(self.neighbours.len() - 1);
        self.wake_for(arm, true);
        arm
    }

    /// Has what comes here for `line`, over the link with these `ends`, passed on to the `worker` that it is for.
    pub fn forward(&mut self, line: LineNumber, ends: [SocketAddr; 2], worker: usize) {
        self.receiver.forward(line, ends[1], worker);
        self.sockets.count_waker(ends, true);
    }

    /// Takes up its `backend`. From here to [`Transceiver::stop`] it must stay on the calling thread.
    pub fn start(&mut self, backend: Backend) {
        self.sockets.start(backend);
        self.receiver.touch();
    }

    /// Sleeps until something has come, or for `timeout` at most. With none it only looks.
    pub fn wait(&mut self, timeout: Duration) {
        self.sockets.wait(&self.mailboxes[self.worker].doorbell, timeout);
    }

    /// Puts all that had come by the last [`Transceiver::wait`] into the fibres of its lines. Emulated time is `now`,
    /// which may be behind the `wall` clock.
    pub fn receive(&mut self, now: Time, wall: Time) {
        let mut file = |sender, bytes: &[u8], waited: Duration| {
            let datagram = Datagram { sender, bytes, came: now.min(wall - waited.into()) };
            self.receiver.file(datagram, now, &mut self.neighbours, &mut self.counts);
        };
        self.mailboxes[self.worker].empty(|sender, bytes| file(sender, bytes, Duration::ZERO));
        self.sockets.receive(&mut |sender, bytes, waited| file(Some(sender), bytes, waited));
    }

    /// When the next frame comes out of the fibre of `arm`.
    pub fn next_landing(&self, arm: ArmId) -> Time {
        self.receiver.next_landing(arm)
    }

    /// Offers `port` the first burst that has come out of the fibre of `arm` by `now`. Returns whether there was one.
    pub fn land(&mut self, arm: ArmId, now: Time, port: impl FnOnce(Burst, Part) -> Offered) -> bool {
        self.receiver.land(arm, now, &mut self.counts, port)
    }

    /// Says whether what comes on `arm` should end a wait, as at first it does. If not, it is read after the wait.
    pub fn wake_for(&mut self, arm: ArmId, wakes: bool) {
        if std::mem::replace(&mut self.wakes[arm.0], wakes) != wakes
            && let Way::Socket(route) = self.transmitter.way(arm)
        {
            self.sockets.count_waker(self.sockets.ends(route), wakes);
        }
    }

    pub fn takes_corrections(&self, arm: ArmId) -> bool {
        self.neighbours[arm.0].takes_corrections()
    }

    /// Takes a copy of `frame`, which is this `part` of its `round`, to be sent on `arm`.
    pub fn stage(&mut self, arm: ArmId, round: Round, part: Part, frame: &[u8], now: Time) {
        if self.transmitter.is_full() {
            self.flush(now);
        }
        self.transmitter.stage(arm, round, part, frame);
    }

    /// Sends all that the ports have written, and any greetings that are due.
    pub fn send(&mut self, now: Time) {
        self.flush(now);
        for (arm, neighbour) in self.neighbours.iter_mut().enumerate() {
            if neighbour.is_due_a_greeting(now) {
                self.transmitter.greet(ArmId(arm), &mut self.sockets, &mut self.counts);
            }
        }
    }

    fn flush(&mut self, now: Time) {
        self.transmitter.flush(now, &self.neighbours, &mut self.sockets, &mut self.counts);
    }

    /// When it must next send a frame that a fault has delayed.
    pub fn next_event(&self) -> Time {
        self.transmitter.next_delayed()
    }

    /// Whether it has sent anything to one of its own ports since it was last asked.
    pub fn take_sent_to_itself(&mut self) -> bool {
        self.transmitter.take_sent_to_itself()
    }

    /// The node beyond each arm that leads out of this process, and whether any frame has come from it.
    pub fn nodes_heard(&self) -> impl Iterator<Item = (&str, bool)> {
        self.receiver.nodes_heard()
    }

    /// The back end that it ended on, and its counts.
    pub fn stop(&mut self) -> (Backend, Datagrams) {
        (self.sockets.stop(), Datagrams { kernel_drops: self.sockets.kernel_drops(), ..self.counts })
    }
}
