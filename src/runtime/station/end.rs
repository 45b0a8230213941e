//! An end plugged into its lines and its client.

use std::ops::Range;

use super::{Input, Step};
use crate::client::Pattern;
use crate::frame::Format;
use crate::line::Tx;
use crate::plan::{Coding, EndConfig, Moment};
use crate::port::{Delivery, End};
use crate::runtime::clock::Clock;
use crate::runtime::witness::{EndOutcome, Witness};
use crate::scenario::{DeliveryMode, Setup};
use crate::units::{Period, Round};

pub struct EndStation {
    port: End,
    format: Format,
    period: Period,
    coding: Coding,
    delivery: DeliveryMode,
    receives: Moment,
    decodes: Moment,
    source: Pattern,
    witness: Witness,
    primary_in: Input,
    /// Also this end's memory of what it sent.
    primary_out: Tx,
    protection: Option<(Input, Tx)>,
    first: Round,
    /// The next round of each step.
    sent: Round,
    received: Round,
    decoded: Round,
}

impl EndStation {
    /// `lines` are the primary's, then the protection's if there is one.
    pub fn new(
        port: End,
        config: &EndConfig,
        coding: Coding,
        format: Format,
        setup: &Setup,
        client: (Pattern, Witness),
        lines: Vec<(Input, Tx)>,
    ) -> Self {
        let mut lines = lines.into_iter();
        let (primary_in, primary_out) = lines.next().expect("an end has a primary");
        let ((source, witness), first) = (client, setup.rounds.start);
        Self {
            port,
            format,
            period: setup.timing.period,
            coding,
            delivery: setup.delivery,
            receives: config.receives,
            decodes: config.decodes,
            source,
            witness,
            primary_in,
            primary_out,
            protection: lines.next(),
            first,
            sent: first,
            received: first,
            decoded: first,
        }
    }

    pub(super) fn steps(&self) -> [(Moment, Step); 3] {
        [(Moment::default(), Step::Send), (self.receives, Step::Receive), (self.decodes, Step::Decode)]
    }

    /// Sends the client's symbols on the primary, and under 1+1 their copies on the protection.
    pub(super) fn send(&mut self, rounds: Range<Round>) -> Round {
        let mut copies = self.protection.as_mut().filter(|_| self.coding == Coding::Copies).map(|(_, out)| out);
        let end = rounds.end.min(self.primary_out.room()).min(self.decoded + self.primary_out.slots());
        let end = copies.as_mut().map_or(end, |out| end.min(out.room()));
        for round in rounds.start.until(end) {
            let frame = self.format.blank(self.primary_out.append());
            let crc = self.source.fill(round, frame.payload);
            self.port.send(round, frame, self.format.payload_len() as u32, crc);
            if let Some(out) = &mut copies {
                self.port.encode(
                    round,
                    self.format.view(self.primary_out.sent(round)),
                    &mut None,
                    self.format.blank(out.append()),
                );
            }
        }
        self.primary_out.publish();
        copies.into_iter().for_each(Tx::publish);
        self.sent = end;
        end
    }

    /// Verifies the peer's symbols as they fall due, and sends the parity.
    pub(super) fn receive(&mut self, rounds: Range<Round>, clock: Clock) -> Round {
        let mut parity = self.protection.as_mut().filter(|_| self.coding != Coding::Copies).map(|(_, out)| out);
        let end = rounds.end.min(self.sent).min(rounds.start + self.port.may_encode());
        let end = self.primary_in.admit(parity.as_mut().map_or(end, |out| end.min(out.room())));
        for round in rounds.start.until(end) {
            let mut primary = self.primary_in.frame_by(round, self.receives.age);
            let came = primary.is_some();
            match &mut parity {
                Some(out) => self.port.encode(
                    round,
                    self.format.view(self.primary_out.sent(round)),
                    &mut primary,
                    self.format.blank(out.append()),
                ),
                None => self.port.verify(round, &mut primary),
            }
            if came && primary.is_none() {
                self.primary_in.reject(round);
            }
        }
        parity.into_iter().for_each(Tx::publish);
        self.received = end;
        self.deliver_early(clock);
        end
    }

    /// Settles each round as its parity falls due.
    pub(super) fn decode(&mut self, rounds: Range<Round>, clock: Clock) -> Round {
        let end = rounds.end.min(self.received);
        let end = self.protection.as_mut().map_or(end, |(input, _)| input.admit(end));
        for round in rounds.start.until(end) {
            self.settle(round, clock);
            self.deliver_early(clock);
        }
        self.primary_in.release(end);
        self.protection.iter_mut().for_each(|(input, _)| input.release(end));
        self.decoded = end;
        end
    }

    #[inline]
    fn settle(&mut self, round: Round, clock: Clock) {
        let arrival = self.primary_in.arrival(round);
        let mut primary = arrival.map(|(frame, _)| frame);
        if arrival.is_some_and(|(_, age)| age > self.receives.age) {
            // It came too late to be coded, and so unverified, but in time for the client.
            self.port.verify(round, &mut primary);
        }
        let mut parity = self.protection.as_ref().and_then(|(input, _)| input.frame(round));
        let delivery = if self.protection.is_some() {
            #[cfg(test)]
            let own_round = crate::runtime::tests::misaligned(round, self.sent, self.format);
            #[cfg(not(test))]
            let own_round = round;
            let (delivery, protection) =
                self.port.decode(round, self.format.view(self.primary_out.sent(own_round)), &mut primary, &mut parity);
            self.witness.protection(round, protection);
            delivery
        } else {
            primary.and_then(Delivery::of)
        };
        if self.witness.next() == round {
            self.witness.settle(delivery, clock.stamp(self.period.start_of(round) + self.decodes.age));
        }
        let (no_primary, no_parity) = (primary.is_none(), parity.is_none());
        if no_primary {
            self.primary_in.reject(round);
        }
        if let Some((input, _)) = self.protection.as_mut().filter(|_| no_parity) {
            input.reject(round);
        }
    }

    /// Under immediate delivery, hands over each verified symbol that no missing one holds back.
    #[inline]
    fn deliver_early(&mut self, clock: Clock) {
        while self.delivery == DeliveryMode::Immediate && self.witness.next() < self.received {
            let round = self.witness.next();
            let Some(frame) = self.primary_in.frame_by(round, self.receives.age) else { break };
            self.witness.settle(Delivery::of(frame), clock.stamp(self.period.start_of(round) + self.receives.age));
        }
    }

    pub(super) fn touch(&mut self) {
        self.primary_out.touch();
        self.protection.iter_mut().for_each(|(_, out)| out.touch());
    }

    pub(super) fn inputs(&self) -> impl Iterator<Item = &Input> {
        [&self.primary_in].into_iter().chain(self.protection.iter().map(|(input, _)| input))
    }

    pub fn outcome(&self) -> EndOutcome {
        EndOutcome {
            sent: self.sent.since(self.first),
            muted_rounds: self.port.muted_rounds(),
            ..self.witness.outcome()
        }
    }
}
