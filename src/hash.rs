//! The one mixing function behind symbol checks, test payloads and random faults.

/// Mixes `value` into `state`. With either fixed it is a bijection of the other, and it is linear in neither.
///
/// The multipliers and shifts are those of SplitMix64's finaliser (Steele, Lea and Flood; Stafford's variant 13).
#[inline]
pub const fn mix(state: u64, value: u64) -> u64 {
    let x = (state ^ value).wrapping_add(0x9e37_79b9_7f4a_7c15);
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// Mixes each of `values` in turn into a state of zero.
#[inline]
pub fn mix_all<const N: usize>(values: [u64; N]) -> u64 {
    values.into_iter().fold(0, mix)
}
