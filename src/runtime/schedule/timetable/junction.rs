//! A junction plugged into its lines.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{Input, Station, Step};
use crate::base::units::Round;
use crate::frame::{Blank, Frame};
use crate::line::Tx;
use crate::plan::{JunctionConfig, Moment, Tree};
use crate::port::{InputCounts, Junction, MOST_ARMS};
use crate::runtime::monitor::EndOutcome;
use crate::runtime::schedule::clock::Clock;

pub struct JunctionStation<const W: usize> {
    port: Junction<W>,
    inputs: Vec<Input<W>>,
    outputs: Vec<Tx>,
    /// When its early inputs are due, and when its last is.
    moments: [Moment; 2],
    gathered: Round,
}

impl<const W: usize> JunctionStation<W> {
    /// `lines` are those of the arms of `config`, in order.
    pub fn new(port: Junction<W>, tree: &Tree, config: &JunctionConfig, lines: Vec<(Input<W>, Tx)>) -> Self {
        let arms = config.arms.last_chunk::<2>().expect("a junction has three arms or more");
        let (inputs, outputs) = lines.into_iter().unzip();
        Self { port, inputs, outputs, moments: arms.map(|arm| tree.lines[arm.input].due), gathered: Round(0) }
    }

    /// There are just `ARMS` arms, unless that is [`MOST_ARMS`].
    #[inline(always)]
    fn arms<const ARMS: usize>(&self) -> usize {
        if ARMS == MOST_ARMS { self.inputs.len() } else { ARMS }
    }

    #[inline(never)]
    fn gather<const ARMS: usize>(&mut self, rounds: Range<Round>) -> Round {
        let last = self.arms::<ARMS>() - 1;
        let (inputs, output) = (&mut self.inputs[..last], &mut self.outputs[last]);
        let end = inputs.iter_mut().fold(rounds.end.min(output.room()), |end, input| input.admit(end));
        for round in rounds.start.until(end) {
            with_frames::<W, ARMS>(inputs, round, |frames| {
                self.port.gather::<ARMS>(round, frames, Blank::new(output.append()))
            });
        }
        output.publish();
        self.gathered = end;
        end
    }

    #[inline(never)]
    fn scatter<const ARMS: usize>(&mut self, rounds: Range<Round>) -> Round {
        let last = self.arms::<ARMS>() - 1;
        let (inputs, outputs) = (&mut self.inputs[..=last], &mut self.outputs[..last]);
        let end = outputs.iter_mut().map(Tx::room).fold(rounds.end.min(self.gathered), Round::min);
        let end = inputs[last].admit(end).max(rounds.start);
        for round in rounds.start.until(end) {
            let blanks = outputs.iter_mut().map(|output| Blank::new(output.append()));
            with_frames::<W, ARMS>(inputs, round, |frames| self.port.scatter::<ARMS>(round, frames, blanks));
        }
        outputs.iter_mut().for_each(Tx::publish);
        inputs.iter_mut().for_each(|input| input.release(end));
        end
    }
}

/// Hands the frames of `round` to `step`, and rejects those that it drops.
#[inline(always)]
fn with_frames<const W: usize, const ARMS: usize>(
    inputs: &mut [Input<W>],
    round: Round,
    step: impl FnOnce(&mut [Option<Frame<W>>]) -> bool,
) {
    let mut frames = ArrayVec::<_, ARMS>::new();
    for input in inputs.iter() {
        frames.push(input.frame(round));
    }
    if step(&mut frames) {
        let kept: ArrayVec<_, ARMS> = frames.iter().map(Option::is_some).collect();
        drop(frames);
        inputs.iter_mut().zip(kept).filter(|(_, kept)| !kept).for_each(|(input, _)| input.reject(round));
    }
}

impl<const W: usize> Station for JunctionStation<W> {
    fn steps(&self) -> Vec<(Moment, Step)> {
        vec![(self.moments[0], Step::Gather), (self.moments[1], Step::Scatter)]
    }

    fn run(&mut self, step: Step, rounds: Range<Round>, _: Clock) -> Round {
        // Nearly all junctions have three or four arms, and those get loops that are unrolled.
        match (step, self.inputs.len()) {
            (Step::Gather, 3) => self.gather::<3>(rounds),
            (Step::Gather, 4) => self.gather::<4>(rounds),
            (Step::Gather, _) => self.gather::<MOST_ARMS>(rounds),
            (_, 3) => self.scatter::<3>(rounds),
            (_, 4) => self.scatter::<4>(rounds),
            (_, _) => self.scatter::<MOST_ARMS>(rounds),
        }
    }

    fn touch(&mut self) {
        self.outputs.iter_mut().for_each(Tx::touch);
    }

    fn inputs(&self) -> Vec<InputCounts> {
        self.inputs.iter().map(Input::counts).collect()
    }

    fn outcome(&self) -> Option<EndOutcome> {
        None
    }
}
