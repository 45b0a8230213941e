//! A junction that acts on arrival. Each of its outputs goes at its own pace.

use arrayvec::ArrayVec;

use super::buffers::Buffers;
use super::input::{Input, Term};
use super::{ByRound, Outputs, Refusal, Rounds, Settings};
use crate::base::arena::Region;
use crate::base::units::{Period, Round, Time};
use crate::frame::{Blank, Marks, Part};
use crate::plan::{PortIndex, Tree};
use crate::port::{InputCounts, Junction, MOST_ARMS};

struct Output {
    /// The ages at which the fibre alone, and the timetable, have a round leave.
    earliest: Time,
    latest: Time,
    /// The next round to send, and the first that is not ready.
    next: Round,
    ready: Round,
    /// The last part sent of each open round.
    parts: ByRound<Part>,
}

pub struct ArrivalJunction<const W: usize> {
    port: Junction<W>,
    inputs: Vec<Input<W>>,
    outputs: Vec<Output>,
    buffers: Buffers,
    period: Period,
    deadline_slack: Time,
    /// The age at which its last input closes.
    finishes: Time,
}

impl<const W: usize> ArrivalJunction<W> {
    /// The junction at `port` of `tree`. `memory` is as large as [`Settings::frame_memory`] says.
    pub fn new(tree: &Tree, port: PortIndex, settings: &Settings, memory: Region) -> Self {
        let config = tree.junction(port).expect("the port is a junction");
        let first = settings.ends.first_round;
        let mut inputs = Vec::new();
        let mut outputs = Vec::new();
        for arm in &config.arms {
            inputs.push(Input::new(tree, &tree.lines[arm.input], settings));
            let line = &tree.lines[arm.output];
            let parts = ByRound::new(settings.window(tree, port), Part::FRAME);
            outputs.push(Output { earliest: line.earliest, latest: line.sent.age, next: first, ready: first, parts });
        }
        Self {
            port: Junction::new(tree, config, settings.payload, settings.kernel()),
            inputs,
            outputs,
            buffers: Buffers::new::<W>(memory, settings.payload),
            period: settings.period(),
            deadline_slack: settings.deadline_slack(),
            finishes: settings.finishes(tree, port),
        }
    }

    pub fn touch(&mut self) {
        self.buffers.touch();
    }

    /// Takes in a frame that `entered` the fibre to `arm` at that time. Returns when the junction must be polled for it.
    pub fn offer(
        &mut self,
        arm: usize,
        part: Part,
        bytes: &[u8],
        entered: Time,
        rounds: Rounds,
    ) -> Result<Time, Refusal> {
        self.inputs[arm].offer(part, bytes, entered, rounds, &mut self.buffers)
    }

    /// Does all that can be done by `now`. Returns when to poll it again, or `None` once it has finished.
    pub fn poll(&mut self, now: Time, rounds: Rounds, lines: &mut impl Outputs) -> Option<Time> {
        for arm in 0..self.inputs.len() {
            while let Some(term) = self.inputs[arm].land(now) {
                let wanted = self.pass_on_if_late(arm, term, lines);
                self.inputs[arm].keep(term, wanted, &mut self.buffers);
            }
            self.inputs[arm].watch(now, rounds);
        }
        let next_send = self.find_ready(now, rounds, lines);
        if self.inputs.len() <= 4 {
            self.send_ready::<4>(lines);
        } else {
            self.send_ready::<MOST_ARMS>(lines);
        }

        // The sums of a round are needed until every output has gone. It stays open for corrections until its deadline.
        let unsent = self.outputs.iter().map(|output| output.next).min()?;
        let mut open = unsent;
        let mut next_event = next_send;
        for input in &mut self.inputs {
            input.free_before(unsent, &mut self.buffers);
            open = open.min(input.open_from());
            next_event = next_event.min(input.next_event());
        }
        let last_deadline = self.period.start_of(rounds.end) - self.period.length() + self.finishes;
        (open < rounds.end).then_some(if last_deadline > now { next_event.min(last_deadline) } else { next_event })
    }

    /// Sends `term`, which came on arm `from`, as a correction to each output that has gone without it. Returns whether
    /// any output has yet to go.
    fn pass_on_if_late(&mut self, from: usize, term: Term, lines: &mut impl Outputs) -> bool {
        let frame = self.buffers.frame::<W>(term.buffer);
        let mut wanted = false;
        for (arm, output) in self.outputs.iter_mut().enumerate().filter(|&(arm, _)| arm != from) {
            if term.round >= output.next {
                wanted = true;
            } else if frame.marks() != Marks::NONE && lines.takes_corrections(arm) {
                let part = output.parts[term.round].advance();
                let correction = Blank::new(lines.frame(term.round, arm, part));
                let _ = self.port.gather::<1>(term.round, &[Some(frame)], arm, correction);
            }
        }
        wanted
    }

    /// Works out how far each output may go. Returns when the clock alone will next let one go further.
    fn find_ready(&mut self, now: Time, rounds: Rounds, lines: &impl Outputs) -> Time {
        // Each output waits for the input that is furthest behind, or for the next furthest if that is its own.
        let lit = || self.inputs.iter().enumerate().filter_map(|(arm, input)| Some((input.awaited()?, arm)));
        let furthest_behind = lit().min();
        let next_furthest = lit().filter(|&input| Some(input) != furthest_behind).min();

        let mut next_send = Time::NEVER;
        for (arm, output) in self.outputs.iter_mut().enumerate() {
            let awaited = furthest_behind.filter(|&(_, own)| own != arm).or(next_furthest);
            let (brought, age, slack) = match awaited {
                // What goes to this neighbour is final, so it leaves the ports of this node time for their last word.
                _ if !lines.takes_corrections(arm) => {
                    (output.next, output.latest + self.deadline_slack * 2, self.deadline_slack)
                }
                Some((round, _)) => (round, output.latest, self.deadline_slack),
                // With every input dark it sends empty frames on time, so that no port beyond has to wait for it.
                None => (output.next, output.earliest, Time::ZERO),
            };
            output.ready = brought.max(self.period.first_not_due(now, age)).min(rounds.claimed).max(output.next);
            if output.ready < rounds.end {
                next_send = next_send.min(self.period.start_of(output.ready) + age + slack);
            }
        }
        next_send
    }

    /// Sends the rounds that are ready, oldest first. `ARMS` is any bound on the number of arms.
    fn send_ready<const ARMS: usize>(&mut self, lines: &mut impl Outputs) {
        let next_of = |output: &Output| (output.next < output.ready).then_some(output.next);
        while let Some(round) = self.outputs.iter().filter_map(next_of).min() {
            let mut going = ArrayVec::<_, ARMS>::new();
            let mut staying = ArrayVec::<_, ARMS>::new();
            for (arm, output) in self.outputs.iter_mut().enumerate() {
                if next_of(output) == Some(round) {
                    output.next = round + 1;
                    output.parts[round] = Part::FRAME;
                    going.push((arm, Part::FRAME));
                } else {
                    staying.push(arm);
                }
            }
            let arms_going = going.iter().map(|&(arm, _)| arm);
            let sum_of = |arm: usize| self.inputs[arm].sum(round, &self.buffers);
            // Each input was verified as it came, so nothing is expected of the passes' own checks.
            let _ = if let [(arm, part)] = going[..] {
                let others: ArrayVec<_, ARMS> = staying.into_iter().map(sum_of).collect();
                self.port.gather::<ARMS>(round, &others, arm, Blank::new(lines.frame(round, arm, part)))
            } else {
                let all: ArrayVec<_, ARMS> = arms_going.clone().chain(staying).map(sum_of).collect();
                self.port.scatter::<ARMS>(round, &all, arms_going.zip(lines.frames(round, &going).map(Blank::new)))
            };
        }
    }

    pub fn inputs(&self) -> Vec<InputCounts> {
        self.inputs.iter().map(Input::counts).collect()
    }
}
