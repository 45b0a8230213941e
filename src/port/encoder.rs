//! The encoder, which sums and ends share: an output is the XOR of some inputs, and at an end of its own symbol too.
//!
//! An input that did not come counts as zero. Each pass also checks the sum of its terms, which vouches for them all at
//! the price of one. Only if that fails are they checked singly, and the round summed again without the damaged ones.

use arrayvec::ArrayVec;
use oxcard_kernels::Kernel;

use super::Output;
use super::input::{Held, Input, Verified};
use super::store::{self, Aligned, RoundStore};
use crate::base::units::Round;
use crate::frame::pass::{self, MOST_TERMS};
use crate::frame::{Burst, Marks};
use crate::plan::MOST_PER_GROUP;

// Every arm of a junction leads to at least one end.
const _: () = assert!(2 * MOST_PER_GROUP <= MOST_TERMS);

#[derive(Clone, Copy)]
pub struct Encoder<const W: usize> {
    pub kernel: &'static dyn Kernel,
}

/// What goes into one output.
pub struct Terms<'a, const W: usize> {
    /// An end's own symbols, from the output's next round on.
    pub own: Option<Burst<'a>>,
    pub inputs: &'a mut [Input<W>],
    /// The place of an input that is left out.
    pub omits: Option<usize>,
    /// What an end says of itself in the marks.
    pub status: Marks<W>,
}

impl<const W: usize> Encoder<W> {
    /// Writes up to `most` of the next rounds of `output`, which has room for them. Returns how many. That is none only
    /// if it has just dropped a damaged term, or found that there is none.
    #[inline(always)]
    pub fn encode(self, terms: Terms<W>, output: &mut Output, most: usize) -> usize {
        let first = output.next();
        let mut bursts = ArrayVec::<_, MOST_TERMS>::new();
        if let Some(own) = terms.own {
            bursts.push(own);
        }
        let mut rounds = most;
        let mut is_checked = false;
        let mut unverified_primary = None;
        for (place, input) in terms.inputs.iter().enumerate() {
            if Some(place) == terms.omits {
                continue;
            }
            let held;
            (held, rounds) = input.held(first, rounds);
            if let Held::Unverified(burst) = held {
                is_checked = true;
                if let Some(sender) = input.sender() {
                    rounds = sender.native_part_of(burst).count();
                    unverified_primary = Some(place);
                }
            }
            if let Some(burst) = held.in_time() {
                bursts.push(burst);
            }
        }
        if rounds == 0 {
            drop(bursts);
            self.sift(terms, output);
            return 0;
        }

        let passed = pass::sum(self.kernel, &bursts, terms.status, &mut output.blank(rounds), is_checked);
        drop(bursts);
        output.publish(passed.rounds);
        // An end's primary is the only term of its parity that was in doubt.
        if let Some(place) = unverified_primary {
            terms.inputs[place].note_verified(first, passed.rounds);
        }
        if passed.failed {
            let own = terms.own.map(|own| own.skip(passed.rounds));
            self.sift(Terms { own, ..terms }, output);
        }
        passed.rounds
    }

    /// Writes up to `most` rounds from `first` of the `outputs` that are `going`, in one pass. Each is the sum of all
    /// `inputs` but the one that it `omits`. Returns `false`, having done nothing, unless that input has come for at
    /// least two of them.
    #[inline(always)]
    pub fn encode_together(
        self,
        inputs: &mut [Input<W>],
        outputs: &mut [Output],
        going: &Places,
        omits: impl Fn(usize) -> Option<usize>,
        first: Round,
        most: usize,
    ) -> bool {
        // The pass wants the terms that are omitted first, in the order of their outputs.
        let mut bursts = ArrayVec::<_, MOST_TERMS>::new();
        let mut served = Places::default();
        let mut omitted = Places::default();
        let mut rounds = most;
        for place in 0..outputs.len() {
            let Some(input) = omits(place).filter(|_| going.contains(place)) else { continue };
            let held;
            (held, rounds) = inputs[input].held(first, rounds);
            omitted.insert(input);
            if let Some(burst) = held.in_time() {
                bursts.push(burst);
                served.insert(place);
            }
        }
        if bursts.len() < 2 {
            return false;
        }
        for (_, input) in inputs.iter().enumerate().filter(|&(place, _)| !omitted.contains(place)) {
            let held;
            (held, rounds) = input.held(first, rounds);
            if let Some(burst) = held.in_time() {
                bursts.push(burst);
            }
        }

        let mut blanks = ArrayVec::<_, MOST_TERMS>::new();
        for output in served.of(outputs) {
            blanks.push(output.blank(rounds));
        }
        let passed = pass::sum_others::<W>(self.kernel, &bursts, &mut blanks);
        drop(bursts);
        drop(blanks);
        for output in served.of(outputs) {
            output.publish(passed.rounds);
        }
        if passed.failed {
            self.mend_together(inputs, outputs, served, omits);
        }
        true
    }

    /// Writes the round in which [`Encoder::encode_together`] failed, for one of the outputs `served` at a time.
    #[cold]
    fn mend_together(
        self,
        inputs: &mut [Input<W>],
        outputs: &mut [Output],
        served: Places,
        omits: impl Fn(usize) -> Option<usize>,
    ) {
        let first = served.of(outputs).next().expect("the pass had outputs");
        self.sift(Terms { own: None, inputs, omits: None, status: Marks::NONE }, first);
        for (place, output) in outputs.iter_mut().enumerate().filter(|&(place, _)| served.contains(place)) {
            self.encode(Terms { own: None, inputs, omits: omits(place), status: Marks::NONE }, output, 1);
        }
    }

    /// Writes up to so many `rounds` of `output` as copies of those that have just gone on `original`.
    #[inline(never)]
    pub fn repeat(self, original: &Output, output: &mut Output, rounds: usize) {
        let end = output.next() + rounds as u64;
        while output.next() < end && !output.is_full() {
            let most = end.since(output.next()) as usize;
            let sent = original.sent(output.next(), most);
            let passed = pass::sum(self.kernel, &[sent], Marks::<W>::NONE, &mut output.blank(most), false);
            output.publish(passed.rounds);
        }
    }

    /// Behind sockets, sends up to `most` of the next rounds of `output` as an idle run, if none of its `terms` has a
    /// frame of the first. Otherwise it readies them for [`Encoder::encode`], which must take no more than it returns.
    pub fn encode_idle(terms: &mut [&mut RoundStore], status: Marks<W>, output: &mut Output, most: usize) -> Aligned {
        let first = output.next();
        let aligned = store::align(terms, first, most);
        if let Aligned::Idle(rounds) = aligned {
            let marks = terms.iter().fold(status, |marks, term| marks ^ term.content(first).0.idle_marks());
            output.outbox().publish_idle(marks, rounds);
        }
        aligned
    }

    /// Checks each of the `terms` of the next round of `output` by itself. Afterwards every one that is left counts as
    /// verified.
    #[cold]
    fn sift(self, terms: Terms<W>, output: &mut Output) {
        let round = output.next();
        // Damage to an end's own symbol is for its peer to find, and for the next port.
        let mut is_explained = terms.own.is_some_and(|own| Verified::check::<W>(self.kernel, own.take(1), None).1);
        for (_, input) in terms.inputs.iter_mut().enumerate().filter(|&(place, _)| Some(place) != terms.omits) {
            is_explained |= input.sift(round);
        }
        if !is_explained {
            output.note_miscalculation();
        }
    }
}

/// A set of places among a port's inputs or outputs.
#[derive(Clone, Copy, Default)]
pub struct Places([u64; MOST_TERMS / 64]);

impl Places {
    #[inline(always)]
    pub fn insert(&mut self, place: usize) {
        self.0[place / 64] |= 1 << (place % 64);
    }

    #[inline(always)]
    pub fn contains(&self, place: usize) -> bool {
        self.0[place / 64] >> (place % 64) & 1 == 1
    }

    /// Those of `items` that are in these places.
    #[inline(always)]
    fn of<'a, T>(&self, items: &'a mut [T]) -> impl Iterator<Item = &'a mut T> {
        items.iter_mut().enumerate().filter(|&(place, _)| self.contains(place)).map(|(_, item)| item)
    }
}
