//! The frames that have come to this host, and are waiting out the delay of their line's fibre.

use std::collections::VecDeque;

use crate::base::arena::Arena;
use crate::base::units::{Round, Time};
use crate::frame::{Address, Burst, Layout, LineNumber, Part, Slots};

/// It grows to at most this many times the frames that its port can have open.
const MOST_WINDOWS: usize = 8;

#[derive(Clone, Copy)]
struct Entry {
    round: Round,
    part: Part,
    lands: Time,
}

/// A queue of whole frames, side by side, so that those of consecutive rounds reach the port as one burst.
pub struct InFlight {
    line: LineNumber,
    layout: Layout,
    slots: Slots,
    most_slots: usize,
    /// In the order of their slots from `head` on, which is also the order in which they land.
    entries: VecDeque<Entry>,
    head: usize,
}

impl InFlight {
    /// Takes so many `slots` from the `arena`. It allocates only when more frames wait than ever have before, as after
    /// a stall. Its port has up to a `window` of rounds open.
    pub fn new(line: LineNumber, layout: Layout, slots: usize, window: usize, arena: &mut Arena) -> Self {
        let most_slots = slots.max(window) * MOST_WINDOWS;
        let entries = VecDeque::with_capacity(slots);
        Self { line, layout, slots: Slots::new(arena, layout, slots), most_slots, entries, head: 0 }
    }

    /// When a frame that `came` to this host comes out of a fibre with this `delay`. Its `deadline` has the delay in it,
    /// so what is here by then is in time.
    ///
    /// After a stall, a large tree sends dozens of corrections to each round at once. A fibre that they have crowded lets
    /// them out with no delay, since they are late already and would otherwise be lost.
    pub fn landing(&self, came: Time, delay: Time, deadline: Time) -> Time {
        if self.entries.len() >= self.most_slots / 4 {
            came
        } else if came <= deadline {
            deadline.min(came + delay)
        } else {
            came + delay
        }
    }

    pub fn frame_len(&self) -> usize {
        self.layout.frame_len()
    }

    /// Adds a `frame` that `lands` at that time, and puts back the zeros that it may lack. A fibre keeps its order, so
    /// any frame ahead of it lands no later. Returns the whole frame, or `None` if there is no room.
    pub fn push(&mut self, frame: &[u8], round: Round, part: Part, lands: Time) -> Option<&[u8]> {
        if self.entries.len() == self.slots.len() {
            self.grow()?;
        }
        for ahead in self.entries.iter_mut().rev().take_while(|ahead| ahead.lands > lands) {
            ahead.lands = lands;
        }
        let whole = self.slots.frame_mut((self.head + self.entries.len()) % self.slots.len());
        let (sent, zeros) = whole.split_at_mut(frame.len());
        sent.copy_from_slice(frame);
        zeros.fill(0);
        self.entries.push_back(Entry { round, part, lands });
        Some(whole)
    }

    #[cold]
    fn grow(&mut self) -> Option<()> {
        let len = Some(2 * self.slots.len()).filter(|&len| len <= self.most_slots)?;
        let mut arena = Arena::on_small_pages(self.layout.memory(len as u64)).ok()?;
        let mut slots = Slots::new(&mut arena, self.layout, len);
        for place in 0..self.entries.len() {
            slots.frame_mut(place).copy_from_slice(self.slots.frame((self.head + place) % self.slots.len()));
        }
        (self.slots, self.head) = (slots, 0);
        Some(())
    }

    pub fn next_landing(&self) -> Time {
        self.entries.front().map_or(Time::NEVER, |entry| entry.lands)
    }

    /// The first frames that have landed by `now`, as many as are the same part of consecutive rounds.
    pub fn landed(&self, now: Time) -> Option<(Burst<'_>, Part)> {
        let first = self.entries.front().filter(|entry| entry.lands <= now)?;
        let burst = self.slots.burst(self.head, Address { line: self.line, round: first.round }, self.entries.len());
        let follows =
            |&(entry, round): &(&Entry, Round)| entry.round == round && entry.part == first.part && entry.lands <= now;
        let count = self.entries.iter().zip(first.round.until(burst.end())).take_while(follows).count();
        // The last round that there is has no round after it to end a burst.
        Some((burst.take(count.max(1)), first.part))
    }

    /// Forgets its first so many `frames`.
    pub fn pop(&mut self, frames: usize) {
        self.entries.drain(..frames);
        // Starting afresh whenever it is empty keeps the same few slots in cache.
        self.head = if self.entries.is_empty() { 0 } else { (self.head + frames) % self.slots.len() };
    }

    pub fn touch(&mut self) {
        self.slots.touch();
    }
}
