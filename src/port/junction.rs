//! A junction: sends on each arm the XOR of what came in on all the others.
//!
//! No arm's output waits for that arm's own input, since the neighbour there may be waiting in turn. So a round takes
//! two steps. While one input is still to come, [`Junction::gather`] sums the others onto its arm. Once all have come,
//! [`Junction::scatter`] serves the remaining arms in one pass.
//!
//! Each pass also yields the CRC of the sum of all its inputs, which vouches for them all at the price of one. Only if
//! that is wrong are they checked singly, and the pass run again without the damaged ones.

use arrayvec::ArrayVec;
use oxcard_kernels::{Kernel, MOST_ROW_SOURCES, Rows};

use crate::base::units::{PayloadSize, Round};
use crate::frame::{
    Address, Batch, Blank, BlankBatch, Frame, Header, LineNumber, MOST_IN_BATCH, Marks, Symbol, WIDE, header_len,
};
use crate::plan::{JunctionConfig, MOST_PER_GROUP, Tree};

/// Every arm leads to at least one end.
pub const MOST_ARMS: usize = 2 * MOST_PER_GROUP;

/// The frame of zeros that stands in for one that did not come, or was never sent.
pub fn silence<const W: usize>(payload: PayloadSize) -> &'static [u8] {
    static ZEROS: [u8; header_len(WIDE) + PayloadSize::LARGEST.bytes()] = [0; _];
    &ZEROS[..header_len(W) + payload.bytes()]
}

pub struct Junction<const W: usize> {
    kernel: &'static dyn Kernel,
    /// Each arm's outgoing line.
    lines: Box<[LineNumber]>,
    silence: &'static [u8],
}

/// The inputs that a step found damaged and left out of its sums.
#[must_use]
#[derive(Default)]
pub struct Damaged([u64; MOST_ARMS / 64]);

impl Damaged {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0 == [0; _]
    }

    /// Whether the input at this `position` of the step's list is among them.
    pub fn contains(&self, position: usize) -> bool {
        self.0[position / 64] >> (position % 64) & 1 == 1
    }

    fn insert(&mut self, position: usize) {
        self.0[position / 64] |= 1 << (position % 64);
    }
}

/// The inputs of one pass, with silence for those that did not come.
struct Terms<'a, const W: usize, const ARMS: usize> {
    payloads: ArrayVec<&'a [u8], ARMS>,
    /// The sums of their headers' coded parts.
    symbol: Symbol,
    marks: Marks<W>,
}

/// In each step, `ARMS` is any bound on the number of arms. A small one keeps the step's lists in registers.
impl<const W: usize> Junction<W> {
    pub fn new(tree: &Tree, config: &JunctionConfig, payload: PayloadSize, kernel: &'static dyn Kernel) -> Self {
        let lines = config.arms.iter().map(|arm| LineNumber(tree.lines[arm.output].number)).collect();
        Self::onto(lines, payload, kernel)
    }

    /// A junction whose arms send on these `lines`.
    pub(super) fn onto(lines: Box<[LineNumber]>, payload: PayloadSize, kernel: &'static dyn Kernel) -> Self {
        Self { kernel, lines, silence: silence::<W>(payload) }
    }

    /// Writes the `output` of one `arm` from the `inputs` of all the others.
    #[inline(always)]
    pub fn gather<const ARMS: usize>(
        &self,
        round: Round,
        inputs: &[Option<Frame<W>>],
        arm: usize,
        mut output: Blank<W>,
    ) -> Damaged {
        if self.sum_onto::<ARMS>(round, inputs, arm, &mut output) {
            return Damaged::default();
        }
        let (intact, damaged) = self.sift::<ARMS>(inputs);
        self.sum_onto::<ARMS>(round, &intact, arm, &mut output);
        damaged
    }

    /// Writes several arms' `outputs` from the `inputs` of all arms. The inputs of those arms must come first, and in
    /// the same order.
    #[inline(always)]
    pub fn scatter<'a, const ARMS: usize>(
        &self,
        round: Round,
        inputs: &[Option<Frame<W>>],
        outputs: impl Iterator<Item = (usize, Blank<'a, W>)>,
    ) -> Damaged {
        let mut headers = ArrayVec::<_, ARMS>::new();
        let mut payloads = ArrayVec::<_, ARMS>::new();
        for (arm, output) in outputs {
            headers.push((self.lines[arm], output.header));
            payloads.push(output.payload);
        }
        if self.sum_others::<ARMS>(round, inputs, &mut headers, &mut payloads) {
            return Damaged::default();
        }
        let (intact, damaged) = self.sift::<ARMS>(inputs);
        self.sum_others::<ARMS>(round, &intact, &mut headers, &mut payloads);
        damaged
    }

    /// Does [`Junction::gather`] for as many rounds from `first` as have no damaged input, and returns their number.
    #[inline(always)]
    pub fn gather_batch(&self, first: Round, inputs: &[Batch<W>], arm: usize, mut output: BlankBatch<W>) -> usize {
        let count = inputs.iter().map(|input| input.count()).fold(output.count(), usize::min);
        let crcs = &mut [0; MOST_IN_BATCH][..count];
        self.kernel.xor_crc_rows(output.payloads(), &payloads(inputs), crcs);
        let line = self.lines[arm];
        for (index, &crc) in crcs.iter().enumerate() {
            let (symbol, marks) = sum_of_headers(inputs, index);
            if symbol.crc() != crc {
                return index;
            }
            output.header(index).seal(Address { line, round: first + index as u64 }, symbol, marks);
        }
        count
    }

    /// Does [`Junction::scatter`] for as many rounds from `first` as have no damaged input, and returns their number.
    /// The `outputs` are those of the first arms.
    #[inline(always)]
    pub fn scatter_batch(&self, first: Round, inputs: &[Batch<W>], outputs: &mut [BlankBatch<W>]) -> usize {
        let room = outputs.iter().map(BlankBatch::count).fold(MOST_IN_BATCH, usize::min);
        let count = inputs.iter().map(|input| input.count()).fold(room, usize::min);
        let crcs = &mut [0; MOST_IN_BATCH][..count];
        let mut sums = ArrayVec::<_, MOST_ROW_SOURCES>::new();
        for output in outputs.iter_mut() {
            sums.push(output.payloads());
        }
        self.kernel.xor_others_crc_rows(&mut sums, &payloads(inputs), crcs);
        drop(sums);
        for (index, &crc) in crcs.iter().enumerate() {
            let (symbol, marks) = sum_of_headers(inputs, index);
            if symbol.crc() != crc {
                return index;
            }
            for ((output, input), &line) in outputs.iter_mut().zip(inputs).zip(&self.lines) {
                let own = input.frame(index);
                let address = Address { line, round: first + index as u64 };
                output.header(index).seal(address, symbol ^ own.symbol(), marks ^ own.marks());
            }
        }
        count
    }

    /// One pass of [`Junction::gather`]. Returns whether the CRC vouches for the inputs.
    #[inline(always)]
    fn sum_onto<const ARMS: usize>(
        &self,
        round: Round,
        inputs: &[Option<Frame<W>>],
        arm: usize,
        output: &mut Blank<W>,
    ) -> bool {
        let terms = self.terms::<ARMS>(inputs);
        let crc = self.kernel.xor_crc(output.payload, &terms.payloads);
        output.header.seal(Address { line: self.lines[arm], round }, terms.symbol, terms.marks);
        crc == terms.symbol.crc()
    }

    /// One pass of [`Junction::scatter`]. Returns whether the CRC vouches for the inputs.
    #[inline(always)]
    fn sum_others<const ARMS: usize>(
        &self,
        round: Round,
        inputs: &[Option<Frame<W>>],
        headers: &mut [(LineNumber, Header<W>)],
        payloads: &mut [&mut [u8]],
    ) -> bool {
        let terms = self.terms::<ARMS>(inputs);
        let crc = self.kernel.xor_others_crc(payloads, &terms.payloads);
        for ((line, header), &input) in headers.iter_mut().zip(inputs) {
            // XORing an arm's own input into the total takes it out again.
            let own = self.or_silence(input);
            header.seal(Address { line: *line, round }, terms.symbol ^ own.symbol(), terms.marks ^ own.marks());
        }
        crc == terms.symbol.crc()
    }

    #[inline(always)]
    fn terms<'a, const ARMS: usize>(&self, inputs: &[Option<Frame<'a, W>>]) -> Terms<'a, W, ARMS> {
        let mut terms = Terms { payloads: ArrayVec::new(), symbol: Symbol::default(), marks: Marks::NONE };
        for &input in inputs {
            let frame = self.or_silence(input);
            terms.payloads.push(frame.payload());
            terms.symbol = terms.symbol ^ frame.symbol();
            terms.marks = terms.marks ^ frame.marks();
        }
        terms
    }

    /// Checks each input by itself, and returns them with the damaged ones left out.
    #[cold]
    fn sift<'a, const ARMS: usize>(
        &self,
        inputs: &[Option<Frame<'a, W>>],
    ) -> (ArrayVec<Option<Frame<'a, W>>, ARMS>, Damaged) {
        let mut intact: ArrayVec<_, ARMS> = inputs.iter().copied().collect();
        let mut damaged = Damaged::default();
        for (position, input) in intact.iter_mut().enumerate() {
            if input.is_some_and(|frame| !frame.is_intact(self.kernel)) {
                *input = None;
                damaged.insert(position);
            }
        }
        (intact, damaged)
    }

    #[inline(always)]
    fn or_silence<'a>(&self, input: Option<Frame<'a, W>>) -> Frame<'a, W> {
        input.unwrap_or(Frame::view(self.silence))
    }
}

#[inline(always)]
fn payloads<'a, const W: usize>(inputs: &[Batch<'a, W>]) -> ArrayVec<Rows<'a>, MOST_ROW_SOURCES> {
    let mut payloads = ArrayVec::new();
    for input in inputs {
        payloads.push(input.payloads());
    }
    payloads
}

/// The sum of the coded header fields of each input's frame at `index`.
#[inline(always)]
fn sum_of_headers<const W: usize>(inputs: &[Batch<W>], index: usize) -> (Symbol, Marks<W>) {
    let mut symbol = Symbol::default();
    let mut marks = Marks::NONE;
    for input in inputs {
        symbol = symbol ^ input.frame(index).symbol();
        marks = marks ^ input.frame(index).marks();
    }
    (symbol, marks)
}
