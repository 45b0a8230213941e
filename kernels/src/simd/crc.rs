//! The operations that return a CRC, and a plain CRC that any instruction set can fall back on.

use crc_fast::{CrcAlgorithm, Digest};

use super::isa::Isa;
use super::pass::{Pass, Sum};
use super::walk::Walk;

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

/// An instruction set that can extend a CRC-32C by a word or a byte.
pub(super) trait CrcInstruction: Isa {
    fn crc_word(self, crc: u32, word: u64) -> u32;

    fn crc_byte(self, crc: u32, byte: u8) -> u32;

    /// Extends `crc` by what is left of `walk`, one instruction after another.
    #[inline(always)]
    fn crc_rest(self, mut crc: u32, mut walk: Walk<Self, impl Pass>) -> u32 {
        while let Some(word) = walk.word() {
            crc = self.crc_word(crc, word);
        }
        while let Some(byte) = walk.byte() {
            crc = self.crc_byte(crc, byte);
        }
        crc
    }

    /// Takes the words in straight runs of halving length, since a loop would cost more than its body.
    #[inline(always)]
    fn crc_of_few(self, mut bytes: &[u8]) -> u32 {
        let mut crc = 0;
        for run_bytes in [64, 32, 16, 8] {
            if let Some(run) = bytes.split_off(..run_bytes) {
                for word in run.as_chunks().0 {
                    crc = self.crc_word(crc, u64::from_le_bytes(*word));
                }
            }
        }
        self.crc_rest(crc, Walk::new(self, Sum::new(bytes.len(), &[bytes])))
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
