//! The wire format, which `docs/frame.md` lays out byte by byte.
//!
//! A frame is a header and a payload of fixed size. The header's [`Symbol`] and [`marks`] are coded: they are XORed
//! along with the payload. Its [`Address`] and its CRC are written anew for each line.

mod marks;

use std::ops::BitXor;

use bytes::BufMut;
use oxcard_kernels::Kernel;

pub use self::marks::{Marks, Seat, Status};
use crate::hash;
use crate::units::{PayloadSize, Round};

const MAGIC: [u8; 2] = *b"ox";
const VERSION: u8 = 1;

/// The header is a row of little-endian 64-bit words: these, then the marks, then one for its CRC.
type Word = [u8; 8];
const LINE: usize = 0;
const ROUND: usize = 1;
const CHECK: usize = 2;
const LENGTH_AND_CRC: usize = 3;
const MARKS: usize = 4;

/// The shape of every frame on one tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    header_len: usize,
    payload: PayloadSize,
}

impl Format {
    /// The format for a tree of `connections`, which is 128 at most.
    pub fn new(connections: usize, payload: PayloadSize) -> Self {
        Self { header_len: (MARKS + marks::words_for(connections) + 1) * size_of::<Word>(), payload }
    }

    pub fn header_len(self) -> usize {
        self.header_len
    }

    pub fn mark_words(self) -> usize {
        self.header_len / size_of::<Word>() - MARKS - 1
    }

    pub fn payload_len(self) -> usize {
        self.payload.bytes()
    }

    pub fn frame_len(self) -> usize {
        self.header_len + self.payload_len()
    }

    /// Views bytes as a frame, if they have its size and an intact header. The payload is not checked.
    #[inline]
    pub fn parse<'a>(self, bytes: &'a [u8], kernel: &dyn Kernel) -> Option<Frame<'a>> {
        let frame = (bytes.len() == self.frame_len()).then(|| self.view(bytes))?;
        let (crc, covered) = frame.header.split_last()?;
        let intact = bytes.starts_with(&preamble(frame.header)) && *crc == header_crc(covered, kernel);
        intact.then_some(frame)
    }

    /// Views bytes that [`Format::parse`] has passed, or that were sealed here.
    #[inline]
    pub fn view(self, bytes: &[u8]) -> Frame<'_> {
        let (header, payload) = bytes.split_at(self.header_len);
        Frame { header: header.as_chunks().0, payload }
    }

    /// Views a buffer of [`Format::frame_len`] bytes as a frame to be written.
    #[inline]
    pub fn blank(self, bytes: &mut [u8]) -> Blank<'_> {
        let (header, payload) = bytes.split_at_mut(self.header_len);
        Blank { header: Header(header.as_chunks_mut().0), payload }
    }
}

#[inline]
fn preamble(header: &[Word]) -> [u8; 4] {
    [MAGIC[0], MAGIC[1], VERSION, (header.len() - MARKS - 1) as u8]
}

#[inline]
fn header_crc(covered: &[Word], kernel: &dyn Kernel) -> Word {
    u64::from(kernel.crc(covered.as_flattened())).to_le_bytes()
}

/// A line's number in its plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LineNumber(pub u32);

/// A flow's number in its plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowNumber(pub u32);

/// Where and when a frame belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub line: LineNumber,
    pub round: Round,
}

/// What describes a native payload, or the XOR of what describes several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Symbol {
    /// The CRC hidden under a hash. Unlike a bare CRC, it does not survive a sum of the wrong symbols.
    pub check: u64,
    /// How much of the payload is the client's. Zeros fill the rest.
    pub length: u32,
    /// The linear CRC of the whole payload, so a sum's is the sum of its terms'.
    pub crc: u32,
}

impl Symbol {
    #[inline]
    pub fn native(flow: FlowNumber, round: Round, length: u32, crc: u32) -> Self {
        let identity = hash::mix_all([u64::from(flow.0) << 32 | u64::from(length), round.0]);
        Self { check: identity ^ u64::from(crc), length, crc }
    }

    /// Whether this is the one symbol that `flow` sent in `round`, and nothing more.
    #[inline]
    pub fn is_native(self, flow: FlowNumber, round: Round) -> bool {
        self == Self::native(flow, round, self.length, self.crc)
    }
}

impl BitXor for Symbol {
    type Output = Self;

    #[inline]
    fn bitxor(self, other: Self) -> Self {
        Self { check: self.check ^ other.check, length: self.length ^ other.length, crc: self.crc ^ other.crc }
    }
}

/// A frame whose header is known to be intact.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    header: &'a [Word],
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    #[inline]
    fn word(self, index: usize) -> u64 {
        u64::from_le_bytes(self.header[index])
    }

    #[inline]
    pub fn address(self) -> Address {
        Address { line: LineNumber((self.word(LINE) >> 32) as u32), round: Round(self.word(ROUND)) }
    }

    #[inline]
    pub fn symbol(self) -> Symbol {
        let both = self.word(LENGTH_AND_CRC);
        Symbol { check: self.word(CHECK), length: both as u32, crc: (both >> 32) as u32 }
    }

    #[inline]
    pub fn marks(self) -> Marks<'a> {
        Marks(&self.header[MARKS..self.header.len() - 1])
    }

    /// Whether the payload matches its CRC.
    #[inline]
    pub fn is_intact(self, kernel: &dyn Kernel) -> bool {
        kernel.crc(self.payload) == self.symbol().crc
    }
}

/// A frame being written. Its two parts are apart so that a kernel can fill many payloads in one pass.
pub struct Blank<'a> {
    pub header: Header<'a>,
    pub payload: &'a mut [u8],
}

/// A header to be written.
pub struct Header<'a>(&'a mut [Word]);

impl Header<'_> {
    /// Writes the whole header. `marks` gives each word of the marks by its position.
    #[inline]
    pub fn seal(&mut self, address: Address, symbol: Symbol, marks: impl Fn(usize) -> u64, kernel: &dyn Kernel) {
        let preamble = u32::from_le_bytes(preamble(self.0));
        let (crc, covered) = self.0.split_last_mut().expect("a header has words");
        let (fixed, mark_words) = covered.split_at_mut(MARKS);
        // Whole words only: the CRC loads them at once, and a load that spans two fresh stores stalls.
        let mut fixed = fixed.as_flattened_mut();
        fixed.put_u64_le(u64::from(address.line.0) << 32 | u64::from(preamble));
        fixed.put_u64_le(address.round.0);
        fixed.put_u64_le(symbol.check);
        fixed.put_u64_le(u64::from(symbol.crc) << 32 | u64::from(symbol.length));
        for (index, word) in mark_words.iter_mut().enumerate() {
            *word = marks(index).to_le_bytes();
        }
        *crc = header_crc(covered, kernel);
    }
}

#[cfg(test)]
mod tests;
