//! A vector of 64 bytes made of two of AVX2's. With it, a processor that lacks AVX-512 can still test the generic code
//! at that width.

use super::avx2::{Avx2Clmul, Ymm};
use super::sse::Sse42;
use crate::simd::fold::{Clmul, Lane};
use crate::simd::fused::Fused;
use crate::simd::isa::{Isa, call_with_features};
use crate::simd::vector::Vector;

#[derive(Clone, Copy)]
pub(super) struct Doubled(pub(super) Avx2Clmul);

// SAFETY: it holds an `Avx2Clmul`.
unsafe impl Isa for Doubled {
    const NAME: &str = "doubled";
    type Vector = Pair;
    type Crc = Fused;

    call_with_features!("avx2,vpclmulqdq");
}

// SAFETY: it holds an `Avx2Clmul`.
unsafe impl Sse42 for Doubled {}

impl Clmul for Doubled {
    fn multiply_words(self, a: u32, b: u32) -> u64 {
        self.0.multiply_words(a, b)
    }

    fn multiply(self, a: Pair, b: Pair) -> Pair {
        Pair(self.0.multiply(a.0, b.0), self.0.multiply(a.1, b.1))
    }

    fn sum_lanes(self, vector: Pair) -> Lane {
        self.0.sum_lanes(vector.0.xor(vector.1))
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Pair(Ymm, Ymm);

// SAFETY: two registers are plain bytes.
unsafe impl Vector for Pair {
    unsafe fn splat(word: u64) -> Self {
        // SAFETY: the caller vouches for AVX2.
        unsafe { Self(Ymm::splat(word), Ymm::splat(word)) }
    }

    fn xor(self, other: Self) -> Self {
        Self(self.0.xor(other.0), self.1.xor(other.1))
    }

    fn or(self, other: Self) -> Self {
        Self(self.0.or(other.0), self.1.or(other.1))
    }

    fn and(self, other: Self) -> Self {
        Self(self.0.and(other.0), self.1.and(other.1))
    }

    fn is_zero(self) -> bool {
        self.0.or(self.1).is_zero()
    }
}
