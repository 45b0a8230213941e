//! The `wide` back end, which has whatever vectors the compile-time target guarantees.

use wide::u64x4;

use super::backend::Backend;
use super::isa::{Isa, call_with_features};
use super::second_pass::SecondPass;
use super::vector::Vector;
use crate::Kernel;

pub(super) fn backend() -> &'static dyn Kernel {
    &Backend { isa: Portable, cache_bytes: usize::MAX, shares_crc: false, fusing: None }
}

#[derive(Clone, Copy)]
struct Portable;

// SAFETY: `wide` uses only instructions that the whole program already assumes.
unsafe impl Isa for Portable {
    const NAME: &str = "wide";
    type Vector = u64x4;
    type Crc = SecondPass;

    call_with_features!();
}

// SAFETY: the vectors of `wide` are plain bytes: they implement `bytemuck::Pod`.
unsafe impl Vector for u64x4 {
    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        Self::from([word.to_le(); 4])
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        self ^ other
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        self | other
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        self & other
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        self.to_array() == [0; 4]
    }
}

/// No instruction set of this architecture takes a CRC from its registers.
#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))))]
#[derive(Clone, Copy)]
pub(crate) enum FusingIsa {}

#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))))]
impl FusingIsa {
    pub(crate) fn run<T: crate::inline::Task>(self, _: T) -> T::Output {
        match self {}
    }
}
