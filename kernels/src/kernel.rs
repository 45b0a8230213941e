//! The interface to a back end, and how each operation follows from `xor` alone.

use std::ops::Range;

use crate::inline::InstructionSet;
use crate::{Rows, RowsMut, lengths, rows, table_crc};

/// XOR and CRC operations on buffers of equal length.
///
/// Every operation takes any length, any alignment and any number of sources, and none allocates.
///
/// Only [`name`](Self::name) and [`xor`](Self::xor) are required. The provided methods do all of
/// their XORing through `xor`, so a kernel of your own, even a wrong one, takes effect everywhere.
///
/// # Panics
///
/// Every operation panics if its buffers differ in length. Those on [`Rows`] also panic if any has too few rows, or if
/// there are more than [`MOST_ROW_SOURCES`](crate::MOST_ROW_SOURCES) sources.
pub trait Kernel: Send + Sync {
    /// What the back end is called, such as `"avx2"`.
    fn name(&self) -> &str;

    /// Sets `dst` to the XOR of the sources, or to zeros if there are none.
    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]);

    /// XORs every source into `dst`.
    fn xor_in_place(&self, dst: &mut [u8], sources: &[&[u8]]) {
        lengths::check(dst.len(), sources);
        for block in blocks(dst.len()) {
            add_block(self, &mut dst[block.clone()], sources, block);
        }
    }

    /// Sets `outputs[i]` to the XOR of all inputs but `inputs[i]`, in a single pass.
    ///
    /// Inputs beyond the last output count towards every output and have none of their own.
    ///
    /// # Panics
    ///
    /// If there are more outputs than inputs.
    fn xor_others(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) {
        xor_others_with(self, outputs, inputs, |_| ());
    }

    /// The linear CRC-32C of `bytes`: Castagnoli's polynomial, reflected, with an initial value
    /// of 0 and no final XOR, so that `crc(a ^ b) == crc(a) ^ crc(b)`.
    fn crc(&self, bytes: &[u8]) -> u32 {
        table_crc::extend(0, bytes)
    }

    /// Does [`xor`](Self::xor) and returns the [`crc`](Self::crc) of the result, in the same pass
    /// where the processor allows.
    fn xor_crc(&self, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        self.xor(dst, sources);
        self.crc(dst)
    }

    /// Does [`xor_others`](Self::xor_others) and returns the [`crc`](Self::crc) of the XOR of
    /// *all* inputs, in the same pass where the processor allows.
    fn xor_others_crc(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32 {
        let mut crc = 0;
        xor_others_with(self, outputs, inputs, |sum| crc = table_crc::extend(crc, sum));
        crc
    }

    /// Does [`xor_others`](Self::xor_others) and returns whether all inputs [`cancel`](Self::cancels), in the same
    /// pass where the processor allows.
    fn xor_others_cancel(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> bool {
        self.xor_others(outputs, inputs);
        self.cancels(inputs)
    }

    /// The [`crc`](Self::crc) of the XOR of the sources, which is stored nowhere.
    fn crc_of_xor(&self, sources: &[&[u8]]) -> u32 {
        lengths::common(sources);
        sources.iter().fold(0, |crc, source| crc ^ self.crc(source))
    }

    /// Whether the XOR of the sources is all zeros.
    fn cancels(&self, sources: &[&[u8]]) -> bool {
        blocks(lengths::common(sources)).all(|block| {
            let mut sum = [0; BLOCK];
            add_block(self, &mut sum[..block.len()], sources, block);
            sum == [0; BLOCK]
        })
    }

    /// Sets `dst` to `source` XOR the little-endian bytes of `key`, repeated from offset 0.
    fn mask(&self, dst: &mut [u8], source: &[u8], key: u64) {
        lengths::check(dst.len(), &[source]);
        let keys = [key.to_le_bytes(); BLOCK / 8];
        for (dst, source) in dst.chunks_mut(BLOCK).zip(source.chunks(BLOCK)) {
            self.xor(dst, &[source, &keys.as_flattened()[..source.len()]]);
        }
    }

    /// Whether `bytes` is what [`mask`](Self::mask) makes of `source` and `key`.
    fn is_masked(&self, bytes: &[u8], source: &[u8], key: u64) -> bool {
        lengths::check(bytes.len(), &[source]);
        let mut buffer = [0; BLOCK];
        bytes.chunks(BLOCK).zip(source.chunks(BLOCK)).all(|(bytes, source)| {
            let masked = &mut buffer[..source.len()];
            self.mask(masked, source, key);
            masked == bytes
        })
    }

    /// Does [`xor_crc`](Self::xor_crc) on a row for each of `crcs`, and puts its result there.
    fn xor_crc_rows(&self, dst: RowsMut, sources: &[Rows], crcs: &mut [u32]) {
        rows::xor_crc(self, dst, sources, crcs);
    }

    /// Does [`xor_others_crc`](Self::xor_others_crc) on a row for each of `crcs`, and puts its result there.
    fn xor_others_crc_rows(&self, outputs: &mut [RowsMut], inputs: &[Rows], crcs: &mut [u32]) {
        rows::xor_others_crc(self, outputs, inputs, crcs);
    }

    /// Whether every row of the first source [`cancels`](Self::cancels) with that of the others.
    fn rows_cancel(&self, sources: &[Rows]) -> bool {
        rows::cancel(self, sources)
    }

    /// Does [`mask`](Self::mask) on a row for each source and key in `masks`.
    fn mask_rows(&self, mut dst: RowsMut, masks: &[(&[u8], u64)]) {
        for (index, &(source, key)) in masks.iter().enumerate() {
            self.mask(dst.row(index), source, key);
        }
    }

    /// Whether `rows` begin with what [`mask_rows`](Self::mask_rows) makes of `masks`.
    fn rows_are_masked(&self, rows: Rows, masks: &[(&[u8], u64)]) -> bool {
        masks.iter().enumerate().all(|(index, &(source, key))| self.is_masked(rows.row(index), source, key))
    }

    /// Makes the loads and stores of [`xor`](Self::xor) with no arithmetic, as a limit to time it against. Returns
    /// whether it could: the buffers must be whole, aligned cache lines, and the kernel one of this crate's SIMD ones.
    #[doc(hidden)]
    fn load_and_store(&self, _dst: &mut [u8], _sources: &[&[u8]]) -> bool {
        false
    }

    /// The instructions for which [`inline::run`](crate::inline::run) may compile a caller's loop, in place of calling
    /// this kernel.
    #[doc(hidden)]
    fn instruction_set(&self) -> Option<InstructionSet> {
        None
    }
}

/// The size of a stack buffer. A multiple of 8, so that a key stays in phase from block to block.
const BLOCK: usize = 512;

fn blocks(len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(BLOCK).map(move |start| start..len.min(start + BLOCK))
}

/// XORs one block of every source into `sum`: singly, as a list of the blocks would need the heap.
fn add_block<K: Kernel + ?Sized>(kernel: &K, sum: &mut [u8], sources: &[&[u8]], block: Range<usize>) {
    let so_far = &mut [0; BLOCK][..block.len()];
    for source in sources {
        so_far.copy_from_slice(sum);
        kernel.xor(sum, &[so_far, &source[block.clone()]]);
    }
}

/// Does `xor_others`, showing `inspect` each block of the XOR of all inputs, in order.
fn xor_others_with<K: Kernel + ?Sized>(
    kernel: &K,
    outputs: &mut [&mut [u8]],
    inputs: &[&[u8]],
    mut inspect: impl FnMut(&[u8]),
) {
    for block in blocks(lengths::paired(outputs, inputs)) {
        let sum = &mut [0; BLOCK][..block.len()];
        add_block(kernel, sum, inputs, block.clone());
        for (output, input) in outputs.iter_mut().zip(inputs) {
            kernel.xor(&mut output[block.clone()], &[sum, &input[block.clone()]]);
        }
        inspect(sum);
    }
}
