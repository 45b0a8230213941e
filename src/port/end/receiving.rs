//! What an end does with the frames that it receives: it verifies them, delivers them, and settles their rounds.

use super::decoder::{AtHand, Decoded, Protection, marks_of};
use super::{Client, Delivery, EarlyDelivery, End, PRIMARY, PROTECTION};
use crate::base::units::Round;
use crate::frame::pass::Passed;
use crate::frame::{Burst, Marks};
use crate::port::input::{Held, Input, Verified};
use crate::port::store::Aligned;
use crate::port::{Now, Output, defects};

impl<C: Client, const W: usize> End<C, W> {
    /// Verifies what came in time on the primary, as far as encoding has not done that on its way.
    #[inline(always)]
    pub(super) fn verify(&mut self) {
        let left_to_encoding = if self.receives_first { Round(u64::MAX) } else { self.encoded };
        match self.inputs.first().map(|primary| primary.closed().min(left_to_encoding)) {
            // What a socket brings is verified as it comes.
            Some(_) if self.on_sockets.is_some() => {}
            Some(end) if self.verified < end => self.verify_until(end),
            Some(_) => {}
            None => self.verified = self.encoded,
        }
    }

    #[inline(never)]
    fn verify_until(&mut self, end: Round) {
        let primary = &mut self.inputs[PRIMARY];
        while self.verified < end {
            let first = self.verified;
            let (held, mut rounds) = primary.held(first, first.frames_to(end));
            if let Held::Unverified(burst) = held {
                let (intact, failed) = Verified::check(self.encoder.kernel, burst, primary.sender());
                rounds = intact.map_or(0, |intact| intact.burst().count());
                primary.note_verified(first, rounds);
                if failed {
                    primary.reject(first.after(rounds));
                }
            }
            self.verified = first.after(rounds);
        }
    }

    /// Gives the client its next symbols before their rounds are settled, for as long as none is missing.
    #[inline(always)]
    pub(super) fn deliver_early(&mut self, now: &Now, outputs: &mut [Output]) {
        match self.early_delivery {
            EarlyDelivery::Never => {}
            EarlyDelivery::AtOnce => self.deliver_until(now.claimed, outputs),
            EarlyDelivery::OnTime => self.deliver_until(now.claimed.min(self.held_from(now)), outputs),
        }
    }

    #[inline(never)]
    fn deliver_until(&mut self, end: Round, outputs: &mut [Output]) {
        while self.delivered < end && !self.inputs.is_empty() {
            let most = self.delivered.frames_to(end);
            // A ring brings the parity only as its round is settled, and has no idle runs.
            let rounds = match self.on_sockets {
                Some(_) => self.deliver_from_either_path(most, outputs),
                None => self.deliver_from_primary(most),
            };
            if rounds == 0 {
                return;
            }
            self.delivered = self.delivered.after(rounds);
        }
    }

    /// Delivers up to `most` of the next symbols if the primary has brought their frames, and returns how many.
    #[inline(always)]
    pub(super) fn deliver_from_primary(&mut self, most: usize) -> usize {
        let (Held::Verified(symbols), rounds) = self.inputs[PRIMARY].held(self.delivered, most) else { return 0 };
        self.client.deliver(symbols, Delivery { age: self.delivers, is_recovered: false });
        rounds
    }

    /// What it sent in up to `most` rounds from `first`, and how many rounds that is.
    #[inline(always)]
    pub(super) fn own_symbols<'a>(
        &self,
        outputs: &'a [Output],
        first: Round,
        most: usize,
    ) -> (Option<Burst<'a>>, usize) {
        if self.own.is_none() {
            return (None, most);
        }
        let own = defects::own_symbols(&outputs[PRIMARY], first, most);
        (Some(own), own.count())
    }

    #[inline(never)]
    pub(super) fn settle_until(&mut self, end: Round, outputs: &mut [Output]) {
        if self.inputs.is_empty() {
            self.close_until(end, Marks::NONE, false);
        }
        while self.settled < end {
            // Rounds that have been delivered are settled apart from those that have not.
            let end = if self.settled < self.delivered { end.min(self.delivered) } else { end };
            let most = self.settled.frames_to(end);
            let aligned =
                if self.on_sockets.is_some() { self.settle_by_marks(most, outputs) } else { Aligned::Frames(most) };
            if let Aligned::Frames(most) = aligned {
                self.settle_burst(most, outputs);
            }
        }
        for input in &mut self.inputs {
            input.release(end);
        }
    }

    /// Settles up to `most` of the next rounds that share a fate. It settles none only if it drops a damaged frame.
    #[inline(always)]
    fn settle_burst(&mut self, most: usize, outputs: &[Output]) {
        let first = self.settled;
        let was_delivered = first < self.delivered;
        let Some((at_hand, is_late)) = Self::gather(self.encoder.kernel, &self.inputs, first, most) else {
            return self.inputs[PRIMARY].reject(first);
        };
        let (own, rounds) = self.own_symbols(outputs, first, at_hand.rounds);
        let marks = marks_of::<W>(at_hand.parity);
        let Decoded { passed, symbols, protection } = if self.is_protected {
            self.decoder.decode(AtHand { own, rounds, ..at_hand })
        } else {
            Decoded {
                passed: Passed { rounds, failed: false },
                symbols: at_hand.primary,
                protection: Protection::Sound,
            }
        };

        let has_primary = at_hand.primary.is_some();
        let end = first.after(passed.rounds);
        if passed.rounds > 0 {
            if protection == Protection::Broken {
                self.client.note_unprotected(first..end);
            }
            let age = if has_primary && !is_late { self.delivers } else { self.decodes };
            match symbols {
                _ if was_delivered => {}
                Some(symbols) => {
                    self.client.deliver(symbols.take(passed.rounds), Delivery { age, is_recovered: !has_primary });
                }
                None => self.client.lose(first..end, age),
            }
            self.close_until(end, marks, has_primary);
        }
        if passed.failed {
            self.settle_disagreement(is_late);
        }
    }

    /// What `inputs` have of up to `most` rounds from `first`, and whether the primary came late. `None` if it did, and
    /// its frame is damaged.
    #[inline(always)]
    fn gather<'a>(
        kernel: &dyn oxcard_kernels::Kernel,
        inputs: &'a [Input<W>],
        first: Round,
        most: usize,
    ) -> Option<(AtHand<'a>, bool)> {
        let (primary, rounds, is_late) = match inputs[PRIMARY].held(first, most) {
            (Held::Nothing, rounds) => (None, rounds, false),
            (Held::Verified(symbols), rounds) => (Some(symbols), rounds, false),
            (Held::Late(burst) | Held::Unverified(burst), _) => {
                (Some(Verified::check(kernel, burst.take(1), inputs[PRIMARY].sender()).0?), 1, true)
            }
        };
        let (parity, rounds) = match inputs.get(PROTECTION) {
            Some(protection) => protection.held(first, rounds),
            None => (Held::Nothing, rounds),
        };
        Some((AtHand { own: None, primary, parity: parity.in_time(), rounds }, is_late))
    }

    /// Deals with the next round, whose frames have failed a check together. If one proves to be damaged, the round is
    /// left to be settled without it. Otherwise the parity is wrong, though whole, or the check itself was.
    #[cold]
    fn settle_disagreement(&mut self, is_late: bool) {
        let round = self.settled;
        let damaged = self.inputs.iter_mut().map(|input| input.sift(round)).filter(|&is_damaged| is_damaged).count();
        if damaged > 0 {
            return;
        }
        if let Some(input) = self.inputs.iter().rfind(|input| input.held(round, 1).0.in_time().is_some()) {
            input.note_miscalculation(round);
        }
        let Some((at_hand, _)) = Self::gather(self.encoder.kernel, &self.inputs, round, 1) else { return };
        self.client.note_unprotected(round..round + 1);
        if at_hand.parity.is_some() {
            self.client.note_wrong_parity(round);
        }
        match at_hand.primary {
            _ if round < self.delivered => {}
            Some(symbol) => {
                let age = if is_late { self.decodes } else { self.delivers };
                self.client.deliver(symbol, Delivery { age, is_recovered: false });
            }
            None => self.client.lose(round..round + 1, self.decodes),
        }
        self.close_until(round + 1, marks_of(at_hand.parity), at_hand.primary.is_some());
    }

    /// Finishes with the rounds before `end`, whose parity had these `marks`.
    #[inline(always)]
    pub(super) fn close_until(&mut self, end: Round, marks: Marks<W>, has_primary: bool) {
        if let Some(mute) = &mut self.mute {
            let peer_hears = marks.has(self.decoder.marks.peer_here).then(|| marks.has(self.decoder.marks.hears));
            self.settled.until(end).for_each(|round| mute.observe(round, peer_hears));
        }
        if let Some(on_sockets) = self.on_sockets.as_ref().filter(|_| !has_primary) {
            for (rounds, _) in on_sockets.delivered_from_parity.runs(self.settled..end).filter(|&(_, was)| was) {
                self.client.note_recovered(rounds);
            }
        }
        self.settled = end;
        self.delivered = self.delivered.max(end);
    }
}
