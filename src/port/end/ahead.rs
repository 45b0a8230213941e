//! What an end does ahead of its timetable, when it acts on arrival.
//!
//! XOR is linear, so a parity need not be right the first time. The end sends what it has, remembers what that held,
//! and later sends the difference as a correction. It does so for a peer's symbol that came late, and for a muting
//! order that it guessed wrong. By the timetable's deadline, the sum of all that it sent is the timetable's parity.

use super::End;
use crate::base::units::Round;
use crate::frame::{Address, Blank, Frame, Marks, Symbol};
use crate::port::coder::Delivery;
use crate::port::mute::Order;

/// What the parity that an end has sent for one round adds up to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contents {
    pub order: Order,
    /// It holds the peer's symbol.
    pub has_peer: bool,
}

impl Contents {
    fn has_own(self) -> bool {
        !self.order.muted
    }
}

impl<const W: usize> End<W> {
    pub(in crate::port) fn may_mute(&self) -> bool {
        self.mute.is_some()
    }

    /// The order that `round` will get, unless the rounds still to be settled change it.
    pub(in crate::port) fn likely_order(&self, round: Round) -> Order {
        self.mute.as_ref().map_or(Order::SEND, |mute| mute.order_for(round))
    }

    /// Whether `frame`, which is known to be intact, is the peer's symbol for `round`.
    pub(in crate::port) fn is_from_peer(&self, round: Round, frame: Frame<W>) -> bool {
        self.coder.names_peer(round, frame)
    }

    pub(in crate::port) fn can_decode(&self, parity: Frame<W>) -> bool {
        self.coder.can_decode(parity.marks())
    }

    /// The round that the client expects next.
    pub(in crate::port) fn next_delivery(&self) -> Round {
        self.delivered
    }

    /// Brings a parity that holds `before` into line with `order` and with a verified `primary`. If they differ, it
    /// writes the difference in the frame that `correction` gives. Returns what the parity then holds.
    pub(in crate::port) fn amend<'b>(
        &self,
        round: Round,
        sent: Frame<W>,
        primary: Option<Frame<W>>,
        before: Contents,
        order: Order,
        correction: impl FnOnce() -> Blank<'b, W>,
    ) -> Contents {
        let after = Contents { order, has_peer: !order.muted && primary.is_some() };
        if after == before {
            return after;
        }
        // Adding a term and taking it out again are the same XOR.
        let own = Some(sent).filter(|_| before.has_own() != after.has_own());
        let peer = primary.filter(|_| before.has_peer != after.has_peer);
        let mut correction = correction();
        let symbol = match (own, peer) {
            (Some(own), Some(peer)) => self.coder.sum(own, peer, correction.payload),
            (Some(term), None) | (None, Some(term)) => self.coder.copy(term, correction.payload),
            (None, None) => {
                correction.payload.fill(0);
                Symbol::default()
            }
        };
        let seat = &self.coder.seat;
        let terms: Marks<W> = seat.own_term.when(own.is_some()) ^ seat.peer_term.when(peer.is_some());
        let status = seat.hears.when(before.order.hears != order.hears);
        let line = self.protection_line.expect("only a protected end sends parity");
        correction.header.seal(Address { line, round }, symbol, terms ^ status);
        after
    }

    /// The client's next symbol, from a verified `primary` or else from the `parity`, if either gives it yet. `sent`
    /// is this end's own frame of that round, once it has sent one.
    pub(in crate::port) fn deliver_ahead<'a>(
        &mut self,
        sent: Option<Frame<W>>,
        primary: Option<Frame<'a, W>>,
        parity: Option<Frame<'a, W>>,
        scratch: &'a mut [u8],
    ) -> Option<Delivery<'a>> {
        let round = self.delivered;
        let delivery = match primary {
            Some(primary) => Delivery::of(primary)?,
            None => self.coder.recover(round, parity.filter(|&parity| self.can_decode(parity))?, sent?, scratch)?,
        };
        self.delivered = round + 1;
        Some(delivery)
    }
}
