//! Defects planted to prove that the checks can fail. A release build has none: there these functions do nothing.

use crate::units::Round;

/// Runs that start this late, in tests, decode with a buffer that is one round out.
#[cfg(test)]
pub const MISALIGNED_FROM: Round = Round(1 << 44);

/// The round whose sent symbol an end takes when it decodes `round`, having sent those before `_sent`.
#[inline(always)]
pub fn own_round(round: Round, _sent: Round) -> Round {
    #[cfg(test)]
    if round >= MISALIGNED_FROM && round + 1 < _sent {
        return round + 1;
    }
    round
}
