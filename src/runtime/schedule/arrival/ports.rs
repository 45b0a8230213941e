//! Ends and junctions of any width behind one interface, with each end joined to its client.

use crate::base::units::{Period, Round, Time};
use crate::frame::Part;
use crate::line::udp::{ArmId, Transceiver};
use crate::port::arrival::{self, ArrivalEnd, ArrivalJunction, Refusal, Rounds};
use crate::port::{Filled, Handover, InputCounts, Protection};
use crate::runtime::EndOutcome;
use crate::runtime::schedule::Client;
use crate::runtime::schedule::clock::Clock;

/// What a port is polled with.
pub struct Poll<'a> {
    pub now: Time,
    pub rounds: Rounds,
    pub transceiver: &'a mut Transceiver,
    /// The port's first arm there.
    pub first_arm: ArmId,
    pub clock: Clock,
}

pub trait AnyPort: Send {
    fn offer(&mut self, arm: usize, part: Part, frame: &[u8], entered: Time, rounds: Rounds) -> Result<Time, Refusal>;

    /// Returns when to poll it again, or `None` once it has finished.
    fn poll(&mut self, poll: Poll) -> Option<Time>;

    fn touch(&mut self);

    fn inputs(&self) -> Vec<InputCounts>;

    /// What its client saw, if it is an end.
    fn outcome(&self) -> Option<EndOutcome>;
}

impl<const W: usize> AnyPort for ArrivalJunction<W> {
    fn offer(&mut self, arm: usize, part: Part, frame: &[u8], entered: Time, rounds: Rounds) -> Result<Time, Refusal> {
        self.offer(arm, part, frame, entered, rounds)
    }

    fn poll(&mut self, poll: Poll) -> Option<Time> {
        self.poll(poll.now, poll.rounds, &mut poll.transceiver.outputs(poll.first_arm, poll.now))
    }

    fn touch(&mut self) {
        self.touch();
    }

    fn inputs(&self) -> Vec<InputCounts> {
        self.inputs()
    }

    fn outcome(&self) -> Option<EndOutcome> {
        None
    }
}

pub struct EndWithClient<const W: usize> {
    pub end: ArrivalEnd<W>,
    pub client: Client,
    pub arms: usize,
    pub period: Period,
}

impl<const W: usize> AnyPort for EndWithClient<W> {
    fn offer(&mut self, arm: usize, part: Part, frame: &[u8], entered: Time, rounds: Rounds) -> Result<Time, Refusal> {
        self.end.offer(arm, part, frame, entered, rounds)
    }

    fn poll(&mut self, poll: Poll) -> Option<Time> {
        let mut client = TimedClient { client: &mut self.client, period: self.period, clock: poll.clock };
        let due =
            self.end.poll(poll.now, poll.rounds, &mut poll.transceiver.outputs(poll.first_arm, poll.now), &mut client);
        for arm in 0..self.arms {
            poll.transceiver.wake_for(ArmId(poll.first_arm.0 + arm), self.end.is_waiting_on(arm));
        }
        self.client.monitor.publish_counts();
        due
    }

    fn touch(&mut self) {
        self.end.touch();
    }

    fn inputs(&self) -> Vec<InputCounts> {
        self.end.inputs()
    }

    fn outcome(&self) -> Option<EndOutcome> {
        Some(self.client.outcome(self.end.rounds_sent(), self.end.muted_rounds()))
    }
}

/// A client whose deliveries are timed by the wall clock, however far behind it the ports may be.
struct TimedClient<'a> {
    client: &'a mut Client,
    period: Period,
    clock: Clock,
}

impl arrival::Client for TimedClient<'_> {
    fn fill(&mut self, round: Round, payload: &mut [u8]) -> Filled {
        self.client.source.fill(self.period, round, payload)
    }

    fn hand_over(&mut self, handover: Handover) -> bool {
        self.client.monitor.hand_over(handover, || self.clock.limit())
    }

    fn note_recovered(&mut self, round: Round) {
        self.client.monitor.note_recovered(round);
    }

    fn note_protection(&mut self, round: Round, protection: Option<Protection>) {
        self.client.monitor.note_protection(round, protection);
    }

    fn note_muting(&mut self, round: Round) {
        self.client.monitor.note_muting(round);
    }
}
