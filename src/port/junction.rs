//! A junction: sends on each arm the XOR of what came in on all the others.
//!
//! Its last arm is the one whose input is due last. That arm's output cannot wait for it, since the neighbour there is
//! waiting in turn. So a round takes two steps: [`Junction::gather`] sums the early arms onto the last, and
//! [`Junction::scatter`], once the last has come, serves all the early arms in one pass.

use arrayvec::ArrayVec;
use oxcard_kernels::Kernel;

use crate::frame::{Address, Blank, Format, Frame, Header, LineNumber, Symbol};
use crate::plan::{JunctionConfig, MOST_PER_GROUP, Tree};
use crate::units::Round;

/// Every arm leads to at least one end.
pub const MOST_ARMS: usize = 2 * MOST_PER_GROUP;

pub struct Junction {
    kernel: &'static dyn Kernel,
    format: Format,
    /// Each arm's outgoing line.
    lines: Box<[LineNumber]>,
    /// The frame of zeros that stands in for one that did not come.
    silence: Box<[u8]>,
}

impl Junction {
    pub fn new(tree: &Tree, config: &JunctionConfig, format: Format, kernel: &'static dyn Kernel) -> Self {
        let lines = config.arms.iter().map(|arm| LineNumber(tree.lines[arm.output].number)).collect();
        Self { kernel, format, lines, silence: vec![0; format.frame_len()].into() }
    }

    /// Writes the last arm's `output` from the `inputs` of all the others. Returns whether it dropped any as damaged.
    #[inline]
    pub fn gather(&self, round: Round, inputs: &mut [Option<Frame>], mut output: Blank) -> bool {
        let (sum, dropped) = self.add(inputs, |payloads| self.kernel.xor_crc(output.payload, payloads));
        let address = Address { line: self.lines[inputs.len()], round };
        output.header.seal(address, sum, |word| marks(inputs, word), self.kernel);
        dropped
    }

    /// Writes the `outputs` of all arms but the last from the `inputs` of all. Returns whether it dropped any as damaged.
    #[inline]
    pub fn scatter<'a>(
        &self,
        round: Round,
        inputs: &mut [Option<Frame>],
        outputs: impl Iterator<Item = Blank<'a>>,
    ) -> bool {
        let mut headers = ArrayVec::<Header, MOST_ARMS>::new();
        let mut payloads = ArrayVec::<&mut [u8], MOST_ARMS>::new();
        for output in outputs {
            headers.push(output.header);
            payloads.push(output.payload);
        }
        let (sum, dropped) = self.add(inputs, |sources| self.kernel.xor_others_crc(&mut payloads, sources));
        let mut all_marks = [0; MOST_PER_GROUP / 16];
        (0..self.format.mark_words()).for_each(|word| all_marks[word] = marks(inputs, word));
        for ((header, input), &line) in headers.iter_mut().zip(inputs.iter()).zip(&self.lines) {
            let own = self.or_silence(*input);
            header.seal(
                Address { line, round },
                sum ^ own.symbol(),
                |word| all_marks[word] ^ own.marks().word(word),
                self.kernel,
            );
        }
        dropped
    }

    /// Runs `pass` over the payloads, and returns the sum of the symbols and whether an input was dropped.
    ///
    /// `pass` gives the CRC of the sum of all payloads, which vouches for every input at the price of one. Only if it
    /// is wrong are the inputs checked singly, and the pass run again without the damaged ones.
    #[inline]
    fn add(&self, inputs: &mut [Option<Frame>], mut pass: impl FnMut(&[&[u8]]) -> u32) -> (Symbol, bool) {
        let mut dropped = false;
        loop {
            let mut payloads = ArrayVec::<&[u8], MOST_ARMS>::new();
            let mut sum = Symbol::default();
            for input in inputs.iter() {
                let frame = self.or_silence(*input);
                payloads.push(frame.payload);
                sum = sum ^ frame.symbol();
            }
            if pass(&payloads) == sum.crc || dropped {
                return (sum, dropped);
            }
            inputs.iter_mut().for_each(|input| *input = input.filter(|frame| frame.is_intact(self.kernel)));
            dropped = true;
        }
    }

    #[inline]
    fn or_silence<'a>(&'a self, input: Option<Frame<'a>>) -> Frame<'a> {
        input.unwrap_or_else(|| self.format.view(&self.silence))
    }
}

#[inline]
fn marks(inputs: &[Option<Frame>], word: usize) -> u64 {
    inputs.iter().flatten().fold(0, |sum, frame| sum ^ frame.marks().word(word))
}
