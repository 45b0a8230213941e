//! Linux's UDP sockets, with all their quirks: segmentation offload both ways, through plain calls or io_uring.

mod doorbell;
mod link;
mod options;
mod outbox;
mod plain;
mod provided;
mod received;
#[cfg(test)]
mod tests;
mod uring;

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{io, ptr};

use socket2::SockAddr;

pub use self::doorbell::Doorbell;
pub use self::link::{Link, Listener};
pub use self::options::check_path;
use self::outbox::{Outbox, Retry};
use self::plain::Plain;
use self::received::{CONTROL_BYTES, NAME_BYTES, Received};
use self::uring::Uring;
use super::{Backend, Datagrams, Envelope, Notes, Segments};
use crate::base::device::Device;
use crate::base::error::printable;

/// Room for the largest datagram that GRO can make. With less, the kernel would cut frames off.
const COALESCED_BYTES: usize = 1 << 16;
/// Messages taken in at a time, so that a flood cannot keep a worker from its ports.
const MOST_RECEIVED: usize = 4_096;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteId(usize);

/// One worker's use of a link for sending.
struct Route {
    socket: Arc<UdpSocket>,
    ends: [SocketAddr; 2],
    /// Where each message must say that it is going, if the socket is not connected.
    destination: Option<SockAddr>,
    /// The neighbour's node, for notes.
    node: String,
    payload: usize,
    gso: bool,
    /// The errors that the user has been told of.
    told: Vec<i32>,
}

/// A buffer with a message in it. While it is out, its sockets are free to send.
pub enum Filled {
    Plain(Box<plain::Buffer>),
    Provided(provided::Lent),
}

impl Filled {
    /// Shows `take` its sender, its datagrams, and when they came to this host.
    pub fn open(&self, take: impl FnOnce(SocketAddr, Segments, Option<SystemTime>)) {
        let open = |message: Received| {
            if let Some(sender) = message.sender() {
                take(sender, message.datagrams(), message.came().map(|came| SystemTime::UNIX_EPOCH + came));
            }
        };
        match self {
            Self::Plain(buffer) => open(buffer.received()),
            Self::Provided(lent) => lent.read(open),
        }
    }
}

/// The sockets that one worker reads, and those that it sends on.
pub struct Sockets {
    /// Before the sockets, so that it lets go of them first.
    uring: Option<Uring>,
    plain: Plain,
    read: Vec<Arc<UdpSocket>>,
    /// The worker's doorbell, and then each socket in `read`.
    polled: Vec<libc::pollfd>,
    /// For each link that it reads: its place in `polled`, and how many of its lines are worth waking for.
    wakers: BTreeMap<[SocketAddr; 2], (usize, usize)>,
    routes: Vec<Route>,
    outbox: Outbox,
    /// Those that io_uring is to write to.
    devices: Vec<Arc<Device>>,
    notes: Notes,
}

impl Sockets {
    pub fn new(notes: Notes) -> Self {
        let polled = vec![libc::pollfd { fd: -1, events: libc::POLLIN, revents: 0 }];
        let outbox = Outbox::new();
        Self {
            uring: None,
            plain: Plain::new(),
            read: Vec::new(),
            polled,
            wakers: BTreeMap::new(),
            routes: Vec::new(),
            outbox,
            devices: Vec::new(),
            notes,
        }
    }

    pub fn read_from(&mut self, socket: &Arc<UdpSocket>) {
        self.polled.push(libc::pollfd { fd: socket.as_raw_fd(), events: libc::POLLIN, revents: 0 });
        self.read.push(socket.clone());
    }

    pub fn read_link(&mut self, link: &Link) {
        // An unconnected socket gets the datagrams of other links too, so it must always end a wait.
        if link.connected {
            self.wakers.insert(link.ends, (self.polled.len(), 0));
        }
        self.read_from(link.socket());
    }

    pub fn ends(&self, route: RouteId) -> [SocketAddr; 2] {
        self.routes[route.0].ends
    }

    /// Counts one line of the link with these `ends` in, or out, of those worth waking for. A link with none is read
    /// after every wait, and ends none.
    pub fn count_waker(&mut self, ends: [SocketAddr; 2], wakes: bool) {
        if let Some((place, wakers)) = self.wakers.get_mut(&ends) {
            *wakers = if wakes { *wakers + 1 } else { *wakers - 1 };
            self.polled[*place].events = if *wakers > 0 { libc::POLLIN } else { 0 };
        }
    }

    /// The route over `link` to `node`, for frames with this `payload`. Lines over one link share it.
    pub fn route(&mut self, link: &Link, node: &str, payload: usize) -> RouteId {
        if let Some(known) = self.routes.iter().position(|route| route.ends == link.ends) {
            return RouteId(known);
        }
        self.routes.push(Route {
            socket: link.socket().clone(),
            ends: link.ends,
            destination: (!link.connected).then(|| link.ends[1].into()),
            node: node.to_owned(),
            payload,
            gso: options::has_gso(link.socket()),
            told: Vec::new(),
        });
        RouteId(self.routes.len() - 1)
    }

    pub fn write_to(&mut self, device: Arc<Device>) {
        self.devices.push(device);
    }

    pub fn start(&mut self, backend: Backend) {
        // By default the kernel may end a sleep 50 µs late, which is longer than many a fibre.
        // SAFETY: this option takes a number, and no pointer.
        unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong) };
        if backend == Backend::IoUring {
            match Uring::new(self.read.iter().map(AsRawFd::as_raw_fd).collect(), &self.devices) {
                Ok(uring) => self.uring = Some(uring),
                Err(cause) => self.fall_back(&cause),
            }
        }
    }

    pub fn stop(&mut self) -> Backend {
        self.uring.take().map_or(Backend::Plain, |_| Backend::IoUring)
    }

    pub fn kernel_drops(&self) -> u64 {
        self.read.iter().map(|socket| options::drops(socket)).sum()
    }

    fn fall_back(&mut self, cause: &io::Error) {
        self.uring = None;
        self.notes.say(format!("io_uring is not available ({cause}), so lines use plain sockets"));
    }

    /// Adds a datagram to those that are to be sent. The last so many `spare` bytes of its `contents` may be left off.
    #[inline]
    pub fn push(
        &mut self,
        id: RouteId,
        envelope: &[u8; Envelope::LEN],
        contents: &[u8],
        spare: usize,
        counts: &mut Datagrams,
    ) {
        if self.outbox.is_full() {
            self.flush(counts);
        }
        let route = &self.routes[id.0];
        self.outbox.add(id, route.socket.as_raw_fd(), route.gso, (envelope, contents), spare);
    }

    /// Sends all that has been pushed.
    pub fn flush(&mut self, counts: &mut Datagrams) {
        while !self.outbox.is_empty() {
            self.try_to_send(None, counts);
        }
    }

    /// Sends all that has been pushed. Then sleeps until a socket has something or the `doorbell` rings, or until the
    /// `deadline` at most.
    pub fn exchange(&mut self, doorbell: &Doorbell, deadline: Instant, counts: &mut Datagrams) {
        if self.uring.is_some() {
            self.try_to_send(Some((doorbell, deadline)), counts);
        }
        self.flush(counts);
        if self.uring.is_none() {
            self.wait(doorbell, deadline.saturating_duration_since(Instant::now()));
        }
    }

    fn wait(&mut self, doorbell: &Doorbell, timeout: Duration) {
        self.polled[0].fd = doorbell.descriptor();
        let timeout = libc::timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos() as _ };
        // SAFETY: the pointer and the length are those of `polled`, and the call only reads the timeout.
        let ready = unsafe { libc::ppoll(self.polled.as_mut_ptr(), self.polled.len() as _, &timeout, ptr::null()) };
        if ready < 0 {
            // A signal has cut the wait short, so any of them may have something.
            for polled in &mut self.polled {
                polled.revents = libc::POLLIN;
            }
        }
        if self.polled[0].revents != 0 {
            doorbell.answer();
        }
        for polled in self.polled[1..].iter().filter(|polled| polled.revents != 0 || polled.events == 0) {
            self.plain.note_readable(polled.fd);
        }
    }

    /// The next of the messages that had come by the last exchange. It must be given back before another is asked for.
    pub fn next_message(&mut self) -> Option<Filled> {
        match self.uring.as_mut().map(Uring::next_message) {
            None => self.plain.next_message().map(Filled::Plain),
            Some(Ok(lent)) => lent.map(Filled::Provided),
            Some(Err(cause)) => {
                self.fall_back(&cause);
                None
            }
        }
    }

    pub fn give_back(&mut self, filled: Filled) {
        match (filled, &mut self.uring) {
            (Filled::Plain(buffer), _) => self.plain.give_back(buffer),
            (Filled::Provided(lent), Some(uring)) => uring.give_back(lent),
            (Filled::Provided(_), None) => {}
        }
    }

    /// Tries each message once. With io_uring the same call then makes any `wait` for a doorbell or a deadline.
    fn try_to_send(&mut self, wait: Option<(&Doorbell, Instant)>, counts: &mut Datagrams) {
        let mut batch = self.outbox.seal(|id| self.routes[id.0].destination.as_ref());
        match self.uring.as_mut().map(|uring| uring.exchange(&mut batch, wait)) {
            Some(Ok(())) => {}
            Some(Err(cause)) => self.fall_back(&cause),
            None => plain::send(&mut batch),
        }
        self.outbox.settle(|id, datagrams, length, error| {
            let route = &mut self.routes[id.0];
            match error {
                None => counts.sent += datagrams,
                // This is news of an earlier datagram, which found nobody listening. Telling it has cleared it.
                Some(libc::ECONNREFUSED) => return Retry::AsItIs,
                // The ring broke down before it got to this message.
                Some(libc::ECANCELED) => return Retry::AsItIs,
                Some(libc::EIO | libc::EINVAL | libc::EMSGSIZE | libc::EOPNOTSUPP) if datagrams > 1 => {
                    route.gso = false;
                    return Retry::Singly;
                }
                Some(error) => {
                    counts.unsent += datagrams;
                    route.tell_once(error, length, &self.notes);
                }
            }
            Retry::No
        });
    }
}

impl Route {
    /// Tells the user the first time that a datagram of `length` has met this `error` here.
    fn tell_once(&mut self, error: i32, length: usize, notes: &Notes) {
        if self.told.contains(&error) {
            return;
        }
        self.told.push(error);
        let in_own_words = match error {
            libc::EMSGSIZE => check_path(self.ends, length, self.payload).err().map(|too_large| too_large.to_string()),
            libc::EAGAIN => Some("the send buffer is full, so the path is down or slower than --rate".to_owned()),
            _ => None,
        };
        let why = in_own_words.unwrap_or_else(|| io::Error::from_raw_os_error(error).to_string());
        let [from, to] = self.ends;
        notes.say(format!("cannot send from {from} to node {} at {to}: {why}", printable(&self.node)));
    }
}
