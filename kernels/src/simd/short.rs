//! The operations on short buffers of whole cache lines, for inlining into a caller's loop.
//!
//! They take a cache line at a time and have no tail, so each is a few instructions around one small loop.

use super::cache_line::{CACHE_LINE, in_one_register, is_whole_lines};
use super::fold::{Clmul, fold, reduce};
use super::pass::{Keyed, Others, Pass, Store, Sum};
use super::vector::Vector;
use crate::inline::{CacheLine, Ops, Task};
use crate::lengths;

/// The most vectors in a cache line.
const MOST_LANES: usize = 4;

#[derive(Clone, Copy)]
struct Short<I>(I);

/// Runs `task` from a function that is compiled for `isa`.
#[inline(always)]
pub(super) fn run<I: Clmul, T: Task>(isa: I, task: T) -> T::Output {
    isa.call(
        isa,
        task,
        #[inline(always)]
        |isa, task| task.run(Short(isa)),
    )
}

impl<I: Clmul> Short<I> {
    const LANES: usize = CACHE_LINE / I::Vector::BYTES;

    /// Takes `pass` from end to end. Each vector of its first cache line starts a lane, and `combine` adds those of
    /// the later lines to their lanes.
    #[inline(always)]
    fn walk(self, mut pass: impl Pass, combine: impl Fn(I::Vector, I::Vector) -> I::Vector) -> [I::Vector; MOST_LANES] {
        let len = pass.len();
        assert!(is_whole_lines(len), "the buffers are not whole cache lines");
        // SAFETY: `self` proves support for the vector. Every step lies in a line that starts before `len`, and so
        // ends by `len`.
        unsafe {
            let mut lanes = [I::Vector::splat(0); MOST_LANES];
            for (place, lane) in lanes[..Self::LANES].iter_mut().enumerate() {
                *lane = pass.step(place * I::Vector::BYTES);
            }
            let mut line = CACHE_LINE;
            while line < len {
                for (place, lane) in lanes[..Self::LANES].iter_mut().enumerate() {
                    *lane = combine(*lane, pass.step(line + place * I::Vector::BYTES));
                }
                // Or the compiler would unroll the loop, and spend more on choosing a way into it than the loop takes.
                line = in_one_register(line + CACHE_LINE);
            }
            lanes
        }
    }

    #[inline(always)]
    fn finish(self, pass: impl Pass) {
        self.walk(
            pass,
            #[inline(always)]
            |lane, _| lane,
        );
    }

    #[inline(always)]
    fn all_zero(self, pass: impl Pass) -> bool {
        let lanes = self.walk(
            pass,
            #[inline(always)]
            |lane, next| lane.or(next),
        );
        let mut any = lanes[0];
        for &lane in &lanes[1..Self::LANES] {
            any = any.or(lane);
        }
        any.is_zero()
    }

    #[inline(always)]
    fn crc(self, pass: impl Pass) -> u32 {
        let isa = self.0;
        let lanes = self.walk(
            pass,
            #[inline(always)]
            |lane, next| match Self::LANES {
                1 => fold::<I, 1>(isa, lane, next),
                2 => fold::<I, 2>(isa, lane, next),
                _ => fold::<I, MOST_LANES>(isa, lane, next),
            },
        );
        let mut folded = lanes[0];
        for &lane in &lanes[1..Self::LANES] {
            folded = fold::<I, 1>(isa, folded, lane);
        }
        reduce(isa, folded)
    }
}

/// Only as many of its lanes are used as make a cache line.
#[derive(Clone, Copy)]
struct Lanes<V>([V; MOST_LANES]);

impl<V: Vector> CacheLine for Lanes<V> {
    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        Self(self.0.xor(other.0))
    }

    #[inline(always)]
    fn store(self, bytes: &mut [u8; CACHE_LINE]) {
        for (place, lane) in self.0[..CACHE_LINE / V::BYTES].iter().enumerate() {
            // SAFETY: the lane lies within the cache line.
            unsafe { lane.store(bytes.as_mut_ptr().add(place * V::BYTES)) };
        }
    }

    #[inline(always)]
    fn meets(self, other: Self) -> bool {
        let mut common = self.0[0].and(other.0[0]);
        for place in 1..CACHE_LINE / V::BYTES {
            common = common.or(self.0[place].and(other.0[place]));
        }
        !common.is_zero()
    }
}

impl<I: Clmul> Ops for Short<I> {
    type Line = Lanes<I::Vector>;

    #[inline(always)]
    fn load(self, bytes: &[u8; CACHE_LINE]) -> Self::Line {
        Lanes(self.walk(
            Sum::new(CACHE_LINE, &[bytes]),
            #[inline(always)]
            |lane, _| lane,
        ))
    }

    #[inline(always)]
    fn xor(self, dst: &mut [u8], sources: &[&[u8]]) {
        let sum = Sum::new(dst.len(), sources);
        self.finish(Store::new(dst, sum));
    }

    #[inline(always)]
    fn xor_crc(self, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        let sum = Sum::new(dst.len(), sources);
        self.crc(Store::new(dst, sum))
    }

    #[inline(always)]
    fn crc_of_xor(self, sources: &[&[u8]]) -> u32 {
        self.crc(Sum::new(lengths::common(sources), sources))
    }

    #[inline(always)]
    fn cancels(self, sources: &[&[u8]]) -> bool {
        self.all_zero(Sum::new(lengths::common(sources), sources))
    }

    #[inline(always)]
    fn xor_others_crc(self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32 {
        self.crc(Others::new(outputs, inputs))
    }

    #[inline(always)]
    fn xor_others_cancel(self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> bool {
        self.all_zero(Others::new(outputs, inputs))
    }

    #[inline(always)]
    fn mask(self, dst: &mut [u8], source: &[u8], key: u64) {
        let sources = [source];
        let masked = Keyed { pass: Sum::new(dst.len(), &sources), key };
        self.finish(Store::new(dst, masked));
    }

    #[inline(always)]
    fn is_masked(self, bytes: &[u8], source: &[u8], key: u64) -> bool {
        self.all_zero(Keyed { pass: Sum::new(bytes.len(), &[bytes, source]), key })
    }

    #[inline(always)]
    fn crc_words(self, words: impl IntoIterator<Item = u64>) -> u32 {
        let mut crc = 0;
        for word in words {
            crc = self.0.crc_word(crc, word);
        }
        crc
    }
}
