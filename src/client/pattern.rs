//! The test pattern: a payload that differs by seed, flow and round, and that either end can work out.
//!
//! A payload is one of 64 windows on a block of noise, XORed with a 64-bit key repeated along it. The key and the
//! window come from a hash of seed, flow and round. The CRC is linear, so a payload's follows from the window's and
//! the key's with no pass over the bytes; the receiving port takes it from the bytes, which checks the two.

use std::array;
use std::sync::Arc;

use arrayvec::ArrayVec;
use oxcard_kernels::{Kernel, Rows, RowsMut};

use crate::base::hash::{mix, mix_all};
use crate::base::units::{PayloadSize, Round};
use crate::frame::MOST_IN_BATCH;
use crate::port::Filled;

const WINDOWS: usize = 64;
const CACHE_LINE: usize = 64;

/// A window on the noise, and the key that is XORed along it.
type Mask<'a> = (&'a [u8], u64);

/// What all the flows of a run share.
pub struct Noise {
    seed: u64,
    bytes: Box<[u8]>,
    /// Where the first window starts, on a cache line.
    start: usize,
    len: usize,
    window_crcs: [u32; WINDOWS],
    /// The CRC of a payload of nothing but a key, for each value of each of the key's bytes.
    key_crcs: [[u32; 256]; 8],
}

impl Noise {
    pub fn new(seed: u64, payload: PayloadSize) -> Arc<Self> {
        let (len, kernel) = (payload.bytes(), oxcard_kernels::fastest());
        let mut bytes: Box<[u8]> = vec![0; len + (WINDOWS + 1) * CACHE_LINE].into();
        let start = bytes.as_ptr().align_offset(CACHE_LINE);
        let noise = (0..).flat_map(|word| mix_all([seed, u64::MAX, word]).to_le_bytes());
        bytes[start..].iter_mut().zip(noise).for_each(|(byte, value)| *byte = value);
        let window_crcs = array::from_fn(|window| kernel.crc(&bytes[start + window * CACHE_LINE..][..len]));

        let (zeros, mut keyed) = (vec![0; len], vec![0; len]);
        let bit_crcs: [u32; 64] = array::from_fn(|bit| {
            kernel.mask(&mut keyed, &zeros, 1 << bit);
            kernel.crc(&keyed)
        });
        let byte_crc = |byte: usize, value: usize| {
            (0..8).filter(|bit| value >> bit & 1 == 1).fold(0, |crc, bit| crc ^ bit_crcs[byte * 8 + bit])
        };
        let key_crcs = array::from_fn(|byte| array::from_fn(|value| byte_crc(byte, value)));
        Arc::new(Self { seed, bytes, start, len, window_crcs, key_crcs })
    }

    #[inline(always)]
    fn window(&self, key: u64) -> &[u8] {
        &self.bytes[self.start + key as usize % WINDOWS * CACHE_LINE..][..self.len]
    }

    #[inline(always)]
    fn crc(&self, key: u64) -> u32 {
        let of_key = self.key_crcs.iter().zip(key.to_le_bytes()).map(|(crcs, byte)| crcs[usize::from(byte)]);
        of_key.fold(self.window_crcs[key as usize % WINDOWS], |sum, crc| sum ^ crc)
    }
}

/// The payloads of one flow.
pub struct Pattern {
    noise: Arc<Noise>,
    flow_key: u64,
    kernel: &'static dyn Kernel,
}

impl Pattern {
    /// The pattern of the flow with this `number` in its plan.
    pub fn new(noise: &Arc<Noise>, number: u32, kernel: &'static dyn Kernel) -> Self {
        Self { noise: noise.clone(), flow_key: mix_all([noise.seed, number.into()]), kernel }
    }

    /// Writes the payload of `round`, and returns its CRC.
    #[inline(always)]
    pub fn fill(&self, round: Round, payload: &mut [u8]) -> u32 {
        let (window, key) = self.mask(round);
        self.kernel.mask(payload, window, key);
        self.noise.crc(key)
    }

    /// Writes the payloads of the rounds from `first`, one for each of `filled`, and says there what each holds.
    #[inline(always)]
    pub fn fill_batch(&self, first: Round, payloads: RowsMut, filled: &mut [Filled]) {
        let mut masks = ArrayVec::<_, MOST_IN_BATCH>::new();
        for (index, filled) in filled.iter_mut().enumerate() {
            let (window, key) = self.mask(Round(first.0 + index as u64));
            masks.push((window, key));
            *filled = Filled { length: self.noise.len as u32, crc: self.noise.crc(key) };
        }
        self.kernel.mask_rows(payloads, &masks);
    }

    /// What the payload of `round` is made of, for [`Pattern::matches_batch`].
    #[inline(always)]
    pub fn mask(&self, round: Round) -> Mask<'_> {
        let key = mix(self.flow_key, round.0);
        (self.noise.window(key), key)
    }

    /// Whether `payloads`, which are whole, are what `masks` make, to the byte.
    #[inline(always)]
    pub fn matches_batch(&self, payloads: Rows, masks: &[Mask]) -> bool {
        self.kernel.rows_are_masked(payloads, masks)
    }

    /// Whether `payload` is that of `round`, to the byte.
    #[inline(always)]
    pub fn matches(&self, round: Round, payload: &[u8]) -> bool {
        let (window, key) = self.mask(round);
        payload.len() == self.noise.len && self.kernel.is_masked(payload, window, key)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use oxcard_kernels::{fastest, scalar};

    use super::*;

    #[test]
    fn payloads_differ_by_seed_flow_and_round_and_have_the_crc_claimed() {
        for len in [64, 77, 4_096] {
            let mut seen = HashSet::new();
            for (seed, flow) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let pattern = Pattern::new(&Noise::new(seed, PayloadSize::new(len).unwrap()), flow, fastest());
                for round in Round(0).until(Round(100)) {
                    let mut payload = vec![0; len as usize];
                    assert_eq!(pattern.fill(round, &mut payload), scalar().crc(&payload));
                    assert!(pattern.matches(round, &payload) && !pattern.matches(round + 1, &payload));
                    assert!(seen.insert(payload));
                }
            }
        }
    }
}
