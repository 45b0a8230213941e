//! The operations that return a CRC, and a plain CRC that any instruction set can fall back on.

use crc_fast::{CrcAlgorithm, Digest};

/// A way to compute the `Kernel` methods of the same names, on the instruction set `I`.
pub(super) trait Crc<I> {
    fn crc(isa: I, bytes: &[u8]) -> u32;
    fn xor_crc(isa: I, dst: &mut [u8], sources: &[&[u8]]) -> u32;
    fn xor_others_crc(isa: I, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32;
}

/// The CRC of a message that starts with bytes whose CRC is `crc` and ends with `bytes`.
#[inline(never)]
pub(super) fn extend(crc: u32, bytes: &[u8]) -> u32 {
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32Iscsi, crc.into());
    digest.update(bytes);
    // The state is the CRC before iSCSI's final XOR.
    digest.get_state() as u32
}
