//! Defects planted to prove that the checks can fail. Only the unit tests have them; elsewhere these do nothing.

#[cfg(test)]
pub use planted::*;
#[cfg(not(test))]
pub use sound::*;

#[cfg(not(test))]
mod sound {
    use crate::base::units::Round;
    use crate::frame::{BlankBurst, Burst, Filled};
    use crate::port::Output;

    #[inline(always)]
    pub fn own_symbols(primary: &Output, first: Round, most: usize) -> Burst<'_> {
        primary.sent(first, most)
    }

    #[inline(always)]
    pub fn in_buffer(_: &mut BlankBurst, _: &[Filled]) {}
}

/// Each defect is keyed to something that no other test meets, since tests share the process.
#[cfg(test)]
mod planted {
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::Relaxed;

    use crate::base::units::Round;
    use crate::frame::{BlankBurst, Burst, Filled};
    use crate::port::Output;

    /// Rounds this late are decoded with a buffer that is one round out.
    const MISALIGNED_FROM: Round = Round(1 << 44);
    /// A payload with this CRC has a bit flipped while it lies in its sender's buffer.
    pub static DOOMED_CRC: AtomicU64 = AtomicU64::new(u64::MAX);

    /// The symbols that an end takes for its own when it decodes up to `most` rounds from `first`.
    pub fn own_symbols(primary: &Output, first: Round, most: usize) -> Burst<'_> {
        let is_misaligned = first >= MISALIGNED_FROM && first + 1 < primary.next();
        let mut burst = if is_misaligned { primary.sent(first + 1, 1) } else { primary.sent(first, most) };
        burst.start.round = first;
        burst
    }

    pub fn in_buffer(frames: &mut BlankBurst, filled: &[Filled]) {
        for (index, filled) in filled.iter().enumerate() {
            frames.payloads().row(index)[40] ^= u8::from(DOOMED_CRC.load(Relaxed) == u64::from(filled.crc));
        }
    }
}
