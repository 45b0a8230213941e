//! What is seen at one end: the client's tally, the alarm, and the judge's word on each loss.

use std::iter::Sum;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::{Round, Time};
use crate::client::{Offered, Received, Sink, Stretches, Tally, Window};
use crate::judge::{Cause, Judge};
use crate::plan::PortIndex;
use crate::port::{Delivery, Protection};
use crate::runtime::live::Lamp;

/// Lost frames, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Losses {
    /// The connection has no protection path.
    pub no_protection: u64,
    /// Faults on two spans of one tree fell within its settling time.
    pub multiple_faults: u64,
    /// The faulty span carries a primary and another connection's protection, as a relaxed group allows.
    pub shared_span: u64,
    /// The plan should have survived. Any of these fails the run.
    pub unexplained: u64,
    /// A node's faults are real and have no schedule, so it cannot tell what should have survived.
    #[serde(default)]
    pub unjudged: u64,
}

impl Sum for Losses {
    fn sum<I: Iterator<Item = Self>>(losses: I) -> Self {
        losses.fold(Self::default(), |a, b| Self {
            no_protection: a.no_protection.saturating_add(b.no_protection),
            multiple_faults: a.multiple_faults.saturating_add(b.multiple_faults),
            shared_span: a.shared_span.saturating_add(b.shared_span),
            unexplained: a.unexplained.saturating_add(b.unexplained),
            unjudged: a.unjudged.saturating_add(b.unjudged),
        })
    }
}

/// An end's "unprotected" alarm.
#[derive(Clone, Copy, Debug)]
pub struct Alarm {
    pub first: Round,
    pub last: Round,
    pub raised: u64,
    pub rounds: u64,
}

/// The first thing that went wrong at an end and should not have.
#[derive(Clone, Copy, Debug)]
pub struct Failure {
    pub kind: FailureKind,
    pub round: Round,
}

/// A way to fail a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FailureKind {
    /// A frame was delivered with wrong bytes.
    Corrupt,
    /// A frame was lost that the plan should have saved.
    UnexplainedLoss,
    /// The parity was wrong or missing with no fault on the protection.
    UnexplainedAlarm,
}

#[derive(Clone, Debug, Default)]
pub struct EndOutcome {
    /// Frames of the flow that this end sends. All else is about the flow that it receives.
    pub sent: u64,
    pub muted_rounds: u64,
    pub tally: Tally,
    pub windows: Vec<Window>,
    pub stretches: Stretches,
    pub losses: Losses,
    pub loss_bound: Option<u64>,
    pub alarm: Option<Alarm>,
    pub failure: Option<Failure>,
    pub offered: Option<Offered>,
    pub received: Option<Received>,
}

pub struct Witness {
    sink: Sink,
    /// A node has a lamp, and no judge.
    judge: Option<Arc<Judge>>,
    lamp: Option<Arc<Lamp>>,
    end: PortIndex,
    seen: EndOutcome,
}

impl Witness {
    pub fn new(sink: Sink, judge: Option<Arc<Judge>>, lamp: Option<Arc<Lamp>>, end: PortIndex) -> Self {
        let loss_bound = judge.as_ref().and_then(|judge| judge.loss_bound(end, sink.next()));
        Self { sink, judge, lamp, end, seen: EndOutcome { loss_bound, ..EndOutcome::default() } }
    }

    #[inline(always)]
    pub fn light_lamp(&self) {
        if let Some(lamp) = &self.lamp {
            let counts = self.sink.counts();
            lamp.delivered.store(counts.delivered);
            lamp.recovered.store(counts.recovered);
            lamp.lost.store(counts.lost + counts.corrupt);
            lamp.unprotected.store(self.seen.alarm.map_or(0, |alarm| alarm.rounds));
        }
    }

    /// The round that the client expects next.
    #[inline(always)]
    pub fn next(&self) -> Round {
        self.sink.next()
    }

    /// Gives the client its next round at `instant`, or the news that it is lost.
    #[inline(always)]
    pub fn settle(&mut self, delivery: Option<Delivery>, instant: Time) {
        let round = self.next();
        match delivery.map(|delivery| self.sink.deliver(delivery, instant)) {
            Some(true) => {}
            Some(false) => self.fail(FailureKind::Corrupt, round),
            None => self.lose(round, instant),
        }
    }

    #[inline(always)]
    pub fn protection(&mut self, round: Round, protection: Protection) {
        if protection == Protection::Broken {
            self.raise_alarm(round);
        }
    }

    #[inline(never)]
    fn lose(&mut self, round: Round, instant: Time) {
        self.sink.lose(instant);
        let losses = &mut self.seen.losses;
        let Some(judge) = &self.judge else { return losses.unjudged += 1 };
        match judge.cause(self.end, round) {
            Cause::NoProtection => losses.no_protection += 1,
            Cause::MultipleFaults => losses.multiple_faults += 1,
            Cause::SharedSpan => losses.shared_span += 1,
            Cause::Unexplained => {
                losses.unexplained += 1;
                // The graver news takes the place of the alarm that it raised in the same round.
                self.seen.failure.take_if(|failure| failure.round == round);
                self.fail(FailureKind::UnexplainedLoss, round);
            }
        }
    }

    #[inline(never)]
    fn raise_alarm(&mut self, round: Round) {
        let alarm = self.seen.alarm.get_or_insert(Alarm { first: round, last: round, raised: 1, rounds: 0 });
        alarm.raised += u64::from(round.since(alarm.last) > 1);
        alarm.rounds += 1;
        alarm.last = round;
        if self.judge.as_ref().is_some_and(|judge| !judge.expects_alarm(round)) {
            self.fail(FailureKind::UnexplainedAlarm, round);
        }
    }

    #[cold]
    fn fail(&mut self, kind: FailureKind, round: Round) {
        self.seen.failure.get_or_insert(Failure { kind, round });
    }

    pub fn outcome(&self) -> EndOutcome {
        EndOutcome {
            tally: self.sink.tally(),
            windows: self.sink.windows(),
            stretches: self.sink.stretches.clone(),
            received: self.sink.received(),
            ..self.seen.clone()
        }
    }
}
