//! CRC-32C by the processor's own instruction.

use super::isa::Isa;
use super::pass::{Pass, Sum};
use super::walk::Walk;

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
