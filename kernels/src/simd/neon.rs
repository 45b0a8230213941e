//! NEON: 16 bytes to a register.

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;
use std::sync::OnceLock;

use super::backend::Backend;
use super::crc_instruction::CrcInstruction;
use super::fold::{Clmul, Lane};
use super::fused::Fused;
use super::isa::{Isa, call_with_features};
use super::second_pass::SecondPass;
use super::short;
use super::vector::Vector;
use crate::Kernel;
use crate::inline::{InstructionSet, Task};

/// The instruction set that can take a CRC from the registers of a pass.
#[derive(Clone, Copy)]
pub(crate) struct FusingIsa(NeonPmull);

impl FusingIsa {
    #[inline(always)]
    pub(crate) fn run<T: Task>(self, task: T) -> T::Output {
        short::run(self.0, task)
    }
}

fn fusing() -> Option<InstructionSet> {
    NeonPmull::detect().map(FusingIsa).map(InstructionSet)
}

pub(super) fn backend() -> Option<&'static dyn Kernel> {
    static FUSED: OnceLock<Backend<NeonPmull>> = OnceLock::new();
    static UNFUSED: OnceLock<Backend<Neon>> = OnceLock::new();
    if let Some(isa) = NeonPmull::detect() {
        return Some(FUSED.get_or_init(|| Backend::tuned(isa, fusing(), usize::MAX)));
    }
    let isa = Neon::detect()?;
    Some(UNFUSED.get_or_init(|| Backend::tuned(isa, None, usize::MAX)))
}

/// Labelled back ends for the paths that this processor could run but might not choose.
#[cfg(test)]
pub(crate) fn variants() -> impl Iterator<Item = (&'static str, &'static dyn Kernel)> {
    let variants = [
        ("neon without PMULL", Backend::leak(Neon::detect(), None, usize::MAX, false)),
        ("neon, folding alone", Backend::leak(NeonPmull::detect(), fusing(), usize::MAX, false)),
        ("neon, sharing", Backend::leak(NeonPmull::detect(), fusing(), usize::MAX, true)),
    ];
    variants.into_iter().filter_map(|(label, kernel)| Some((label, kernel?)))
}

#[derive(Clone, Copy)]
struct Neon(());

impl Neon {
    fn detect() -> Option<Self> {
        (is_aarch64_feature_detected!("neon") && is_aarch64_feature_detected!("crc")).then_some(Self(()))
    }
}

// SAFETY: only `detect` makes a value.
unsafe impl Isa for Neon {
    const NAME: &str = "neon";
    type Vector = Quadword;
    type Crc = SecondPass;

    call_with_features!("neon,crc");

    #[inline(always)]
    fn short_crc(self, bytes: &[u8]) -> u32 {
        self.crc_of_few(bytes)
    }
}

impl CrcInstruction for Neon {
    #[inline(always)]
    fn crc_word(self, crc: u32, word: u64) -> u32 {
        // SAFETY: `self` proves that the processor has the CRC instructions.
        unsafe { extend_by_word(crc, word) }
    }

    #[inline(always)]
    fn crc_byte(self, crc: u32, byte: u8) -> u32 {
        // SAFETY: `self` proves that the processor has the CRC instructions.
        unsafe { extend_by_byte(crc, byte) }
    }
}

/// NEON with the carry-less multiplier, which comes with the AES instructions.
#[derive(Clone, Copy)]
struct NeonPmull(Neon);

impl NeonPmull {
    fn detect() -> Option<Self> {
        Neon::detect().filter(|_| is_aarch64_feature_detected!("aes")).map(Self)
    }
}

// SAFETY: only `detect` makes a value.
unsafe impl Isa for NeonPmull {
    const NAME: &str = "neon";
    type Vector = Quadword;
    type Crc = Fused;

    call_with_features!("neon,crc,aes");

    #[inline(always)]
    fn short_crc(self, bytes: &[u8]) -> u32 {
        self.crc_of_few(bytes)
    }
}

impl CrcInstruction for NeonPmull {
    #[inline(always)]
    fn crc_word(self, crc: u32, word: u64) -> u32 {
        self.0.crc_word(crc, word)
    }

    #[inline(always)]
    fn crc_byte(self, crc: u32, byte: u8) -> u32 {
        self.0.crc_byte(crc, byte)
    }
}

impl Clmul for NeonPmull {
    #[inline(always)]
    fn multiply_words(self, a: u32, b: u32) -> u64 {
        // SAFETY: `self` proves PMULL.
        unsafe { product(a, b) }
    }

    #[inline(always)]
    fn multiply(self, Quadword(a): Quadword, Quadword(b): Quadword) -> Quadword {
        // SAFETY: `self` proves PMULL.
        Quadword(unsafe { sum_of_products(a, b) })
    }

    #[inline(always)]
    fn sum_lanes(self, Quadword(vector): Quadword) -> Lane {
        // SAFETY: `self` proves NEON.
        unsafe {
            let words = vreinterpretq_u64_u32(vector);
            [vgetq_lane_u64::<0>(words), vgetq_lane_u64::<1>(words)]
        }
    }
}

// An intrinsic here is inlined only into a function that enables its feature, which a trait's method cannot do. These
// functions do, and are in turn inlined into `Isa::call`.

#[inline]
#[target_feature(enable = "crc")]
fn extend_by_word(crc: u32, word: u64) -> u32 {
    __crc32cd(crc, word)
}

#[inline]
#[target_feature(enable = "crc")]
fn extend_by_byte(crc: u32, byte: u8) -> u32 {
    __crc32cb(crc, byte)
}

#[inline]
#[target_feature(enable = "neon,aes")]
fn product(a: u32, b: u32) -> u64 {
    vmull_p64(a.into(), b.into()) as u64
}

#[inline]
#[target_feature(enable = "neon,aes")]
fn sum_of_products(a: uint32x4_t, b: uint32x4_t) -> uint32x4_t {
    let a = vreinterpretq_p64_u32(a);
    let b = vreinterpretq_p64_u32(b);
    let low = vreinterpretq_u32_p128(vmull_p64(vgetq_lane_p64::<0>(a), vgetq_lane_p64::<0>(b)));
    let high = vreinterpretq_u32_p128(vmull_high_p64(a, b));
    veorq_u32(low, high)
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
    fn and(self, other: Self) -> Self {
        // SAFETY: `self` proves NEON.
        Self(unsafe { vandq_u32(self.0, other.0) })
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        // SAFETY: `self` proves NEON.
        unsafe { vmaxvq_u32(self.0) == 0 }
    }
}
