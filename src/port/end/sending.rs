//! What an end sends: its client's symbols on the primary, and parity on the protection path.

use super::mute::Order;
use super::{Client, End, PRIMARY, Ready};
use crate::base::units::Round;
use crate::frame::{Filled, LONGEST_BURST, Marks, pass};
use crate::port::encoder::Terms;
use crate::port::store::Aligned;
use crate::port::{Now, Output, defects};

impl<C: Client, const W: usize> End<C, W> {
    #[inline(always)]
    pub(super) fn send(&mut self, now: &Now, outputs: &mut [Output]) {
        if self.sent < now.started {
            self.send_until(now.started, outputs);
        }
    }

    #[inline(never)]
    fn send_until(&mut self, started: Round, outputs: &mut [Output]) {
        let Some(flow) = self.own else {
            self.sent = started;
            return;
        };
        let primary = &mut outputs[PRIMARY];
        // A frame is needed until this end has settled its round, even if the peer has released it.
        let end = started.min(primary.room()).min(self.settled.after(primary.capacity()));
        let mut filled = [Filled::default(); LONGEST_BURST];
        while self.sent < end {
            let ready = match self.on_sockets {
                Some(_) => self.client.ready(self.sent..end),
                None => Ready::Symbols(self.sent.frames_to(end)),
            };
            match ready {
                Ready::Idle(rounds) => primary.outbox().publish_idle(self.decoder.marks.own_term, rounds),
                Ready::Symbols(most) => {
                    let mut frames = primary.blank(most);
                    let filled = &mut filled[..frames.count()];
                    self.client.fill(&mut frames, filled);
                    defects::in_buffer(&mut frames, filled);
                    pass::seal(self.encoder.kernel, &mut frames, flow, self.decoder.marks.own_term, filled);
                    primary.publish(filled.len());
                }
            }
            self.sent = primary.next();
        }
    }

    /// Confirms the orders that are now known, and sends the parity of each round that is ready.
    #[inline(always)]
    pub(super) fn encode(&mut self, outputs: &mut [Output]) {
        if self.confirmed == self.sent {
            return;
        }
        let Some((protection, primary)) = outputs.split_last_mut().filter(|_| self.is_protected) else {
            (self.encoded, self.confirmed) = (self.sent, self.sent);
            return;
        };
        if self.confirmed < self.encoded {
            self.confirm_guesses(&mut primary[PRIMARY], protection);
        }
        let awaited = match self.inputs.first().filter(|_| self.codes_primary) {
            Some(input) if protection.takes_corrections() => input.awaited(),
            input => input.map(|input| input.closed()),
        };
        let ready = awaited.map_or(self.sent, |awaited| awaited.min(self.sent));
        if self.encoded < ready {
            self.encode_until(ready.min(protection.room()), primary.first_mut(), protection);
        }
    }

    #[inline(never)]
    fn encode_until(&mut self, end: Round, mut primary: Option<&mut Output>, protection: &mut Output) {
        while self.encoded < end && !protection.is_full() {
            let first = self.encoded;
            let most = first.frames_to(end);
            let known = match &self.mute {
                Some(mute) => mute.next_orders(most).filter(|_| self.confirmed == first),
                None => Some((Order::SEND, most)),
            };
            let (order, most) = match (known, &self.mute) {
                (Some(known), _) => known,
                (None, Some(mute)) if protection.takes_corrections() => mute.guess(first, most),
                (None, _) => return,
            };

            let mut own = primary.as_deref_mut().filter(|_| !order.muted);
            let aligned = match self.on_sockets {
                Some(_) => self.encode_idle(order, own.as_deref_mut(), protection, most),
                None => Aligned::Frames(most),
            };
            let rounds = match aligned {
                Aligned::Idle(rounds) => rounds,
                Aligned::Frames(most) => {
                    let (own, status) = (own.map(|primary| primary.sent(first, most)), self.status(order));
                    let inputs = &mut self.inputs[..usize::from(self.codes_primary && !order.muted)];
                    self.encoder.encode(Terms { own, inputs, omits: None, status }, protection, most)
                }
            };
            self.encoded = first.after(rounds);
            if self.codes_primary && !order.muted && self.verified == first {
                self.verified = self.encoded;
            }
            if let Some(on_sockets) = &mut self.on_sockets {
                on_sockets.orders.set(first..self.encoded, order);
            }
            if known.is_some() {
                self.confirm(order, rounds);
            }
        }
    }

    /// Muted or not, every parity frame says "I am here", and whether this end hears its peer.
    #[inline(always)]
    pub(super) fn status(&self, order: Order) -> Marks<W> {
        self.decoder.marks.here ^ self.decoder.marks.hears.when(order.hears)
    }

    /// Takes note that the parity of the next so many `rounds` follows their `order`.
    #[inline(always)]
    pub(super) fn confirm(&mut self, order: Order, rounds: usize) {
        let first = self.confirmed;
        self.confirmed = first.after(rounds);
        if let Some(mute) = &mut self.mute {
            mute.take_orders(rounds);
            if order.muted && rounds > 0 {
                self.client.note_muted(first..self.confirmed);
            }
        }
    }
}
