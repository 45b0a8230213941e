//! What a run tells while it is running: its wires' notes, and a lamp for each end of a node.

use std::sync::Arc;

use crossbeam::atomic::AtomicCell;
use crossbeam::channel::{self, Receiver, Sender};

use crate::base::notes::Notes;
use crate::base::units::Time;
use crate::client::{Inlet, Queue};

/// An end's counts of rounds. Its worker alone writes them, and never waits for a reader.
#[derive(Default)]
pub struct Lamp {
    pub delivered: AtomicCell<u64>,
    pub recovered: AtomicCell<u64>,
    pub lost: AtomicCell<u64>,
    pub unprotected: AtomicCell<u64>,
}

/// Holds an inlet's packets back until its end has heard from its peer, and counts their times from then.
pub struct OnceUp<I> {
    pub inlet: I,
    pub lamp: Arc<Lamp>,
    pub since: Option<Time>,
}

impl<I: Inlet> Inlet for OnceUp<I> {
    fn refill(&mut self, now: Time, queue: &mut Queue) {
        if self.lamp.delivered.load() > 0 {
            self.inlet.refill(now - *self.since.get_or_insert(now), queue);
        }
    }

    fn left(&self) -> u64 {
        self.inlet.left()
    }
}

/// The worst that befell an end over a stretch of time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Down,
    Recovering,
    Unprotected,
    Up,
}

impl Condition {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Down => "down: frames are being lost",
            Self::Recovering => "recovering: the primary is dark, and its frames are decoded from the parity",
            Self::Unprotected => "unprotected: the protection path is broken",
            Self::Up => "up",
        }
    }
}

struct Watched {
    end: String,
    lamp: Arc<Lamp>,
    counts: [u64; 4],
    condition: Option<Condition>,
}

pub struct Live {
    channel: (Sender<String>, Receiver<String>),
    /// Each note so far, once.
    pub heard: Vec<String>,
    ends: Vec<Watched>,
}

impl Live {
    pub fn new() -> Self {
        Self { channel: channel::unbounded(), heard: Vec::new(), ends: Vec::new() }
    }

    pub fn notes(&self) -> Notes {
        Notes(self.channel.0.clone())
    }

    pub fn lamp(&mut self, end: String) -> Arc<Lamp> {
        let lamp = Arc::<Lamp>::default();
        self.ends.push(Watched { end, lamp: lamp.clone(), counts: [0; 4], condition: None });
        lamp
    }

    /// The notes that are new since it was last asked.
    pub fn fresh_notes(&mut self) -> &[String] {
        let known = self.heard.len();
        for note in self.channel.1.try_iter() {
            if !self.heard.contains(&note) {
                self.heard.push(note);
            }
        }
        &self.heard[known..]
    }

    /// The ends whose condition has changed since it was last asked.
    pub fn changes(&mut self) -> impl Iterator<Item = (&str, Condition)> {
        self.ends.iter_mut().filter_map(|Watched { end, lamp, counts, condition }| {
            let now = [&lamp.lost, &lamp.recovered, &lamp.unprotected, &lamp.delivered].map(AtomicCell::load);
            let before = std::mem::replace(counts, now);
            let gravest = (0..now.len()).find(|&count| now[count] > before[count])?;
            let new = [Condition::Down, Condition::Recovering, Condition::Unprotected, Condition::Up][gravest];
            (condition.replace(new) != Some(new)).then_some((end.as_str(), new))
        })
    }
}
