//! What an input has of each open round, in two bits. A run of rounds in one state is found in a few instructions.

use crate::base::units::{Memory, Round};
use crate::frame::LONGEST_BURST;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Missing = 0,
    /// It came in time to be coded.
    Unverified = 1,
    /// It came too late to be coded, but is in time for the client. It has not been verified.
    Late = 2,
    Verified = 3,
}

/// The states of the rounds that one burst can span: their low bits, and their high bits.
#[derive(Clone, Copy, Default)]
struct Block {
    low: u64,
    high: u64,
}

pub struct Window {
    /// A power of two of them, which the rounds take in turn.
    blocks: Box<[Block]>,
}

impl Window {
    /// A window in which any so many `rounds` in a row have states of their own. All start as missing.
    pub fn new(rounds: usize) -> Self {
        Self { blocks: vec![Block::default(); Self::blocks_for(rounds as u64) as usize].into() }
    }

    pub fn memory(rounds: u64) -> Memory {
        Memory::of(Self::blocks_for(rounds), size_of::<Block>())
    }

    fn blocks_for(rounds: u64) -> u64 {
        rounds.div_ceil(LONGEST_BURST as u64).next_power_of_two()
    }

    #[inline(always)]
    pub fn state(&self, round: Round) -> State {
        let (place, shift) = self.locate(round);
        match (self.blocks[place].low >> shift & 1) | (self.blocks[place].high >> shift & 1) << 1 {
            0 => State::Missing,
            1 => State::Unverified,
            2 => State::Late,
            _ => State::Verified,
        }
    }

    /// How many rounds from `first` share its state: up to `most`, and no more than a burst can have.
    #[inline(always)]
    pub fn alike(&self, first: Round, most: usize) -> usize {
        let (place, shift) = self.locate(first);
        let Block { low, high } = self.blocks[place];
        // A bit is set where the next round differs, and for the last round of the block.
        let run_ends = (low ^ low >> 1) | (high ^ high >> 1) | 1 << (LONGEST_BURST - 1);
        ((run_ends >> shift).trailing_zeros() as usize + 1).min(most)
    }

    /// Gives `state` to so many `rounds` from `first`, which make a burst. Returns how many of them were missing.
    #[inline(always)]
    pub fn set(&mut self, first: Round, rounds: usize, state: State) -> u64 {
        let (place, shift) = self.locate(first);
        let these = u64::MAX >> (LONGEST_BURST - rounds) << shift;
        let Block { low, high } = &mut self.blocks[place];
        let missing = these & !(*low | *high);
        *low = if state as u8 & 1 == 0 { *low & !these } else { *low | these };
        *high = if state as u8 & 2 == 0 { *high & !these } else { *high | these };
        // Counting bits takes a dozen instructions on the baseline processor, and there are nearly always none.
        if missing == 0 { 0 } else { count_ones(missing) }
    }

    /// The block of `round`, and the place of its bits there.
    #[inline(always)]
    fn locate(&self, round: Round) -> (usize, u64) {
        ((round.0 / LONGEST_BURST as u64) as usize & (self.blocks.len() - 1), round.0 % LONGEST_BURST as u64)
    }
}

#[cold]
fn count_ones(word: u64) -> u64 {
    word.count_ones().into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::room_in_burst;

    #[test]
    fn runs_are_those_of_a_plain_list_of_states() {
        let mut rng = fastrand::Rng::with_seed(1);
        let start = 1_000_000_007;
        let mut window = Window::new(200);
        let mut states = [State::Missing; 200];
        for _ in 0..5_000 {
            let place = rng.usize(..states.len());
            let first = Round(start + place as u64);
            let most = rng.usize(1..=states.len() - place).min(room_in_burst(first));
            let alike = states[place..place + most].iter().take_while(|&&state| state == states[place]).count();
            assert_eq!((window.state(first), window.alike(first, most)), (states[place], alike));

            let state = [State::Missing, State::Unverified, State::Late, State::Verified][rng.usize(..4)];
            let missing = states[place..place + most].iter().filter(|&&state| state == State::Missing).count();
            assert_eq!(window.set(first, most, state), missing as u64);
            states[place..place + most].fill(state);
        }
    }
}
