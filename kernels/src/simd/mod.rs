//! The SIMD back ends. Each operation is written once, for every instruction set.
//!
//! A [`pass::Pass`] says what happens at one offset of the buffers, and a [`walk::Walk`] takes it
//! from end to end in [`vector::Vector`]s of falling width. [`backend::Backend`] composes the two
//! into a [`Kernel`] for any [`isa::Isa`].
//!
//! Nearly everything here is `#[inline(always)]`, and must be: an intrinsic becomes a single
//! instruction only in a function compiled for its instruction set, which only `Isa::call` is.
//!
//! # Adding a back end
//!
//! - A file beside `neon.rs`: a `Vector` for its registers, and an `Isa` that compiles a call for its instructions.
//!   The operations are written once, over those two traits.
//! - `mod.rs`: its place in `available`, which lists the fastest first. The tests, `selftest`, `bench` and `--kernel`
//!   take it from there.

mod backend;
mod cache_line;
mod crc;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod crc_instruction;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod fold;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod fused;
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

pub(crate) use self::cache_line::is_whole_lines;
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
