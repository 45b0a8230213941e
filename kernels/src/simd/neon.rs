//! NEON: 16 bytes to a register.

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;

use super::backend::Backend;
use super::isa::{Isa, call_with_features};
use super::second_pass::SecondPass;
use super::vector::Vector;
use crate::Kernel;

pub(super) fn backend() -> Option<&'static dyn Kernel> {
    let detected = is_aarch64_feature_detected!("neon") && is_aarch64_feature_detected!("crc");
    detected.then_some(&Backend { isa: Neon, cache_bytes: usize::MAX })
}

#[derive(Clone, Copy)]
struct Neon;

// SAFETY: only `backend` hands out a value, and only once it has detected the features.
unsafe impl Isa for Neon {
    const NAME: &str = "neon";
    type Vector = Quadword;
    type Crc = SecondPass;

    call_with_features!("neon,crc");

    #[inline(always)]
    fn short_crc(self, bytes: &[u8]) -> u32 {
        // SAFETY: `self` proves that the processor has the CRC instructions.
        unsafe { serial_crc(bytes) }
    }
}

#[inline]
#[target_feature(enable = "crc")]
fn serial_crc(bytes: &[u8]) -> u32 {
    let (words, tail) = bytes.as_chunks();
    let crc = words.iter().fold(0, |crc, word| __crc32cd(crc, u64::from_le_bytes(*word)));
    tail.iter().fold(crc, |crc, byte| __crc32cb(crc, *byte))
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Quadword(uint32x4_t);

// SAFETY: a register is plain bytes.
unsafe impl Vector for Quadword {
    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        // SAFETY: the caller vouches for NEON.
        Self(unsafe { vreinterpretq_u32_u64(vdupq_n_u64(word)) })
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        // SAFETY: `self` proves NEON.
        Self(unsafe { veorq_u32(self.0, other.0) })
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        // SAFETY: `self` proves NEON.
        Self(unsafe { vorrq_u32(self.0, other.0) })
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        // SAFETY: `self` proves NEON.
        unsafe { vmaxvq_u32(self.0) == 0 }
    }
}
