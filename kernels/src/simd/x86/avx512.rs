//! AVX-512: 64 bytes to a register.

use std::arch::x86_64::*;

use super::avx2;
use super::sse::{Sse42, x86_basics};
use crate::simd::fold::{Clmul, Lane};
use crate::simd::fused::Fused;
use crate::simd::isa::{Isa, call_with_features};
use crate::simd::vector::Vector;

#[derive(Clone, Copy)]
pub(super) struct Avx512(avx2::Avx2Clmul);

impl Avx512 {
    pub(super) fn detect() -> Option<Self> {
        let detected = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vl");
        avx2::Avx2Clmul::detect().filter(|_| detected).map(Self)
    }
}

// SAFETY: only `detect` makes a value.
unsafe impl Isa for Avx512 {
    const NAME: &str = "avx512";
    type Vector = Zmm;
    type Crc = Fused;

    call_with_features!("avx512f,avx512bw,avx512vl,vpclmulqdq");
    x86_basics!();
}

// SAFETY: AVX-512 includes SSE4.2.
unsafe impl Sse42 for Avx512 {}

impl Clmul for Avx512 {
    #[inline(always)]
    fn multiply_words(self, a: u32, b: u32) -> u64 {
        self.0.multiply_words(a, b)
    }

    #[inline(always)]
    fn multiply(self, Zmm(a): Zmm, Zmm(b): Zmm) -> Zmm {
        // SAFETY: `self` proves AVX-512 and VPCLMULQDQ.
        let (low, high) = unsafe { (_mm512_clmulepi64_epi128::<0x00>(a, b), _mm512_clmulepi64_epi128::<0x11>(a, b)) };
        Zmm(low).xor(Zmm(high))
    }

    #[inline(always)]
    fn sum_lanes(self, Zmm(vector): Zmm) -> Lane {
        // SAFETY: `self` proves AVX-512, and so AVX2.
        let halves =
            unsafe { _mm256_xor_si256(_mm512_castsi512_si256(vector), _mm512_extracti64x4_epi64::<1>(vector)) };
        self.0.sum_halves(halves)
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Zmm(__m512i);

// SAFETY: a register is plain bytes.
unsafe impl Vector for Zmm {
    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        // SAFETY: the caller vouches for AVX-512.
        Self(unsafe { _mm512_set1_epi64(word.cast_signed()) })
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: `self` proves AVX-512.
        Self(unsafe { _mm512_xor_si512(self.0, other.0) })
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        // SAFETY: `self` proves AVX-512.
        Self(unsafe { _mm512_or_si512(self.0, other.0) })
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        // SAFETY: `self` proves AVX-512.
        Self(unsafe { _mm512_and_si512(self.0, other.0) })
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        // SAFETY: `self` proves AVX-512.
        unsafe { _mm512_test_epi64_mask(self.0, self.0) == 0 }
    }

    #[inline(always)]
    unsafe fn stream(self, to: *mut u8) {
        // SAFETY: `self` proves AVX-512; the caller vouches for `to` and for the fence.
        unsafe { _mm512_stream_si512(to.cast(), self.0) }
    }
}
