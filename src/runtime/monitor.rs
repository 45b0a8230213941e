//! What is seen at one end: the client's tally, the alarm, and the judge's word on all that goes wrong.

use std::iter::Sum;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::{Round, Time};
use crate::client::{Offered, Received, Sink, Stretches, Tally, Window};
use crate::frame::Batch;
use crate::judge::{Cause, Judge};
use crate::plan::PortIndex;
use crate::port::{Delivery, Handover, Protection};
use crate::runtime::live::LiveCounts;

/// Lost frames, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Losses {
    /// The connection has no protection path.
    pub no_protection: u64,
    /// Faults on two spans fell within the settling time, in one tree or on routes that depend on each other.
    pub multiple_faults: u64,
    /// The faulty span carries a primary and another connection's protection, as a relaxed group allows.
    pub shared_span: u64,
    /// The plan should have survived. Any of these fails the run.
    pub unexplained: u64,
    /// A node's faults are real and have no schedule, so it cannot tell what should have survived.
    #[serde(default)]
    pub unjudged: u64,
    /// A rerouting scheme had not yet switched to the backup, or was going back from it.
    #[serde(default)]
    pub switching: u64,
    /// A fault harmed the frame but left the light on, so a rerouting scheme did not switch.
    #[serde(default)]
    pub degraded: u64,
}

impl Sum for Losses {
    fn sum<I: Iterator<Item = Self>>(losses: I) -> Self {
        losses.fold(Self::default(), |a, b| Self {
            no_protection: a.no_protection.saturating_add(b.no_protection),
            multiple_faults: a.multiple_faults.saturating_add(b.multiple_faults),
            shared_span: a.shared_span.saturating_add(b.shared_span),
            unexplained: a.unexplained.saturating_add(b.unexplained),
            unjudged: a.unjudged.saturating_add(b.unjudged),
            switching: a.switching.saturating_add(b.switching),
            degraded: a.degraded.saturating_add(b.degraded),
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
    /// A frame had to be decoded with no fault on its primary.
    UnexplainedRecovery,
    /// An end muted before any fault could have told it to.
    UnexplainedMuting,
    /// A frame took a backup route before any cut, or after traffic should have gone back.
    UnexplainedDetour,
    /// In a soak, a frame was damaged where no fault had struck, whether or not protection repaired it.
    UnexplainedDamage,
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
    /// The median and the 99th percentile of its latency, over sockets.
    pub latencies: Option<[Time; 2]>,
}

/// Every delivery passes through this on its way from an end to the client's sink.
pub struct EndMonitor {
    sink: Sink,
    /// A run has a judge. A node has none, and shows its counts as it goes instead.
    judge: Option<Arc<Judge>>,
    live: Option<Arc<LiveCounts>>,
    end: PortIndex,
    /// The judge has explained the recovery of every round before this, so it need not be asked about each.
    recoveries_explained: Round,
    /// The lost frames that the judge's bound counts.
    lost_within_bound: u64,
    seen: EndOutcome,
}

impl EndMonitor {
    pub fn new(sink: Sink, judge: Option<Arc<Judge>>, live: Option<Arc<LiveCounts>>, end: PortIndex) -> Self {
        Self {
            sink,
            judge,
            live,
            end,
            recoveries_explained: Round(0),
            lost_within_bound: 0,
            seen: EndOutcome::default(),
        }
    }

    #[inline(always)]
    pub fn publish_counts(&self) {
        if let Some(live) = &self.live {
            let counts = self.sink.counts();
            live.delivered.store(counts.delivered);
            live.recovered.store(counts.recovered);
            live.lost.store(counts.lost + counts.corrupt);
            live.unprotected.store(self.seen.alarm.map_or(0, |alarm| alarm.rounds));
        }
    }

    /// Gives the client its next round, or the news that it is lost. `now` is read only if there is either.
    /// Returns whether the client got a symbol, and found it right.
    #[inline(always)]
    pub fn hand_over(&mut self, handover: Handover, now: impl FnOnce() -> Time) -> bool {
        let round = self.sink.next();
        match handover {
            Handover::Symbol(delivery) => {
                let was_right = self.sink.deliver(delivery, now());
                if !was_right {
                    self.fail(FailureKind::Corrupt, round);
                } else if delivery.recovered && round >= self.recoveries_explained {
                    self.judge_recovery(round);
                }
                was_right
            }
            Handover::Lost => {
                self.lose(round, now());
                false
            }
            Handover::AlreadyDelivered => false,
        }
    }

    /// Gives the client its next rounds, which came whole on the primary: the first at `instant`, and each other one a
    /// `spacing` later.
    #[inline(always)]
    pub fn hand_over_batch<const W: usize>(&mut self, frames: Batch<W>, instant: Time, spacing: Time) {
        if !self.sink.deliver_batch(frames, instant, spacing) {
            self.hand_over_singly(frames, instant, spacing);
        }
    }

    #[inline(never)]
    fn hand_over_singly<const W: usize>(&mut self, frames: Batch<W>, instant: Time, spacing: Time) {
        for index in 0..frames.count() {
            let frame = frames.frame(index);
            let delivery = Delivery { payload: frame.payload(), crc: frame.symbol().crc(), recovered: false };
            self.hand_over(Handover::Symbol(delivery), || instant + spacing * index as u64);
        }
    }

    /// Takes note that `round`, which has been delivered, never came on the primary.
    pub fn note_recovered(&mut self, round: Round) {
        self.sink.count_recovered(round);
    }

    #[inline(always)]
    pub fn note_protection(&mut self, round: Round, protection: Option<Protection>) {
        if protection == Some(Protection::Broken) {
            self.raise_alarm(round);
        }
    }

    /// Takes note that the end has begun to mute in `round`.
    #[cold]
    pub fn note_muting(&mut self, round: Round) {
        if self.judge.as_ref().is_some_and(|judge| !judge.expects_muting(self.end, round)) {
            self.fail(FailureKind::UnexplainedMuting, round);
        }
    }

    #[inline(never)]
    fn judge_recovery(&mut self, round: Round) {
        let Some(judge) = &self.judge else { return };
        self.recoveries_explained = judge.expects_recovery_until(self.end, round);
        if self.recoveries_explained <= round {
            self.fail(FailureKind::UnexplainedRecovery, round);
        }
    }

    #[inline(never)]
    fn lose(&mut self, round: Round, instant: Time) {
        self.sink.lose(instant);
        let losses = &mut self.seen.losses;
        match self.judge.as_ref().map(|judge| judge.cause(self.end, round)) {
            None => losses.unjudged += 1,
            Some(Cause::NoProtection) => losses.no_protection += 1,
            Some(Cause::MultipleFaults) => losses.multiple_faults += 1,
            Some(Cause::SharedSpan) => {
                losses.shared_span += 1;
                self.lost_within_bound += 1;
            }
            Some(Cause::SharedSpanUnbounded) => losses.shared_span += 1,
            Some(Cause::Unexplained) => {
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
        if self.judge.as_ref().is_some_and(|judge| !judge.expects_alarm(self.end, round)) {
            self.fail(FailureKind::UnexplainedAlarm, round);
        }
    }

    #[cold]
    fn fail(&mut self, kind: FailureKind, round: Round) {
        self.seen.failure.get_or_insert(Failure { kind, round });
    }

    /// The bound on the flow's loss so far. There is none once it has lost a frame to anything that the bound leaves out.
    fn loss_bound(&self) -> Option<u64> {
        let judge = self.judge.as_ref().filter(|_| self.sink.counts().lost == self.lost_within_bound)?;
        judge.loss_bound(self.end, self.sink.next())
    }

    pub fn outcome(&self) -> EndOutcome {
        EndOutcome {
            loss_bound: self.loss_bound(),
            tally: self.sink.tally(),
            windows: self.sink.windows(),
            stretches: self.sink.stretches.clone(),
            received: self.sink.received(),
            latencies: self.sink.latencies(),
            ..self.seen.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use oxcard_kernels::fastest;

    use super::*;
    use crate::client::{Noise, Pattern};
    use crate::fault::Faults;
    use crate::judge::tests::conditions;
    use crate::plan::Plan;
    use crate::port::Delivery;

    fn pattern() -> Pattern {
        Pattern::new(&Noise::new(1, "64".parse().unwrap()), 0, fastest())
    }

    /// The monitor of an end in a run with no faults, so that its judge excuses nothing.
    fn monitor() -> EndMonitor {
        let conditions = conditions();
        let period = conditions.period;
        let plan = Plan::load("two-connections").unwrap();
        let group = plan.groups.values().next().unwrap();
        let judge = Judge::new(&plan, &group.connections, Some(group.rule), &Faults::new(&plan, vec![]), conditions);
        let sink = Sink::new(pattern(), period, &(Round(0)..Round(10)), Time::ZERO, 10, Time::ZERO);
        EndMonitor::new(sink, Some(Arc::new(judge)), Some(Arc::default()), PortIndex(0))
    }

    /// Hands over the payload that was sent in `round`.
    fn deliver(monitor: &mut EndMonitor, round: Round, recovered: bool) {
        let mut payload = [0; 64];
        let crc = pattern().fill(round, &mut payload);
        monitor.hand_over(Handover::Symbol(Delivery { payload: &payload, crc, recovered }), || Time::ZERO);
    }

    fn failure(monitor: &EndMonitor) -> Option<(FailureKind, Round)> {
        monitor.outcome().failure.map(|failure| (failure.kind, failure.round))
    }

    #[test]
    fn a_recovery_with_no_fault_fails_even_in_the_first_round() {
        let mut monitor = monitor();
        deliver(&mut monitor, Round(0), true);
        assert_eq!(failure(&monitor), Some((FailureKind::UnexplainedRecovery, Round(0))));
    }

    #[test]
    fn an_alarm_with_no_fault_fails_and_is_raised_anew_after_each_sound_round() {
        let mut monitor = monitor();
        for round in [1, 2, 3, 5] {
            monitor.note_protection(Round(round), Some(Protection::Broken));
        }
        let alarm = monitor.outcome().alarm.unwrap();
        assert_eq!((alarm.first, alarm.last, alarm.raised, alarm.rounds), (Round(1), Round(5), 2, 4));
        assert_eq!(failure(&monitor), Some((FailureKind::UnexplainedAlarm, Round(1))));
    }

    #[test]
    fn a_loss_takes_the_place_of_its_rounds_alarm_but_of_no_earlier_failure() {
        let mut monitor = monitor();
        for round in [0, 1] {
            monitor.note_protection(Round(round), Some(Protection::Broken));
            monitor.hand_over(Handover::Lost, || Time::ZERO);
        }
        assert_eq!(failure(&monitor), Some((FailureKind::UnexplainedLoss, Round(0))));
    }

    #[test]
    fn the_live_counts_show_a_corrupt_frame_as_lost() {
        let mut monitor = monitor();
        deliver(&mut monitor, Round(7), false);
        monitor.publish_counts();
        let live = monitor.live.unwrap();
        assert_eq!((live.delivered.load(), live.lost.load()), (0, 1));
    }
}
