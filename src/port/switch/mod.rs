//! A node of a rerouting scheme: it notices a loss of light, signals along the backup, and switches.
//!
//! ```text
//!   A ═══════════ ✗ ═══════════ B      1. An end's primary has been dark for the detection time.
//!   │                           │      2. It claims a wavelength, starts to switch, and sends a request.
//!   └── X ───────── Y ──────────┘      3. Each stop claims its own, confirms, and passes the request on at once.
//!     request →         ← request      4. When the light has been back for the wait, a release goes the same way.
//! ```
//!
//! Each end asks for itself, and a stop stays switched while the request of either stands. A stop with no wavelength
//! free sends a refusal back, and the end asks again later. A message is repeated until the next stop that reads it
//! confirms it. A stop that is joined beforehand delays nothing: it only notes what passes, so that it can refuse others.
//!
//! Where ends [resend](crate::plan::Resend), every moment that the sender does not know of a cut adds to the latency. So an
//! end also sends its request over the primary, whose other fibre may be lit, and the peer then asks in its turn.
//!
//! Like every port a switch has no I/O or clock. Its inputs are light, messages and its own timers.

mod fabric;
mod message;
pub mod node;
mod signalling;
pub mod terminal;
mod timeline;

use std::collections::{HashMap, VecDeque};

pub use self::fabric::Exit;
use self::fabric::{Claim, Fabric};
use self::message::Message;
pub use self::message::MessageBytes;
use self::timeline::{Lasting, Timeline};
use crate::base::queue::Queue;
use crate::base::units::Time;
use crate::plan::{Hop, Leg, Section, SectionId, Side, SpanId, SwitchTimes, Table, Wavelength};

/// Added to a backup's round trip, to give the time after which a message is repeated.
const PATIENCE: Time = Time::from_millis(1);
/// Two ends that refused each other must not ask again in step, so each waits longer by some of these parts.
const RETRY_PARTS: u64 = 7;

/// A stop's position in its switch.
#[derive(Clone, Copy, Debug)]
pub struct StopIndex(usize);

/// What comes to a switch.
#[derive(Clone, Copy, Debug)]
pub enum Input {
    /// The primary into the `end` of a section has gone dark, or is lit again.
    Light { end: StopIndex, is_dark: bool },
    /// A message off a fibre. One that is damaged is dropped.
    Message(Path, MessageBytes),
}

/// What a switch asks its schedule to do.
#[derive(Clone, Copy, Debug)]
pub enum Output {
    Send(Hop, MessageBytes),
    /// Send a message along a section's primary, to the end at this side.
    SendOnPrimary(SectionId, Side, MessageBytes),
    /// It has set a timer for this instant. [`Switch::poll`] returns the earliest timer, which is all that one switch
    /// needs. A schedule of many switches needs each, to take the events of one instant in the order of their causes.
    TimerSet(Time),
}

/// Something that a switch has put off. A task that events have overtaken does nothing.
#[derive(Clone, Copy, Debug)]
enum Task {
    /// Act if the light has not changed since this instant.
    CheckLight(Time),
    Read(Message, Path),
    /// Send this again, unless it has been confirmed.
    Repeat(Message),
    /// Ask again, unless the refused request of this serial has been followed by something else.
    Retry(u64),
}

/// The way by which a message came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    Primary,
    Backup,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SwitchCounts {
    /// Messages that it wrote. Those that only pass through a stop joined beforehand are not among them.
    pub messages: u64,
    /// Times that it switched onto a backup.
    pub switched: u64,
    /// Requests for which it had no wavelength.
    pub refused: u64,
}

/// A node's part in one section's backup.
struct StopState {
    section: SectionId,
    place: usize,
    /// For an end, the place of the other end.
    peer_place: usize,
    /// Towards each side, except at that end.
    legs: [Option<Leg>; 2],
    /// `None` if it is joined beforehand.
    sets_in: Option<Time>,
    repeat_after: Time,
    /// How long an end that was refused waits before it asks again.
    retry_after: Time,
    /// What it last heard of each end's wishes.
    requests: [RequestState; 2],
    claim: Option<Claim>,
    /// Only an end uses these: the light of its primary, and the spare wavelength that it sends on in its place.
    primary: Light,
    bridge: Timeline<(Hop, Wavelength)>,
    /// If it is an end that resends, how long after a repair the backup may still carry frames that are needed.
    resends_for: Option<Time>,
    /// It asks only because its peer's request of this serial came over the primary.
    told_by: Option<u64>,
}

#[derive(Clone, Copy, Default)]
struct RequestState {
    serial: u64,
    stands: bool,
    /// What it sent about this request, until that is confirmed.
    unconfirmed: Option<Message>,
}

#[derive(Clone, Copy, Default)]
struct Light {
    is_dark: bool,
    since: Time,
    /// It has been dark for the detection time, and not lit for the wait since.
    has_failed: bool,
}

impl StopState {
    /// The side of the section that it is the end of, if either.
    fn end(&self) -> Option<Side> {
        Side::BOTH.into_iter().find(|&side| self.legs[side].is_none())
    }
}

pub struct Switch {
    times: SwitchTimes,
    fabric: Fabric,
    stops: Vec<StopState>,
    /// By section, and place on its backup.
    index: HashMap<(SectionId, usize), StopIndex>,
    offered: VecDeque<(Input, Time)>,
    timers: Queue<(StopIndex, Task)>,
    outputs: Vec<Output>,
    pub counts: SwitchCounts,
}

impl Switch {
    pub fn new(times: SwitchTimes) -> Self {
        Self {
            times,
            fabric: Fabric::default(),
            stops: Vec::new(),
            index: HashMap::new(),
            offered: VecDeque::new(),
            timers: Queue::default(),
            outputs: Vec::new(),
            counts: SwitchCounts::default(),
        }
    }

    /// Makes it the stop at `place` on a section's backup, which light crosses in `delay`. `pools` says how many
    /// wavelengths each span has for legs that name none.
    pub fn add_stop(
        &mut self,
        (id, section): (SectionId, &Section),
        place: usize,
        delay: Time,
        pools: &Table<SpanId, u32>,
    ) -> StopIndex {
        let legs = Side::BOTH.map(|side| section.leg_from(place, side));
        for leg in legs.into_iter().flatten() {
            self.fabric.equip(leg.hop.span, leg.wavelengths_needed(pools));
        }
        let sets_in = section.stops[place].sets_in;
        if let (None, [Some(a), Some(b)]) = (sets_in, legs.map(|leg| Some((leg?.hop, leg?.wavelength?)))) {
            self.fabric.join(a, b);
        }
        let repeat_after = (delay + self.times.per_node) * 2 + PATIENCE;
        // A connection keeps its id in a run of only some connections, and a section does not.
        let stagger = repeat_after * (u64::from(section.connection.0) % RETRY_PARTS) / RETRY_PARTS;
        let index = StopIndex(self.stops.len());
        self.stops.push(StopState {
            section: id,
            place,
            peer_place: section.backup.len() - place,
            legs,
            sets_in,
            repeat_after,
            retry_after: repeat_after + stagger,
            requests: Default::default(),
            claim: None,
            primary: Light::default(),
            bridge: Timeline::default(),
            resends_for: None,
            told_by: None,
        });
        self.index.insert((id, place), index);
        index
    }

    /// Makes `end` one that resends. After a repair it keeps the backup for at least this `hold`.
    pub fn resend_at(&mut self, end: StopIndex, hold: Time) {
        self.stops[end.0].resends_for = Some(hold);
    }

    /// The spare wavelength on which the `end` of a section sends at `instant`, or `None` if it sends on the primary.
    #[inline]
    pub fn bridge(&self, end: StopIndex, instant: Time) -> Lasting<(Hop, Wavelength)> {
        self.stops[end.0].bridge.at(instant)
    }

    /// Where a frame goes that comes from `span` on a spare `wavelength` at `instant`. `None` if it meets an unset switch.
    #[inline]
    pub fn exit(&self, span: SpanId, wavelength: Wavelength, instant: Time) -> Lasting<Exit> {
        self.fabric.exit(span, wavelength, instant)
    }

    /// Promises that no frame will ask how it was set before `instant`.
    pub fn forget_before(&mut self, instant: Time) {
        self.fabric.recent.start = instant;
    }

    pub fn offer(&mut self, input: Input, now: Time) {
        self.offered.push_back((input, now));
    }

    /// Acts on the next input that was offered, or else on the first timer that is due, and adds what comes of that to
    /// `outputs`. Returns when to be asked again, which is `now` or earlier if there is more to do.
    pub fn poll(&mut self, now: Time, outputs: &mut Vec<Output>) -> Time {
        self.fabric.recent.end = now;
        if let Some((input, came)) = self.offered.pop_front() {
            self.take_in(input, came);
        } else if let Some((_, (stop, task))) = self.timers.pop_due(now) {
            match task {
                Task::CheckLight(since) => self.check_light(stop, since, now),
                Task::Read(message, path) => self.read(stop, message, path, now),
                Task::Repeat(message) => self.repeat(stop, message, now),
                Task::Retry(serial) => self.retry(stop, serial, now),
            }
        }
        outputs.append(&mut self.outputs);
        if self.offered.is_empty() { self.timers.next_due() } else { now }
    }

    fn take_in(&mut self, input: Input, came: Time) {
        match input {
            Input::Light { end, is_dark } => {
                let StopState { primary, resends_for, .. } = &mut self.stops[end.0];
                (primary.is_dark, primary.since) = (is_dark, came);
                let to_restore = self.times.wait_to_restore.max(resends_for.unwrap_or_default());
                let wait = if is_dark { self.times.detect } else { to_restore };
                self.put_off(came + wait, end, Task::CheckLight(came));
            }
            Input::Message(path, bytes) => {
                let Some(message) = Message::parse(&bytes) else { return };
                let Some(&stop) = self.index.get(&(message.section, message.to)) else { return };
                match self.stops[stop.0].sets_in {
                    Some(_) => self.put_off(came + self.times.per_node, stop, Task::Read(message, path)),
                    None => self.let_through(stop, message, came),
                }
            }
        }
    }

    fn put_off(&mut self, until: Time, stop: StopIndex, task: Task) {
        self.timers.push(until, (stop, task));
        self.outputs.push(Output::TimerSet(until));
    }
}

#[cfg(test)]
mod tests;
