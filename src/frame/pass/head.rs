//! The arithmetic of headers. A slot's **head** is its cache lines before the payload: padding, and then the header.

use std::ops::BitXor;

use oxcard_kernels::inline::{CacheLine, Ops};

use crate::base::units::Round;
use crate::frame::{
    CACHE_LINE, Frame, Header, LENGTH_AND_CRC, LINE, LONGEST_BURST, LineNumber, MARKS, Marks, ROUND, Symbol, WIDE,
    head_len, header_len, line_word,
};

const MOST_LINES: usize = head_len(WIDE) / CACHE_LINE;

/// Room for a head of either width.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Bytes([u8; head_len(WIDE)]);

impl Bytes {
    const ZERO: Self = Self([0; _]);
}

const fn padding(mark_words: usize) -> usize {
    head_len(mark_words) - header_len(mark_words)
}

#[inline(always)]
pub fn frame<const W: usize>(slot: &[u8]) -> Frame<'_, W> {
    Frame::view(&slot[padding(W)..])
}

/// The head of `slot`, and its payload.
#[inline(always)]
pub fn split<const W: usize>(slot: &mut [u8]) -> (&mut [u8], &mut [u8]) {
    slot.split_at_mut(head_len(W))
}

/// A head in vector registers. Its padding may hold anything.
#[derive(Clone, Copy)]
pub struct Head<O: Ops, const W: usize>([O::Line; MOST_LINES]);

impl<O: Ops, const W: usize> Head<O, W> {
    const LINES: usize = head_len(W) / CACHE_LINE;

    /// All ones in the header, and zeros in the padding.
    const HEADER: Bytes = {
        let mut mask = Bytes::ZERO;
        let mut place = padding(W);
        while place < head_len(W) {
            mask.0[place] = u8::MAX;
            place += 1;
        }
        mask
    };

    #[inline(always)]
    pub fn load(ops: O, slot: &[u8]) -> Self {
        let lines = slot[..head_len(W)].as_chunks().0;
        Self([ops.load(&lines[0]), ops.load(&lines[Self::LINES - 1])])
    }

    #[inline(always)]
    pub fn zero(ops: O) -> Self {
        Self::load(ops, &Bytes::ZERO.0)
    }

    #[inline(always)]
    pub fn store(self, head: &mut [u8]) {
        for (line, bytes) in self.0.iter().zip(head[..head_len(W)].as_chunks_mut().0) {
            line.store(bytes);
        }
    }

    #[inline(always)]
    pub fn is_zero(self, ops: O) -> bool {
        let header = Self::load(ops, &Self::HEADER.0);
        !(self.0[0].meets(header.0[0]) || (Self::LINES > 1 && self.0[1].meets(header.0[1])))
    }
}

impl<O: Ops, const W: usize> BitXor for Head<O, W> {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self([self.0[0].xor(other.0[0]), self.0[1].xor(other.0[1])])
    }
}

/// The XOR of the addresses that some lines have in one round.
#[derive(Clone, Copy)]
pub struct Addresses<const W: usize> {
    line_words: u64,
    /// There is an odd number of lines, so the round's number does not cancel.
    has_round: bool,
}

impl<const W: usize> Addresses<W> {
    pub const NONE: Self = Self { line_words: 0, has_round: false };

    #[inline(always)]
    pub fn of(line: LineNumber) -> Self {
        Self { line_words: line_word(line, W), has_round: true }
    }

    #[inline(always)]
    fn round_word(self, round: Round) -> u64 {
        if self.has_round { round.0 } else { 0 }
    }

    /// Writes a header with these addresses into `slot`.
    #[inline(always)]
    pub fn seal(self, ops: impl Ops, slot: &mut [u8], round: Round, symbol: Symbol, marks: Marks<W>) {
        Header(&mut slot[padding(W)..]).write(
            self.line_words,
            self.round_word(round),
            symbol,
            marks,
            #[inline(always)]
            |words| ops.crc_words(words.iter().copied()),
        );
    }

    /// The headers that have these addresses and `marks` and no symbol, for the rounds of a burst from `first`.
    #[inline(always)]
    pub fn heads<O: Ops>(self, ops: O, first: Round, marks: Marks<W>) -> EmptyHeads<O, W> {
        let mut base = Bytes::ZERO;
        self.seal(ops, &mut base.0, Round(first.0 - first.0 % LONGEST_BURST as u64), Symbol::NONE, marks);
        EmptyHeads { ops, base: Head::load(ops, &base.0), has_round: self.has_round }
    }
}

impl<const W: usize> BitXor for Addresses<W> {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self { line_words: self.line_words ^ other.line_words, has_round: self.has_round != other.has_round }
    }
}

/// Headers that differ only in the low bits of their rounds, as those of one burst do.
#[derive(Clone, Copy)]
pub struct EmptyHeads<O: Ops, const W: usize> {
    ops: O,
    /// The one in which those bits are zero.
    base: Head<O, W>,
    has_round: bool,
}

impl<O: Ops, const W: usize> EmptyHeads<O, W> {
    /// What each value of those bits adds to a header and to its CRC.
    const BY_ROUND: [Bytes; LONGEST_BURST] = {
        let mut heads = [Bytes::ZERO; LONGEST_BURST];
        let mut round = 0;
        while round < LONGEST_BURST {
            let (_, words) = heads[round].0.split_at_mut(padding(W));
            words[8 * ROUND] = round as u8;
            let crc = crc_of_leading_byte(round as u8, MARKS + W - ROUND).to_le_bytes();
            *words.split_at_mut(8 * (MARKS + W)).1.first_chunk_mut().unwrap() = crc;
            round += 1;
        }
        heads
    };

    #[inline(always)]
    pub fn of(self, round: Round) -> Head<O, W> {
        let by_round: &'static [Bytes; LONGEST_BURST] = &Self::BY_ROUND;
        if self.has_round {
            self.base ^ Head::load(self.ops, &by_round[round.0 as usize % LONGEST_BURST].0)
        } else {
            self.base
        }
    }
}

/// The CRC of so many `words` that are all zeros but for their first `byte`.
const fn crc_of_leading_byte(byte: u8, words: usize) -> u32 {
    const REFLECTED_POLYNOMIAL: u32 = 0x82f6_3b78;
    let mut crc = byte as u32;
    let mut bits = 64 * words;
    while bits > 0 {
        crc = (crc >> 1) ^ ((crc & 1) * REFLECTED_POLYNOMIAL);
        bits -= 1;
    }
    crc
}

/// The XOR of some headers, in the integer registers from which a CRC is taken.
#[derive(Clone, Copy)]
pub struct Words<const W: usize>([u64; MARKS + WIDE + 1]);

impl<const W: usize> Words<W> {
    pub const NONE: Self = Self([0; _]);

    #[inline(always)]
    pub fn add(&mut self, head: &[u8]) {
        for index in 0..MARKS + W + 1 {
            self.0[index] ^= frame::<W>(head).word(index);
        }
    }

    #[inline(always)]
    pub fn marks(&self) -> Marks<W> {
        Marks(*self.0[MARKS..].first_chunk().expect("there is room for the widest marks"))
    }

    /// Whether it matches its CRC, has these `addresses` in `round`, and describes a payload that has this `crc`.
    #[inline(always)]
    pub fn is_whole(&self, ops: impl Ops, addresses: Addresses<W>, round: Round, crc: u32) -> bool {
        (self.0[LENGTH_AND_CRC] >> 32) as u32 == crc
            && self.0[MARKS + W] == u64::from(ops.crc_words(self.0[..MARKS + W].iter().copied()))
            && self.0[LINE] == addresses.line_words
            && self.0[ROUND] == addresses.round_word(round)
    }
}
