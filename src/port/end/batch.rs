//! An end's short way through a batch of rounds that no fault touches.
//!
//! It makes the same passes and checks as the steps for one round, with one call of the kernel for the whole batch. It
//! stops at the first round that is in any way unusual, and leaves that to the step for one round.

use super::End;
use crate::base::units::{Round, Time};
use crate::frame::{Address, Batch, BlankBatch, MOST_IN_BATCH, Symbol};
use crate::plan::Coding;
use crate::port::Step;
use crate::port::mute::Order;

/// The frames that have come on the primary for some rounds in a row.
#[derive(Clone, Copy)]
pub struct ArrivedBatch<'a, const W: usize> {
    pub frames: Batch<'a, W>,
    /// How long after the start of its round each came.
    pub age: Time,
}

/// What [`End::settle_batch`] found.
#[must_use]
pub struct SettledBatch<'a, const W: usize> {
    /// How many rounds it settled. The protection was sound in each.
    pub count: usize,
    /// What the client gets, unless it had those rounds early.
    pub deliveries: Option<Batch<'a, W>>,
}

impl<const W: usize> End<W> {
    /// Does [`End::receive`] for as many rounds from `first` as are usual, and returns their number.
    #[inline(always)]
    pub fn receive_batch(
        &mut self,
        first: Round,
        sent: Batch<W>,
        primary: ArrivedBatch<W>,
        mut parity: BlankBatch<W>,
    ) -> usize {
        let Some(line) = self.protection_line.filter(|_| self.protects_in(Step::Receive)) else { return 0 };
        if primary.age > self.receives.age {
            return 0;
        }
        let primary = primary.frames;
        let most = sent.count().min(primary.count()).min(parity.count());
        let count = self.mute.as_ref().map_or(most, |mute| mute.usual_orders(most));
        let crcs = &mut [0; MOST_IN_BATCH][..count];
        self.coder.kernel.xor_crc_rows(parity.payloads(), &[sent.payloads(), primary.payloads()], crcs);

        let seat = &self.coder.seat;
        let marks = seat.own_term ^ seat.peer_term ^ seat.here ^ seat.hears;
        let mut done = 0;
        for &crc in &*crcs {
            let round = first + done as u64;
            let symbol = sent.frame(done).symbol() ^ primary.frame(done).symbol();
            if symbol.crc() != crc || !self.coder.names_peer(round, primary.frame(done)) {
                break;
            }
            parity.header(done).seal(Address { line, round }, symbol, marks);
            done += 1;
        }
        if self.mute.is_some() {
            for _ in 0..done {
                let (order, _) = self.take_order();
                debug_assert_eq!(order, Order::SEND);
            }
        }
        self.received = first + done as u64;
        done
    }

    /// Does [`End::settle`] for as many rounds from `first` as have a parity that agrees with the primary.
    #[inline(always)]
    pub fn settle_batch<'a>(
        &mut self,
        first: Round,
        sent: Batch<W>,
        primary: ArrivedBatch<'a, W>,
        parity: Batch<W>,
    ) -> SettledBatch<'a, W> {
        let nothing = SettledBatch { count: 0, deliveries: None };
        if primary.age > self.receives.age {
            return nothing;
        }
        let primary = primary.frames;
        let mut most = sent.count().min(primary.count()).min(parity.count());
        let had_early = self.delivered.since(first);
        if had_early > 0 {
            most = most.min(had_early as usize);
        }

        if matches!(self.coding, Coding::Rooted | Coding::Diversity) {
            let count = self.count_empty_totals(primary.take(most), parity.take(most));
            self.delivered = self.delivered.max(first + count as u64);
            return SettledBatch { count, deliveries: (count > 0 && had_early == 0).then(|| primary.take(count)) };
        }

        let own_term = self.coder.seat.own_term;
        let holds_own = parity.frame(0).marks().has(own_term);
        let headers_agree = |&index: &usize| {
            let parity = parity.frame(index);
            let primary = primary.frame(index);
            let own = if holds_own { sent.frame(index).symbol() } else { Symbol::default() };
            self.coder.can_decode(parity.marks())
                && parity.marks().has(own_term) == holds_own
                && parity.symbol() ^ primary.symbol() == own
                && primary.symbol().length() == primary.payload().len()
        };
        let count = (0..most).take_while(headers_agree).count();
        let terms = [parity.take(count).payloads(), primary.payloads(), sent.payloads()];
        if count == 0 || !self.coder.kernel.rows_cancel(&terms[..if holds_own { 3 } else { 2 }]) {
            return nothing;
        }

        if self.mute.is_some() {
            for index in 0..count {
                self.hear_peer(first + index as u64, parity.frame(index).marks());
            }
        }
        self.delivered = self.delivered.max(first + count as u64);
        SettledBatch { count, deliveries: (had_early == 0).then(|| primary.take(count)) }
    }
}
