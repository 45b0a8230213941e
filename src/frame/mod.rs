//! The wire format, which `docs/frame.md` lays out byte by byte.
//!
//! A frame is a header and a payload. The header's [`Symbol`] and [`Marks`] are coded: they are XORed along with the
//! payload. Its [`Address`] and its CRC are written anew for each line.
//!
//! Frames are handled in [`Burst`]s, which lie in a [`ring`] or in [`Slots`], and which a [`pass`] sums or checks.
//! Behind sockets, frames that carry nothing are kept and sent as an [`IdleRun`].
//!
//! `W` is the number of words of marks, [`NARROW`] or [`WIDE`]. As a constant it leaves no loop in a header's handling.

mod burst;
mod damage;
mod idle;
mod marks;
pub mod pass;
pub mod ring;

use std::array;
use std::ops::BitXor;

use oxcard_kernels::crc_words;

pub use self::burst::{BlankBurst, Burst, CACHE_LINE, LONGEST_BURST, Layout, Slots, room_in_burst};
pub use self::damage::{DamageLog, DamagedFrame};
pub use self::idle::{IdleCode, IdleRun, Run};
pub use self::marks::{EndMarks, Marks, NARROW, WIDE, is_narrow};
use crate::base::hash::mix;
use crate::base::units::Round;

const MAGIC: [u8; 2] = *b"ox";
const VERSION: u8 = 1;

/// The header is a row of little-endian 64-bit words: these, then the marks, then one for its CRC.
const LINE: usize = 0;
const ROUND: usize = 1;
const CHECK: usize = 2;
const LENGTH_AND_CRC: usize = 3;
const MARKS: usize = 4;

/// The bytes in a header with `mark_words`.
pub const fn header_len(mark_words: usize) -> usize {
    (MARKS + mark_words + 1) * 8
}

/// The bytes before the payload in a slot: whole cache lines, which end with the header.
const fn head_len(mark_words: usize) -> usize {
    header_len(mark_words).next_multiple_of(64)
}

/// The bytes in the header of a tree with this many `connections`.
pub fn header_len_for(connections: usize) -> usize {
    header_len(if is_narrow(connections) { NARROW } else { WIDE })
}

/// The address in a header of either width, if that is intact.
pub fn address_of(bytes: &[u8]) -> Option<Address> {
    Frame::<NARROW>::parse(bytes).map(Frame::address).or_else(|| Frame::<WIDE>::parse(bytes).map(Frame::address))
}

const fn preamble(mark_words: usize) -> u32 {
    u32::from_le_bytes([MAGIC[0], MAGIC[1], VERSION, mark_words as u8])
}

/// The first word of a header on `line`.
#[inline(always)]
fn line_word(line: LineNumber, mark_words: usize) -> u64 {
    u64::from(line.0) << 32 | u64::from(preamble(mark_words))
}

/// A line's number in its plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LineNumber(pub u32);

/// Which of the datagrams of one round on one line this is: the frame itself, or a correction, numbered from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Part(pub u16);

impl Part {
    pub const FRAME: Self = Self(0);

    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// What stands for a flow in its symbols' checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowKey(u64);

impl FlowKey {
    /// The key of the flow with this `number` in its plan.
    pub fn new(number: u32) -> Self {
        Self(mix(0, number.into()))
    }
}

/// Where and when a frame belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub line: LineNumber,
    pub round: Round,
}

/// What a client says of the payload that it has just written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Filled {
    /// How many of its bytes are the client's. Zeros fill the rest.
    pub length: u32,
    /// The CRC of the whole payload.
    pub crc: u32,
}

/// What describes a native payload, or the XOR of what describes several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Symbol {
    /// The length and CRC hidden under a hash. Unlike a bare CRC, it does not survive a sum of the wrong symbols.
    check: u64,
    length_and_crc: u64,
}

impl Symbol {
    /// The sum of no symbols.
    pub const NONE: Self = Self { check: 0, length_and_crc: 0 };

    #[inline]
    pub fn native(flow: FlowKey, round: Round, length: u32, crc: u32) -> Self {
        let length_and_crc = u64::from(crc) << 32 | u64::from(length);
        Self { check: mix(flow.0, round.0) ^ length_and_crc, length_and_crc }
    }

    /// Whether this is the one symbol that `flow` sent in `round`, and nothing more.
    #[inline]
    pub fn is_native(self, flow: FlowKey, round: Round) -> bool {
        self.check ^ self.length_and_crc == mix(flow.0, round.0)
    }

    /// How much of the payload is the client's. Zeros fill the rest.
    #[inline]
    pub fn length(self) -> usize {
        self.length_and_crc as u32 as usize
    }

    /// The linear CRC of the whole payload, so a sum's is the sum of its terms'.
    #[inline]
    pub fn crc(self) -> u32 {
        (self.length_and_crc >> 32) as u32
    }
}

impl BitXor for Symbol {
    type Output = Self;

    #[inline]
    fn bitxor(self, other: Self) -> Self {
        Self { check: self.check ^ other.check, length_and_crc: self.length_and_crc ^ other.length_and_crc }
    }
}

/// A view of one frame's bytes.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a, const W: usize>(&'a [u8]);

impl<'a, const W: usize> Frame<'a, W> {
    /// Views bytes as a frame, if they start with an intact header. The payload is not checked.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let frame = (bytes.len() >= header_len(W)).then_some(Self(bytes))?;
        let crc = crc_words((0..MARKS + W).map(|index| frame.word(index)));
        (frame.word(LINE) as u32 == preamble(W) && frame.word(MARKS + W) == u64::from(crc)).then_some(frame)
    }

    /// Views bytes that are at least as long as a header, and checks nothing.
    #[inline(always)]
    pub fn view(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    #[inline(always)]
    fn word(self, index: usize) -> u64 {
        u64::from_le_bytes(self.0[..header_len(W)].as_chunks().0[index])
    }

    #[inline(always)]
    pub fn address(self) -> Address {
        Address { line: LineNumber((self.word(LINE) >> 32) as u32), round: Round(self.word(ROUND)) }
    }

    #[inline(always)]
    pub fn symbol(self) -> Symbol {
        Symbol { check: self.word(CHECK), length_and_crc: self.word(LENGTH_AND_CRC) }
    }

    #[inline(always)]
    pub fn marks(self) -> Marks<W> {
        Marks(array::from_fn(|index| self.word(MARKS + index)))
    }

    #[inline(always)]
    pub fn payload(self) -> &'a [u8] {
        &self.0[header_len(W)..]
    }
}

/// A frame being written. Its two parts are apart so that a kernel can fill many payloads in one pass.
pub struct Blank<'a, const W: usize> {
    pub header: Header<'a, W>,
    pub payload: &'a mut [u8],
}

impl<'a, const W: usize> Blank<'a, W> {
    #[inline(always)]
    pub fn new(bytes: &'a mut [u8]) -> Self {
        let (header, payload) = bytes.split_at_mut(header_len(W));
        Self { header: Header(header), payload }
    }
}

/// A header to be written.
pub struct Header<'a, const W: usize>(&'a mut [u8]);

impl<const W: usize> Header<'_, W> {
    #[inline(always)]
    pub fn seal(&mut self, address: Address, symbol: Symbol, marks: Marks<W>) {
        self.write(line_word(address.line, W), address.round.0, symbol, marks, |words| {
            crc_words(words.iter().copied())
        });
    }

    /// `crc` gives the CRC of some words.
    #[inline(always)]
    fn write(&mut self, line: u64, round: u64, symbol: Symbol, marks: Marks<W>, crc: impl FnOnce(&[u64]) -> u32) {
        let mut words = [0; MARKS + WIDE + 1];
        words[..MARKS].copy_from_slice(&[line, round, symbol.check, symbol.length_and_crc]);
        words[MARKS..MARKS + W].copy_from_slice(&marks.0);
        words[MARKS + W] = crc(&words[..MARKS + W]).into();
        for (place, word) in self.0[..header_len(W)].as_chunks_mut().0.iter_mut().zip(words) {
            *place = word.to_le_bytes();
        }
    }
}

#[cfg(test)]
mod tests;
