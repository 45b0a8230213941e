//! The passes over a burst. Each does the headers and the payloads of all its frames in one loop.
//!
//! A header's CRC is linear, so the XOR of whole headers is again a header with the right CRC. Only its address is
//! wrong, and one more XOR puts that right. So one CRC of a sum checks the headers of all its terms, as one CRC of its
//! payload checks all of theirs.
//!
//! A pass takes as many rounds as its shortest burst has. Its bursts start at one round, and have one layout. Only
//! a sum of one term, which is a copy, may change the layout.

mod head;

use std::array;

use oxcard_kernels::inline::{self, Ops, Task};
use oxcard_kernels::{Kernel, Rows, RowsMut};

use self::head::{Addresses, Head};
use super::{BlankBurst, Burst, Filled, FlowKey, Layout, Marks, Symbol};
use crate::base::units::Round;

/// The most terms in a sum: one for each end of the largest tree.
pub const MOST_TERMS: usize = 256;

/// What a sum must be, if all its terms are intact.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    /// All zeros, since its symbols cancel. That needs no CRC of the payload.
    Empty,
    /// Anything that matches its CRCs.
    Intact,
}

/// How far a pass got.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passed {
    /// The rounds that it completed.
    pub rounds: usize,
    /// The round after those failed its check.
    pub failed: bool,
}

/// A task for `N` terms has exactly that many if `N` is no more than this, and its loops over them are unrolled.
const MOST_UNROLLED: usize = 4;
/// Other tasks have room for this many terms, or else for the most.
const SEVERAL: usize = 16;

/// Runs `$task` with `$n` as its bound on the number of terms. It is inlined for each of the numbers listed.
macro_rules! run_by_terms {
    ($kernel:expr, $layout:expr, $count:expr, [$($few:literal),*], |$n:ident| $task:expr) => {
        match $count {
            $($few => {
                const $n: usize = $few;
                inline::run($kernel, $layout.payload_len(), $task)
            })*
            count if count <= SEVERAL => {
                const $n: usize = SEVERAL;
                inline::run_by_calls($kernel, $task)
            }
            _ => {
                const $n: usize = MOST_TERMS;
                inline::run_by_calls($kernel, $task)
            }
        }
    };
}

/// Writes `output` as the XOR of `terms`, with `status` added to its marks. If `is_checked`, it stops at the first sum
/// that does not match its CRCs.
#[inline]
pub fn sum<const W: usize>(
    kernel: &dyn Kernel,
    terms: &[Burst],
    status: Marks<W>,
    output: &mut BlankBurst,
    is_checked: bool,
) -> Passed {
    if is_checked {
        run_by_terms!(kernel, output.layout, terms.len(), [1, 2, 3], |N| Sum::<W, N, true> { terms, status, output })
    } else {
        run_by_terms!(kernel, output.layout, terms.len(), [1, 2], |N| Sum::<W, N, false> { terms, status, output })
    }
}

/// Writes each of `outputs` as the XOR of all `terms` but the one in the same place, and checks the XOR of them all.
/// It stops where the marks of that change.
#[inline]
pub fn sum_others<const W: usize>(kernel: &dyn Kernel, terms: &[Burst], outputs: &mut [BlankBurst]) -> Passed {
    if outputs.len() + 1 == terms.len() {
        run_by_terms!(kernel, terms[0].layout, terms.len(), [3, 4], |N| SumOthers::<W, N> { terms, outputs })
    } else {
        run_by_terms!(kernel, terms[0].layout, terms.len(), [], |N| SumOthers::<W, N> { terms, outputs })
    }
}

/// Checks that the XOR of `terms` is as expected. It stops where the marks of that change.
#[inline]
pub fn check<const W: usize>(kernel: &dyn Kernel, terms: &[Burst], expect: Expect) -> Passed {
    run_by_terms!(kernel, terms[0].layout, terms.len(), [1, 2, 3], |N| Check::<W, N> { terms, expect })
}

/// Makes `frames` the symbols of `flow`. A client has written their payloads, and says in `filled` what each holds.
#[inline]
pub fn seal<const W: usize>(
    kernel: &dyn Kernel,
    frames: &mut BlankBurst,
    flow: FlowKey,
    marks: Marks<W>,
    filled: &[Filled],
) {
    inline::run(kernel, frames.layout.payload_len(), Seal { frames, flow, marks, filled });
}

/// How many of the first frames of `burst` have these `marks`, and a header that describes a symbol of `flow` alone.
#[inline(always)]
pub fn count_native<const W: usize>(burst: Burst, flow: FlowKey, marks: Marks<W>) -> usize {
    let frames = burst.layout.slots::<W>(burst.slots, burst.count());
    for index in 0..frames.count() {
        let frame = head::frame::<W>(frames.row(index));
        let symbol = frame.symbol();
        let fits = symbol.length() <= burst.layout.payload_len();
        if !(symbol.is_native(flow, burst.start.round.after(index)) && fits && frame.marks() == marks) {
            return index;
        }
    }
    frames.count()
}

/// The XOR of the marks of each burst's first frame.
#[inline(always)]
pub fn first_marks<const W: usize>(terms: &[Burst]) -> Marks<W> {
    terms.iter().fold(Marks::NONE, |marks, term| marks ^ term.frame(0).marks())
}

/// What all the bursts of a pass have in common. With one copy of it, the compiler needs one offset for them all.
#[derive(Clone, Copy)]
struct Extent {
    layout: Layout,
    first: Round,
    rounds: usize,
}

/// The bursts that a pass reads. There are `count` of them.
struct Terms<'a, const W: usize, const N: usize> {
    extent: Extent,
    slots: [Rows<'a>; N],
    count: usize,
    /// The XOR of their addresses.
    addresses: Addresses<W>,
}

impl<'a, const W: usize, const N: usize> Terms<'a, W, N> {
    /// `extent` is shortened to the shortest of `bursts`.
    #[inline(always)]
    fn new(mut extent: Extent, bursts: &[Burst<'a>]) -> Self {
        let bursts = if N <= MOST_UNROLLED { &bursts[..N] } else { bursts };
        let mut addresses = Addresses::NONE;
        for burst in bursts {
            debug_assert!(burst.start.round == extent.first && burst.layout == extent.layout);
            extent.rounds = extent.rounds.min(burst.count());
            addresses = addresses ^ Addresses::of(burst.start.line);
        }
        let mut slots = [Rows::default(); N];
        for (slots, burst) in slots.iter_mut().zip(bursts) {
            *slots = extent.layout.slots::<W>(burst.slots, extent.rounds);
        }
        Self { extent, slots, count: bursts.len(), addresses }
    }

    /// It is a constant wherever it can be, or the loops over the terms might not be unrolled.
    #[inline(always)]
    fn count(&self) -> usize {
        if N <= MOST_UNROLLED { N } else { self.count }
    }

    #[inline(always)]
    fn round(&self, index: usize) -> Round {
        self.extent.first.after(index)
    }

    /// The XOR of `start` and the headers at `index`. It also lists the `payloads` there.
    #[inline(always)]
    fn read<'b, O: Ops>(
        &self,
        ops: O,
        index: usize,
        start: Head<O, W>,
        payloads: &'b mut [&'a [u8]; N],
    ) -> (Head<O, W>, &'b [&'a [u8]]) {
        let mut sum = start;
        for (slots, payload) in self.slots[..self.count()].iter().zip(&mut *payloads) {
            sum = sum ^ Head::load(ops, slots.row(index));
            *payload = head::frame::<W>(slots.row(index)).payload();
        }
        (sum, &payloads[..self.count()])
    }

    /// Whether the XOR of the headers at `index` is whole, has these `marks`, and describes a payload with this `crc`.
    #[inline(always)]
    fn describe(&self, ops: impl Ops, index: usize, marks: Marks<W>, crc: u32) -> bool {
        let sum = self.words(index);
        sum.is_whole(ops, self.addresses, self.round(index), crc) && sum.marks() == marks
    }

    #[inline(always)]
    fn words(&self, index: usize) -> head::Words<W> {
        let mut sum = head::Words::NONE;
        for slots in &self.slots[..self.count()] {
            sum.add(slots.row(index));
        }
        sum
    }

    /// The XOR of the marks at `index`.
    #[inline(always)]
    fn marks_at(&self, index: usize) -> Marks<W> {
        self.words(index).marks()
    }

    /// How a pass ends that expected `marks`, and found the round at `index` otherwise.
    #[inline(always)]
    fn stop(&self, index: usize, marks: Marks<W>) -> Passed {
        Passed { rounds: index, failed: self.marks_at(index) == marks }
    }
}

struct Sum<'a, 'b, const W: usize, const N: usize, const IS_CHECKED: bool> {
    terms: &'a [Burst<'a>],
    status: Marks<W>,
    output: &'a mut BlankBurst<'b>,
}

impl<const W: usize, const N: usize, const IS_CHECKED: bool> Task for Sum<'_, '_, W, N, IS_CHECKED> {
    type Output = Passed;

    #[inline(always)]
    fn run(self, ops: impl Ops) -> Passed {
        let (layout, start) = (self.output.layout, self.output.start);
        let layout_of_terms = if N == 1 { self.terms[0].layout } else { layout };
        let extent = Extent { layout: layout_of_terms, first: start.round, rounds: self.output.count() };
        let terms = Terms::<W, N>::new(extent, self.terms);
        let mut output = layout.slots_mut::<W>(self.output.slots, terms.extent.rounds);
        let readdress = (terms.addresses ^ Addresses::of(start.line)).heads(ops, start.round, self.status);
        let mut payloads = [&[][..]; N];
        for index in 0..terms.extent.rounds {
            let round = terms.round(index);
            let (sum, payloads) = terms.read(ops, index, readdress.of(round), &mut payloads);
            let (head, payload) = head::split::<W>(output.row(index));
            sum.store(head);
            if !IS_CHECKED {
                ops.xor(payload, payloads);
                continue;
            }
            let crc = ops.xor_crc(payload, payloads);
            if !terms.words(index).is_whole(ops, terms.addresses, round, crc) {
                return Passed { rounds: index, failed: true };
            }
        }
        Passed { rounds: terms.extent.rounds, failed: false }
    }
}

/// If its loops are unrolled, it has one output fewer than it has terms.
struct SumOthers<'a, 'b, const W: usize, const N: usize> {
    terms: &'a [Burst<'a>],
    outputs: &'a mut [BlankBurst<'b>],
}

impl<const W: usize, const N: usize> Task for SumOthers<'_, '_, W, N> {
    type Output = Passed;

    #[inline(always)]
    fn run(self, ops: impl Ops) -> Passed {
        let blanks = if N <= MOST_UNROLLED { &mut self.outputs[..N - 1] } else { self.outputs };
        let Burst { layout, start, .. } = self.terms[0];
        let rounds = blanks.iter().map(BlankBurst::count).fold(usize::MAX, usize::min);
        let terms = Terms::<W, N>::new(Extent { layout, first: start.round, rounds }, self.terms);
        let marks = terms.marks_at(0);
        let empty = terms.addresses.heads(ops, start.round, marks);

        // An output is the total XOR the term that it omits, readdressed. The rounds of those two addresses cancel.
        let mut outputs: [_; N] = array::from_fn(|_| (RowsMut::default(), Head::zero(ops)));
        let output_count = if N <= MOST_UNROLLED { N - 1 } else { blanks.len() };
        for (place, blank) in blanks.iter_mut().enumerate() {
            let lines = Addresses::of(blank.start.line) ^ Addresses::of(self.terms[place].start.line);
            let readdress = lines.heads(ops, start.round, marks).of(start.round);
            outputs[place] = (layout.slots_mut::<W>(blank.slots, terms.extent.rounds), readdress);
        }

        let mut payloads = [&[][..]; N];
        for index in 0..terms.extent.rounds {
            let (left_over, payloads) = terms.read(ops, index, empty.of(terms.round(index)), &mut payloads);
            let mut sums: [&mut [u8]; N] = array::from_fn(|_| Default::default());
            for (place, (slots, readdress)) in outputs[..output_count].iter_mut().enumerate() {
                let head;
                (head, sums[place]) = head::split::<W>(slots.row(index));
                (left_over ^ Head::load(ops, terms.slots[place].row(index)) ^ *readdress).store(head);
            }
            let sums = &mut sums[..output_count];
            // Each symbol reaches a healthy junction from both ends of its connection, and so cancels.
            let holds = if marks.has_terms() {
                terms.describe(ops, index, marks, ops.xor_others_crc(sums, payloads))
            } else {
                ops.xor_others_cancel(sums, payloads) && left_over.is_zero(ops)
            };
            if !holds {
                return terms.stop(index, marks);
            }
        }
        Passed { rounds: terms.extent.rounds, failed: false }
    }
}

struct Check<'a, const W: usize, const N: usize> {
    terms: &'a [Burst<'a>],
    expect: Expect,
}

impl<const W: usize, const N: usize> Task for Check<'_, W, N> {
    type Output = Passed;

    #[inline(always)]
    fn run(self, ops: impl Ops) -> Passed {
        let Burst { layout, start, .. } = self.terms[0];
        let terms = Terms::<W, N>::new(Extent { layout, first: start.round, rounds: usize::MAX }, self.terms);
        let marks = terms.marks_at(0);
        let mut payloads = [&[][..]; N];
        match self.expect {
            Expect::Empty => {
                let empty = terms.addresses.heads(ops, start.round, marks);
                for index in 0..terms.extent.rounds {
                    let (left_over, payloads) = terms.read(ops, index, empty.of(terms.round(index)), &mut payloads);
                    if !(left_over.is_zero(ops) && ops.cancels(payloads)) {
                        return terms.stop(index, marks);
                    }
                }
            }
            Expect::Intact => {
                for index in 0..terms.extent.rounds {
                    let (_, payloads) = terms.read(ops, index, Head::zero(ops), &mut payloads);
                    if !terms.describe(ops, index, marks, ops.crc_of_xor(payloads)) {
                        return terms.stop(index, marks);
                    }
                }
            }
        }
        Passed { rounds: terms.extent.rounds, failed: false }
    }
}

struct Seal<'a, 'b, const W: usize> {
    frames: &'a mut BlankBurst<'b>,
    flow: FlowKey,
    marks: Marks<W>,
    filled: &'a [Filled],
}

impl<const W: usize> Task for Seal<'_, '_, W> {
    type Output = ();

    #[inline(always)]
    fn run(self, ops: impl Ops) {
        let (layout, start, rounds) = (self.frames.layout, self.frames.start, self.frames.count());
        let mut slots = layout.slots_mut::<W>(self.frames.slots, rounds);
        let addresses = Addresses::of(start.line);
        for (index, filled) in self.filled[..rounds].iter().enumerate() {
            let round = start.round.after(index);
            let symbol = Symbol::native(self.flow, round, filled.length, filled.crc);
            addresses.seal(ops, slots.row(index), round, symbol, self.marks);
        }
    }
}
