//! A junction plugged into its lines.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{Input, Step};
use crate::frame::{Format, Frame};
use crate::line::Tx;
use crate::plan::{JunctionConfig, Moment, Tree};
use crate::port::{Junction, MOST_ARMS};
use crate::units::Round;

pub struct JunctionStation {
    port: Junction,
    format: Format,
    inputs: Vec<Input>,
    outputs: Vec<Tx>,
    /// When its early inputs are due, and when its last is.
    moments: [Moment; 2],
    gathered: Round,
}

impl JunctionStation {
    /// `lines` are those of the arms of `config`, in order.
    pub fn new(port: Junction, tree: &Tree, config: &JunctionConfig, format: Format, lines: Vec<(Input, Tx)>) -> Self {
        let arms = config.arms.last_chunk::<2>().expect("a junction has three arms or more");
        let (inputs, outputs) = lines.into_iter().unzip();
        Self { port, format, inputs, outputs, moments: arms.map(|arm| tree.lines[arm.input].due), gathered: Round(0) }
    }

    pub(super) fn steps(&self) -> [(Moment, Step); 2] {
        [(self.moments[0], Step::Gather), (self.moments[1], Step::Scatter)]
    }

    pub(super) fn gather(&mut self, rounds: Range<Round>) -> Round {
        let last = self.inputs.len() - 1;
        let (inputs, output) = (&mut self.inputs[..last], &mut self.outputs[last]);
        let end = inputs.iter_mut().fold(rounds.end.min(output.room()), |end, input| input.admit(end));
        for round in rounds.start.until(end) {
            with_frames(inputs, round, |frames| self.port.gather(round, frames, self.format.blank(output.append())));
        }
        output.publish();
        self.gathered = end;
        end
    }

    pub(super) fn scatter(&mut self, rounds: Range<Round>) -> Round {
        let last = self.inputs.len() - 1;
        let outputs = &mut self.outputs[..last];
        let end = outputs.iter_mut().map(Tx::room).fold(rounds.end.min(self.gathered), Round::min);
        let end = self.inputs[last].admit(end).max(rounds.start);
        for round in rounds.start.until(end) {
            let blanks = outputs.iter_mut().map(|output| self.format.blank(output.append()));
            with_frames(&mut self.inputs, round, |frames| self.port.scatter(round, frames, blanks));
        }
        outputs.iter_mut().for_each(Tx::publish);
        self.inputs.iter_mut().for_each(|input| input.release(end));
        end
    }

    pub(super) fn touch(&mut self) {
        self.outputs.iter_mut().for_each(Tx::touch);
    }

    pub(super) fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter()
    }
}

/// Hands the frames of `round` to `step`, and rejects those that it says it dropped.
#[inline]
fn with_frames(inputs: &mut [Input], round: Round, step: impl FnOnce(&mut [Option<Frame>]) -> bool) {
    let mut frames = ArrayVec::<_, MOST_ARMS>::new();
    inputs.iter().for_each(|input| frames.push(input.frame(round)));
    if step(&mut frames) {
        let kept: ArrayVec<_, MOST_ARMS> = frames.iter().map(Option::is_some).collect();
        drop(frames);
        inputs.iter_mut().zip(kept).filter(|(_, kept)| !kept).for_each(|(input, _)| input.reject(round));
    }
}
