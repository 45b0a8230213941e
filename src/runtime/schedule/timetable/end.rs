//! An end plugged into its lines and its client.

use std::ops::Range;

use super::{Input, Station, Step};
use crate::base::units::{Period, Round};
use crate::client::Source;
use crate::frame::{Blank, Frame};
use crate::line::{Region, Tx};
use crate::plan::{Coding, EndConfig, Moment};
use crate::port::{Delivery, End, InputCounts};
use crate::runtime::defects;
use crate::runtime::monitor::{EndOutcome, Witness};
use crate::runtime::schedule::clock::Clock;
use crate::scenario::{DeliveryMode, Setup};

pub struct EndStation<const W: usize> {
    port: End<W>,

    period: Period,
    coding: Coding,
    delivery: DeliveryMode,
    receives: Moment,
    decodes: Moment,
    source: Source,
    scratch: Region,
    witness: Witness,
    primary_in: Input<W>,
    /// Also this end's memory of what it sent.
    primary_out: Tx,
    protection: Option<(Input<W>, Tx)>,
    first: Round,
    /// The next round of each step.
    sent: Round,
    received: Round,
    decoded: Round,
}

impl<const W: usize> EndStation<W> {
    /// `lines` are the primary's, then the protection's if there is one.
    pub fn new(
        port: End<W>,
        config: &EndConfig,
        coding: Coding,

        setup: &Setup,
        client: (Source, Witness),
        scratch: Region,
        lines: Vec<(Input<W>, Tx)>,
    ) -> Self {
        let mut lines = lines.into_iter();
        let (primary_in, primary_out) = lines.next().expect("an end has a primary");
        let ((source, witness), first) = (client, setup.rounds.start);
        Self {
            port,
            period: setup.timing.period,
            coding,
            delivery: setup.delivery,
            receives: config.receives,
            decodes: config.decodes,
            source,
            scratch,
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

    /// Sends the client's symbols on the primary, and under 1+1 their copies on the protection.
    #[inline(never)]
    fn send(&mut self, rounds: Range<Round>) -> Round {
        let mut copies = self.protection.as_mut().filter(|_| self.coding == Coding::Copies).map(|(_, out)| out);
        let end = rounds.end.min(self.primary_out.room()).min(self.decoded + self.primary_out.slots());
        let end = copies.as_mut().map_or(end, |out| end.min(out.room()));
        for round in rounds.start.until(end) {
            let frame = Blank::new(self.primary_out.append());
            let (length, crc) = self.source.fill(self.period, round, frame.payload);
            defects::in_buffer(crc, frame.payload);
            self.port.send(round, frame, length, crc);
            if let Some(out) = &mut copies {
                self.port.encode(round, Frame::view(self.primary_out.sent(round)), &mut None, Blank::new(out.append()));
            }
        }
        self.primary_out.publish();
        copies.into_iter().for_each(Tx::publish);
        self.sent = end;
        end
    }

    /// Verifies the peer's symbols as they fall due, and sends the parity.
    #[inline(never)]
    fn receive(&mut self, rounds: Range<Round>, clock: Clock) -> Round {
        let mut parity = self.protection.as_mut().filter(|_| self.coding != Coding::Copies).map(|(_, out)| out);
        let end = rounds.end.min(self.sent).min(rounds.start + self.port.may_encode());
        let end = self.primary_in.admit(parity.as_mut().map_or(end, |out| end.min(out.room())));
        for round in rounds.start.until(end) {
            let mut primary = self.primary_in.frame_by(round, self.receives.age);
            let came = primary.is_some();
            match &mut parity {
                Some(out) => self.port.encode(
                    round,
                    Frame::view(self.primary_out.sent(round)),
                    &mut primary,
                    Blank::new(out.append()),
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
    #[inline(never)]
    fn decode(&mut self, rounds: Range<Round>, clock: Clock) -> Round {
        let end = rounds.end.min(self.received);
        let end = self.protection.as_mut().map_or(end, |(input, _)| input.admit(end));
        for round in rounds.start.until(end) {
            self.settle(round, clock);
            self.deliver_early(clock);
        }
        self.primary_in.release(end);
        self.protection.iter_mut().for_each(|(input, _)| input.release(end));
        self.witness.light_lamp();
        self.decoded = end;
        end
    }

    #[inline(always)]
    fn settle(&mut self, round: Round, clock: Clock) {
        let arrival = self.primary_in.arrival(round);
        let mut primary = arrival.map(|(frame, _)| frame);
        if arrival.is_some_and(|(_, age)| age > self.receives.age) {
            // It came too late to be coded, and so unverified, but in time for the client.
            self.port.verify(round, &mut primary);
        }
        let mut parity = self.protection.as_ref().and_then(|(input, _)| input.frame(round));
        let delivery = if self.protection.is_some() {
            let (delivery, protection) = self.port.decode(
                round,
                Frame::view(self.primary_out.sent(defects::own_round(round, self.sent))),
                &mut primary,
                &mut parity,
                self.scratch.bytes_mut(),
            );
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
    #[inline(always)]
    fn deliver_early(&mut self, clock: Clock) {
        while self.delivery == DeliveryMode::Immediate && self.witness.next() < self.received {
            let round = self.witness.next();
            let Some(frame) = self.primary_in.frame_by(round, self.receives.age) else { break };
            self.witness.settle(Delivery::of(frame), clock.stamp(self.period.start_of(round) + self.receives.age));
        }
    }
}

impl<const W: usize> Station for EndStation<W> {
    fn steps(&self) -> Vec<(Moment, Step)> {
        vec![(Moment::default(), Step::Send), (self.receives, Step::Receive), (self.decodes, Step::Decode)]
    }

    fn run(&mut self, step: Step, rounds: Range<Round>, clock: Clock) -> Round {
        match step {
            Step::Send => self.send(rounds),
            Step::Receive => self.receive(rounds, clock),
            _ => self.decode(rounds, clock),
        }
    }

    fn touch(&mut self) {
        self.scratch.bytes_mut().fill(0);
        self.primary_out.touch();
        self.protection.iter_mut().for_each(|(_, out)| out.touch());
    }

    fn inputs(&self) -> Vec<InputCounts> {
        [&self.primary_in]
            .into_iter()
            .chain(self.protection.iter().map(|(input, _)| input))
            .map(Input::counts)
            .collect()
    }

    fn outcome(&self) -> Option<EndOutcome> {
        Some(EndOutcome {
            sent: self.sent.since(self.first),
            muted_rounds: self.port.muted_rounds(),
            offered: self.source.offered(),
            ..self.witness.outcome()
        })
    }
}
