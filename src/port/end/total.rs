//! How an end settles a round under G1+N and diversity coding, where what it gets is the total of all parities.
//!
//! Its own parity is in that total, so a healthy tree's total is zero. A symbol is left in it just when its primary
//! failed, since only its sender then put it in.

use super::{End, Handover, Settled};
use crate::base::units::Round;
use crate::frame::{Batch, Frame, Symbol};
use crate::port::coder::Protection;

impl<const W: usize> End<W> {
    #[inline(never)]
    pub(super) fn decode_total<'a>(
        &self,
        round: Round,
        sent: Frame<W>,
        primary: Option<Frame<'a, W>>,
        total: Option<Frame<'a, W>>,
        scratch: &'a mut [u8],
    ) -> Settled<'a> {
        // The primary has lain in a buffer since it was verified, and a total of zero cannot vouch for its bytes.
        let primary_damaged = self.is_damaged(round, primary);
        let primary = primary.filter(|_| !primary_damaged);
        let seat = &self.coder.seat;

        if let Some(total) = total.filter(|total| total.marks().has(seat.peer_here)) {
            let sound = Settled { primary_damaged, ..Settled::from_primary(primary, Some(Protection::Sound)) };
            if primary.is_some_and(|primary| self.coder.accounts_for(total, sent, primary)) {
                return sound;
            }
            if primary.is_none()
                && self.coder.can_decode(total.marks())
                && let Some(recovered) = self.coder.recover(round, total, sent, scratch)
            {
                return Settled { handover: Handover::Symbol(recovered), ..sound };
            }
        }

        // The total is of no use this round, but if it is intact its marks still say why.
        let intact = total.filter(|&total| self.coder.is_intact(total));
        let poisoned = intact.is_some_and(|total| total.marks().has(seat.poison) && total.marks().has(seat.peer_here));
        let protection = if poisoned { Protection::Poisoned } else { Protection::Broken };
        let parity_damaged = total.is_some() && intact.is_none();
        Settled { primary_damaged, parity_damaged, ..Settled::from_primary(primary, Some(protection)) }
    }

    /// How many of the first rounds of a batch are usual: the primary is whole, and the total is zero with the peer's
    /// parity in it.
    #[inline(never)]
    pub(super) fn count_empty_totals(&self, primaries: Batch<W>, totals: Batch<W>) -> usize {
        let seat = &self.coder.seat;
        let any_term = seat.own_term ^ seat.peer_term ^ seat.poison;
        let is_usual = |&index: &usize| {
            let total = totals.frame(index);
            let primary = primaries.frame(index);
            total.marks().has(seat.peer_here)
                && !total.marks().has(any_term)
                && total.symbol() == Symbol::default()
                && primary.symbol().length() == primary.payload().len()
                && self.coder.is_intact(primary)
        };
        let count = (0..totals.count()).take_while(is_usual).count();
        if count > 0 && self.coder.kernel.rows_cancel(&[totals.take(count).payloads()]) { count } else { 0 }
    }
}
