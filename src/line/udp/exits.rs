//! The ways out of a worker: its sockets, and the mailboxes of the workers beside it.

use std::sync::Arc;

use super::envelope::{Envelope, Kind};
use super::sockets::{RouteId, Sockets};
use super::{Datagrams, Mailbox, Shared};

#[derive(Clone, Copy)]
pub enum Way {
    Socket(RouteId),
    /// To the mailbox of this worker.
    Mailbox(usize),
}

pub struct Exits {
    envelope: Envelope,
    pub sockets: Sockets,
    pub counts: Datagrams,
    pub worker: usize,
    pub mailboxes: Arc<[Mailbox]>,
    /// The other workers that have been posted something, and not yet woken.
    to_wake: Vec<usize>,
    pub sent_to_itself: bool,
}

impl Exits {
    pub fn new(shared: &Shared, worker: usize) -> Self {
        Self {
            envelope: shared.envelope,
            sockets: Sockets::new(shared.notes.clone()),
            counts: Datagrams::default(),
            worker,
            mailboxes: shared.mailboxes.clone(),
            to_wake: Vec::with_capacity(shared.mailboxes.len()),
            sent_to_itself: false,
        }
    }

    pub fn payload(&self) -> usize {
        self.envelope.frame_bytes as usize
    }

    /// Sets a datagram of this `kind` on its `way`. Of its `contents`, all but the first `needed` bytes may be left off.
    pub fn put(&mut self, way: Way, kind: Kind, contents: &[u8], needed: usize) {
        self.put_each(way, kind, [(contents, needed)].into_iter());
    }

    pub fn put_whole(&mut self, way: Way, kind: Kind, contents: &[u8]) {
        self.put(way, kind, contents, contents.len());
    }

    /// As [`Exits::put_whole`], for several datagrams.
    #[inline]
    pub fn put_all<'a>(&mut self, way: Way, kind: Kind, all_contents: impl Iterator<Item = &'a [u8]>) {
        self.put_each(way, kind, all_contents.map(|contents| (contents, contents.len())));
    }

    #[inline]
    fn put_each<'a>(&mut self, way: Way, kind: Kind, datagrams: impl Iterator<Item = (&'a [u8], usize)>) {
        let envelope = self.envelope.bytes(kind);
        let is_correction = matches!(kind, Kind::Frame(part) | Kind::Idle(part) if part.0 > 0);
        for (contents, needed) in datagrams {
            match way {
                Way::Socket(route) => {
                    self.counts.corrections_sent += u64::from(is_correction);
                    self.sockets.push(route, &envelope, contents, contents.len() - needed, &mut self.counts);
                }
                Way::Mailbox(worker) => self.post(worker, &[&envelope, &contents[..needed]]),
            }
        }
    }

    fn post(&mut self, worker: usize, parts: &[&[u8]]) {
        self.counts.overflow += u64::from(!self.mailboxes[worker].post(None, parts));
        self.sent_to_itself |= worker == self.worker;
        if worker != self.worker && !self.to_wake.contains(&worker) {
            self.to_wake.push(worker);
        }
    }

    /// Wakes the other workers that have been posted something.
    pub fn ring_doorbells(&mut self) {
        for worker in self.to_wake.drain(..) {
            self.mailboxes[worker].doorbell.ring();
        }
    }
}
