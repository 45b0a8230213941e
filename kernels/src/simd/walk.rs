//! Takes a pass from end to end: in blocks while they fit, then vectors, words and bytes.

use std::hint::black_box;

use super::isa::Isa;
use super::pass::Pass;
use super::vector::{Block, Vector};

/// A cursor over a pass. It never steps beyond the end, which is what makes passes safe to use.
pub(super) struct Walk<I, P> {
    _proof: I,
    pass: P,
    at: usize,
}

impl<I: Isa, P: Pass> Walk<I, P> {
    #[inline(always)]
    pub(super) fn new(isa: I, pass: P) -> Self {
        Self { _proof: isa, pass, at: 0 }
    }

    /// Goes to the end, for the sake of what the pass stores.
    #[inline(always)]
    pub(super) fn finish(mut self) {
        while self.block().is_some() {}
        // The usual case, which should not pay to set up the other loops.
        if self.at == self.pass.len() {
            return;
        }
        while self.vector().is_some() {}
        while self.word().is_some() {}
        while self.byte().is_some() {}
    }

    /// As [`Walk::finish`], but each vector is stored before the next is loaded.
    ///
    /// That suits a pass with many buffers, which would run out of registers. It also suits the XOR of two sources, which
    /// needs two loads and a store in every cycle: with four stores in a row, it is a tenth slower on Zen 5.
    #[inline(always)]
    pub(super) fn finish_by_vectors(mut self) {
        while self.block_by_vectors(|_, _| ()) {}
        self.finish();
    }

    /// Whether every byte is zero. They nearly always are, so there is no early exit to pay for.
    #[inline(always)]
    pub(super) fn all_zero(mut self) -> bool {
        // SAFETY: `_proof` shows that the processor supports the vector.
        let mut vectors = unsafe { I::Vector::splat(0) };
        while let Some([a, b, c, d]) = self.block() {
            vectors = vectors.or(a.or(b).or(c.or(d)));
        }
        while let Some(vector) = self.vector() {
            vectors = vectors.or(vector);
        }
        let mut tail = 0;
        while let Some(word) = self.word() {
            tail |= word;
        }
        while let Some(byte) = self.byte() {
            tail |= u64::from(byte);
        }
        vectors.is_zero() && tail.is_zero()
    }

    #[inline(always)]
    pub(super) fn block(&mut self) -> Option<Block<I::Vector>> {
        // SAFETY: `_proof` shows that the processor supports the vector.
        unsafe { self.next() }
    }

    /// Takes a block, if one fits, as four steps, and shows `take` each vector with its place. A pass with many buffers
    /// would run out of registers if it took the block in one step.
    #[inline(always)]
    pub(super) fn block_by_vectors(&mut self, mut take: impl FnMut(usize, I::Vector)) -> bool {
        if self.pass.len() - self.at < Block::<I::Vector>::BYTES {
            return false;
        }
        for place in 0..4 {
            // SAFETY: the whole block fits, and `_proof` shows that the processor supports the vector.
            take(place, unsafe { self.pass.step(self.at + place * I::Vector::BYTES) });
        }
        self.at += Block::<I::Vector>::BYTES;
        true
    }

    #[inline(always)]
    pub(super) fn vector(&mut self) -> Option<I::Vector> {
        // SAFETY: `_proof` shows that the processor supports the vector.
        unsafe { self.next() }
    }

    #[inline(always)]
    pub(super) fn word(&mut self) -> Option<u64> {
        // SAFETY: every processor supports integers.
        unsafe { self.next() }
    }

    #[inline(always)]
    pub(super) fn byte(&mut self) -> Option<u8> {
        // SAFETY: every processor supports integers.
        unsafe { self.next() }
    }

    /// Takes one step of `V`, if it fits.
    ///
    /// # Safety
    ///
    /// The processor must support `V`.
    #[inline(always)]
    unsafe fn next<V: Vector>(&mut self) -> Option<V> {
        if self.pass.len() - self.at < V::BYTES {
            return None;
        }
        if V::BYTES < I::Vector::BYTES {
            // Stops the compiler from vectorising the tail. It is too short to gain, and every
            // call, with a tail or without, would pay to save the registers that it takes.
            black_box(());
        }
        // SAFETY: the step fits, and the caller vouches for `V`.
        let bytes = unsafe { self.pass.step(self.at) };
        self.at += V::BYTES;
        Some(bytes)
    }
}
