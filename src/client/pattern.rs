//! The test pattern: a payload that differs by seed, flow and round, and that either end can work out.
//!
//! A payload is one of 64 windows on a block of noise, XORed with a 64-bit key repeated along it. The key and the
//! window come from a hash of seed, flow and round. The CRC is linear, so a payload's follows from the window's and
//! the key's with no pass over the bytes; the receiving port takes it from the bytes, which checks the two.

use std::array;
use std::sync::Arc;

use oxcard_kernels::inline::{self, Ops, Task};
use oxcard_kernels::{Kernel, Rows, RowsMut};

use crate::base::hash::{mix, mix_all};
use crate::base::units::{PayloadSize, Round};
use crate::frame::{Burst, CACHE_LINE, Filled};

const WINDOWS: usize = 64;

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

    /// The noise as rows that overlap, one for each window.
    #[inline(always)]
    fn windows(&self) -> Rows<'_> {
        Rows::new(&self.bytes[self.start..], WINDOWS, self.len, CACHE_LINE)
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
    pub fn fill(&self, round: Round, payload: &mut [u8]) -> u32 {
        let mut filled = [Filled::default()];
        self.fill_burst(round, RowsMut::new(payload, 1, self.noise.len, self.noise.len), &mut filled);
        filled[0].crc
    }

    /// Writes the `payloads` of the rounds from `first`, and says in `filled` what each holds.
    #[inline(always)]
    pub fn fill_burst(&self, first: Round, payloads: RowsMut, filled: &mut [Filled]) {
        inline::run(self.kernel, self.noise.len, Fill { pattern: self, first, payloads, filled });
    }

    /// How many of the first `frames` hold the payloads of the rounds from `first`, to the byte. It mixes the CRC of
    /// each of those into `digest`.
    #[inline(always)]
    pub fn count_matching(&self, first: Round, frames: Burst, digest: &mut u64) -> usize {
        inline::run(self.kernel, self.noise.len, Compare { pattern: self, first, frames, digest })
    }
}

struct Fill<'a> {
    pattern: &'a Pattern,
    first: Round,
    payloads: RowsMut<'a>,
    filled: &'a mut [Filled],
}

impl Task for Fill<'_> {
    type Output = ();

    #[inline(always)]
    fn run(self, ops: impl Ops) {
        let Self { pattern, first, mut payloads, filled } = self;
        let (noise, flow_key) = (&*pattern.noise, pattern.flow_key);
        let (windows, length) = (noise.windows(), noise.len as u32);
        for (index, filled) in filled[..payloads.count()].iter_mut().enumerate() {
            let key = mix(flow_key, first.after(index).0);
            ops.mask(payloads.row(index), windows.row(key as usize % WINDOWS), key);
            *filled = Filled { length, crc: noise.crc(key) };
        }
    }
}

struct Compare<'a> {
    pattern: &'a Pattern,
    first: Round,
    frames: Burst<'a>,
    digest: &'a mut u64,
}

impl Task for Compare<'_> {
    type Output = usize;

    /// Each step of the digest waits for the one before, so the payloads are compared meanwhile.
    #[inline(always)]
    fn run(self, ops: impl Ops) -> usize {
        let Self { pattern, first, frames, .. } = self;
        let (windows, length, flow_key) = (pattern.noise.windows(), pattern.noise.len, pattern.flow_key);
        let rows = frames.frames();
        let mut digest = *self.digest;
        let mut matching = 0;
        while matching < rows.count() {
            let (symbol, payload) = frames.layout.open(rows.row(matching));
            let key = mix(flow_key, first.after(matching).0);
            if symbol.length() != length || !ops.is_masked(payload, windows.row(key as usize % WINDOWS), key) {
                break;
            }
            digest = mix(digest, symbol.crc().into());
            matching += 1;
        }
        *self.digest = digest;
        matching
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
                    let frame = crate::client::tests::Frame::holding(&payload);
                    let matches = |round| pattern.count_matching(round, frame.verified().burst(), &mut 0);
                    assert_eq!([matches(round), matches(round + 1)], [1, 0]);
                    assert!(seen.insert(payload));
                }
            }
        }
    }
}
