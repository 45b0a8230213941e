//! The older instructions that every x86-64 back end shares.

use std::arch::x86_64::*;

use crate::simd::crc_instruction::CrcInstruction;
use crate::simd::isa::Isa;

/// An instruction set that includes SSE4.2.
///
/// # Safety
///
/// A value may exist only on a processor that has SSE4.2.
pub(in crate::simd) unsafe trait Sse42: Isa {}

impl<I: Sse42> CrcInstruction for I {
    #[inline(always)]
    fn crc_word(self, crc: u32, word: u64) -> u32 {
        // SAFETY: `self` proves SSE4.2.
        unsafe { _mm_crc32_u64(crc.into(), word) as u32 }
    }

    #[inline(always)]
    fn crc_byte(self, crc: u32, byte: u8) -> u32 {
        // SAFETY: `self` proves SSE4.2.
        unsafe { _mm_crc32_u8(crc, byte) }
    }
}

/// Implements the parts of `Isa` that are the same for every [`Sse42`].
macro_rules! x86_basics {
    () => {
        const STREAMS: bool = true;

        #[inline(always)]
        fn short_crc(self, bytes: &[u8]) -> u32 {
            crate::simd::crc_instruction::CrcInstruction::crc_of_few(self, bytes)
        }

        #[inline(always)]
        fn fence(self) {
            // SAFETY: every x86-64 processor has SSE.
            unsafe { _mm_sfence() }
        }
    };
}
pub(super) use x86_basics;
