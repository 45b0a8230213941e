//! CRC-32C by carry-less folding, fed straight from the registers of an XOR pass.
//!
//! A message is a polynomial over GF(2), and its CRC depends only on its remainder modulo
//! Castagnoli's polynomial P. A 16-byte lane can therefore be multiplied by x^(8n) mod P and added
//! to the lane n bytes further on without changing the CRC. Folding so, the whole message shrinks
//! to its last lane, which the CRC instruction finishes.

use super::crc_instruction::CrcInstruction;
use super::pass::Pass;
use super::vector::{Block, Vector};
use super::walk::Walk;

/// An instruction set that multiplies without carries in every 16-byte lane of a vector.
pub(super) trait Clmul: CrcInstruction {
    /// The product of two polynomials.
    fn multiply_words(self, a: u32, b: u32) -> u64;

    /// In each lane, the product of the low words XOR the product of the high words.
    fn multiply(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    /// The XOR of all lanes.
    fn sum_lanes(self, vector: Self::Vector) -> Lane;
}

pub(super) type Lane = [u64; 2];

#[inline(always)]
pub(super) fn crc_of<I: Clmul>(isa: I, pass: impl Pass) -> u32 {
    let mut walk = Walk::new(isa, pass);
    let Some(vector) = fold_vectors(isa, &mut walk) else { return isa.crc_rest(0, walk) };
    isa.crc_rest(reduce(isa, vector), walk)
}

/// The CRC of one vector.
#[inline(always)]
pub(super) fn reduce<I: Clmul>(isa: I, vector: I::Vector) -> u32 {
    let [low, high] = isa.sum_lanes(advance(isa, vector, &TO_LAST_LANE));
    isa.crc_word(isa.crc_word(0, low), high)
}

/// Folds a block onto its last vector.
#[inline(always)]
pub(super) fn fold_block<I: Clmul>(isa: I, [a, b, c, d]: Block<I::Vector>) -> I::Vector {
    fold::<I, 3>(isa, a, fold::<I, 2>(isa, b, fold::<I, 1>(isa, c, d)))
}

/// Folds all the whole vectors of `walk` into one, if there are any.
#[inline(always)]
fn fold_vectors<I: Clmul>(isa: I, walk: &mut Walk<I, impl Pass>) -> Option<I::Vector> {
    // Four independent accumulators hide the multiplier's latency.
    // SAFETY: `isa` proves support for the vector.
    let mut block: Block<I::Vector> = unsafe { Vector::splat(0) };
    let mut folded = if walk.block_by_vectors(
        #[inline(always)]
        |place, first| block[place] = first,
    ) {
        while walk.block_by_vectors(
            #[inline(always)]
            |place, next| block[place] = fold::<I, 4>(isa, block[place], next),
        ) {}
        fold_block(isa, block)
    } else {
        walk.vector()?
    };
    while let Some(next) = walk.vector() {
        folded = fold::<I, 1>(isa, folded, next);
    }
    Some(folded)
}

/// Folds `vector` onto the one that lies `VECTORS` further on in the message.
#[inline(always)]
pub(super) fn fold<I: Clmul, const VECTORS: usize>(isa: I, vector: I::Vector, onto: I::Vector) -> I::Vector {
    advance(isa, vector, &const { [multiplier(VECTORS * I::Vector::BYTES); 4] }).xor(onto)
}

/// Multiplies each lane by its multiplier. A vector of fewer than four lanes takes the last ones.
#[inline(always)]
fn advance<I: Clmul>(isa: I, vector: I::Vector, multipliers: &[Lane; 4]) -> I::Vector {
    let skipped = const { size_of::<[Lane; 4]>() - I::Vector::BYTES };
    // SAFETY: exactly one vector follows the skipped bytes, and `isa` proves support for it.
    let multipliers = unsafe { Vector::load(multipliers.as_ptr().cast::<u8>().add(skipped)) };
    isa.multiply(vector, multipliers)
}

const TO_LAST_LANE: [Lane; 4] = [multiplier(48), multiplier(32), multiplier(16), multiplier(0)];

/// What moves a lane `bytes` further on.
///
/// The low word comes first in the message, so it has 64 more bits to go. A reflected product of
/// 64 bits by 32 lands 33 bits short of the end of its lane, which the exponents make up for.
const fn multiplier(bytes: usize) -> Lane {
    let bits = 8 * bytes as i32;
    [power_of_x(bits + 64 - 33) as u64, power_of_x(bits - 33) as u64]
}

/// x^`exponent` mod P, reflected. P has a constant term, so negative powers exist too.
pub(super) const fn power_of_x(mut exponent: i32) -> u32 {
    const P: u32 = 0x82F6_3B78;
    let mut power = 1 << 31;
    while exponent > 0 {
        power = (power >> 1) ^ ((power & 1) * P);
        exponent -= 1;
    }
    while exponent < 0 {
        let constant_term = power >> 31;
        power = ((power ^ (constant_term * P)) << 1) | constant_term;
        exponent += 1;
    }
    power
}
