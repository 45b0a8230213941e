//! What has come to this host, and is waiting out the delay of its line's fibre.

use std::collections::VecDeque;

use crate::base::arena::Arena;
use crate::base::units::{Round, Time};
use crate::frame::{Address, IdleRun, Layout, LineNumber, Part, Run, Slots};
use crate::port::switch::MessageBytes;

/// It grows to at most this many times the frames that its port can have open.
const MOST_WINDOWS: usize = 8;

/// What comes out of a fibre.
#[derive(Clone, Copy, Debug)]
pub enum Landed<'a> {
    Run(Run<'a>, Part),
    /// A switch's message, or with none just light.
    Signal(Option<MessageBytes>),
}

#[derive(Clone, Copy)]
enum Load {
    /// They lie in the slots.
    Frames {
        first: Round,
        count: usize,
        part: Part,
    },
    Idle(IdleRun, Part),
    Signal(Option<MessageBytes>),
}

/// A queue in which frames lie whole and side by side, so that those of consecutive rounds reach the port as one burst.
pub struct InFlight {
    line: LineNumber,
    layout: Layout,
    slots: Slots,
    most_slots: usize,
    /// The slot of the first frame, and how many frames there are.
    head: usize,
    frames: usize,
    /// Each with the time at which it lands, in that order.
    loads: VecDeque<(Load, Time)>,
}

impl InFlight {
    /// Takes so many `slots` from the `arena`. It allocates only when more waits than ever has before, as after a stall.
    /// Its port has up to a `window` of rounds open.
    pub fn new(line: LineNumber, layout: Layout, slots: usize, window: usize, arena: &mut Arena) -> Self {
        let most_slots = slots.max(window) * MOST_WINDOWS;
        let slots = Slots::new(arena, layout, slots);
        Self { line, layout, slots, most_slots, head: 0, frames: 0, loads: VecDeque::with_capacity(4) }
    }

    /// When a frame that `came` to this host comes out of a fibre with this `delay`. Its `deadline` has the delay in it,
    /// so what is here by then is in time.
    ///
    /// After a stall, a large tree sends dozens of corrections to each round at once. A fibre that they have crowded lets
    /// them out with no delay, since they are late already and would otherwise be lost.
    pub fn landing(&self, came: Time, delay: Time, deadline: Time) -> Time {
        if self.frames.max(self.loads.len()) >= self.most_slots / 4 {
            came
        } else if came <= deadline {
            deadline.min(came + delay)
        } else {
            came + delay
        }
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Adds the `frames` of the rounds from `first`, which land at the time `lands`, as far as there is room. It puts
    /// back the zeros that they may lack, and shows each `whole` frame. Returns how many it took.
    #[inline]
    pub fn push_frames<'a>(
        &mut self,
        frames: impl Iterator<Item = &'a [u8]>,
        first: Round,
        part: Part,
        lands: Time,
        mut whole: impl FnMut(&[u8]),
    ) -> usize {
        let mut count = 0;
        for frame in frames {
            if self.loads.len() == self.most_slots || (self.frames == self.slots.len() && self.grow().is_none()) {
                break;
            }
            let slot = self.head + self.frames;
            let slot = self.slots.frame_mut(if slot < self.slots.len() { slot } else { slot - self.slots.len() });
            slot[..frame.len()].copy_from_slice(frame);
            if frame.len() < slot.len() {
                slot[frame.len()..].fill(0);
            }
            whole(slot);
            self.frames += 1;
            count += 1;
        }
        if count > 0 {
            self.push(Load::Frames { first, count, part }, lands);
        }
        count
    }

    /// `None` if there is no room.
    pub fn push_idle(&mut self, run: IdleRun, part: Part, lands: Time) -> Option<()> {
        self.push(Load::Idle(run, part), lands)
    }

    /// `None` if there is no room.
    pub fn push_signal(&mut self, message: Option<MessageBytes>, lands: Time) -> Option<()> {
        self.push(Load::Signal(message), lands)
    }

    /// A fibre keeps its order, so whatever is ahead of `load` lands no later.
    fn push(&mut self, load: Load, lands: Time) -> Option<()> {
        if self.loads.len() == self.most_slots {
            return None;
        }
        for (_, ahead) in self.loads.iter_mut().rev().take_while(|(_, ahead)| *ahead > lands) {
            *ahead = lands;
        }
        self.loads.push_back((load, lands));
        Some(())
    }

    #[cold]
    fn grow(&mut self) -> Option<()> {
        let len = Some(2 * self.slots.len()).filter(|&len| len <= self.most_slots)?;
        let mut arena = Arena::on_small_pages(self.layout.memory(len as u64)).ok()?;
        let mut slots = Slots::new(&mut arena, self.layout, len);
        for place in 0..self.frames {
            slots.frame_mut(place).copy_from_slice(self.slots.frame((self.head + place) % self.slots.len()));
        }
        (self.slots, self.head) = (slots, 0);
        Some(())
    }

    pub fn is_empty(&self) -> bool {
        self.loads.is_empty()
    }

    pub fn next_landing(&self) -> Time {
        self.loads.front().map_or(Time::NEVER, |&(_, lands)| lands)
    }

    /// The first thing that has landed by `now`. Of frames, that is as many as are the same part of consecutive rounds.
    pub fn landed(&self, now: Time) -> Option<Landed<'_>> {
        let mut landed = self.loads.iter().take_while(|&&(_, lands)| lands <= now).map(|&(load, _)| load);
        let (first, mut count, part) = match landed.next()? {
            Load::Frames { first, count, part } => (first, count, part),
            Load::Idle(run, part) => return Some(Landed::Run(Run::Idle(run), part)),
            Load::Signal(message) => return Some(Landed::Signal(message)),
        };
        let burst = self.slots.burst(self.head, Address { line: self.line, round: first }, self.frames);
        while count < burst.count()
            && let Some(Load::Frames { first: next, count: more, part: its_part }) = landed.next()
            && (next, its_part) == (first.after(count), part)
        {
            count += more;
        }
        Some(Landed::Run(Run::Frames(burst.take(count)), part))
    }

    /// Forgets the first so many `rounds` of what has [landed](Self::landed), or a signal. Returns how many datagrams
    /// have thereby been used up.
    pub fn pop(&mut self, mut rounds: usize) -> u64 {
        let mut datagrams = 0;
        while rounds > 0 {
            let (load, _) = self.loads.front_mut().expect("it has landed");
            let (first, count) = match load {
                Load::Frames { first, count, .. } => (first, count),
                Load::Idle(IdleRun { start, rounds, .. }, _) => (&mut start.round, rounds),
                Load::Signal(_) => (&mut Round(0), &mut 1),
            };
            let popped = rounds.min(*count);
            (*first, *count, rounds) = (first.after(popped), *count - popped, rounds - popped);
            let is_used_up = *count == 0;
            if let Load::Frames { .. } = load {
                self.frames -= popped;
                // Starting afresh whenever it is empty keeps the same few slots in cache.
                self.head = if self.frames == 0 { 0 } else { (self.head + popped) % self.slots.len() };
                datagrams += popped as u64;
            } else {
                datagrams += u64::from(is_used_up);
            }
            if is_used_up {
                self.loads.pop_front();
            }
        }
        datagrams
    }

    pub fn touch(&mut self) {
        self.slots.touch();
    }
}
