//! The one mixing function behind symbol checks, test payloads and random faults.

use crate::base::units::Time;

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

/// Seeded random draws that are the same on every host and in every release.
#[derive(Clone)]
pub struct SeededRng {
    seed: u64,
    draws: u64,
}

impl SeededRng {
    pub fn new(seed: u64) -> Self {
        Self { seed: mix(0, seed), draws: 0 }
    }

    #[inline]
    pub fn next_u64(&mut self) -> u64 {
        self.draws += 1;
        mix(self.seed, self.draws)
    }

    /// A number under `bound`, or zero if that is zero.
    #[inline]
    pub fn below(&mut self, bound: u64) -> u64 {
        // The draw is taken as a fraction of 2^64 and multiplied by `bound`, which needs no division.
        ((u128::from(self.next_u64()) * u128::from(bound)) >> 64) as u64
    }

    /// True with a chance of one in `count`.
    #[inline]
    pub fn one_in(&mut self, count: u64) -> bool {
        self.below(count) == 0
    }

    /// A time under `bound`, or zero if that is zero.
    pub fn time(&mut self, bound: Time) -> Time {
        Time::from_picos(self.below(bound.picos()))
    }

    #[inline]
    pub fn index(&mut self, len: usize) -> usize {
        self.below(len as u64) as usize
    }

    #[inline]
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.index(choices.len())]
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in 1..items.len() {
            let other = self.index(last + 1);
            items.swap(last, other);
        }
    }
}

/// A hash of `text`, to tell one file's content from another's.
pub fn of_text(text: &str) -> u64 {
    text.bytes().fold(0, |state, byte| mix(state, byte.into()))
}
