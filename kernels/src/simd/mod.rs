//! The SIMD back ends. Each operation is written once, for every instruction set.
//!
//! A [`pass::Pass`] says what happens at one offset of the buffers, and a [`walk::Walk`] takes it
//! from end to end in [`vector::Vector`]s of falling width. [`backend::Backend`] composes the two
//! into a [`Kernel`] for any [`isa::Isa`].
//!
//! Nearly everything here is `#[inline(always)]`, and must be: an intrinsic becomes a single
//! instruction only in a function compiled for its instruction set, which only `Isa::call` is.

mod backend;
mod crc;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod fold;
mod isa;
mod limit;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
mod pass;
mod portable;
mod second_pass;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod shared_crc;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod short;
mod stream;
mod vector;
mod walk;
#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
pub(crate) use self::neon::FusingIsa;
#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))))]
pub(crate) use self::portable::FusingIsa;
#[cfg(target_arch = "x86_64")]
pub(crate) use self::x86::FusingIsa;
use crate::Kernel;

#[cfg(all(test, target_arch = "aarch64", target_endian = "little"))]
pub(crate) use neon::variants;
#[cfg(all(test, target_arch = "x86_64"))]
pub(crate) use x86::variants;

const CACHE_LINE: usize = 64;

/// Whether `len` bytes are one or more whole cache lines.
#[inline(always)]
pub(crate) fn is_whole_lines(len: usize) -> bool {
    len > 0 && len.is_multiple_of(CACHE_LINE)
}

/// Hides from the compiler how `value` was worked out. `black_box` would too, but by way of the stack.
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
#[inline(always)]
fn in_one_register(mut value: usize) -> usize {
    // SAFETY: the assembly is only a comment, and leaves the register as it was.
    unsafe { std::arch::asm!("/* {} */", inout(reg) value, options(nomem, nostack, preserves_flags)) };
    value
}

/// The SIMD back ends that this processor can run, fastest first.
pub(crate) fn available() -> impl Iterator<Item = &'static dyn Kernel> {
    let detected = [
        #[cfg(target_arch = "x86_64")]
        x86::avx512(),
        #[cfg(target_arch = "x86_64")]
        x86::avx2(),
        #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
        neon::backend(),
        Some(portable::backend()),
    ];
    detected.into_iter().flatten()
}
