//! The marks: one hex digit for each connection of a tree, XORed along with the payload.
//!
//! Two of its bits are the terms, which say whose native symbols remain in the sum. The other two are the status.
//! An end never receives what it sent itself, so one pair of status bits serves both ends: each reads its peer's.

use super::Word;

const CONNECTIONS_PER_WORD: usize = 16;
const HERE: u64 = 0b0100;
const HEARS: u64 = 0b1000;
const ALL_TERMS: u64 = 0x3333_3333_3333_3333;

pub(super) fn words_for(connections: usize) -> usize {
    connections.div_ceil(CONNECTIONS_PER_WORD)
}

/// The marks of a frame.
#[derive(Clone, Copy, Debug)]
pub struct Marks<'a>(pub(super) &'a [Word]);

impl Marks<'_> {
    #[inline]
    pub fn word(self, index: usize) -> u64 {
        u64::from_le_bytes(self.0[index])
    }
}

/// One connection's digit, as one of its ends writes or reads it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status {
    /// This end's symbol is in the sum.
    pub own_term: bool,
    /// Its peer's symbol is in the sum.
    pub peer_term: bool,
    /// "I am here."
    pub here: bool,
    /// "I hear my peer."
    pub hears: bool,
}

/// An end's place in the marks.
#[derive(Clone, Copy, Debug)]
pub struct Seat {
    word: usize,
    shift: usize,
    own: u64,
    peer: u64,
}

impl Seat {
    /// The seat of a tree's end, counting each connection's A and then its B.
    pub fn new(end: usize) -> Self {
        let (connection, side) = (end / 2, end % 2);
        Self {
            word: connection / CONNECTIONS_PER_WORD,
            shift: connection % CONNECTIONS_PER_WORD * 4,
            own: 1 << side,
            peer: 2 >> side,
        }
    }

    /// The words of marks that hold `status` and nothing else.
    #[inline]
    pub fn write(self, status: Status) -> impl Fn(usize) -> u64 {
        let bit = |set: bool, bit: u64| if set { bit } else { 0 };
        let digit = bit(status.own_term, self.own)
            | bit(status.peer_term, self.peer)
            | bit(status.here, HERE)
            | bit(status.hears, HEARS);
        move |index| if index == self.word { digit << self.shift } else { 0 }
    }

    #[inline]
    pub fn read(self, marks: Marks) -> Status {
        let has = |bit: u64| marks.word(self.word) >> self.shift & bit != 0;
        Status { own_term: has(self.own), peer_term: has(self.peer), here: has(HERE), hears: has(HEARS) }
    }

    /// Whether another connection's symbol remains in the sum.
    #[inline]
    pub fn is_poisoned(self, marks: Marks) -> bool {
        let ours = self.write(Status { own_term: true, peer_term: true, ..Status::default() });
        (0..marks.0.len()).any(|index| marks.word(index) & ALL_TERMS & !ours(index) != 0)
    }
}
