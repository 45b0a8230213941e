//! The older instructions that every x86-64 back end shares.

use std::arch::x86_64::*;

use crate::simd::isa::Isa;
use crate::simd::pass::{Pass, Sum};
use crate::simd::walk::Walk;

/// An instruction set that includes SSE4.2.
///
/// # Safety
///
/// A value may exist only on a processor that has SSE4.2.
pub(super) unsafe trait Sse42: Isa {
    #[inline(always)]
    fn crc_word(self, crc: u32, word: u64) -> u32 {
        // SAFETY: `self` proves SSE4.2.
        unsafe { _mm_crc32_u64(crc.into(), word) as u32 }
    }

    /// Extends `crc` by what is left of `walk`, one `crc32` instruction after another.
    #[inline(always)]
    fn crc_rest(self, mut crc: u32, mut walk: Walk<Self, impl Pass>) -> u32 {
        while let Some(word) = walk.word() {
            crc = self.crc_word(crc, word);
        }
        while let Some(byte) = walk.byte() {
            // SAFETY: `self` proves SSE4.2.
            crc = unsafe { _mm_crc32_u8(crc, byte) };
        }
        crc
    }
}

/// Implements the parts of `Isa` that are the same for every [`Sse42`].
macro_rules! x86_basics {
    () => {
        const STREAMS: bool = true;

        #[inline(always)]
        fn short_crc(self, bytes: &[u8]) -> u32 {
            super::sse::short_crc(self, bytes)
        }

        #[inline(always)]
        fn fence(self) {
            // SAFETY: every x86-64 processor has SSE.
            unsafe { _mm_sfence() }
        }
    };
}
pub(super) use x86_basics;

/// Takes the words in straight runs of halving length, since a loop would cost more than its body.
#[inline(always)]
pub(super) fn short_crc(isa: impl Sse42, mut bytes: &[u8]) -> u32 {
    let mut crc = 0;
    for run_bytes in [64, 32, 16, 8] {
        if let Some(run) = bytes.split_off(..run_bytes) {
            for word in run.as_chunks().0 {
                crc = isa.crc_word(crc, u64::from_le_bytes(*word));
            }
        }
    }
    isa.crc_rest(crc, Walk::new(isa, Sum::new(bytes.len(), &[bytes])))
}
