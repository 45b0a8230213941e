//! Asks the processor how large its last-level cache is.

use std::arch::x86_64::{__cpuid_count, CpuidResult};

/// Intel and AMD list their caches in the same format, under different leaves.
const CACHE_LEAVES: [u32; 2] = [4, 0x8000_001D];
const MAX_CACHES: u32 = 8;

/// Assumed when a hypervisor hides the caches.
const TYPICAL_BYTES: usize = 32 << 20;

pub(super) fn last_level_bytes() -> usize {
    CACHE_LEAVES
        .into_iter()
        .filter(|&leaf| is_implemented(leaf))
        .flat_map(|leaf| (0..MAX_CACHES).map_while(move |index| size_bytes(cpuid(leaf, index))))
        .max()
        .unwrap_or(TYPICAL_BYTES)
}

/// The first leaf of each range, basic or extended, gives the last.
fn is_implemented(leaf: u32) -> bool {
    leaf <= cpuid(leaf & 0x8000_0000, 0).eax
}

/// The size of the cache that a list entry describes, or `None` at the end of the list.
fn size_bytes(CpuidResult { eax, ebx, ecx, .. }: CpuidResult) -> Option<usize> {
    let kind = eax & 0x1F;
    // Each field holds its value less one.
    let ways = (ebx >> 22) as usize + 1;
    let partitions = ((ebx >> 12) & 0x3FF) as usize + 1;
    let line_bytes = (ebx & 0xFFF) as usize + 1;
    let sets = ecx as usize + 1;
    (kind != 0).then(|| ways * partitions * line_bytes * sets)
}

#[allow(unused_unsafe, reason = "the intrinsic is safe only in newer versions of Rust")]
fn cpuid(leaf: u32, index: u32) -> CpuidResult {
    // SAFETY: every x86-64 processor has CPUID.
    unsafe { __cpuid_count(leaf, index) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_gives_its_size_until_the_list_ends() {
        let sixteen_ways = CpuidResult { eax: 0x163, ebx: 0x03C0_003F, ecx: 0x7FFF, edx: 0 };
        assert_eq!(size_bytes(sixteen_ways), Some(32 << 20));
        assert_eq!(size_bytes(CpuidResult { eax: 0, ..sixteen_ways }), None);
    }

    #[test]
    fn this_processor_has_a_plausible_cache() {
        assert!((256 << 10..=4 << 30).contains(&last_level_bytes()));
    }
}
