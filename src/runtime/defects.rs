//! Defects planted to prove that the checks can fail. Only the unit tests have them; elsewhere these do nothing.

#[cfg(test)]
pub use planted::*;
#[cfg(not(test))]
pub use sound::*;

#[cfg(not(test))]
mod sound {
    use crate::base::units::Round;

    #[inline(always)]
    pub fn own_round(round: Round, _: Round) -> Round {
        round
    }

    #[inline(always)]
    pub fn in_buffer(_: u32, _: &mut [u8]) {}
}

/// Each defect is keyed to something that no other test meets, since tests share the process.
#[cfg(test)]
mod planted {
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::Relaxed;

    use crate::base::units::Round;

    /// Rounds this late are decoded with a buffer that is one round out.
    const MISALIGNED_FROM: Round = Round(1 << 44);
    /// A payload with this CRC has a bit flipped while it lies in its sender's buffer.
    pub static DOOMED_CRC: AtomicU64 = AtomicU64::new(u64::MAX);

    /// The round whose sent symbol an end takes when it decodes `round`, having sent those before `sent`.
    pub fn own_round(round: Round, sent: Round) -> Round {
        if round >= MISALIGNED_FROM && round + 1 < sent { round + 1 } else { round }
    }

    pub fn in_buffer(crc: u32, payload: &mut [u8]) {
        payload[40] ^= u8::from(DOOMED_CRC.load(Relaxed) == u64::from(crc));
    }
}
