//! A junction: sends on each arm the XOR of what came in on all the others.
//!
//! Its last arm is the one whose input is due last. That arm's output cannot wait for it, since the neighbour there is
//! waiting in turn. So a round takes two steps: [`Junction::gather`] sums the early arms onto the last, and
//! [`Junction::scatter`], once the last has come, serves all the early arms in one pass.
//!
//! Each step's pass yields the CRC of the sum of all its inputs, which vouches for them all at the price of one. Only
//! if that is wrong are they checked singly, and the pass run again without the damaged ones.

use arrayvec::ArrayVec;
use oxcard_kernels::Kernel;

use crate::base::units::{PayloadSize, Round};
use crate::frame::{Address, Blank, Frame, LineNumber, Marks, Symbol, WIDE, header_len};
use crate::plan::{JunctionConfig, MOST_PER_GROUP, Tree};

/// Every arm leads to at least one end.
pub const MOST_ARMS: usize = 2 * MOST_PER_GROUP;

static ZEROS: [u8; header_len(WIDE) + PayloadSize::LARGEST.bytes()] = [0; _];

pub struct Junction<const W: usize> {
    kernel: &'static dyn Kernel,
    /// Each arm's outgoing line.
    lines: Box<[LineNumber]>,
    /// The frame of zeros that stands in for one that did not come.
    silence: &'static [u8],
}

/// The coded parts of a header, summed over the inputs.
struct Sum<const W: usize> {
    symbol: Symbol,
    marks: Marks<W>,
}

/// In each step, `ARMS` is any bound on the number of arms. A small one keeps the step's lists in registers.
impl<const W: usize> Junction<W> {
    pub fn new(tree: &Tree, config: &JunctionConfig, payload: PayloadSize, kernel: &'static dyn Kernel) -> Self {
        let lines = config.arms.iter().map(|arm| LineNumber(tree.lines[arm.output].number)).collect();
        Self { kernel, lines, silence: &ZEROS[..header_len(W) + payload.bytes()] }
    }

    /// Writes the last arm's `output` from the `inputs` of all the others. Returns whether it had to check them singly.
    #[inline(always)]
    pub fn gather<const ARMS: usize>(
        &self,
        round: Round,
        inputs: &mut [Option<Frame<W>>],
        mut output: Blank<W>,
    ) -> bool {
        let (sum, sifted) = self.add::<ARMS>(inputs, |payloads| self.kernel.xor_crc(output.payload, payloads));
        output.header.seal(Address { line: self.lines[inputs.len()], round }, sum.symbol, sum.marks);
        sifted
    }

    /// Writes the output of each arm but the last from the `inputs` of all. Returns whether it had to check them singly.
    #[inline(always)]
    pub fn scatter<'a, const ARMS: usize>(
        &self,
        round: Round,
        inputs: &mut [Option<Frame<W>>],
        outputs: impl Iterator<Item = Blank<'a, W>>,
    ) -> bool {
        let (mut headers, mut payloads) = (ArrayVec::<_, ARMS>::new(), ArrayVec::<_, ARMS>::new());
        for output in outputs {
            headers.push(output.header);
            payloads.push(output.payload);
        }
        let (sum, sifted) = self.add::<ARMS>(inputs, |sources| self.kernel.xor_others_crc(&mut payloads, sources));
        for (arm, header) in headers.iter_mut().enumerate() {
            let own = self.or_silence(inputs[arm]);
            header.seal(Address { line: self.lines[arm], round }, sum.symbol ^ own.symbol(), sum.marks ^ own.marks());
        }
        sifted
    }

    /// Runs `pass` over the payloads of the intact `inputs`, and sums their headers.
    #[inline(always)]
    fn add<const ARMS: usize>(
        &self,
        inputs: &mut [Option<Frame<W>>],
        mut pass: impl FnMut(&[&[u8]]) -> u32,
    ) -> (Sum<W>, bool) {
        let mut sifted = false;
        loop {
            let mut payloads = ArrayVec::<_, ARMS>::new();
            let mut sum = Sum { symbol: Symbol::default(), marks: Marks::NONE };
            for &input in inputs.iter() {
                let frame = self.or_silence(input);
                payloads.push(frame.payload());
                sum = Sum { symbol: sum.symbol ^ frame.symbol(), marks: sum.marks ^ frame.marks() };
            }
            if pass(&payloads) == sum.symbol.crc() || sifted {
                return (sum, sifted);
            }
            inputs.iter_mut().for_each(|input| *input = input.filter(|frame| frame.is_intact(self.kernel)));
            sifted = true;
        }
    }

    #[inline(always)]
    fn or_silence<'a>(&'a self, input: Option<Frame<'a, W>>) -> Frame<'a, W> {
        input.unwrap_or(Frame::view(self.silence))
    }
}
