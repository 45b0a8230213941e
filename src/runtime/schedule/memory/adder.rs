//! An adder plugged into its lines.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::junction::{find_batches, frames, reject};
use super::{Input, WiredPort};
use crate::base::units::Round;
use crate::frame::{Blank, BlankBatch, Frame};
use crate::line::Tx;
use crate::plan::Moment;
use crate::port::{Adder, InputCounts, MOST_ARMS, Step};
use crate::runtime::EndOutcome;
use crate::runtime::schedule::clock::Clock;

pub struct WiredAdder<const W: usize> {
    pub port: Adder<W>,
    pub inputs: Vec<Input<W>>,
    pub outputs: Vec<Tx>,
    /// When its last input is due.
    pub adds: Moment,
}

impl<const W: usize> WiredAdder<W> {
    /// Takes the short way through up to `most` rounds from `first`, and returns how many it could.
    fn add_batch(&mut self, first: Round, most: usize) -> usize {
        let mut batches = ArrayVec::new();
        if !find_batches(&self.inputs, first, most, &mut batches) {
            return 0;
        }
        let done = self.port.add_batch(first, &batches, BlankBatch::new(self.outputs[0].vacant(most)));
        self.outputs[0].advance(done);
        done
    }

    fn add_one(&mut self, round: Round) {
        let sum = Blank::new(self.outputs[0].append());
        let damaged = self.port.add(round, &frames::<W, MOST_ARMS>(&self.inputs, round), sum);
        if !damaged.is_empty() {
            reject(&mut self.inputs, round, &damaged);
        }
    }

    /// Copies the sums of `rounds` from the first output to the others.
    fn repeat(&mut self, rounds: Range<Round>) {
        let (sums, others) = self.outputs.split_first_mut().expect("an adder has an output");
        for (output, line) in (1..).zip(others) {
            for round in rounds.start.until(rounds.end) {
                self.port.repeat(Frame::view(sums.sent(round)), output, Blank::new(line.append()));
            }
        }
    }
}

impl<const W: usize> WiredPort for WiredAdder<W> {
    fn steps(&self) -> Vec<(Moment, Step)> {
        vec![(self.adds, Step::Gather)]
    }

    fn run(&mut self, _: Step, rounds: Range<Round>, _: Clock) -> Round {
        let mut end = self.outputs.iter_mut().map(Tx::room).fold(rounds.end, Round::min);
        for input in &mut self.inputs {
            end = input.admit(end);
        }
        let mut round = rounds.start;
        while round < end {
            let done = self.add_batch(round, end.since(round) as usize);
            if done == 0 {
                self.add_one(round);
            }
            round = round + done.max(1) as u64;
        }
        self.repeat(rounds.start..end);
        for output in &mut self.outputs {
            output.publish();
        }
        for input in &mut self.inputs {
            input.release(end);
        }
        end
    }

    fn touch(&mut self) {
        for output in &mut self.outputs {
            output.touch();
        }
        for input in &mut self.inputs {
            input.touch();
        }
    }

    fn inputs(&self) -> Vec<InputCounts> {
        self.inputs.iter().map(Input::counts).collect()
    }

    fn outcome(&self) -> Option<EndOutcome> {
        None
    }
}
