//! The operations that return a CRC, and a plain CRC that any instruction set can fall back on.

use crc_fast::{CrcAlgorithm, Digest};

/// A shared CRC takes this many bytes at a time.
pub(super) const PAGE: usize = 4_096;
/// In a shorter buffer it takes this many, which is the usual room for an Ethernet frame. It gains little on fewer.
pub(super) const SHORT_STRETCH: usize = 1_536;

/// A way to compute the `Kernel` methods of the same names, on the instruction set `I`.
pub(super) trait Crc<I> {
    /// Whether the `_shared` methods are ways of their own. They share the CRC between two execution units, `BYTES` at
    /// a time.
    const CAN_SHARE: bool = false;

    fn crc(isa: I, bytes: &[u8]) -> u32;
    fn xor_crc(isa: I, dst: &mut [u8], sources: &[&[u8]]) -> u32;
    fn xor_others_crc(isa: I, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32;
    fn crc_of_xor(isa: I, sources: &[&[u8]]) -> u32;

    #[inline(always)]
    fn xor_crc_shared<const BYTES: usize>(isa: I, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        Self::xor_crc(isa, dst, sources)
    }

    #[inline(always)]
    fn crc_of_xor_shared<const BYTES: usize>(isa: I, sources: &[&[u8]]) -> u32 {
        Self::crc_of_xor(isa, sources)
    }
}

/// The CRC of a message that starts with bytes whose CRC is `crc` and ends with `bytes`.
#[inline(never)]
pub(super) fn extend(crc: u32, bytes: &[u8]) -> u32 {
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32Iscsi, crc.into());
    digest.update(bytes);
    // The state is the CRC before iSCSI's final XOR.
    digest.get_state() as u32
}
