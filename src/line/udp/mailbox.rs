//! Datagrams that pass between the workers of one process, or between two ports of one worker, with no socket.

use std::net::SocketAddr;

use crossbeam::queue::ArrayQueue;

use super::sockets::Doorbell;
use crate::base::error::Result;

struct Letter {
    /// Who sent it to this host, or `None` if it was written here.
    sender: Option<SocketAddr>,
    datagram: Vec<u8>,
}

/// Any worker may post to it, and one takes from it.
pub struct Mailbox {
    letters: ArrayQueue<Letter>,
    /// The buffers of letters that have been read. So it allocates only when more wait than ever have before.
    spare: ArrayQueue<Vec<u8>>,
    pub(super) doorbell: Doorbell,
}

impl Mailbox {
    pub fn new(capacity: usize) -> Result<Self> {
        Ok(Self { letters: ArrayQueue::new(capacity), spare: ArrayQueue::new(capacity), doorbell: Doorbell::new()? })
    }

    /// Posts the datagram that is these `parts` together. Returns whether there was room.
    pub(super) fn post(&self, sender: Option<SocketAddr>, parts: &[&[u8]]) -> bool {
        let mut copy = self.spare.pop().unwrap_or_default();
        copy.clear();
        parts.iter().for_each(|part| copy.extend_from_slice(part));
        self.letters.push(Letter { sender, datagram: copy }).is_ok()
    }

    /// Shows `read` each datagram that is waiting, with its sender.
    pub(super) fn empty(&self, mut read: impl FnMut(Option<SocketAddr>, &[u8])) {
        for _ in 0..self.letters.len() {
            let Some(letter) = self.letters.pop() else { return };
            read(letter.sender, &letter.datagram);
            // With no room for it, there are spares enough.
            let _ = self.spare.push(letter.datagram);
        }
    }
}
