//! An adder: sends the XOR of all its inputs on each of its outputs.
//!
//! G1+N and diversity coding are built of these. With one output an adder sums towards a root or a destination, with
//! one input it repeats a total, and with several of each it is the root. It checks its inputs as a junction does.

use oxcard_kernels::Kernel;

use super::junction::{Damaged, Junction, MOST_ARMS};
use crate::base::units::{PayloadSize, Round};
use crate::frame::{Address, Batch, Blank, BlankBatch, Frame, LineNumber};
use crate::plan::{AdderConfig, Tree};

pub struct Adder<const W: usize> {
    /// A junction with one outgoing line, which is the first of `lines`.
    sum: Junction<W>,
    lines: Box<[LineNumber]>,
}

impl<const W: usize> Adder<W> {
    pub fn new(tree: &Tree, config: &AdderConfig, payload: PayloadSize, kernel: &'static dyn Kernel) -> Self {
        let lines: Box<[_]> = config.outputs.iter().map(|&line| LineNumber(tree.lines[line].number)).collect();
        Self { sum: Junction::onto(lines[..1].into(), payload, kernel), lines }
    }

    /// Writes the `first_output` from the `inputs`.
    pub fn add(&self, round: Round, inputs: &[Option<Frame<W>>], first_output: Blank<W>) -> Damaged {
        self.sum.gather::<MOST_ARMS>(round, inputs, 0, first_output)
    }

    /// Does [`Adder::add`] for as many rounds from `first` as have no damaged input, and returns their number.
    pub fn add_batch(&self, first: Round, inputs: &[Batch<W>], first_output: BlankBatch<W>) -> usize {
        self.sum.gather_batch(first, inputs, 0, first_output)
    }

    /// Writes the `frame` of another `output`, from the `sum` that went on the first.
    #[inline(always)]
    pub fn repeat(&self, sum: Frame<W>, output: usize, mut frame: Blank<W>) {
        frame.payload.copy_from_slice(sum.payload());
        frame.header.seal(Address { line: self.lines[output], ..sum.address() }, sum.symbol(), sum.marks());
    }
}
