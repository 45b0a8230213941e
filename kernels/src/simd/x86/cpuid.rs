//! Asks the processor which one it is, and how large its last-level cache is.

use std::arch::x86_64::{__cpuid_count, CpuidResult};

/// Intel and AMD list their caches in the same format, under different leaves.
const CACHE_LEAVES: [u32; 2] = [4, 0x8000_001D];
const MAX_CACHES: u32 = 8;

/// Assumed when a hypervisor hides the caches.
const TYPICAL_BYTES: usize = 32 << 20;

pub(super) fn is_zen_3() -> bool {
    names_zen_3(cpuid(1, 0).eax)
}

/// Zen 3 and Zen 4 share AMD's family 0x19, and differ in their models. The ranges are those that Linux goes by.
fn names_zen_3(signature: u32) -> bool {
    let nibble = |place: u32| (signature >> (4 * place)) & 0xF;
    let family = nibble(2) + ((signature >> 20) & 0xFF);
    let model = nibble(4) << 4 | nibble(1);
    family == 0x19 && matches!(model, 0x00..=0x0F | 0x20..=0x5F)
}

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
    fn zen_3_is_told_from_its_neighbours() {
        let [rome, milan, vermeer, genoa, raphael, sapphire_rapids] =
            [0x0083_0F10, 0x00A0_0F11, 0x00A2_0F10, 0x00A1_0F11, 0x00A6_0F12, 0x0008_06F8].map(names_zen_3);
        assert!(milan && vermeer);
        assert!(!rome && !genoa && !raphael && !sapphire_rapids);
    }

    #[test]
    fn this_processor_has_a_plausible_cache() {
        assert!((256 << 10..=4 << 30).contains(&last_level_bytes()));
    }
}
