//! What an end sends: its client's symbols on the primary, and parity on the protection path.
//!
//! XOR is linear, so behind sockets a parity need not be right the first time. The end sends what it has, and later
//! sends the difference as a correction. It does so for a peer's symbol that came late, and for a muting order that it
//! guessed wrong. By the timetable's deadline, the sum of all that it sent is the timetable's parity.

use arrayvec::ArrayVec;

use super::mute::Order;
use super::{Client, End, PRIMARY};
use crate::base::units::Round;
use crate::frame::{Burst, Filled, LONGEST_BURST, Marks, Part, pass};
use crate::port::encoder::Terms;
use crate::port::{Arrival, Now, Offered, Output, defects};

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
        let ring = &mut outputs[PRIMARY].ring;
        // A frame is needed until this end has settled its round, even if the peer has released it.
        let end = started.min(ring.room()).min(self.settled.after(ring.slots()));
        let mut filled = [Filled::default(); LONGEST_BURST];
        while self.sent < end {
            let mut frames = ring.blank(self.sent.frames_to(end));
            let filled = &mut filled[..frames.count()];
            self.client.fill(&mut frames, filled);
            defects::in_buffer(&mut frames, filled);
            pass::seal(self.encoder.kernel, &mut frames, flow, self.decoder.marks.own_term, filled);
            ring.publish(filled.len());
            self.sent = ring.next();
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
            self.confirm_guesses(&primary[PRIMARY], protection);
        }
        let awaited = match self.inputs.first().filter(|_| self.codes_primary) {
            Some(input) if protection.takes_corrections() => input.awaited(),
            input => input.map(|input| input.closed()),
        };
        let ready = awaited.map_or(self.sent, |awaited| awaited.min(self.sent));
        if self.encoded < ready {
            self.encode_until(ready.min(protection.ring.room()), primary.first(), protection);
        }
    }

    #[inline(never)]
    fn encode_until(&mut self, end: Round, primary: Option<&Output>, protection: &mut Output) {
        while self.encoded < end {
            let first = self.encoded;
            let most = first.frames_to(end);
            let known = match &self.mute {
                Some(mute) => mute.next_orders(most).filter(|_| self.confirmed == first),
                None => Some((Order::SEND, most)),
            };
            let (order, most) = match (known, &self.mute) {
                (Some(known), _) => known,
                (None, Some(mute)) if protection.takes_corrections() => (mute.order_for(first), 1),
                (None, _) => return,
            };

            let own = match primary {
                Some(primary) if !order.muted => Some(primary.ring.sent(first, most)),
                _ => None,
            };
            let status = self.status(order);
            let inputs = &mut self.inputs[..usize::from(self.codes_primary && !order.muted)];
            let rounds = self.encoder.encode(Terms { own, inputs, omits: None, status }, protection, most);
            self.encoded = first.after(rounds);
            if self.codes_primary && !order.muted && self.verified == first {
                self.verified = self.encoded;
            }
            if let Some(on_sockets) = self.on_sockets.as_mut().filter(|_| self.mute.is_some()) {
                first.until(self.encoded).for_each(|round| on_sockets.records[round].order = order);
            }
            if known.is_some() {
                self.confirm(order, rounds);
            }
        }
    }

    /// Muted or not, every parity frame says "I am here", and whether this end hears its peer.
    #[inline(always)]
    fn status(&self, order: Order) -> Marks<W> {
        self.decoder.marks.here ^ self.decoder.marks.hears.when(order.hears)
    }

    /// Takes note that the parity of the next so many `rounds` follows their `order`.
    #[inline(always)]
    fn confirm(&mut self, order: Order, rounds: usize) {
        let first = self.confirmed;
        self.confirmed = first.after(rounds);
        if let Some(mute) = &mut self.mute {
            mute.take_orders(rounds);
            if order.muted && rounds > 0 {
                self.client.note_muted(first..self.confirmed);
            }
        }
    }

    /// Confirms rounds that went before their orders were known, and corrects those for which it guessed wrong.
    #[inline(never)]
    fn confirm_guesses(&mut self, primary: &Output, protection: &mut Output) {
        while self.confirmed < self.encoded && protection.room_for_corrections() > 0 {
            let round = self.confirmed;
            let Some((order, _)) = self.mute.as_ref().and_then(|mute| mute.next_orders(1)) else { return };
            let records = &mut self.on_sockets.as_mut().expect("only behind sockets is an order guessed").records;
            let guess = std::mem::replace(&mut records[round].order, order);
            if guess != order && protection.takes_corrections() {
                let mut terms = ArrayVec::<_, 2>::new();
                if guess.muted != order.muted {
                    terms.push(primary.ring.sent(round, 1));
                    terms.extend(self.inputs[PRIMARY].held(round, 1).0.in_time());
                }
                self.encoder.correct(&terms, self.status(guess) ^ self.status(order), protection, round, 1);
            }
            self.confirm(order, 1);
        }
    }

    /// Whether the parity has gone without the first frame of `primary`, and can be corrected.
    pub(super) fn has_gone_without(&self, primary: Burst, outputs: &[Output]) -> bool {
        let is_open = (self.settled..self.encoded).contains(&primary.start.round);
        self.codes_primary && is_open && outputs.last().is_some_and(Output::takes_corrections)
    }

    /// Takes in frames of the primary that the parity has gone without, and sends them after it.
    #[inline(never)]
    pub(super) fn offer_late_primary(
        &mut self,
        burst: Burst,
        part: Part,
        now: &Now,
        outputs: &mut [Output],
    ) -> Offered {
        let first = burst.start.round;
        let protection = outputs.last_mut().expect("it has sent parity");
        let records = &self.on_sockets.as_ref().expect("only sockets bring datagrams").records;
        let is_muted = |round: Round| records[round].order.muted;
        let alike = first.until(burst.end().min(self.encoded)).take_while(|&round| is_muted(round) == is_muted(first));
        let burst = burst.take(alike.count()).take(protection.room_for_corrections());

        let offered = self.inputs[PRIMARY].offer(Arrival::Datagrams { burst, part }, now);
        if offered.result.is_ok() && !is_muted(first) {
            self.encoder.correct(&[burst], Marks::NONE, protection, first, offered.frames);
        }
        offered
    }
}
