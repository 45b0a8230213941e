//! The marks: one hex digit for each connection of a tree, XORed along with the payload.
//!
//! Two of its bits are the terms, which say whose native symbols remain in the sum. The other two are the status.
//! An end never receives what it sent itself, so one pair of status bits serves both ends: each reads its peer's.
//! Under G1+N and diversity coding an end gets a total that holds its own parity too. Those ends never mute, and each
//! takes one of the status bits to say that it is here. Extended diversity coding has no status.

use std::array;
use std::ops::BitXor;

const CONNECTIONS_PER_WORD: usize = 16;
const ALL_TERMS: u64 = 0x3333_3333_3333_3333;

/// Words of marks for a tree of up to 16 connections, which keeps the header within a cache line.
pub const NARROW: usize = 1;
/// Words of marks for a tree of up to 128.
pub const WIDE: usize = 8;

pub fn is_narrow(connections: usize) -> bool {
    connections <= NARROW * CONNECTIONS_PER_WORD
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Marks<const W: usize>(pub [u64; W]);

impl<const W: usize> Marks<W> {
    pub const NONE: Self = Self([0; W]);

    /// Whether any of `these` is set.
    #[inline(always)]
    pub fn has(self, these: Self) -> bool {
        (0..W).fold(0, |common, word| common | self.0[word] & these.0[word]) != 0
    }

    /// The marks that say whose symbols are in the sum, without the status.
    #[inline(always)]
    pub fn terms(self) -> Self {
        Self(self.0.map(|word| word & ALL_TERMS))
    }

    #[inline(always)]
    pub fn has_terms(self) -> bool {
        self.has(Self([ALL_TERMS; W]))
    }

    /// The lowest mark that is set, if any is.
    #[inline(always)]
    pub fn lowest(self) -> Self {
        let mut lowest = Self::NONE;
        if let Some(word) = self.0.iter().position(|&word| word != 0) {
            lowest.0[word] = self.0[word] & self.0[word].wrapping_neg();
        }
        lowest
    }

    /// The ends whose symbols are in the sum, counting each connection's A and then its B.
    pub fn ends(self) -> impl Iterator<Item = usize> {
        let mut left = self.terms();
        std::iter::from_fn(move || {
            let word = left.0.iter().position(|&word| word != 0)?;
            let bit = left.0[word].trailing_zeros() as usize;
            left.0[word] ^= 1 << bit;
            Some(2 * (word * CONNECTIONS_PER_WORD + bit / 4) + bit % 4)
        })
    }

    /// A rerouted frame is never coded, so its marks simply hold the `number` of its flow.
    pub fn of_flow(number: u32) -> Self {
        Marks([u64::from(number)]).resized()
    }

    /// The inverse of [`Marks::of_flow`].
    pub fn flow(self) -> u32 {
        self.0[0] as u32
    }

    /// The same marks in another number of words.
    #[inline(always)]
    pub fn resized<const V: usize>(self) -> Marks<V> {
        Marks(array::from_fn(|word| if word < W { self.0[word] } else { 0 }))
    }

    #[inline(always)]
    pub fn when(self, set: bool) -> Self {
        if set { self } else { Self::NONE }
    }
}

impl<const W: usize> BitXor for Marks<W> {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self(array::from_fn(|word| self.0[word] ^ other.0[word]))
    }
}

/// The marks that matter to one end.
#[derive(Clone, Copy, Debug)]
pub struct EndMarks<const W: usize> {
    /// This end's symbol is in the sum.
    pub own_term: Marks<W>,
    /// Its peer's symbol is in the sum.
    pub peer_term: Marks<W>,
    /// Another connection's symbol is in the sum.
    pub poison: Marks<W>,
    /// "I am here."
    pub here: Marks<W>,
    /// The peer's "I am here".
    pub peer_here: Marks<W>,
    /// "I hear my peer."
    pub hears: Marks<W>,
    /// The peer put its symbol into the tree, and so the sum would give that if the primary failed.
    pub peer_contributed: Marks<W>,
}

impl<const W: usize> EndMarks<W> {
    /// Those of a tree's `end`, counting each connection's A and then its B.
    pub fn new(end: usize) -> Self {
        let (connection, side) = (end / 2, end % 2);
        let [own_term, peer_term, here, hears] = [1 << side, 2 >> side, 4, 8].map(|bit: u64| {
            let mut marks = Marks::NONE;
            marks.0[connection / CONNECTIONS_PER_WORD] = bit << (connection % CONNECTIONS_PER_WORD * 4);
            marks
        });
        let poison = Marks([ALL_TERMS; W]) ^ own_term ^ peer_term;
        Self { own_term, peer_term, poison, here, peer_here: here, hears, peer_contributed: peer_term }
    }

    /// As [`EndMarks::new`], for an end that gets the total of all parities. Its own parity cancels the peer's term
    /// there, so only the peer's "I am here" shows that the peer contributed.
    pub fn for_totals(end: usize) -> Self {
        let marks = Self::new(end);
        let status_bits = [marks.here, marks.hears];
        let (here, peer_here) = (status_bits[end % 2], status_bits[1 - end % 2]);
        Self { here, peer_here, hears: Marks::NONE, peer_contributed: peer_here, ..marks }
    }

    /// As [`EndMarks::new`], where sums take the place of primaries. Any status would be left in those, so none is sent.
    pub fn without_status(end: usize) -> Self {
        let marks = Self::new(end);
        Self { here: Marks::NONE, peer_here: marks.peer_term, hears: Marks::NONE, ..marks }
    }
}
