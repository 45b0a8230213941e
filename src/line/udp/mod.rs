//! Lines over UDP. Ports still write to and read from rings; a worker's [`Wire`] carries frames between them.
//!
//! An outgoing ring is emptied into datagrams as soon as it is written. A datagram that comes in is filed in its line's
//! ring by round, and shown to the port when the line's deadline passes. A round that has not come by then is dark.

mod envelope;
mod inbound;
#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod sockets;
#[cfg(all(test, target_os = "linux"))]
mod tests;

use std::net::SocketAddr;
use std::ops::AddAssign;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::envelope::Envelope;
use self::inbound::Inbound;
pub use self::inbound::Source;
use self::sockets::{RouteId, Sockets};
use super::{Rx, Slot};
use crate::base::error::Result;
use crate::base::notes::Notes;
use crate::base::units::{Memory, Round, Time};

/// How datagrams get to and from the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "snake_case")]
pub enum Backend {
    /// io_uring, or plain sockets where the host refuses it
    #[default]
    #[cfg_attr(feature = "cli", value(name = "io_uring", alias = "io-uring"))]
    #[serde(alias = "io-uring")]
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

/// What became of the datagrams. Each that came in is counted once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Datagrams {
    pub sent: u64,
    /// The kernel would not take them, as when a link is down.
    pub unsent: u64,
    pub accepted: u64,
    /// Short, damaged in the header, or for no line from that sender.
    pub malformed: u64,
    pub unknown_sender: u64,
    /// From a peer with another plan, frame size or settings.
    pub mismatched: u64,
    /// For a round whose deadline had passed.
    pub stale: u64,
    /// For a round too far in the future.
    pub early: u64,
    pub duplicate: u64,
}

impl AddAssign for Datagrams {
    fn add_assign(&mut self, other: Self) {
        self.sent += other.sent;
        self.unsent += other.unsent;
        self.accepted += other.accepted;
        self.malformed += other.malformed;
        self.unknown_sender += other.unknown_sender;
        self.mismatched += other.mismatched;
        self.stale += other.stale;
        self.early += other.early;
        self.duplicate += other.duplicate;
    }
}

/// One worker's sockets, and the lines that go through them. Lines are kept by their tree's position.
pub struct Wire {
    sockets: Sockets,
    envelope: [u8; Envelope::LEN],
    outbound: Vec<Vec<Outbound>>,
    inbound: Inbound,
    counts: Datagrams,
}

struct Outbound {
    /// Faults act as frames leave this ring, so a cut stops real datagrams.
    frames: Rx,
    route: RouteId,
    /// A frame that a fault delays beyond this is not sent.
    due: Time,
    next: Round,
    leaving: Vec<Slot>,
}

impl Wire {
    /// Listens on each of `addresses` and nowhere else.
    pub fn bind(addresses: &[SocketAddr], envelope: Envelope, notes: Notes) -> Result<Self> {
        Ok(Self {
            sockets: Sockets::bind(addresses, notes.clone())?,
            envelope: envelope.bytes(),
            outbound: Vec::new(),
            inbound: Inbound::new(envelope, notes),
            counts: Datagrams::default(),
        })
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.sockets.addresses()
    }

    /// Refuses frames of `frame_len` that the path between these addresses cannot carry whole.
    pub fn check_path(&self, ends: [SocketAddr; 2], frame_len: usize) -> Result<()> {
        let payload = self.inbound.envelope.frame_bytes as usize;
        sockets::check_path(ends, Envelope::LEN + frame_len, payload)
    }

    /// Warns if the kernel cannot keep this `backlog` for each socket while the worker is stalled.
    pub fn expect_backlog(&self, backlog: Memory) {
        self.sockets.expect_backlog(backlog);
    }

    /// Sends what comes out of `frames`, from `first` on, between these addresses.
    pub fn carry_out(&mut self, tree: usize, ends: [SocketAddr; 2], frames: Rx, first: Round, due: Time) {
        let route = self.sockets.route(ends, self.inbound.envelope.frame_bytes as usize);
        self.outbound.resize_with(self.outbound.len().max(tree + 1), Vec::new);
        self.outbound[tree].push(Outbound { frames, route, due, next: first, leaving: Vec::with_capacity(256) });
    }

    pub fn carry_in(&mut self, tree: usize, source: Source) {
        self.inbound.add(tree, source);
    }

    /// Takes up its `backend`. From here to [`Wire::stop`] it must stay on the calling thread.
    pub fn start(&mut self, backend: Backend) {
        self.inbound.touch();
        self.sockets.start(backend);
    }

    /// Files all that has come, and shows the ports of `tree` every round whose deadline is no later than `now`.
    pub fn receive(&mut self, tree: usize, now: Time) {
        self.sockets.receive(&mut |sender, datagram| self.inbound.file(sender, datagram, &mut self.counts));
        self.inbound.expire(tree, now);
    }

    /// Sends all that the ports of `tree` have written.
    pub fn send(&mut self, tree: usize) {
        let Some(lines) = self.outbound.get_mut(tree) else { return };
        for line in lines.iter_mut() {
            let horizon = line.frames.horizon();
            for round in std::mem::replace(&mut line.next, horizon).until(horizon) {
                let arrival = line.frames.receive(round).filter(|arrival| arrival.age <= line.due);
                line.leaving.extend(arrival.iter().flat_map(|arrival| (0..arrival.copies).map(|_| arrival.slot)));
            }
        }
        let frames =
            lines.iter().flat_map(|line| line.leaving.iter().map(|&slot| (line.route, line.frames.frame(slot))));
        self.sockets.send(&self.envelope, frames, &mut self.counts);
        for line in lines {
            line.leaving.clear();
            line.frames.release(line.next);
        }
    }

    /// The back end that it ended on, and its counts.
    pub fn stop(mut self) -> (Backend, Datagrams) {
        (self.sockets.stop(), self.counts)
    }
}
