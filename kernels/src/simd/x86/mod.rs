//! Chooses among the x86-64 back ends.

mod avx2;
mod avx512;
mod cache;
mod fold;
mod sse;

use std::sync::OnceLock;

use self::avx2::{Avx2, Avx2Clmul};
use self::avx512::Avx512;
use super::backend::Backend;
use super::isa::Isa;
use crate::Kernel;

pub(super) fn avx512() -> Option<&'static dyn Kernel> {
    static BACKEND: OnceLock<Backend<Avx512>> = OnceLock::new();
    backend(&BACKEND, Avx512::detect())
}

pub(super) fn avx2() -> Option<&'static dyn Kernel> {
    static FUSED: OnceLock<Backend<Avx2Clmul>> = OnceLock::new();
    static UNFUSED: OnceLock<Backend<Avx2>> = OnceLock::new();
    backend(&FUSED, Avx2Clmul::detect()).or_else(|| backend(&UNFUSED, Avx2::detect()))
}

fn backend<I: Isa>(cell: &OnceLock<Backend<I>>, isa: Option<I>) -> Option<&dyn Kernel> {
    let isa = isa?;
    Some(cell.get_or_init(|| Backend { isa, cache_bytes: cache::last_level_bytes() }))
}

/// Labelled back ends for the paths that this processor could run but would seldom or never choose.
#[cfg(test)]
pub(crate) fn variants() -> impl Iterator<Item = (&'static str, &'static dyn Kernel)> {
    fn leak(isa: Option<impl Isa + 'static>, cache_bytes: usize) -> Option<&'static dyn Kernel> {
        Some(Box::leak(Box::new(Backend { isa: isa?, cache_bytes })))
    }
    let variants = [
        ("avx2 without VPCLMULQDQ", leak(Avx2::detect(), usize::MAX)),
        ("avx2 without VPCLMULQDQ, streaming", leak(Avx2::detect(), 0)),
        ("avx2, streaming", leak(Avx2Clmul::detect(), 0)),
        ("avx512, streaming", leak(Avx512::detect(), 0)),
    ];
    variants.into_iter().filter_map(|(label, kernel)| Some((label, kernel?)))
}
