//! The frames that fill the long fibre. Each is the XOR of two windows on a block of noise, which its number picks.
//!
//! The noise is small enough to stay in a core's nearest caches. So writing or checking a frame costs one real XOR, and
//! no traffic to memory but the frame's own.

use std::io;

use oxcard_kernels::Kernel;

use crate::base::arena::Region;
use crate::base::hash::mix;
use crate::base::sighting::{Sighting, WrongByte};
use crate::base::units::Memory;

pub const FRAME_BYTES: usize = 4_096;
/// Windows start a cache line apart, which suits any library's alignment.
const WINDOW_STEP: usize = 64;
const WINDOWS: usize = 128;
/// The noise has a half for each of a frame's two windows.
const HALF_BYTES: usize = FRAME_BYTES + WINDOWS * WINDOW_STEP;

/// Counts the frames that have been sent down the long fibre. It stands for their round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameNumber(pub u64);

pub struct Parity {
    seed: u64,
    noise: Region,
}

impl Parity {
    pub fn new(seed: u64) -> io::Result<Self> {
        let mut noise = Region::map(Memory::of(2, HALF_BYTES))?;
        noise.bytes_mut().copy_from_slice(&make_noise(seed));
        Ok(Self { seed, noise })
    }

    #[inline]
    fn windows<'a>(&self, noise: &'a [u8], number: FrameNumber) -> [&'a [u8]; 2] {
        let key = mix(self.seed, number.0) as usize;
        let first = key % WINDOWS * WINDOW_STEP;
        let second = HALF_BYTES + key / WINDOWS % WINDOWS * WINDOW_STEP;
        [&noise[first..][..FRAME_BYTES], &noise[second..][..FRAME_BYTES]]
    }

    #[inline]
    pub fn write(&self, kernel: &dyn Kernel, number: FrameNumber, frame: &mut [u8]) {
        kernel.xor(frame, &self.windows(self.noise.bytes(), number));
    }

    #[inline]
    pub fn is_right(&self, kernel: &dyn Kernel, number: FrameNumber, frame: &[u8]) -> bool {
        let [first, second] = self.windows(self.noise.bytes(), number);
        kernel.cancels(&[frame, first, second])
    }

    /// The byte that made `frame` fail its check, worked out from the seed with no kernel. It may lie in the noise.
    /// `None` if every byte is right when read again.
    #[cold]
    pub fn wrong_byte(&self, number: FrameNumber, frame: &[u8]) -> Option<WrongByte> {
        let sighting = Sighting::of(frame);
        let noise = make_noise(self.seed);
        let [first, second] = self.windows(&noise, number);
        let expected = Vec::from_iter(first.iter().zip(second).map(|(first, second)| first ^ second));
        Sighting::of(self.noise.bytes()).first_wrong(&noise).or(sighting.first_wrong(&expected))
    }
}

fn make_noise(seed: u64) -> Vec<u8> {
    (0..).flat_map(|word| mix(!seed, word).to_le_bytes()).take(2 * HALF_BYTES).collect()
}
