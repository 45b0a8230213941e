//! Compiles a caller's loop together with the operations that it calls. Not part of the crate's promised API.
//!
//! A frame of 64 bytes takes less time to XOR than to pass through a [`Kernel`]. So oxcard writes each loop over a burst
//! of frames as a [`Task`], and [`run`] compiles that for the kernel's instruction set. The processor then works on the
//! next frame while the CRC of the last is still being reduced.

use wide::bytemuck::cast;
use wide::u64x2;

use crate::{Kernel, crc_words, simd};

/// Buffers of this many bytes or more go through the [`Kernel`], whose unrolled loops repay the call.
const LONG: usize = 1_024;

/// Work that can be compiled for any instruction set. Mark `run` `#[inline(always)]`, and all that it calls.
pub trait Task {
    /// What it returns.
    type Output;

    /// Does the work with these operations.
    fn run(self, ops: impl Ops) -> Self::Output;
}

/// Runs `task` with the operations of `kernel`. Every buffer that it gives them must have `len` bytes.
#[inline(always)]
pub fn run<T: Task>(kernel: &dyn Kernel, len: usize, task: T) -> T::Output {
    let is_short = len < LONG && simd::is_whole_lines(len);
    match is_short.then(|| kernel.instruction_set()).flatten() {
        Some(InstructionSet(isa)) => isa.run(task),
        None => run_by_calls(kernel, task),
    }
}

/// Runs `task` with a call through `kernel` for each operation.
#[inline(never)]
pub fn run_by_calls<T: Task>(kernel: &dyn Kernel, task: T) -> T::Output {
    task.run(kernel)
}

/// Proof that a kernel is one of this crate's, and that the processor has its instructions.
#[derive(Clone, Copy)]
pub struct InstructionSet(pub(crate) simd::FusingIsa);

/// The operations that a [`Task`] may use. Each does what the [`Kernel`] method of the same name does.
#[allow(missing_docs)]
pub trait Ops: Copy {
    type Line: CacheLine;

    fn load(self, bytes: &[u8; 64]) -> Self::Line;
    fn xor(self, dst: &mut [u8], sources: &[&[u8]]);
    fn xor_crc(self, dst: &mut [u8], sources: &[&[u8]]) -> u32;
    fn crc_of_xor(self, sources: &[&[u8]]) -> u32;
    fn cancels(self, sources: &[&[u8]]) -> bool;
    fn xor_others_crc(self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32;
    fn xor_others_cancel(self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> bool;
    fn mask(self, dst: &mut [u8], source: &[u8], key: u64);
    fn is_masked(self, bytes: &[u8], source: &[u8], key: u64) -> bool;
    /// Does what [`crc_words`] does.
    fn crc_words(self, words: impl IntoIterator<Item = u64>) -> u32;
}

/// 64 bytes in registers. They are for headers, which never go through a user's kernel.
#[allow(missing_docs)]
pub trait CacheLine: Copy {
    fn xor(self, other: Self) -> Self;
    fn store(self, bytes: &mut [u8; 64]);
    /// Whether any bit is set in both.
    fn meets(self, other: Self) -> bool;
}

impl CacheLine for [u64x2; 4] {
    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        [self[0] ^ other[0], self[1] ^ other[1], self[2] ^ other[2], self[3] ^ other[3]]
    }

    #[inline(always)]
    fn store(self, bytes: &mut [u8; 64]) {
        *bytes = cast(self);
    }

    #[inline(always)]
    fn meets(self, other: Self) -> bool {
        let [low, high] =
            (self[0] & other[0] | self[1] & other[1] | self[2] & other[2] | self[3] & other[3]).to_array();
        low | high != 0
    }
}

impl Ops for &dyn Kernel {
    type Line = [u64x2; 4];

    #[inline(always)]
    fn load(self, bytes: &[u8; 64]) -> Self::Line {
        cast(*bytes)
    }

    #[inline(always)]
    fn xor(self, dst: &mut [u8], sources: &[&[u8]]) {
        Kernel::xor(self, dst, sources);
    }

    #[inline(always)]
    fn xor_crc(self, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        Kernel::xor_crc(self, dst, sources)
    }

    #[inline(always)]
    fn crc_of_xor(self, sources: &[&[u8]]) -> u32 {
        Kernel::crc_of_xor(self, sources)
    }

    #[inline(always)]
    fn cancels(self, sources: &[&[u8]]) -> bool {
        Kernel::cancels(self, sources)
    }

    #[inline(always)]
    fn xor_others_crc(self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32 {
        Kernel::xor_others_crc(self, outputs, inputs)
    }

    #[inline(always)]
    fn xor_others_cancel(self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> bool {
        Kernel::xor_others_cancel(self, outputs, inputs)
    }

    #[inline(always)]
    fn mask(self, dst: &mut [u8], source: &[u8], key: u64) {
        Kernel::mask(self, dst, source, key);
    }

    #[inline(always)]
    fn is_masked(self, bytes: &[u8], source: &[u8], key: u64) -> bool {
        Kernel::is_masked(self, bytes, source, key)
    }

    #[inline(always)]
    fn crc_words(self, words: impl IntoIterator<Item = u64>) -> u32 {
        crc_words(words)
    }
}
