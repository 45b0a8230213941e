//! A sum: sends on each output the XOR of its inputs, or of all but one. Junctions, adders and repeaters are all this.
//!
//! No output waits for the input that it omits, since the neighbour there may be waiting in turn. So each goes at its
//! own pace, and those that are level share a pass.

use arrayvec::ArrayVec;

use super::encoder::{Encoder, Places, Terms};
use super::input::Input;
use super::store::{Aligned, Content};
use super::{Arrival, InputCounts, Margins, Now, Offered, Output, Port, RingInput, Settings, Step};
use crate::base::arena::Arena;
use crate::base::units::{Period, Round, Ticks, Time};
use crate::frame::pass::MOST_TERMS;
use crate::frame::{Marks, Part, Run};
use crate::plan::{PortIndex, SumOutput, Tree};

pub struct Sum<const W: usize> {
    encoder: Encoder<W>,
    inputs: Box<[Input<W>]>,
    /// One for each output.
    routes: Box<[Route]>,
    timers: Option<Timers>,
}

struct Route {
    /// The place of the input that is not in its sum.
    omits: Option<usize>,
    /// The ages at which the fibre alone, and the timetable, have a round leave.
    earliest: Time,
    latest: Time,
    /// The first round that may not go yet.
    ready: Round,
}

/// Outputs that are all to send the rounds from `first` up to `until`.
struct Group {
    members: Places,
    /// The place of the first member, and how many there are.
    leader: usize,
    size: usize,
    first: Round,
    until: Round,
}

/// Later than any round of a run.
const NO_ROUND: Round = Round(u64::MAX);

/// Behind sockets, a sum goes on by the clock when its inputs are silent.
#[derive(Clone, Copy)]
struct Timers {
    period: Period,
    ticks: Ticks,
    deadline_slack: Time,
    /// The age at which its last input closes.
    finishes: Time,
}

impl<const W: usize> Sum<W> {
    pub fn new(tree: &Tree, port: PortIndex, settings: &Settings, rings: Vec<RingInput>, arena: &mut Arena) -> Self {
        let route = |output: &SumOutput| {
            let line = &tree.lines[output.line];
            Route { omits: output.omits, earliest: line.earliest, latest: line.sent.age, ready: settings.first_round }
        };
        Self {
            encoder: Encoder { kernel: settings.kernel },
            inputs: Input::all_of(tree, port, settings, rings, arena, None),
            routes: tree.sum(port).expect("the port is a sum").outputs.iter().map(route).collect(),
            timers: settings.sockets.map(|timers| Timers {
                period: settings.period(),
                ticks: timers.ticks,
                deadline_slack: timers.deadline_slack(),
                finishes: timers.finishes(tree, port),
            }),
        }
    }

    /// Works out how far each output may go. Returns when the clock alone will next let one go further.
    #[inline(always)]
    fn find_ready(&mut self, now: &Now, outputs: &mut [Output]) -> Time {
        let mut behind = FurthestBehind::NONE;
        for (place, input) in self.inputs.iter_mut().enumerate() {
            input.watch(now);
            behind.note(place, input.awaited().unwrap_or(NO_ROUND));
        }
        let mut next_send = Time::NEVER;
        for (route, output) in self.routes.iter_mut().zip(outputs) {
            let awaited = if route.omits == Some(behind.place) { behind.second } else { behind.first };
            route.ready = awaited;
            if let Some(timers) = &self.timers {
                let goes_on;
                (route.ready, goes_on) = timers.pace(route, output, Some(awaited).filter(|&it| it != NO_ROUND), now);
                next_send = next_send.min(goes_on);
            }
            if output.next() < route.ready {
                route.ready = route.ready.min(output.room());
            }
        }
        next_send
    }

    /// The outputs that are furthest behind among those that may go, if any may.
    #[inline(always)]
    fn next_group(&self, outputs: &[Output]) -> Option<Group> {
        let mut group = Group { members: Places::default(), leader: 0, size: 0, first: NO_ROUND, until: NO_ROUND };
        for (place, (route, output)) in self.routes.iter().zip(outputs).enumerate() {
            let next = output.next();
            if next >= route.ready || output.is_full() {
                continue;
            }
            // A group stops where it draws level with another output, so that the other can join it.
            if next < group.first {
                group = Group { members: Places::default(), leader: place, size: 0, first: next, until: group.first };
            }
            if next == group.first {
                group.members.insert(place);
                group.size += 1;
            }
            group.until = group.until.min(if next == group.first { route.ready } else { next });
        }
        (group.size > 0).then_some(group)
    }

    /// Makes one pass, for as many of `group` as can share it.
    #[inline(always)]
    fn send(&mut self, group: &Group, outputs: &mut [Output]) {
        let &Group { ref members, leader, size, first, until } = group;
        let mut most = first.frames_to(until);
        let mut may_share = size > 1;
        if self.timers.is_some() {
            let Aligned::Frames(rounds) = self.send_idle(leader, &mut outputs[leader], most) else { return };
            most = rounds;
            // The input that the leader omits has not been written out.
            may_share &= !self.inputs.iter().any(|input| matches!(input.content(first).0, Content::Idle(_)));
        }
        let omits = |place: usize| self.routes[place].omits;
        if may_share && self.encoder.encode_together(&mut self.inputs, outputs, members, omits, first, most) {
            return;
        }
        let (output, others) = outputs[leader..].split_first_mut().expect("the leader is an output");
        let terms = Terms { own: None, inputs: &mut self.inputs, omits: omits(leader), status: Marks::NONE };
        let rounds = self.encoder.encode(terms, output, most);
        for (place, other) in (leader + 1..).zip(others) {
            if members.contains(place) && omits(place) == omits(leader) {
                self.encoder.repeat(output, other, rounds);
            }
        }
    }

    /// [`Encoder::encode_idle`] for the `output` at `place`.
    #[inline(never)]
    fn send_idle(&mut self, place: usize, output: &mut Output, most: usize) -> Aligned {
        let terms = self.inputs.iter_mut().enumerate().filter(|&(input, _)| Some(input) != self.routes[place].omits);
        let mut terms: ArrayVec<_, MOST_TERMS> = terms.map(|(_, input)| input.store()).collect();
        Encoder::encode_idle(&mut terms, Marks::<W>::NONE, output, most)
    }

    /// Takes in `run`, and sends it after each output that has gone without it.
    #[inline(never)]
    fn offer_datagrams(
        &mut self,
        input: usize,
        mut run: Run,
        part: Part,
        now: &Now,
        outputs: &mut [Output],
    ) -> Offered {
        let first = run.start().round;
        for (route, output) in self.routes.iter().zip(&mut *outputs) {
            if Self::needs_correction(route, output, input, first) {
                run = run.take(output.outbox().correctable(run));
            }
        }
        // A frame with no marks is all zeros, and would correct nothing.
        let is_empty = match run {
            Run::Idle(idle) => idle.marks == Marks::NONE,
            Run::Frames(burst) => {
                let is_empty = |index| burst.frame::<W>(index).marks() == Marks::NONE;
                run = run.take((0..burst.count()).take_while(|&index| is_empty(index) == is_empty(0)).count());
                is_empty(0)
            }
        };

        let offered = self.inputs[input].offer(Arrival::Datagrams { run: &run, part }, now);
        if offered.result.is_ok() && !is_empty {
            for (route, output) in self.routes.iter().zip(outputs) {
                if Self::needs_correction(route, output, input, first) {
                    output.outbox().correct::<W>(self.encoder.kernel, run.take(offered.frames));
                }
            }
        }
        offered
    }

    /// Whether `output` has gone without the term of `round` from `input`, and can be sent that as a correction.
    fn needs_correction(route: &Route, output: &Output, input: usize, round: Round) -> bool {
        route.omits != Some(input) && round < output.next() && output.takes_corrections()
    }
}

impl Timers {
    /// How far `output` may go while it waits for the round `awaited`, and when the clock will let it go further.
    #[inline(never)]
    fn pace(&self, route: &Route, output: &Output, awaited: Option<Round>, now: &Now) -> (Round, Time) {
        let (brought, age) = match awaited {
            // What goes to this neighbour is final, so it leaves the ports of this node time for their last word.
            _ if !output.takes_corrections() => (output.next(), route.latest + self.deadline_slack * 2),
            Some(round) => (round, route.latest),
            // With every input dark it sends empty frames on time, so that no port beyond has to wait for it.
            None => {
                let ready = self.ticks.first_not_due(now.time, route.earliest).min(now.claimed).max(output.next());
                return (ready, if ready < now.end { self.ticks.leaves(ready) + route.earliest } else { Time::NEVER });
            }
        };
        let ready = brought.max(self.period.first_not_due(now.time, age)).min(now.claimed).max(output.next());
        (ready, if ready < now.end { self.period.start_of(ready) + age + self.deadline_slack } else { Time::NEVER })
    }
}

impl<C, const W: usize> Port<C> for Sum<W> {
    fn offer(&mut self, input: usize, arrival: Arrival, now: &Now, outputs: &mut [Output]) -> Offered {
        match arrival {
            Arrival::Datagrams { run, part } => self.offer_datagrams(input, *run, part, now, outputs),
            Arrival::InRing { .. } => self.inputs[input].offer(arrival, now),
        }
    }

    fn poll(&mut self, now: &Now, outputs: &mut [Output]) -> Option<Time> {
        let mut next = self.find_ready(now, outputs);
        while let Some(group) = self.next_group(outputs) {
            self.send(&group, outputs);
        }

        // A round's frames are needed until every output has gone. It stays open for corrections until its deadline.
        let unsent = outputs.iter().map(Output::next).fold(NO_ROUND, Round::min);
        let mut open = unsent;
        for input in &mut self.inputs {
            open = open.min(input.release(unsent));
        }
        if let Some(Timers { period, finishes, .. }) = self.timers {
            outputs.iter_mut().for_each(|output| output.outbox().close_before(open));
            let last_deadline = period.start_of(now.end) - period.length() + finishes;
            next = self.inputs.iter().map(Input::goes_dark).fold(next, Time::min);
            if last_deadline > now.time {
                next = next.min(last_deadline);
            }
        }
        (open < now.end).then_some(next)
    }

    fn reached(&self, step: Step, outputs: &[Output]) -> Round {
        let rounds = outputs.iter().map(Output::next);
        if step == Step::Gather { rounds.fold(Round(0), Round::max) } else { rounds.fold(NO_ROUND, Round::min) }
    }

    fn waits_on(&self, _: usize) -> bool {
        true
    }

    fn feeds(&self, input: usize, output: usize) -> bool {
        self.routes[output].omits != Some(input)
    }

    fn ring(&mut self, input: usize) -> &mut RingInput {
        self.inputs[input].ring()
    }

    fn touch(&mut self) {
        self.inputs.iter_mut().for_each(Input::touch);
    }

    fn margins(&self) -> Vec<Margins> {
        self.inputs.iter().map(Input::margins).collect()
    }

    fn input_counts(&self) -> Vec<InputCounts> {
        self.inputs.iter().map(Input::counts).collect()
    }

    fn client(&mut self) -> Option<&mut C> {
        None
    }
}

/// The two earliest rounds that lit inputs are awaited for. An output waits for the first, unless it omits that input.
struct FurthestBehind {
    first: Round,
    /// The place of the input that is awaited for `first`.
    place: usize,
    second: Round,
}

impl FurthestBehind {
    const NONE: Self = Self { first: NO_ROUND, place: 0, second: NO_ROUND };

    #[inline(always)]
    fn note(&mut self, place: usize, awaited: Round) {
        if awaited < self.first {
            *self = Self { first: awaited, place, second: self.first };
        } else {
            self.second = self.second.min(awaited);
        }
    }
}
