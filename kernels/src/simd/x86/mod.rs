//! Chooses among the x86-64 back ends.

mod avx2;
mod avx512;
mod cpuid;
#[cfg(test)]
mod doubled;
mod sse;

use std::sync::OnceLock;

use self::avx2::{Avx2, Avx2Clmul};
use self::avx512::Avx512;
use super::backend::Backend;
use super::isa::Isa;
use super::short;
use crate::Kernel;
use crate::inline::{InstructionSet, Task};

/// The instruction sets that can take a CRC from the registers of a pass.
#[derive(Clone, Copy)]
#[expect(private_interfaces, reason = "other modules only pass it along")]
pub(crate) enum FusingIsa {
    Avx2(Avx2Clmul),
    Avx512(Avx512),
}

impl FusingIsa {
    #[inline(always)]
    pub(crate) fn run<T: Task>(self, task: T) -> T::Output {
        match self {
            Self::Avx2(isa) => short::run(isa, task),
            Self::Avx512(isa) => short::run(isa, task),
        }
    }
}

fn fusing_avx2() -> Option<InstructionSet> {
    Avx2Clmul::detect().map(FusingIsa::Avx2).map(InstructionSet)
}

fn fusing_avx512() -> Option<InstructionSet> {
    Avx512::detect().map(FusingIsa::Avx512).map(InstructionSet)
}

pub(super) fn avx512() -> Option<&'static dyn Kernel> {
    static BACKEND: OnceLock<Backend<Avx512>> = OnceLock::new();
    backend(&BACKEND, Avx512::detect(), fusing_avx512())
}

pub(super) fn avx2() -> Option<&'static dyn Kernel> {
    static FUSED: OnceLock<Backend<Avx2Clmul>> = OnceLock::new();
    static UNFUSED: OnceLock<Backend<Avx2>> = OnceLock::new();
    backend(&FUSED, Avx2Clmul::detect(), fusing_avx2()).or_else(|| backend(&UNFUSED, Avx2::detect(), None))
}

fn backend<I: Isa>(cell: &OnceLock<Backend<I>>, isa: Option<I>, fusing: Option<InstructionSet>) -> Option<&dyn Kernel> {
    let isa = isa?;
    Some(cell.get_or_init(|| {
        let cache_bytes = cpuid::last_level_bytes();
        // Sharing is known to be a fifth faster on Zen 3. A busy sibling thread can reverse that for as long as a trial
        // takes, and a host's figures should not hang on such luck.
        if cpuid::is_zen_3() {
            Backend { isa, cache_bytes, shares_crc: true, fusing }
        } else {
            Backend::tuned(isa, fusing, cache_bytes)
        }
    }))
}

/// Labelled back ends for the paths that this processor could run but would seldom or never choose.
#[cfg(test)]
pub(crate) fn variants() -> impl Iterator<Item = (&'static str, &'static dyn Kernel)> {
    let doubled = Avx2Clmul::detect().map(doubled::Doubled);
    let variants = [
        ("avx2 without VPCLMULQDQ", Backend::leak(Avx2::detect(), None, usize::MAX, false)),
        ("avx2 without VPCLMULQDQ, streaming", Backend::leak(Avx2::detect(), None, 0, false)),
        ("avx2, streaming", Backend::leak(Avx2Clmul::detect(), fusing_avx2(), 0, false)),
        ("avx2, sharing", Backend::leak(Avx2Clmul::detect(), fusing_avx2(), usize::MAX, true)),
        ("avx512, streaming", Backend::leak(Avx512::detect(), fusing_avx512(), 0, false)),
        ("avx512, sharing", Backend::leak(Avx512::detect(), fusing_avx512(), usize::MAX, true)),
        ("64-byte vectors, sharing", Backend::leak(doubled, None, usize::MAX, true)),
    ];
    variants.into_iter().filter_map(|(label, kernel)| Some((label, kernel?)))
}
