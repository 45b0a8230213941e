//! An end plugged into its lines and its client.

use std::ops::Range;

use super::{Arm, WiredPort};
use crate::base::units::{Period, Round};
use crate::frame::{Batch, Blank, BlankBatch, Frame, MOST_IN_BATCH};
use crate::line::Region;
use crate::plan::Moment;
use crate::port::{End, Filled, InputCounts, Step};
use crate::runtime::defects;
use crate::runtime::monitor::EndOutcome;
use crate::runtime::schedule::Client;
use crate::runtime::schedule::clock::Clock;

pub struct WiredEnd<const W: usize> {
    port: End<W>,
    client: Client,
    /// Its outgoing ring is also this end's memory of what it sent.
    primary: Arm<W>,
    protection: Option<Arm<W>>,
    scratch: Region,
    period: Period,
    first: Round,
    /// The next round of each step.
    sent: Round,
    received: Round,
    settled: Round,
}

impl<const W: usize> WiredEnd<W> {
    /// `arms` are the primary's, then the protection's if there is one.
    pub fn new(port: End<W>, client: Client, arms: Vec<Arm<W>>, scratch: Region, period: Period, first: Round) -> Self {
        let mut arms = arms.into_iter();
        let primary = arms.next().expect("an end has a primary");
        let protection = arms.next();
        Self { port, client, primary, protection, scratch, period, first, sent: first, received: first, settled: first }
    }

    /// The first round of `step` for which the protection's ring has no room.
    #[inline(always)]
    fn protection_room(&mut self, step: Step) -> Round {
        match &mut self.protection {
            Some(arm) if self.port.protects_in(step) => arm.output.room(),
            _ => Round(u64::MAX),
        }
    }

    #[inline(always)]
    fn publish_protection(&mut self, step: Step) {
        match &mut self.protection {
            Some(arm) if self.port.protects_in(step) => arm.output.publish(),
            _ => {}
        }
    }

    #[inline(never)]
    fn send(&mut self, rounds: Range<Round>) -> Round {
        // A frame is needed until this end has settled its round, even if the peer has released it.
        let room = self.primary.output.room().min(self.settled + self.primary.output.slots());
        let end = rounds.end.min(room).min(self.protection_room(Step::Send));
        let mut round = rounds.start;
        while round < end {
            let done = match end.since(round) as usize {
                1 => self.send_one(round),
                most => self.send_batch(round, most.min(MOST_IN_BATCH)),
            };
            round = round + done as u64;
        }
        self.primary.output.publish();
        self.publish_protection(Step::Send);
        self.sent = end;
        end
    }

    /// Sends up to `most` rounds from `first`, and returns how many.
    #[inline(never)]
    fn send_batch(&mut self, first: Round, most: usize) -> usize {
        let mut natives = BlankBatch::<W>::new(self.primary.output.vacant(most));
        let filled = &mut [Filled::default(); MOST_IN_BATCH][..natives.count()];
        self.client.source.fill_batch(self.period, first, natives.payloads(), filled);
        for (index, &filled) in filled.iter().enumerate() {
            defects::in_buffer(filled.crc, natives.payloads().row(index));
            let round = Round(first.0 + index as u64);
            self.port.send(round, natives.bytes(index), filled, || next_frame(&mut self.protection));
        }
        self.primary.output.advance(filled.len());
        filled.len()
    }

    #[inline(always)]
    fn send_one(&mut self, round: Round) -> usize {
        let native = self.primary.output.append();
        let payload = Blank::<W>::new(native).payload;
        let filled = self.client.source.fill(self.period, round, payload);
        // This does nothing outside the unit tests.
        defects::in_buffer(filled.crc, payload);
        self.port.send(round, native, filled, || next_frame(&mut self.protection));
        1
    }

    #[inline(never)]
    fn receive(&mut self, rounds: Range<Round>, clock: Clock) -> Round {
        let allowed = rounds.end.min(self.sent).min(rounds.start + self.port.may_receive());
        let wanted = allowed.min(self.protection_room(Step::Receive));
        let end = self.primary.input.admit(wanted);
        let mut round = rounds.start;
        while round < end {
            let done = self.receive_batch(round, end.since(round) as usize);
            if done == 0 {
                self.receive_one(round);
            }
            round = round + done.max(1) as u64;
        }
        self.publish_protection(Step::Receive);
        self.received = end;
        self.deliver_early(clock);
        end
    }

    /// Takes the short way through up to `most` rounds from `first`, and returns how many it could.
    #[inline(always)]
    fn receive_batch(&mut self, first: Round, most: usize) -> usize {
        let Some(protection) = self.protection.as_mut().filter(|_| self.port.protects_in(Step::Receive)) else {
            return 0;
        };
        let Some(primary) = self.primary.input.batch(first, most) else { return 0 };
        let sent = Batch::view(self.primary.output.sent_from(first, most));
        let done = self.port.receive_batch(first, sent, primary, BlankBatch::new(protection.output.vacant(most)));
        protection.output.advance(done);
        done
    }

    #[inline(always)]
    fn receive_one(&mut self, round: Round) {
        let sent = Frame::view(self.primary.output.sent(round));
        let primary = self.primary.input.arrived(round);
        let found = self.port.receive(round, sent, primary, || next_frame(&mut self.protection));
        if found.primary_damaged {
            self.primary.input.reject(round);
        }
        if found.began_muting {
            self.client.monitor.note_muting(round);
        }
    }

    #[inline(never)]
    fn settle(&mut self, rounds: Range<Round>, clock: Clock) -> Round {
        let mut end = rounds.end.min(self.received);
        if let Some(protection) = &mut self.protection {
            end = protection.input.admit(end);
        }
        let mut round = rounds.start;
        while round < end {
            let done = self.settle_batch(round, end.since(round) as usize, clock);
            if done == 0 {
                self.settle_one(round, clock);
            }
            self.deliver_early(clock);
            round = round + done.max(1) as u64;
        }
        self.primary.input.release(end);
        if let Some(protection) = &mut self.protection {
            protection.input.release(end);
        }
        self.client.monitor.publish_counts();
        self.settled = end;
        end
    }

    /// Takes the short way through up to `most` rounds from `first`, and returns how many it could.
    #[inline(always)]
    fn settle_batch(&mut self, first: Round, most: usize, clock: Clock) -> usize {
        let Some(primary) = self.primary.input.batch(first, most) else { return 0 };
        let Some(parity) = self.protection.as_ref().and_then(|arm| arm.input.batch(first, most)) else { return 0 };
        let sent = Batch::view(self.primary.output.sent_from(first, most));
        let found = self.port.settle_batch(first, sent, primary, parity.frames);
        if let Some(frames) = found.deliveries {
            let due = self.period.start_of(first) + self.port.age_of(Step::Settle);
            self.client.monitor.hand_over_batch(frames, clock.stamp(due), clock.spacing(self.period));
        }
        found.count
    }

    #[inline(always)]
    fn settle_one(&mut self, round: Round, clock: Clock) {
        let sent = Frame::view(self.primary.output.sent(defects::own_round(round, self.sent)));
        let primary = self.primary.input.arrived(round);
        let parity = self.protection.as_ref().and_then(|arm| arm.input.frame(round));
        let due = self.period.start_of(round) + self.port.age_of(Step::Settle);
        let found = self.port.settle(round, sent, primary, parity, self.scratch.bytes_mut());

        self.client.monitor.note_protection(round, found.protection);
        self.client.monitor.hand_over(found.handover, || clock.stamp(due));
        let parity_damaged = found.parity_damaged;
        if found.primary_damaged {
            self.primary.input.reject(round);
        }
        if parity_damaged && let Some(protection) = &mut self.protection {
            protection.input.reject(round);
        }
    }

    #[inline(always)]
    fn deliver_early(&mut self, clock: Clock) {
        while let Some((round, handover)) = self.port.deliver_early(|round| self.primary.input.arrived(round)) {
            let due = self.period.start_of(round) + self.port.age_of(Step::Receive);
            self.client.monitor.hand_over(handover, || clock.stamp(due));
        }
    }
}

/// Room for the next frame on the `protection`.
#[inline(always)]
fn next_frame<const W: usize>(protection: &mut Option<Arm<W>>) -> Blank<'_, W> {
    Blank::new(protection.as_mut().expect("only a protected end sends parity").output.append())
}

impl<const W: usize> WiredPort for WiredEnd<W> {
    fn steps(&self) -> Vec<(Moment, Step)> {
        self.port.steps().into()
    }

    fn run(&mut self, step: Step, rounds: Range<Round>, clock: Clock) -> Round {
        match step {
            Step::Send => self.send(rounds),
            Step::Receive => self.receive(rounds, clock),
            Step::Settle => self.settle(rounds, clock),
            Step::Gather | Step::Scatter => unreachable!("those are a junction's steps"),
        }
    }

    fn touch(&mut self) {
        self.scratch.bytes_mut().fill(0);
        for arm in [&mut self.primary].into_iter().chain(&mut self.protection) {
            arm.input.touch();
            arm.output.touch();
        }
    }

    fn inputs(&self) -> Vec<InputCounts> {
        [&self.primary].into_iter().chain(&self.protection).map(|arm| arm.input.counts()).collect()
    }

    fn outcome(&self) -> Option<EndOutcome> {
        Some(self.client.outcome(self.sent.since(self.first), self.port.muted_rounds()))
    }
}
