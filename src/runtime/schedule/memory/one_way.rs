//! The two ends of a one-way connection, plugged into their lines and their clients.
//!
//! Each is an ordinary [`End`] that takes only some of its steps. A source only sends. A destination only receives and
//! settles, with a frame of zeros for what it sent.

use std::ops::Range;

use super::{Arm, Input, WiredPort};
use crate::base::units::{PayloadSize, Period, Round};
use crate::frame::{Blank, Frame};
use crate::line::{Region, Tx};
use crate::plan::Moment;
use crate::port::{End, InputCounts, Step, silence};
use crate::runtime::monitor::EndOutcome;
use crate::runtime::schedule::Client;
use crate::runtime::schedule::clock::Clock;

pub struct WiredSource<const W: usize> {
    port: End<W>,
    client: Client,
    primary: Tx,
    protection: Option<Tx>,
    period: Period,
    sent: u64,
}

impl<const W: usize> WiredSource<W> {
    /// `outputs` are the primary, then the protection if there is one.
    pub fn new(port: End<W>, client: Client, outputs: Vec<Tx>, period: Period) -> Self {
        let mut outputs = outputs.into_iter();
        let primary = outputs.next().expect("an end has a primary");
        Self { port, client, primary, protection: outputs.next(), period, sent: 0 }
    }

    fn outputs(&mut self) -> impl Iterator<Item = &mut Tx> {
        [&mut self.primary].into_iter().chain(&mut self.protection)
    }
}

impl<const W: usize> WiredPort for WiredSource<W> {
    fn steps(&self) -> Vec<(Moment, Step)> {
        vec![(Moment::default(), Step::Send)]
    }

    fn run(&mut self, _: Step, rounds: Range<Round>, _: Clock) -> Round {
        let end = self.outputs().map(Tx::room).fold(rounds.end, Round::min);
        for round in rounds.start.until(end) {
            let native = self.primary.append();
            let filled = self.client.source.fill(self.period, round, Blank::<W>::new(native).payload);
            self.port.send(round, native, filled, || next_frame(self.protection.as_mut()));
        }
        for output in self.outputs() {
            output.publish();
        }
        self.sent += end.since(rounds.start);
        end
    }

    fn touch(&mut self) {
        for output in self.outputs() {
            output.touch();
        }
    }

    fn inputs(&self) -> Vec<InputCounts> {
        Vec::new()
    }

    fn outcome(&self) -> Option<EndOutcome> {
        Some(self.client.outcome(self.sent, 0))
    }
}

pub struct WiredDestination<const W: usize> {
    port: End<W>,
    client: Client,
    primary: Input<W>,
    /// To and from the adder that takes the survivors out of the sum.
    protection: Option<Arm<W>>,
    silence: &'static [u8],
    scratch: Region,
    period: Period,
    /// The next round to receive.
    received: Round,
}

impl<const W: usize> WiredDestination<W> {
    /// `inputs` are the primary, then the protection if there is one. Only the protection has an `output`.
    pub fn new(
        port: End<W>,
        client: Client,
        inputs: Vec<Input<W>>,
        output: Option<Tx>,
        scratch: Region,
        period: Period,
        payload: PayloadSize,
    ) -> Self {
        let mut inputs = inputs.into_iter();
        let primary = inputs.next().expect("an end has a primary");
        let protection = inputs.next().zip(output).map(|(input, output)| Arm { input, output });
        let silence = silence::<W>(payload);
        Self { port, client, primary, protection, silence, scratch, period, received: Round(0) }
    }

    fn receive(&mut self, rounds: Range<Round>, clock: Clock) -> Round {
        let room = self.protection.as_mut().map_or(rounds.end, |arm| arm.output.room());
        let end = self.primary.admit(rounds.end.min(room));
        for round in rounds.start.until(end) {
            let to_adder = self.protection.as_mut().map(|arm| &mut arm.output);
            let found = self
                .port
                .receive(round, Frame::view(self.silence), self.primary.arrived(round), || next_frame(to_adder));
            if found.primary_damaged {
                self.primary.reject(round);
            }
        }
        if let Some(protection) = &mut self.protection {
            protection.output.publish();
        }
        self.received = end;
        self.deliver_early(clock);
        end
    }

    fn settle(&mut self, rounds: Range<Round>, clock: Clock) -> Round {
        let mut end = rounds.end.min(self.received).max(rounds.start);
        if let Some(protection) = &mut self.protection {
            end = protection.input.admit(end);
        }
        for round in rounds.start.until(end) {
            self.settle_one(round, clock);
            self.deliver_early(clock);
        }
        self.primary.release(end);
        if let Some(protection) = &mut self.protection {
            protection.input.release(end);
        }
        self.client.monitor.publish_counts();
        end
    }

    fn settle_one(&mut self, round: Round, clock: Clock) {
        let primary = self.primary.arrived(round);
        let total = self.protection.as_ref().and_then(|arm| arm.input.frame(round));
        let due = self.period.start_of(round) + self.port.age_of(Step::Settle);
        let found = self.port.settle(round, Frame::view(self.silence), primary, total, self.scratch.bytes_mut());

        self.client.monitor.note_protection(round, found.protection);
        self.client.monitor.hand_over(found.handover, || clock.stamp(due));
        let total_damaged = found.parity_damaged;
        if found.primary_damaged {
            self.primary.reject(round);
        }
        if total_damaged && let Some(protection) = &mut self.protection {
            protection.input.reject(round);
        }
    }

    fn deliver_early(&mut self, clock: Clock) {
        while let Some((round, handover)) = self.port.deliver_early(|round| self.primary.arrived(round)) {
            let due = self.period.start_of(round) + self.port.age_of(Step::Receive);
            self.client.monitor.hand_over(handover, || clock.stamp(due));
        }
    }
}

impl<const W: usize> WiredPort for WiredDestination<W> {
    fn steps(&self) -> Vec<(Moment, Step)> {
        self.port.steps().into_iter().filter(|&(_, step)| step != Step::Send).collect()
    }

    fn run(&mut self, step: Step, rounds: Range<Round>, clock: Clock) -> Round {
        match step {
            Step::Receive => self.receive(rounds, clock),
            Step::Settle => self.settle(rounds, clock),
            _ => unreachable!("a destination only receives and settles"),
        }
    }

    fn touch(&mut self) {
        self.scratch.bytes_mut().fill(0);
        self.primary.touch();
        if let Some(protection) = &mut self.protection {
            protection.input.touch();
            protection.output.touch();
        }
    }

    fn inputs(&self) -> Vec<InputCounts> {
        let total = self.protection.as_ref().map(|arm| &arm.input);
        [&self.primary].into_iter().chain(total).map(Input::counts).collect()
    }

    fn outcome(&self) -> Option<EndOutcome> {
        Some(self.client.outcome(0, 0))
    }
}

/// Room for the next frame on the `protection`.
fn next_frame<const W: usize>(protection: Option<&mut Tx>) -> Blank<'_, W> {
    Blank::new(protection.expect("only a protected end sends parity").append())
}
