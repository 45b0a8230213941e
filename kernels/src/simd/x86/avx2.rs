//! AVX2: 32 bytes to a register, with or without a carry-less multiplier of that width.

use std::arch::x86_64::*;

use super::sse::{Sse42, x86_basics};
use crate::simd::fold::{Clmul, Lane};
use crate::simd::fused::Fused;
use crate::simd::isa::{Isa, call_with_features};
use crate::simd::second_pass::SecondPass;
use crate::simd::vector::Vector;

#[derive(Clone, Copy)]
pub(super) struct Avx2(());

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("sse4.2")).then_some(Self(()))
    }
}

// SAFETY: only `detect` makes a value.
unsafe impl Isa for Avx2 {
    const NAME: &str = "avx2";
    type Vector = Ymm;
    type Crc = SecondPass;

    call_with_features!("avx2");
    x86_basics!();
}

// SAFETY: `detect` checks for SSE4.2.
unsafe impl Sse42 for Avx2 {}

/// AVX2 with VPCLMULQDQ, as from Zen 3 and Ice Lake on.
#[derive(Clone, Copy)]
pub(super) struct Avx2Clmul(Avx2);

impl Avx2Clmul {
    pub(super) fn detect() -> Option<Self> {
        Avx2::detect().filter(|_| is_x86_feature_detected!("vpclmulqdq")).map(Self)
    }

    #[inline(always)]
    pub(super) fn sum_halves(self, vector: __m256i) -> Lane {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let (low, high) = (_mm256_castsi256_si128(vector), _mm256_extracti128_si256::<1>(vector));
            let sum = _mm_xor_si128(low, high);
            [_mm_extract_epi64::<0>(sum).cast_unsigned(), _mm_extract_epi64::<1>(sum).cast_unsigned()]
        }
    }
}

// SAFETY: only `detect` makes a value.
unsafe impl Isa for Avx2Clmul {
    const NAME: &str = "avx2";
    type Vector = Ymm;
    type Crc = Fused;

    call_with_features!("avx2,vpclmulqdq");
    x86_basics!();
}

// SAFETY: it holds an `Avx2`.
unsafe impl Sse42 for Avx2Clmul {}

impl Clmul for Avx2Clmul {
    #[inline(always)]
    fn multiply_words(self, a: u32, b: u32) -> u64 {
        // SAFETY: `self` proves VPCLMULQDQ, and so PCLMULQDQ.
        unsafe {
            let a = _mm_cvtsi32_si128(a.cast_signed());
            let b = _mm_cvtsi32_si128(b.cast_signed());
            _mm_cvtsi128_si64(_mm_clmulepi64_si128::<0>(a, b)).cast_unsigned()
        }
    }

    #[inline(always)]
    fn multiply(self, Ymm(a): Ymm, Ymm(b): Ymm) -> Ymm {
        // SAFETY: `self` proves VPCLMULQDQ.
        let (low, high) = unsafe { (_mm256_clmulepi64_epi128::<0x00>(a, b), _mm256_clmulepi64_epi128::<0x11>(a, b)) };
        Ymm(low).xor(Ymm(high))
    }

    #[inline(always)]
    fn sum_lanes(self, Ymm(vector): Ymm) -> Lane {
        self.sum_halves(vector)
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Ymm(__m256i);

// SAFETY: a register is plain bytes.
unsafe impl Vector for Ymm {
    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        // SAFETY: the caller vouches for AVX2.
        Self(unsafe { _mm256_set1_epi64x(word.cast_signed()) })
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: `self` proves AVX2.
        Self(unsafe { _mm256_xor_si256(self.0, other.0) })
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        // SAFETY: `self` proves AVX2.
        Self(unsafe { _mm256_or_si256(self.0, other.0) })
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        // SAFETY: `self` proves AVX2.
        Self(unsafe { _mm256_and_si256(self.0, other.0) })
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_testz_si256(self.0, self.0) == 1 }
    }

    #[inline(always)]
    unsafe fn stream(self, to: *mut u8) {
        // SAFETY: `self` proves AVX2; the caller vouches for `to` and for the fence.
        unsafe { _mm256_stream_si256(to.cast(), self.0) }
    }
}
