//! Where a datagram goes: into its line's ring by round, or into a count. Nothing that a sender writes takes memory.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::{Datagrams, Envelope, Notes};
use crate::base::error::printable;
use crate::base::units::{Period, Round, Time};
use crate::frame::{self, Address};
use crate::line::Tx;

/// A line that comes in over a socket.
pub struct Source {
    pub number: u32,
    pub sender: SocketAddr,
    /// The sender's node, for notes.
    pub name: String,
    pub ring: Tx,
    pub period: Period,
    /// Its deadline after the start of each round.
    pub due: Time,
}

struct Line {
    source: Source,
    /// The round that each slot was last filled with.
    filled: Box<[Option<Round>]>,
    /// Datagrams in a row that were stale or early.
    mistimed: u64,
}

struct Peer {
    name: String,
    told_of_mismatch: bool,
    told_of_clock: bool,
}

pub struct Inbound {
    pub envelope: Envelope,
    trees: Vec<Vec<Line>>,
    /// Where each line is in `trees`, by its number.
    places: BTreeMap<u32, (usize, usize)>,
    peers: BTreeMap<SocketAddr, Peer>,
    notes: Notes,
}

impl Inbound {
    /// How long a peer's frames must all be mistimed before its clock is blamed.
    const PATIENCE: Time = Time::from_secs(1);

    pub fn new(envelope: Envelope, notes: Notes) -> Self {
        Self { envelope, trees: Vec::new(), places: BTreeMap::new(), peers: BTreeMap::new(), notes }
    }

    pub fn add(&mut self, tree: usize, source: Source) {
        self.trees.resize_with(self.trees.len().max(tree + 1), Vec::new);
        self.places.insert(source.number, (tree, self.trees[tree].len()));
        let name = format!("node {} at {}", printable(&source.name), source.sender);
        self.peers.entry(source.sender).or_insert(Peer { name, told_of_mismatch: false, told_of_clock: false });
        self.trees[tree].push(Line { filled: vec![None; source.ring.slots() as usize].into(), source, mistimed: 0 });
    }

    pub fn touch(&mut self) {
        self.trees.iter_mut().flatten().for_each(|line| line.source.ring.touch());
    }

    pub fn file(&mut self, sender: Option<SocketAddr>, datagram: &[u8], counts: &mut Datagrams) {
        let Some(peer) = sender.and_then(|sender| self.peers.get_mut(&sender)) else {
            return counts.unknown_sender += 1;
        };
        let Some((envelope, frame)) = Envelope::open(datagram) else { return counts.malformed += 1 };
        let Some(Address { line, round }) = frame::address_of(frame) else { return counts.malformed += 1 };
        if envelope != self.envelope {
            if !std::mem::replace(&mut peer.told_of_mismatch, true) {
                self.notes.say(format!(
                    "{} {}, so its frames are dropped",
                    peer.name,
                    self.envelope.difference(envelope)
                ));
            }
            return counts.mismatched += 1;
        }
        let line = self.places.get(&line.0).map(|&(tree, place)| &mut self.trees[tree][place]);
        let fits = |line: &&mut Line| Some(line.source.sender) == sender && line.source.ring.frame_len() == frame.len();
        let Some(Line { source, filled, mistimed }) = line.filter(fits) else { return counts.malformed += 1 };

        let window = source.ring.next()..source.ring.room();
        if !window.contains(&round) {
            let (count, how) =
                if round < window.start { (&mut counts.stale, "late") } else { (&mut counts.early, "early") };
            *count += 1;
            *mistimed += 1;
            if source.period * *mistimed > Self::PATIENCE + source.due
                && !std::mem::replace(&mut peer.told_of_clock, true)
            {
                self.notes.say(format!(
                    "frames from {} keep coming too {how}: a host has stalled, or the clocks differ by more than --clock-offset",
                    peer.name
                ));
            }
        } else if filled[(round.0 % filled.len() as u64) as usize].replace(round) == Some(round) {
            counts.duplicate += 1;
        } else {
            source.ring.ahead(round).copy_from_slice(frame);
            *mistimed = 0;
            counts.accepted += 1;
        }
    }

    pub fn expire(&mut self, tree: usize, now: Time) {
        let lines = self.trees.get_mut(tree).into_iter().flatten();
        for Line { source: Source { ring, period, due, .. }, filled, .. } in lines.filter(|line| line.source.due <= now)
        {
            for round in ring.next().until(period.first_after(now - *due).min(ring.room())) {
                let frame = ring.append();
                if filled[(round.0 % filled.len() as u64) as usize] != Some(round) {
                    frame::darken(frame);
                }
            }
            ring.publish();
        }
    }
}
