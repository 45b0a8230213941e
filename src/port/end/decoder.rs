//! The decoder. It has one rule: a wanted symbol is any XOR of the frames at hand whose marks leave that symbol alone.
//!
//! ```text
//! peer's symbol = parity ⊕ own symbol               (if the marks say that the own symbol is in the parity)
//! nothing       = parity ⊕ own symbol ⊕ primary     (so what is redundant is checked)
//! ```

use std::array;

use arrayvec::ArrayVec;
use oxcard_kernels::Kernel;

use crate::frame::pass::{self, Expect, Passed};
use crate::frame::{Burst, EndMarks, FlowKey, Marks, Slots};
use crate::port::input::{Sender, Verified};

/// What a parity showed of the protection path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protection {
    /// It gave, or would have given, the peer's symbol.
    Sound,
    /// The peer is heard, but another connection's symbols remain in the sum.
    Poisoned,
    /// The peer's parity is missing, muted or wrong.
    Broken,
}

/// What the marks of a parity let an end do with it.
#[derive(Clone, Copy)]
pub enum Use {
    /// It cancels with the primary and the end's own symbol, as far as it has those terms.
    Confirm { has_peer: bool, has_own: bool },
    /// It is the peer's symbol, once the end's own is taken out if it has that.
    Recover { has_own: bool },
    /// Nothing, and this is why.
    Nothing(Protection),
}

/// What an end has of some rounds in a row.
#[derive(Clone, Copy)]
pub struct AtHand<'a> {
    pub own: Option<Burst<'a>>,
    pub primary: Option<Verified<'a>>,
    pub parity: Option<Burst<'a>>,
    /// How many rounds those are. No burst is shorter.
    pub rounds: usize,
}

/// What came of the first of those rounds.
pub struct Decoded<'a> {
    pub passed: Passed,
    /// The peer's symbols, or `None` if they are lost.
    pub symbols: Option<Verified<'a>>,
    pub protection: Protection,
}

pub struct Decoder<const W: usize> {
    pub kernel: &'static dyn Kernel,
    pub marks: EndMarks<W>,
    pub peer: FlowKey,
    /// For symbols that are the XOR of several frames.
    pub scratch: Slots,
}

impl<const W: usize> Decoder<W> {
    /// Finds the peer's symbols, and checks the parity against them. It stops where the parity's marks change.
    #[inline(always)]
    pub fn decode<'a>(&'a mut self, at_hand: AtHand<'a>) -> Decoded<'a> {
        let AtHand { own, primary, rounds, .. } = at_hand;
        let parity = at_hand.parity.map(|parity| parity.take(rounds));
        let primary = primary.map(|primary| primary.take(rounds));
        let mut terms = ArrayVec::<_, 3>::new();
        push_if(&mut terms, true, parity);

        match self.use_of(marks_of::<W>(parity), own.is_some(), primary.is_some()) {
            Use::Confirm { has_peer, has_own } => {
                push_if(&mut terms, has_peer, primary.map(Verified::burst));
                push_if(&mut terms, has_own, own);
                let passed = self.confirm(&terms, primary.filter(|_| !has_peer));
                Decoded { passed, symbols: primary, protection: Protection::Sound }
            }
            Use::Recover { has_own } => {
                push_if(&mut terms, has_own, own);
                let (passed, symbols) = self.recover(&terms);
                Decoded { passed, symbols: Some(symbols), protection: Protection::Sound }
            }
            // The marks count only if the parity is intact. The primary was intact when it came, but has since lain in
            // a buffer. One CRC checks both.
            Use::Nothing(protection) => {
                push_if(&mut terms, true, primary.map(Verified::burst));
                let passed = match terms[..] {
                    [] => Passed { rounds, failed: false },
                    _ => pass::check::<W>(self.kernel, &terms, Expect::Intact),
                };
                Decoded { passed, symbols: primary, protection }
            }
        }
    }

    /// What a parity with these `marks` is good for. One that did not come has none.
    #[inline(always)]
    pub fn use_of(&self, marks: Marks<W>, has_own: bool, has_primary: bool) -> Use {
        if marks.has(self.marks.peer_contributed) {
            let own_term = self.marks.own_term.when(has_own);
            if has_primary {
                if let Some([has_peer, has_own]) = combination([self.marks.peer_term, own_term], marks.terms()) {
                    return Use::Confirm { has_peer, has_own };
                }
            } else if let Some([_, has_own]) = combination([marks.terms(), own_term], self.marks.peer_term) {
                return Use::Recover { has_own };
            }
        }
        let is_poisoned = marks.has(self.marks.poison) && marks.has(self.marks.peer_here);
        Use::Nothing(if is_poisoned { Protection::Poisoned } else { Protection::Broken })
    }

    /// Whether a parity with these `marks` holds the peer's contribution and no other connection's symbol.
    pub fn is_usable(&self, marks: Marks<W>) -> bool {
        marks.has(self.marks.peer_contributed) && !marks.has(self.marks.poison)
    }

    /// Checks that `terms` cancel, byte for byte. A primary that is not among them is checked by its CRC, since it has
    /// lain in a buffer since it was verified.
    #[inline(always)]
    fn confirm(&self, terms: &[Burst], unvouched: Option<Verified>) -> Passed {
        let passed = pass::check::<W>(self.kernel, terms, Expect::Empty);
        let Some(primary) = unvouched.filter(|_| passed.rounds > 0) else { return passed };
        let again = pass::check::<W>(self.kernel, &[primary.burst().take(passed.rounds)], Expect::Intact);
        if again.failed { again } else { passed }
    }

    /// The XOR of `terms`, as far as that proves to be the peer's symbols.
    #[inline(always)]
    fn recover<'a>(&'a mut self, terms: &[Burst<'a>]) -> (Passed, Verified<'a>) {
        let sender = Sender { flow: self.peer, marks: pass::first_marks::<W>(terms) };
        let (passed, sum) = match *terms {
            [parity] => (pass::check::<W>(self.kernel, terms, Expect::Intact), parity),
            _ => {
                let mut sum = self.scratch.blank(0, terms[0].start, usize::MAX);
                (pass::sum(self.kernel, terms, Marks::<W>::NONE, &mut sum, true), sum.written())
            }
        };
        let symbols = sender.native_part_of(sum.take(passed.rounds));
        let rounds = symbols.count();
        (
            Passed { rounds, failed: rounds == 0 || (passed.failed && rounds == passed.rounds) },
            Verified::vouched_for(symbols),
        )
    }
}

/// The marks of the first frame.
#[inline(always)]
pub fn marks_of<const W: usize>(burst: Option<Burst>) -> Marks<W> {
    burst.map_or(Marks::NONE, |burst| burst.frame(0).marks())
}

#[inline(always)]
fn push_if<'a>(terms: &mut ArrayVec<Burst<'a>, 3>, is_wanted: bool, burst: Option<Burst<'a>>) {
    if let Some(burst) = burst.filter(|_| is_wanted) {
        terms.push(burst);
    }
}

/// Which of some frames, that hold these `terms`, XOR to leave just the `wanted` ones. It is Gaussian elimination.
#[inline(always)]
fn combination<const W: usize, const N: usize>(terms: [Marks<W>; N], wanted: Marks<W>) -> Option<[bool; N]> {
    // Each row is a sum of frames: its terms, and a bit for each frame in it.
    let mut rows: [(Marks<W>, u32); N] = array::from_fn(|place| (terms[place], 1 << place));
    let mut left = wanted;
    let mut chosen = 0;
    for place in 0..N {
        let (terms, made_of) = rows[place];
        let pivot = terms.lowest();
        for later in rows[place + 1..].iter_mut().filter(|later| later.0.has(pivot)) {
            *later = (later.0 ^ terms, later.1 ^ made_of);
        }
        if left.has(pivot) {
            left = left ^ terms;
            chosen ^= made_of;
        }
    }
    (left == Marks::NONE).then(|| array::from_fn(|place| chosen >> place & 1 == 1))
}
