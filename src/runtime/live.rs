//! What a run tells while it is running: its workers' notes, and the condition of each end of a node.

use std::sync::Arc;

use crossbeam::atomic::AtomicCell;
use crossbeam::channel::{self, Receiver, Sender};

use crate::base::notes::Notes;
use crate::base::units::Time;
use crate::client::{Inlet, Queue};

/// An end is overloaded while it sheds more than one round in this many. One hiccup of its host sheds fewer.
const OVERLOAD_PARTS: u64 = 5;

/// An end's counts of rounds. Its worker alone writes them, and never waits for a reader.
#[derive(Default)]
pub struct LiveCounts {
    pub delivered: AtomicCell<u64>,
    pub recovered: AtomicCell<u64>,
    pub lost: AtomicCell<u64>,
    pub unprotected: AtomicCell<u64>,
    /// Of the flow that it sends.
    pub sent: AtomicCell<u64>,
    pub held_back: AtomicCell<u64>,
}

/// Holds an inlet's packets back until its end has heard from its peer, and counts their times from then.
pub struct OnceUp<I> {
    pub inlet: I,
    pub counts: Arc<LiveCounts>,
    pub since: Option<Time>,
}

impl<I: Inlet> Inlet for OnceUp<I> {
    fn refill(&mut self, now: Time, queue: &mut Queue) {
        if self.counts.delivered.load() > 0 {
            self.inlet.refill(now - *self.since.get_or_insert(now), queue);
        }
    }

    fn next_due(&self) -> Time {
        self.since.map_or(Time::NEVER, |since| since + self.inlet.next_due())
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
    Overloaded,
    Up,
}

impl Condition {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Down => "down: frames are being lost",
            Self::Recovering => "recovering: the primary is dark, and its frames are decoded from the parity",
            Self::Unprotected => "unprotected: the protection path is broken",
            Self::Overloaded => "overloaded: a host cannot keep up with --rate, so rounds are being shed",
            Self::Up => "up",
        }
    }
}

/// An end's counts at one moment.
#[derive(Clone, Copy, Default)]
struct Snapshot {
    delivered: u64,
    recovered: u64,
    lost: u64,
    unprotected: u64,
    sent: u64,
    held_back: u64,
}

struct WatchedEnd {
    name: String,
    counts: Arc<LiveCounts>,
    last_seen: Snapshot,
    condition: Option<Condition>,
}

impl WatchedEnd {
    /// The worst that has befallen it since the last look, or `None` if no round has been settled.
    fn look(&mut self) -> Option<Condition> {
        let before = self.last_seen;
        let now = Snapshot {
            lost: self.counts.lost.load(),
            recovered: self.counts.recovered.load(),
            unprotected: self.counts.unprotected.load(),
            delivered: self.counts.delivered.load(),
            sent: self.counts.sent.load(),
            held_back: self.counts.held_back.load(),
        };
        self.last_seen = now;
        if now.lost > before.lost {
            Some(Condition::Down)
        } else if now.recovered > before.recovered {
            Some(Condition::Recovering)
        } else if now.unprotected > before.unprotected {
            Some(Condition::Unprotected)
        } else if (now.held_back - before.held_back) * OVERLOAD_PARTS > now.sent - before.sent {
            Some(Condition::Overloaded)
        } else {
            (now.delivered > before.delivered).then_some(Condition::Up)
        }
    }
}

pub struct Live {
    channel: (Sender<String>, Receiver<String>),
    /// Each note so far, once.
    pub heard: Vec<String>,
    ends: Vec<WatchedEnd>,
}

impl Live {
    pub fn new() -> Self {
        Self { channel: channel::unbounded(), heard: Vec::new(), ends: Vec::new() }
    }

    pub fn notes(&self) -> Notes {
        Notes(self.channel.0.clone())
    }

    /// Starts to watch the end of this `name`, which is to keep the counts returned.
    pub fn watch(&mut self, name: String) -> Arc<LiveCounts> {
        let counts = Arc::<LiveCounts>::default();
        self.ends.push(WatchedEnd { name, counts: counts.clone(), last_seen: Snapshot::default(), condition: None });
        counts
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
        self.ends.iter_mut().filter_map(|end| {
            let condition = end.look().filter(|&condition| end.condition != Some(condition))?;
            end.condition = Some(condition);
            Some((end.name.as_str(), condition))
        })
    }
}
