//! A junction plugged into its lines. Its last arm is the one whose input is due last.

use std::ops::Range;

use arrayvec::ArrayVec;
use oxcard_kernels::MOST_ROW_SOURCES;

use super::{Arm, Input, WiredPort};
use crate::base::units::Round;
use crate::frame::{Batch, Blank, BlankBatch, Frame};
use crate::line::Tx;
use crate::plan::{JunctionConfig, Moment, Tree};
use crate::port::{Damaged, InputCounts, Junction, MOST_ARMS, Step};
use crate::runtime::EndOutcome;
use crate::runtime::schedule::clock::Clock;

pub struct WiredJunction<const W: usize> {
    port: Junction<W>,
    inputs: Vec<Input<W>>,
    outputs: Vec<Tx>,
    /// When all its inputs but the last are due.
    gathers: Moment,
    /// When its last input is due.
    scatters: Moment,
    /// The next round to gather.
    gathered: Round,
}

impl<const W: usize> WiredJunction<W> {
    /// `arms` are those of `config`, in order.
    pub fn new(port: Junction<W>, tree: &Tree, config: &JunctionConfig, arms: Vec<Arm<W>>) -> Self {
        let last_two = config.arms.last_chunk().expect("a junction has three arms or more");
        let [gathers, scatters] = last_two.map(|arm| tree.lines[arm.input].due);
        let (inputs, outputs) = arms.into_iter().map(|arm| (arm.input, arm.output)).unzip();
        Self { port, inputs, outputs, gathers, scatters, gathered: Round(0) }
    }

    /// `ARMS` is the exact number of arms, so that the compiler can unroll their loops, or else [`MOST_ARMS`].
    #[inline(always)]
    fn last_arm<const ARMS: usize>(&self) -> usize {
        if ARMS == MOST_ARMS { self.inputs.len() - 1 } else { ARMS - 1 }
    }

    #[inline(never)]
    fn gather<const ARMS: usize>(&mut self, rounds: Range<Round>) -> Round {
        let last = self.last_arm::<ARMS>();
        let inputs = &mut self.inputs[..last];
        let output = &mut self.outputs[last];
        let mut end = rounds.end.min(output.room());
        for input in inputs.iter_mut() {
            end = input.admit(end);
        }
        let mut round = rounds.start;
        while round < end {
            let done = gather_batch(&self.port, inputs, output, round, end.since(round) as usize);
            if done > 0 {
                round = round + done as u64;
                continue;
            }
            let blank = Blank::new(output.append());
            let damaged = self.port.gather::<ARMS>(round, &frames::<W, ARMS>(inputs, round), last, blank);
            if !damaged.is_empty() {
                reject(inputs, round, &damaged);
            }
            round = round + 1;
        }
        output.publish();
        self.gathered = end;
        end
    }

    #[inline(never)]
    fn scatter<const ARMS: usize>(&mut self, rounds: Range<Round>) -> Round {
        let last = self.last_arm::<ARMS>();
        let inputs = &mut self.inputs[..=last];
        let outputs = &mut self.outputs[..last];
        let room = outputs.iter_mut().map(Tx::room).fold(rounds.end.min(self.gathered), Round::min);
        let end = inputs[last].admit(room).max(rounds.start);
        let mut round = rounds.start;
        while round < end {
            let done = scatter_batch(&self.port, inputs, outputs, round, end.since(round) as usize);
            if done > 0 {
                round = round + done as u64;
                continue;
            }
            let blanks = outputs.iter_mut().map(|output| Blank::new(output.append())).enumerate();
            let damaged = self.port.scatter::<ARMS>(round, &frames::<W, ARMS>(inputs, round), blanks);
            if !damaged.is_empty() {
                reject(inputs, round, &damaged);
            }
            round = round + 1;
        }
        for output in outputs {
            output.publish();
        }
        for input in inputs {
            input.release(end);
        }
        end
    }
}

/// Takes the short way through up to `most` rounds from `first`, and returns how many it could.
#[inline(always)]
fn gather_batch<const W: usize>(
    port: &Junction<W>,
    inputs: &[Input<W>],
    output: &mut Tx,
    first: Round,
    most: usize,
) -> usize {
    let mut batches = ArrayVec::new();
    if !find_batches(inputs, first, most, &mut batches) {
        return 0;
    }
    let done = port.gather_batch(first, &batches, inputs.len(), BlankBatch::new(output.vacant(most)));
    output.advance(done);
    done
}

/// Takes the short way through up to `most` rounds from `first`, and returns how many it could.
#[inline(always)]
fn scatter_batch<const W: usize>(
    port: &Junction<W>,
    inputs: &[Input<W>],
    outputs: &mut [Tx],
    first: Round,
    most: usize,
) -> usize {
    let mut batches = ArrayVec::new();
    if !find_batches(inputs, first, most, &mut batches) {
        return 0;
    }
    let mut blanks = ArrayVec::<_, MOST_ROW_SOURCES>::new();
    for output in outputs.iter_mut() {
        blanks.push(BlankBatch::new(output.vacant(most)));
    }
    let done = port.scatter_batch(first, &batches, &mut blanks);
    drop(blanks);
    for output in outputs {
        output.advance(done);
    }
    done
}

/// Lists each input's batch from `first` in `batches`. Returns whether every input has one, and the list holds them.
#[inline(always)]
pub(super) fn find_batches<'a, const W: usize>(
    inputs: &'a [Input<W>],
    first: Round,
    most: usize,
    batches: &mut ArrayVec<Batch<'a, W>, MOST_ROW_SOURCES>,
) -> bool {
    if inputs.len() > MOST_ROW_SOURCES {
        return false;
    }
    for input in inputs {
        let Some(batch) = input.batch(first, most) else { return false };
        batches.push(batch.frames);
    }
    true
}

#[inline(always)]
pub(super) fn frames<const W: usize, const ARMS: usize>(
    inputs: &[Input<W>],
    round: Round,
) -> ArrayVec<Option<Frame<'_, W>>, ARMS> {
    let mut frames = ArrayVec::new();
    for input in inputs {
        frames.push(input.frame(round));
    }
    frames
}

#[cold]
pub(super) fn reject<const W: usize>(inputs: &mut [Input<W>], round: Round, damaged: &Damaged) {
    for (position, input) in inputs.iter_mut().enumerate() {
        if damaged.contains(position) {
            input.reject(round);
        }
    }
}

impl<const W: usize> WiredPort for WiredJunction<W> {
    fn steps(&self) -> Vec<(Moment, Step)> {
        vec![(self.gathers, Step::Gather), (self.scatters, Step::Scatter)]
    }

    fn run(&mut self, step: Step, rounds: Range<Round>, _: Clock) -> Round {
        // Nearly all junctions have three or four arms, and those get loops that are unrolled.
        match (step, self.inputs.len()) {
            (Step::Gather, 3) => self.gather::<3>(rounds),
            (Step::Gather, 4) => self.gather::<4>(rounds),
            (Step::Gather, _) => self.gather::<MOST_ARMS>(rounds),
            (Step::Scatter, 3) => self.scatter::<3>(rounds),
            (Step::Scatter, 4) => self.scatter::<4>(rounds),
            (Step::Scatter, _) => self.scatter::<MOST_ARMS>(rounds),
            (Step::Send | Step::Receive | Step::Settle, _) => unreachable!("those are an end's steps"),
        }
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
