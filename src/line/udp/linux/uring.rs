//! The io_uring back end. One call carries a turn's sends and its writes to TAP devices, sets its timer, sleeps, and
//! receives what ends the sleep.
//!
//! Each socket has one multishot request, which receives into a ring of provided buffers. The ring defers its work
//! (Linux 6.1), so the kernel touches those buffers only while the worker is inside a call.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use io_uring::types::{CancelBuilder, Fd, TimeoutFlags, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};

use super::outbox::{Batch, MOST_MESSAGES};
use super::provided::{self, BUFFERS, Lent, Provided};
use super::{Doorbell, MOST_RECEIVED};
use crate::base::device::{Device, Packets};

const GROUP: u16 = 0;

/// What a completion is of. The places are those of a message, a device and a socket.
#[derive(Clone, Copy)]
enum Request {
    Send(usize),
    Write(usize),
    Receive(usize),
    Doorbell,
    Timer,
    MoveTimer,
}

impl Request {
    fn user_data(self) -> u64 {
        let (tag, place) = match self {
            Self::Send(place) => (0, place),
            Self::Write(place) => (1, place),
            Self::Receive(place) => (2, place),
            Self::Doorbell => (3, 0),
            Self::Timer => (4, 0),
            Self::MoveTimer => (5, 0),
        };
        (place as u64) << 8 | tag
    }

    fn of(user_data: u64) -> Self {
        let place = (user_data >> 8) as usize;
        let all =
            [Self::Send(place), Self::Write(place), Self::Receive(place), Self::Doorbell, Self::Timer, Self::MoveTimer];
        all[usize::from(user_data as u8)]
    }
}

pub struct Uring {
    ring: IoUring,
    /// An exchange has begun and not finished, so the ring may hold requests whose pointers are stale.
    is_broken: bool,
    /// The sends, writes and moves of the timer that have yet to complete. None of them waits for anything.
    outstanding: usize,
    provided: Provided,
    /// Each socket, and whether its multishot request stands.
    sockets: Vec<(RawFd, bool)>,
    /// The completions of those requests that have not been looked at.
    received: VecDeque<cqueue::Entry>,
    /// How many more of those may be looked at in this turn.
    quota: usize,
    layout: Box<libc::msghdr>,
    pub(super) receive_flags: u32,
    /// Each with the packets that are being written to it.
    devices: Vec<(Arc<Device>, Packets)>,
    watches_doorbell: bool,
    timer: Timer,
}

/// The one timeout that ends a sleep. It is set for an instant, so the time that the sends take does not lengthen it.
struct Timer {
    /// When the request that stands runs out.
    deadline: Option<Instant>,
    /// The same for the kernel, which counts from boot, and one instant by both counts.
    since_boot: Box<Timespec>,
    reference: (Instant, Duration),
}

// SAFETY: the layout's pointers are null. The kernel refuses a ring's calls from any thread but the one that made it.
unsafe impl Send for Uring {}

impl Uring {
    pub fn new(sockets: Vec<RawFd>, devices: &[Arc<Device>]) -> io::Result<Self> {
        let entries = 2 * MOST_MESSAGES + sockets.len();
        let ring = IoUring::builder().setup_single_issuer().setup_defer_taskrun().build(entries as u32)?;
        let provided = Provided::new()?;
        // SAFETY: the entries are page-aligned, and outlive the ring, which is dropped first.
        unsafe { ring.submitter().register_buf_ring_with_flags(provided.ring_address(), BUFFERS, GROUP, 0)? };
        Ok(Self {
            ring,
            is_broken: false,
            outstanding: 0,
            provided,
            sockets: sockets.into_iter().map(|socket| (socket, false)).collect(),
            received: VecDeque::with_capacity(2 * usize::from(BUFFERS)),
            quota: 0,
            layout: Box::new(provided::layout()),
            receive_flags: 0,
            devices: devices.iter().map(|device| (device.clone(), Packets::default())).collect(),
            watches_doorbell: false,
            timer: Timer { deadline: None, since_boot: Box::default(), reference: (Instant::now(), since_boot()) },
        })
    }

    /// Sends `batch`, and writes what the devices have collected. It then makes any `wait`: until a datagram comes, the
    /// doorbell rings or the deadline passes. After one error, every later call is an error.
    pub fn exchange(&mut self, batch: &mut Batch, wait: Option<(&Doorbell, Instant)>) -> io::Result<()> {
        if std::mem::replace(&mut self.is_broken, true) {
            return Err(io::Error::other("an earlier call broke off"));
        }
        self.request_sends(batch)?;
        self.request_writes()?;
        let mut sleeps = false;
        if let Some((doorbell, deadline)) = wait {
            self.quota = MOST_RECEIVED;
            self.request_receives()?;
            if !std::mem::replace(&mut self.watches_doorbell, true) {
                let poll = opcode::PollAdd::new(Fd(doorbell.descriptor()), libc::POLLIN as u32);
                // SAFETY: it has no pointer.
                unsafe { self.push(Request::Doorbell, poll.build())? };
            }
            sleeps = self.received.is_empty() && deadline > Instant::now();
            if sleeps {
                self.set_timer(deadline)?;
            }
        }

        self.enter(self.outstanding + usize::from(sleeps))?;
        self.reap(Some(batch));
        while self.outstanding > 0 {
            self.enter(self.outstanding)?;
            self.reap(Some(batch));
        }
        if let Some((doorbell, _)) = wait.filter(|_| !self.watches_doorbell) {
            doorbell.answer();
        }
        self.is_broken = false;
        Ok(())
    }

    fn request_sends(&mut self, batch: &mut Batch) -> io::Result<()> {
        let count = batch.messages().len();
        let headers = batch.headers(0..count);
        for place in 0..count {
            // An `mmsghdr` starts with its `msghdr`.
            let header = headers.wrapping_add(place).cast::<libc::msghdr>();
            let send = opcode::SendMsg::new(Fd(batch.messages()[place].socket), header);
            // SAFETY: a batch's headers are valid while it is borrowed. A send that may not wait is over by the time that
            // it has been submitted, and after an error this ring is never entered again.
            unsafe { self.push(Request::Send(place), send.flags(libc::MSG_DONTWAIT as u32).build())? };
            self.outstanding += 1;
        }
        Ok(())
    }

    fn request_writes(&mut self) -> io::Result<()> {
        let mut devices = std::mem::take(&mut self.devices);
        let requested = devices.iter_mut().enumerate().try_for_each(|(place, (device, packets))| {
            device.collect(packets);
            packets.iter().try_for_each(|packet| {
                let write = opcode::Write::new(Fd(device.file.as_raw_fd()), packet.as_ptr(), packet.len() as u32);
                self.outstanding += 1;
                // SAFETY: the packets stay as they are until the next exchange, which comes only once every write has
                // completed. They outlive the ring, whose requests `drop` cancels.
                unsafe { self.push(Request::Write(place), write.build()) }
            })
        });
        self.devices = devices;
        requested
    }

    /// A multishot request ends when the buffers run dry, and must then be made again. Returns whether any had to be.
    fn request_receives(&mut self) -> io::Result<bool> {
        let mut has_requested = false;
        for place in 0..self.sockets.len() {
            let (socket, stands) = &mut self.sockets[place];
            if !std::mem::replace(stands, true) {
                let receive = opcode::RecvMsgMulti::new(Fd(*socket), &*self.layout, GROUP).flags(self.receive_flags);
                // SAFETY: the layout and the buffers outlive the request, which `drop` cancels.
                unsafe { self.push(Request::Receive(place), receive.build())? };
                has_requested = true;
            }
        }
        Ok(has_requested)
    }

    fn set_timer(&mut self, deadline: Instant) -> io::Result<()> {
        let Timer { deadline: standing, since_boot, reference } = &mut self.timer;
        **since_boot = (reference.1 + deadline.saturating_duration_since(reference.0)).into();
        let time = &raw const **since_boot;
        let (request, entry) = match standing.replace(deadline) {
            Some(standing) if standing == deadline => return Ok(()),
            Some(_) => {
                self.outstanding += 1;
                let update = opcode::TimeoutUpdate::new(Request::Timer.user_data(), time);
                (Request::MoveTimer, update.flags(TimeoutFlags::ABS).build())
            }
            None => (Request::Timer, opcode::Timeout::new(time).flags(TimeoutFlags::ABS).build()),
        };
        // SAFETY: the time is boxed and outlives the ring. The kernel reads it as the request is submitted.
        unsafe { self.push(request, entry) }
    }

    /// # Safety
    /// Whatever `entry` points to must stay valid for as long as the kernel may use it.
    unsafe fn push(&mut self, request: Request, entry: squeue::Entry) -> io::Result<()> {
        if self.ring.submission().is_full() {
            self.enter(0)?;
        }
        // SAFETY: the caller has promised it.
        unsafe { self.ring.submission().push(&entry.user_data(request.user_data())) }.map_err(io::Error::other)
    }

    /// Submits all that has been pushed, and returns once there are so many `completions` or a signal has come.
    fn enter(&mut self, completions: usize) -> io::Result<()> {
        let queued = self.ring.submission().len() as u32;
        let flags = EnterFlags::GETEVENTS.bits();
        // SAFETY: it is given no argument to read.
        match unsafe { self.ring.submitter().enter::<()>(queued, completions as u32, flags, None) } {
            Err(cause) if cause.kind() != io::ErrorKind::Interrupted => Err(cause),
            _ => Ok(()),
        }
    }

    /// Takes every completion. There is a `batch` whenever sends are outstanding.
    fn reap(&mut self, mut batch: Option<&mut Batch>) {
        for done in self.ring.completion() {
            let error = (done.result() < 0).then(|| -done.result());
            let request = Request::of(done.user_data());
            match request {
                Request::Send(place) => batch.as_mut().expect("it is being sent").messages()[place].error = error,
                Request::Write(place) if error.is_some() => self.devices[place].0.note_refusal(),
                Request::Write(_) | Request::MoveTimer => {}
                Request::Receive(place) => {
                    self.sockets[place].1 = cqueue::more(done.flags());
                    self.received.push_back(done);
                }
                Request::Doorbell => self.watches_doorbell = false,
                Request::Timer => self.timer.deadline = None,
            }
            self.outstanding -=
                usize::from(matches!(request, Request::Send(_) | Request::Write(_) | Request::MoveTimer));
        }
    }

    /// The next message that has been received. If the buffers ran dry, it goes on to read what is still waiting.
    pub fn next_message(&mut self) -> io::Result<Option<Lent>> {
        while self.quota > 0 {
            self.quota -= 1;
            let Some(done) = self.received.pop_front() else {
                if !self.request_receives()? {
                    break;
                }
                self.enter(0)?;
                self.reap(None);
                continue;
            };
            if let Some(id) = cqueue::buffer_select(done.flags()) {
                // SAFETY: this completion says that the kernel has finished with the buffer.
                return Ok(Some(unsafe { self.provided.lend(id, done.result().max(0) as usize) }));
            } else if matches!(-done.result(), libc::EINVAL | libc::EOPNOTSUPP) {
                // The kernel lacks multishot receive. Any other error is a dry ring, or news from the network.
                return Err(io::Error::from_raw_os_error(-done.result()));
            }
        }
        Ok(None)
    }

    pub fn give_back(&mut self, lent: Lent) {
        self.provided.take_back(lent);
    }
}

impl Drop for Uring {
    fn drop(&mut self) {
        // If this fails, the requests still never run: their work is deferred to a call that will not come.
        let _ = self.ring.submitter().register_sync_cancel(None, CancelBuilder::any());
        self.devices.iter().for_each(|(device, _)| device.stop_collecting());
    }
}

/// The time on the clock that io_uring's timeouts go by.
fn since_boot() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes one `timespec`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
