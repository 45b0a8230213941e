//! The kernels under test, the cases they face, and the plain loops they must agree with.

use std::ops::{Deref, DerefMut};
use std::sync::LazyLock;

use fastrand::Rng;

use crate::Kernel;

/// A kernel made of nothing but an operation on bytes and the trait's provided methods.
pub(super) struct Bytewise(pub(super) fn(u8, u8) -> u8);

impl Kernel for Bytewise {
    fn name(&self) -> &str {
        "provided methods"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        crate::lengths::check(dst.len(), sources);
        for (at, byte) in dst.iter_mut().enumerate() {
            *byte = sources.iter().map(|source| source[at]).fold(0, self.0);
        }
    }
}

/// Every kernel that this processor can run, each with a label for failure messages.
pub(super) static KERNELS: LazyLock<Vec<(&str, &dyn Kernel)>> = LazyLock::new(|| {
    let provided: &dyn Kernel = &Bytewise(|a, b| a ^ b);
    let kernels = crate::available().chain([provided]).map(|kernel| (kernel.name(), kernel));
    #[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
    let kernels = kernels.chain(crate::simd::variants());
    kernels.collect()
});

/// Every length up to two of the widest blocks and a vector, then those around larger boundaries.
pub(super) fn lengths() -> impl Iterator<Item = usize> {
    (0..=600).chain([767, 768, 1023, 1024, 1025, 1500, 1536, 1601, 3_100, 4095, 4096, 4097, 4171, 8192, 9_001, 16_320])
}

/// Pairs of a length and a number of sources: every unrolled count, its neighbours, and many.
pub(super) fn shapes() -> impl Iterator<Item = (usize, usize)> {
    let few = lengths().flat_map(|len| [0, 1, 2, 3, 4, 5, 8, 16].map(|count| (len, count)));
    let many = [0, 1, 256, 589, 4171].map(|len| [7, 9, 15, 17, 256, 257].map(|count| (len, count)));
    few.chain(many.into_iter().flatten())
}

pub(super) fn seeded() -> Rng {
    Rng::with_seed(709)
}

const ALIGNMENT: usize = 64;
const MARGIN: usize = 256;
const CANARY: u8 = 0xC5;

/// Random bytes at a chosen alignment, between canaries that are checked on drop.
pub(super) struct Buffer {
    memory: Vec<u8>,
    start: usize,
    len: usize,
}

impl Buffer {
    pub(super) fn new(rng: &mut Rng, len: usize) -> Self {
        let misalignment = rng.usize(..ALIGNMENT);
        Self::misaligned(rng, len, misalignment)
    }

    pub(super) fn misaligned(rng: &mut Rng, len: usize, misalignment: usize) -> Self {
        let memory = vec![CANARY; len + 2 * (MARGIN + ALIGNMENT)];
        let start = MARGIN + memory.as_ptr().align_offset(ALIGNMENT) + misalignment;
        let mut buffer = Self { memory, start, len };
        rng.fill(&mut buffer);
        buffer
    }

    pub(super) fn several(rng: &mut Rng, len: usize, count: usize) -> Vec<Self> {
        (0..count).map(|_| Self::new(rng, len)).collect()
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.memory[self.start..][..self.len]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.memory[self.start..][..self.len]
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let mut margins = self.memory[..self.start].iter().chain(&self.memory[self.start + self.len..]);
        let intact = margins.all(|&byte| byte == CANARY);
        assert!(intact || std::thread::panicking(), "wrote outside {} bytes", self.len);
    }
}

pub(super) fn slices(buffers: &[Buffer]) -> Vec<&[u8]> {
    buffers.iter().map(Deref::deref).collect()
}

pub(super) fn slices_mut(buffers: &mut [Buffer]) -> Vec<&mut [u8]> {
    buffers.iter_mut().map(DerefMut::deref_mut).collect()
}

pub(super) fn plain_xor(len: usize, sources: &[&[u8]]) -> Vec<u8> {
    (0..len).map(|at| sources.iter().fold(0, |sum, source| sum ^ source[at])).collect()
}

pub(super) fn plain_mask(source: &[u8], key: u64) -> Vec<u8> {
    source.iter().zip(key.to_le_bytes().iter().cycle()).map(|(byte, key)| byte ^ key).collect()
}

pub(super) fn bitwise_crc(bytes: &[u8]) -> u32 {
    const CASTAGNOLI: u32 = 0x1EDC_6F41;
    let bits = bytes.iter().flat_map(|byte| (0..8).map(move |bit| u32::from(byte >> bit & 1)));
    bits.fold(0u32, |crc, bit| (crc << 1) ^ (((crc >> 31) ^ bit) * CASTAGNOLI)).reverse_bits()
}
