//! The CRC of a few words, inlined where it is called.
//!
//! A frame's header takes five CRC instructions, and a call through a [`Kernel`](crate::Kernel) would cost more than
//! they do. An intrinsic cannot be inlined into code built for the baseline processor, but assembly can.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// The processor is known to have the CRC instruction. The first call finds that out, on its way through the table. Asking
/// the standard library each time would take as many instructions as the CRC does.
static HAS_INSTRUCTION: AtomicBool = AtomicBool::new(false);

/// [`Kernel::crc`](crate::Kernel::crc) of the little-endian bytes of `words`. Quickest for a handful.
#[inline(always)]
pub fn crc_words(words: impl IntoIterator<Item = u64>) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if HAS_INSTRUCTION.load(Relaxed) {
        let mut crc = 0u64;
        for word in words {
            // SAFETY: the processor has the instruction, which touches only these registers.
            unsafe {
                std::arch::asm!("crc32 {}, {}", inout(reg) crc, in(reg) word, options(nomem, nostack, preserves_flags));
            }
        }
        return crc as u32;
    }
    #[cfg(target_arch = "aarch64")]
    if HAS_INSTRUCTION.load(Relaxed) {
        let mut crc = 0u32;
        for word in words {
            // SAFETY: the processor has the instruction, which touches only these registers.
            unsafe {
                std::arch::asm!(
                    ".arch_extension crc",
                    "crc32cx {0:w}, {0:w}, {1:x}",
                    inout(reg) crc,
                    in(reg) word,
                    options(nomem, nostack, preserves_flags),
                );
            }
        }
        return crc;
    }
    look_for_instruction();
    words.into_iter().fold(0, extend_by_table)
}

#[cold]
fn look_for_instruction() {
    #[cfg(target_arch = "x86_64")]
    let is_present = std::arch::is_x86_feature_detected!("sse4.2");
    #[cfg(target_arch = "aarch64")]
    let is_present = std::arch::is_aarch64_feature_detected!("crc");
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let is_present = false;
    if is_present {
        HAS_INSTRUCTION.store(true, Relaxed);
    }
}

/// The CRC so far acts on what follows just as if it had been XORed into its first four bytes.
#[cold]
fn extend_by_table(crc: u32, word: u64) -> u32 {
    crate::scalar().crc(&(word ^ u64::from(crc)).to_le_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_have_the_crc_of_their_bytes_with_the_instruction_or_without() {
        for count in 0..14u64 {
            let words = || (1..=count).map(|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15));
            let expected = crate::scalar().crc(&words().flat_map(u64::to_le_bytes).collect::<Vec<_>>());
            assert_eq!([crc_words(words()), words().fold(0, extend_by_table)], [expected; 2]);
        }
    }
}
