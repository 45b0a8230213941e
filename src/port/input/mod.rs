//! One input of a port: it files what comes by round, counts what is amiss, and knows what has been verified.
//!
//! Frames from a [`ring`] are verified by the pass that uses them. Those from a [`socket`] are verified as they are
//! copied in, since a damaged correction must not spoil the sum that it would join.

mod margins;
mod ring;
mod silence;
mod socket;
mod verified;
mod window;

use std::ops::Range;

use oxcard_kernels::Kernel;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::margins::Margins;
pub use self::ring::RingInput;
pub use self::silence::Silence;
use self::socket::SocketInput;
pub use self::verified::{Sender, Verified};
use self::window::{State, Window};
use super::store::{Content, RoundStore};
use super::{Arrival, Now, Offered, Settings};
use crate::base::arena::Arena;
use crate::base::units::{Period, Round, Skew, Time};
use crate::frame::{Address, Burst, Frame, Layout, LineNumber, Marks, Part, Run, room_in_burst};
use crate::plan::{PortIndex, Tree};

/// What one input has seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct InputCounts {
    /// Rounds that passed with no usable frame, for whatever reason.
    pub missing: u64,
    /// Frames that failed a CRC or a check.
    pub damaged: u64,
    /// Frames that came after their deadline.
    pub late: u64,
    /// Second copies of a frame.
    pub duplicates: u64,
    /// Frames that came after one of a later round.
    pub reordered: u64,
    /// Frames of another line, or of a round beyond the window.
    pub strays: u64,
}

/// Why an input did not keep a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Damaged,
    /// It has a number that no correction on its line can have.
    Malformed,
    /// Its round's last deadline has passed.
    Stale,
    /// It is of another line, or its round is more than an allowance in the future.
    Stray,
    Duplicate,
    /// Its sender is only running on for longer than this port.
    AfterTheEnd,
}

/// What an input has of some rounds in a row.
#[derive(Clone, Copy)]
pub enum Held<'a> {
    Nothing,
    Unverified(Burst<'a>),
    /// It came too late to be coded, but is in time for the client. It has not been verified.
    Late(Burst<'a>),
    Verified(Verified<'a>),
}

impl<'a> Held<'a> {
    /// The frames, if they came in time to be coded.
    #[inline(always)]
    pub fn in_time(self) -> Option<Burst<'a>> {
        match self {
            Self::Nothing | Self::Late(_) => None,
            Self::Unverified(burst) => Some(burst),
            Self::Verified(verified) => Some(verified.burst()),
        }
    }
}

enum Source {
    Ring(RingInput),
    Socket(Box<SocketInput>),
}

pub struct Input<const W: usize> {
    line: LineNumber,
    layout: Layout,
    source: Source,
    /// What a ring has brought of each round.
    window: Window,
    /// The first round that the port still needs, and how many from there the window holds.
    oldest: Round,
    depth: usize,
    kernel: &'static dyn Kernel,
    /// Whose symbols it carries, if it is a primary.
    sender: Option<Sender<W>>,
    /// If it is a primary that a sum feeds, the marks of a sum that is whole. One with others counts as missing.
    whole_sum: Option<Marks<W>>,
    period: Period,
    /// The ages by which a frame in a ring must come to be coded, and to be of any use.
    due: Time,
    deadline: Time,
    /// The round of the frame that has come last so far, and when that came.
    latest: (Round, Time),
    counts: InputCounts,
    margins: Margins,
}

impl<const W: usize> Input<W> {
    /// The inputs of `port`, which `rings` feed unless the lines are sockets. An end says who its `peer` is.
    pub fn all_of(
        tree: &Tree,
        port: PortIndex,
        settings: &Settings,
        rings: Vec<RingInput>,
        arena: &mut Arena,
        peer: Option<Sender<W>>,
    ) -> Box<[Self]> {
        let mut rings = rings.into_iter();
        let input = |line| {
            let line = &tree.lines[line];
            let source = match settings.sockets {
                Some(timers) => Source::Socket(Box::new(SocketInput::new(tree, line, settings, timers, arena))),
                None => Source::Ring(rings.next().expect("each input has a ring")),
            };
            let (depth, window) = match &source {
                Source::Ring(ring) => (ring.slots(), Window::new(ring.slots())),
                Source::Socket(_) => (settings.window(tree, port), Window::new(0)),
            };
            let (due, deadline) = tree.deadlines(line);
            Self {
                line: LineNumber(line.number),
                layout: settings.layout(tree),
                source,
                window,
                oldest: settings.first_round,
                depth,
                kernel: settings.kernel,
                sender: peer.filter(|_| line.is_primary),
                whole_sum: peer.filter(|_| line.is_primary && !tree.is_native(line)).map(|peer| peer.marks),
                period: settings.period(),
                due,
                deadline,
                latest: Default::default(),
                counts: InputCounts::default(),
                margins: Margins::new(settings),
            }
        };
        tree.inputs(port).into_iter().map(input).collect()
    }

    /// Takes in the first frames of `arrival`, as many as share a fate.
    #[inline(always)]
    pub fn offer(&mut self, arrival: Arrival, now: &Now) -> Offered {
        let (frames, result) = match arrival {
            Arrival::InRing { rounds, age } => self.offer_in_ring(rounds, age),
            Arrival::Datagrams { run, part } => self.offer_datagrams(*run, part, now),
        };
        match result {
            Err(Refusal::Damaged) => self.counts.damaged += frames as u64,
            Err(Refusal::Stale) => self.counts.late += frames as u64,
            Err(Refusal::Stray) => self.counts.strays += frames as u64,
            Err(Refusal::Duplicate) => self.counts.duplicates += frames as u64,
            Ok(()) | Err(Refusal::Malformed | Refusal::AfterTheEnd) => {}
        }
        Offered { frames, result }
    }

    /// Only the first header is read here. The others are checked along with the payloads.
    #[inline(always)]
    fn offer_in_ring(&mut self, rounds: Range<Round>, age: Time) -> (usize, Result<(), Refusal>) {
        let first = rounds.start;
        let (layout, whole_sum, start) = (self.layout, self.whole_sum, Address { line: self.line, round: first });
        let ring = self.ring();
        let (slots, count) = ring.stretch(first, first.frames_to(rounds.end));
        let burst = Burst::new(slots, layout, start, count);
        let (frames, is_whole) = whole_sum.map_or((burst.count(), true), |whole| first_run(burst, whole));
        let address = Frame::<W>::parse(burst.frame::<W>(0).bytes()).map(Frame::address);
        if address != Some(start) {
            ring.note_damage(first);
            return (1, Err(if address.is_some() { Refusal::Stray } else { Refusal::Damaged }));
        }
        self.note_order(first, frames, self.period.start_of(first) + age, self.period.length());
        self.margins.note(first..first.after(frames), Skew::between(age, self.due));
        if age > self.deadline {
            return (frames, Err(Refusal::Stale));
        }
        if !is_whole {
            return (frames, Ok(()));
        }
        // A ring keeps its order, so only a lone frame can come twice.
        if self.window.state(first) != State::Missing {
            return (1, Err(Refusal::Duplicate));
        }
        if age <= self.due {
            self.window.set(first, frames, State::Unverified);
        } else {
            self.window.set(first, frames, State::Late);
        }
        (frames, Ok(()))
    }

    #[inline(never)]
    fn offer_datagrams(&mut self, run: Run, part: Part, now: &Now) -> (usize, Result<(), Refusal>) {
        let Source::Socket(socket) = &mut self.source else { unreachable!("only a socket brings datagrams") };
        let run = match socket.admit(run, part, now, self.oldest.after(self.depth), self.depth) {
            Ok(run) => run,
            Err((refused, why)) => return (refused, Err(why)),
        };
        let intact = socket.add(run, self.sender.filter(|_| self.whole_sum.is_none()), self.kernel);
        if intact == 0 {
            return (if let Run::Idle(idle) = run { idle.rounds } else { 1 }, Err(Refusal::Damaged));
        }
        socket.note(run.take(intact), part, now.time);
        if part == Part::FRAME {
            let closes = self.period.start_of(run.start().round) + socket.closes;
            self.margins.note(run.take(intact).rounds(), Skew::between(now.time, closes));
            self.note_order(run.start().round, intact, now.time, Time::ZERO);
        }
        (intact, Ok(()))
    }

    /// Counts those of so many `frames` from `first` that overtook the latest, or were overtaken by it. The first
    /// `came` at that instant, and each other a `spacing` later.
    #[inline(always)]
    fn note_order(&mut self, first: Round, frames: usize, came: Time, spacing: Time) {
        let nth = |index: usize| (first.after(index), came + spacing * index as u64);
        let (latest, latest_came) = self.latest;
        let is_out_of_order = |(round, came): (Round, Time)| round < latest || came < latest_came;
        let mut out_of_order = 0;
        if is_out_of_order((first, came)) {
            out_of_order = (0..frames).take_while(|&index| is_out_of_order(nth(index))).count();
            self.counts.reordered += out_of_order as u64;
        }
        if out_of_order < frames {
            self.latest = nth(frames - 1);
        }
    }

    /// What it has of the rounds from `first`, and of how many: at least one, and up to `most`. They must not be idle.
    #[inline(always)]
    pub fn held(&self, first: Round, most: usize) -> (Held<'_>, usize) {
        let ring = match &self.source {
            Source::Ring(ring) => ring,
            Source::Socket(socket) => return self.held_in(&socket.sums, first, most),
        };
        let state = self.window.state(first);
        let rounds = self.window.alike(first, most);
        // A round beyond the window would be taken for the one whose place it is to have.
        if state == State::Missing || self.oldest.frames_to(first) >= self.depth {
            return (Held::Nothing, rounds);
        }
        let (slots, count) = ring.stretch(first, rounds);
        let burst = Burst::new(slots, self.layout, Address { line: self.line, round: first }, count);
        let held = match state {
            State::Unverified => Held::Unverified(burst),
            State::Late => Held::Late(burst),
            _ => Held::Verified(Verified::vouched_for(burst)),
        };
        (held, burst.count())
    }

    #[inline(never)]
    fn held_in<'a>(&self, store: &'a RoundStore, first: Round, most: usize) -> (Held<'a>, usize) {
        let Some(burst) = store.frames(first, most) else {
            return (Held::Nothing, most.min(first.frames_to(store.content(first).1)));
        };
        match self.whole_sum.map_or((burst.count(), true), |whole| first_run(burst, whole)) {
            (rounds, true) => (Held::Verified(Verified::vouched_for(burst.take(rounds))), rounds),
            (rounds, false) => (Held::Nothing, rounds),
        }
    }

    /// Behind a socket, the sums of all that has come.
    pub fn store(&mut self) -> &mut RoundStore {
        let Source::Socket(socket) = &mut self.source else { unreachable!("a ring feeds this input") };
        &mut socket.sums
    }

    /// Behind a socket, what it has of `round`, and the first later round of which it has something else.
    pub fn content(&self, round: Round) -> (Content, Round) {
        let Source::Socket(socket) = &self.source else { unreachable!("a ring feeds this input") };
        let (content, end) = socket.sums.content(round);
        match (self.whole_sum, content) {
            (Some(whole), Content::Idle(_)) if content.idle_marks() != whole => (Content::Nothing, end),
            (Some(_), Content::Frames) => match self.held(round, round.frames_to(end)) {
                (Held::Nothing, rounds) => (Content::Nothing, round.after(rounds)),
                (_, rounds) => (content, round.after(rounds)),
            },
            _ => (content, end),
        }
    }

    /// Behind a socket, the marks of the round `first`, and how many rounds in a row have them: at least one, and up to
    /// `most`. A round that has not come has none.
    pub fn marks(&self, first: Round, most: usize) -> (Marks<W>, usize) {
        let (content, end) = self.content(first);
        let most = most.min(first.frames_to(end));
        let Some(burst) = (content == Content::Frames).then(|| self.held(first, most).0.in_time()).flatten() else {
            return (content.idle_marks(), most);
        };
        let marks = |index| burst.frame::<W>(index).marks();
        (marks(0), (0..burst.count()).take_while(|&index| marks(index) == marks(0)).count())
    }

    /// Whose symbols it carries, if it is a primary.
    #[inline(always)]
    pub fn sender(&self) -> Option<Sender<W>> {
        self.sender
    }

    /// Takes note that a pass has verified so many `rounds` from `first`.
    #[inline(always)]
    pub fn note_verified(&mut self, first: Round, rounds: usize) {
        if rounds > 0 && matches!(self.source, Source::Ring(_)) {
            self.window.set(first, rounds, State::Verified);
        }
    }

    /// Checks the frame of `round` by itself, if one came in time. Returns whether it was damaged, and so is dropped.
    #[cold]
    pub fn sift(&mut self, round: Round) -> bool {
        let Some(frame) = self.held(round, 1).0.in_time() else { return false };
        let is_damaged = Verified::check(self.kernel, frame, self.sender).0.is_none();
        if is_damaged {
            self.reject(round);
        } else {
            self.note_verified(round, 1);
        }
        is_damaged
    }

    /// Takes note that the frame of `round` has failed a check along with others, and that each is intact by itself.
    #[cold]
    pub fn note_miscalculation(&self, round: Round) {
        if let Source::Ring(ring) = &self.source {
            ring.note_damage(round);
        }
    }

    /// Drops the frame of `round`, which has proved to be damaged.
    #[cold]
    pub fn reject(&mut self, round: Round) {
        match &mut self.source {
            Source::Ring(ring) => {
                ring.note_damage(round);
                self.window.set(round, 1, State::Missing);
            }
            Source::Socket(socket) => socket.sums.set(round..round + 1, Content::Nothing),
        }
        self.counts.damaged += 1;
    }

    /// Lets go of the rounds before `needed`, as far as they are closed. Each that has no frame counts as missing.
    /// Returns the first round that it has not let go of.
    #[inline(always)]
    pub fn release(&mut self, needed: Round) -> Round {
        let oldest = needed.min(self.closed()).max(self.oldest);
        match &mut self.source {
            Source::Ring(_) if self.oldest == oldest => {}
            Source::Ring(ring) => {
                while self.oldest < oldest {
                    let rounds = room_in_burst(self.oldest).min(self.oldest.frames_to(oldest));
                    self.counts.missing += self.window.set(self.oldest, rounds, State::Missing);
                    self.oldest = self.oldest.after(rounds);
                }
                ring.release(oldest);
            }
            Source::Socket(socket) => {
                socket.sums.free_before(needed);
                self.counts.missing += socket.sums.count_missing(self.oldest..oldest);
                socket.sums.forget_before(oldest);
                self.oldest = oldest;
            }
        }
        oldest
    }

    /// Looks at the clock, once all that has come has been offered.
    #[inline(always)]
    pub fn watch(&mut self, now: &Now) {
        if let Source::Socket(socket) = &mut self.source {
            socket.watch(now);
        }
    }

    /// The first round of which more may still come.
    #[inline(always)]
    pub fn closed(&self) -> Round {
        match &self.source {
            Source::Ring(ring) => ring.offered(),
            Source::Socket(socket) => socket.open_from,
        }
    }

    /// The first round that a port which can correct itself must wait for, or `None` while the input is dark.
    #[inline(always)]
    pub fn awaited(&self) -> Option<Round> {
        match &self.source {
            Source::Ring(ring) => Some(ring.offered()),
            Source::Socket(socket) => socket.awaited(),
        }
    }

    /// When it will count as dark, unless it speaks first.
    pub fn goes_dark(&self) -> Time {
        match &self.source {
            Source::Ring(_) => Time::NEVER,
            Source::Socket(socket) => socket.silence.goes_dark(),
        }
    }

    #[inline(always)]
    pub fn ring(&mut self) -> &mut RingInput {
        let Source::Ring(ring) = &mut self.source else { unreachable!("a socket feeds this input") };
        ring
    }

    pub fn touch(&mut self) {
        match &mut self.source {
            Source::Ring(ring) => ring.touch(),
            Source::Socket(socket) => socket.sums.touch(),
        }
    }

    pub fn margins(&self) -> Margins {
        self.margins.clone()
    }

    pub fn counts(&self) -> InputCounts {
        self.counts
    }
}

/// How many of the first frames of `burst` agree on whether they have these `marks`, and whether they do.
#[inline(never)]
fn first_run<const W: usize>(burst: Burst, marks: Marks<W>) -> (usize, bool) {
    let has_them = |index| burst.frame::<W>(index).marks() == marks;
    ((0..burst.count()).take_while(|&index| has_them(index) == has_them(0)).count(), has_them(0))
}
