//! What is seen at one end: the client's tally, the alarm, and the judge's word on all that goes wrong.

use std::iter::Sum;
use std::ops::Range;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::device::Device;
use crate::base::units::{Period, Round, Time};
use crate::client::{Offered, Received, Sink, Stretches, Tally, Times, Window};
use crate::judge::{Allowances, Cause, Excuse, Judge};
use crate::plan::PortIndex;
use crate::port::Verified;
use crate::runtime::live::LiveCounts;

/// Lost frames, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Losses {
    /// The connection has no protection path, or none from the risk that was cut.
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
    /// A frame that was needed came later or earlier than its margin allows.
    #[serde(default)]
    pub out_of_margin: u64,
    /// The card at one end of the flow was restarting.
    #[serde(default)]
    pub restart: u64,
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
            out_of_margin: a.out_of_margin.saturating_add(b.out_of_margin),
            restart: a.restart.saturating_add(b.restart),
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
    /// Those of its rounds in which the parity was wrong. In the others it was missing.
    pub wrong_rounds: u64,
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
    /// Rounds of the flow that this end sends. All but these two counts are about the flow that it receives.
    pub sent: u64,
    /// Those of `sent` that overload made it leave idle.
    pub held_back: u64,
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

/// Who says what may befall one flow.
pub enum FlowJudge {
    /// A node's faults are real and have no list.
    None,
    /// The judge of a coding tree, and the flow's receiving end there.
    OfTree(Arc<Judge>, PortIndex),
    /// The same at a node, whose neighbours may start later. So it lets pass the losses before the first delivery, and
    /// any alarm for a missing parity that clears.
    OfStrictNode(Arc<Judge>, PortIndex),
    OfRoute(Allowances, Period),
}

/// Every delivery passes through this on its way from an end to the client's sink.
pub struct Monitor {
    sink: Sink,
    judge: FlowJudge,
    /// A node shows its counts as it goes.
    live: Option<Arc<LiveCounts>>,
    /// The judge has explained the recovery of every round before this, so it need not be asked about each.
    recoveries_explained: Round,
    /// The lost frames that the judge's bound counts.
    lost_within_bound: u64,
    /// The round after the last in which the end was muted.
    muted_until: Option<Round>,
    seen: EndOutcome,
}

impl Monitor {
    pub fn new(sink: Sink, judge: FlowJudge, live: Option<Arc<LiveCounts>>) -> Self {
        Self {
            sink,
            judge,
            live,
            recoveries_explained: Round(0),
            lost_within_bound: 0,
            muted_until: None,
            seen: EndOutcome::default(),
        }
    }

    /// Its end has `sent` so many rounds, of which overload has `held_back` some.
    pub fn publish_counts(&self, sent: u64, held_back: u64) {
        if let Some(live) = &self.live {
            let counts = self.sink.counts();
            live.sent.store(sent);
            live.held_back.store(held_back);
            live.delivered.store(counts.delivered + self.sink.shed());
            live.recovered.store(counts.recovered);
            live.lost.store(counts.lost + counts.corrupt);
            live.unprotected.store(self.seen.alarm.map_or(0, |alarm| alarm.rounds));
        }
    }

    pub fn device(&self) -> Option<Arc<Device>> {
        self.sink.device()
    }

    /// The round that the client expects next.
    pub fn next(&self) -> Round {
        self.sink.next()
    }

    /// Gives the client its next `symbols` at these `times`. Returns whether it found them all right.
    #[inline(always)]
    pub fn deliver(&mut self, symbols: Verified, is_recovered: bool, times: Times) -> bool {
        let first = self.sink.next();
        let corrupt = self.sink.deliver(symbols, is_recovered, times);
        self.judge_delivery(first, corrupt, is_recovered);
        corrupt.is_none()
    }

    /// Gives the client its next rounds up to `end`, which are idle, at this `instant`. Returns whether they count as
    /// delivered.
    pub fn deliver_idle(&mut self, end: Round, is_recovered: bool, instant: Time) -> bool {
        let (first, before) = (self.sink.next(), self.sink.counts());
        self.sink.deliver_idle(end, is_recovered, instant);
        let after = self.sink.counts();
        self.judge_delivery(first, (after.corrupt > before.corrupt).then_some(first), is_recovered);
        after.delivered > before.delivered
    }

    /// Judges the rounds from `first` that the client has just been given, of which one may have been `corrupt`.
    #[inline(always)]
    fn judge_delivery(&mut self, first: Round, corrupt: Option<Round>, is_recovered: bool) {
        if let Some(round) = corrupt {
            self.fail(FailureKind::Corrupt, round);
        }
        if is_recovered && self.recoveries_explained < self.sink.next() {
            self.judge_recoveries(first..self.sink.next());
        }
    }

    /// Tells the client at these `times` that its next rounds, up to `end`, are lost.
    pub fn lose_until(&mut self, end: Round, times: Times) {
        let first = self.sink.next();
        self.sink.lose_until(end, times);
        match self.judge {
            FlowJudge::None => self.seen.losses.unjudged += end.since(first),
            FlowJudge::OfStrictNode(..) if self.sink.counts().delivered == 0 => {
                self.seen.losses.unjudged += end.since(first)
            }
            _ => first.until(end).for_each(|round| self.judge_loss(round)),
        }
    }

    /// Takes note that `rounds`, which have been delivered, never came on the primary.
    pub fn note_recovered(&mut self, rounds: Range<Round>) {
        self.sink.count_recovered(rounds);
    }

    /// Raises the alarm for `rounds`.
    pub fn note_unprotected(&mut self, rounds: Range<Round>) {
        let first = rounds.start;
        let alarm = self.seen.alarm.get_or_insert(Alarm { first, last: first, raised: 1, rounds: 0, wrong_rounds: 0 });
        alarm.raised += u64::from(first.since(alarm.last) > 1);
        alarm.rounds += rounds.end.since(first);
        alarm.last = Round(rounds.end.0 - 1);
        if let FlowJudge::OfTree(judge, end) = &self.judge
            && let Some(round) = first.until(rounds.end).find(|&round| !judge.expects_alarm(*end, round))
        {
            self.fail(FailureKind::UnexplainedAlarm, round);
        }
    }

    /// Takes note that the alarm of `round` was for a wrong parity. No fault makes one.
    pub fn note_wrong_parity(&mut self, round: Round) {
        self.seen.alarm.iter_mut().for_each(|alarm| alarm.wrong_rounds += 1);
        if matches!(self.judge, FlowJudge::OfStrictNode(..)) {
            self.fail(FailureKind::UnexplainedAlarm, round);
        }
    }

    /// What a strict node has against the state in which its flow ends.
    fn failure_at_end(&self) -> Option<Failure> {
        let FlowJudge::OfStrictNode(judge, end) = &self.judge else { return None };
        let (counts, round) = (self.sink.counts(), Round(self.sink.next().since(Round(1))));
        if counts.delivered == 0 && counts.lost > 0 && judge.cause(*end, round) == Cause::Unexplained {
            return Some(Failure { kind: FailureKind::UnexplainedLoss, round });
        }
        let stands = self.seen.alarm.is_some_and(|alarm| alarm.last >= round);
        (stands && !judge.expects_alarm(*end, round)).then_some(Failure { kind: FailureKind::UnexplainedAlarm, round })
    }

    /// Takes note that the end sent no parity in `rounds`.
    pub fn note_muted(&mut self, rounds: Range<Round>) {
        self.seen.muted_rounds += rounds.end.since(rounds.start);
        let has_begun = self.muted_until.replace(rounds.end) != Some(rounds.start);
        if has_begun
            && matches!(&self.judge, FlowJudge::OfTree(judge, end) if !judge.expects_muting(*end, rounds.start))
        {
            self.fail(FailureKind::UnexplainedMuting, rounds.start);
        }
    }

    #[inline(never)]
    fn judge_recoveries(&mut self, rounds: Range<Round>) {
        while self.recoveries_explained < rounds.end {
            let round = self.recoveries_explained.max(rounds.start);
            let (explained, failure) = match &self.judge {
                FlowJudge::None | FlowJudge::OfStrictNode(..) => return,
                FlowJudge::OfTree(judge, end) => {
                    (judge.expects_recovery_until(*end, round), FailureKind::UnexplainedRecovery)
                }
                FlowJudge::OfRoute(allowances, period) => {
                    (period.first_from(allowances.detour_until(period.start_of(round))), FailureKind::UnexplainedDetour)
                }
            };
            if explained <= round {
                return self.fail(failure, round);
            }
            self.recoveries_explained = explained;
        }
    }

    fn judge_loss(&mut self, round: Round) {
        let losses = &mut self.seen.losses;
        let count = match &self.judge {
            FlowJudge::None => Some(&mut losses.unjudged),
            FlowJudge::OfTree(judge, end) | FlowJudge::OfStrictNode(judge, end) => match judge.cause(*end, round) {
                Cause::NoProtection => Some(&mut losses.no_protection),
                Cause::MultipleFaults => Some(&mut losses.multiple_faults),
                Cause::SharedSpan => {
                    self.lost_within_bound += 1;
                    Some(&mut losses.shared_span)
                }
                Cause::SharedSpanUnbounded => Some(&mut losses.shared_span),
                Cause::OutOfMargin => Some(&mut losses.out_of_margin),
                Cause::Restart => Some(&mut losses.restart),
                Cause::Unexplained => None,
            },
            FlowJudge::OfRoute(allowances, period) => {
                allowances.excuse(period.start_of(round)).map(|excuse| match excuse {
                    Excuse::NoProtection => &mut losses.no_protection,
                    Excuse::Switching => &mut losses.switching,
                    Excuse::Degraded => &mut losses.degraded,
                    Excuse::MultipleFaults => &mut losses.multiple_faults,
                })
            }
        };
        match count {
            Some(count) => *count += 1,
            None => {
                self.seen.losses.unexplained += 1;
                // The graver news takes the place of the alarm that it raised in the same round.
                self.seen.failure.take_if(|failure| failure.round == round);
                self.fail(FailureKind::UnexplainedLoss, round);
            }
        }
    }

    /// Keeps the failure of the earliest round.
    #[cold]
    fn fail(&mut self, kind: FailureKind, round: Round) {
        if self.seen.failure.is_none_or(|first| round < first.round) {
            self.seen.failure = Some(Failure { kind, round });
        }
    }

    /// The bound on the flow's loss so far. There is none once it has lost a frame to anything that the bound leaves out.
    fn loss_bound(&self) -> Option<u64> {
        let FlowJudge::OfTree(judge, end) = &self.judge else { return None };
        (self.sink.counts().lost == self.lost_within_bound).then(|| judge.loss_bound(*end, self.sink.next()))?
    }

    pub fn outcome(&self) -> EndOutcome {
        EndOutcome {
            loss_bound: self.loss_bound(),
            failure: self.seen.failure.or_else(|| self.failure_at_end()),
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
    use crate::client::tests::Frame;
    use crate::client::{Noise, Pattern};
    use crate::fault::Faults;
    use crate::judge::tests::conditions;
    use crate::plan::Plan;

    const AT_ONCE: Times = Times { first: Time::ZERO, spacing: Time::ZERO };

    fn pattern() -> Pattern {
        Pattern::new(&Noise::new(1, "64".parse().unwrap()), 0, fastest())
    }

    /// The monitor of an end in a run with no faults, so that its judge excuses nothing.
    fn monitor() -> Monitor {
        let conditions = conditions();
        let period = conditions.period;
        let plan = Plan::load("two-connections").unwrap();
        let group = plan.groups.values().next().unwrap();
        let judge = Judge::new(&plan, &group.connections, Some(group.rule), &Faults::new(&plan, vec![]), conditions);
        let sink = Sink::new(pattern(), period, &(Round(0)..Round(10)), Time::ZERO, 10, Time::ZERO);
        Monitor::new(sink, FlowJudge::OfTree(Arc::new(judge), PortIndex(0)), Some(Arc::default()))
    }

    /// Hands over the payload that was sent in `round`.
    fn deliver(monitor: &mut Monitor, round: Round, recovered: bool) {
        let mut payload = [0; 64];
        pattern().fill(round, &mut payload);
        monitor.deliver(Frame::holding(&payload).verified(), recovered, AT_ONCE);
    }

    fn failure(monitor: &Monitor) -> Option<(FailureKind, Round)> {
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
        for (first, end) in [(1, 3), (3, 4), (5, 6)] {
            monitor.note_unprotected(Round(first)..Round(end));
        }
        let alarm = monitor.outcome().alarm.unwrap();
        assert_eq!((alarm.first, alarm.last, alarm.raised, alarm.rounds), (Round(1), Round(5), 2, 4));
        assert_eq!(failure(&monitor), Some((FailureKind::UnexplainedAlarm, Round(1))));
    }

    #[test]
    fn a_loss_takes_the_place_of_its_rounds_alarm_but_of_no_earlier_failure() {
        let mut monitor = monitor();
        for round in [0, 1] {
            monitor.note_unprotected(Round(round)..Round(round + 1));
            monitor.lose_until(Round(round + 1), AT_ONCE);
        }
        assert_eq!(failure(&monitor), Some((FailureKind::UnexplainedLoss, Round(0))));
    }

    #[test]
    fn a_sound_frame_of_another_flow_fails_the_run_if_it_reaches_the_client() {
        let mut monitor = monitor();
        deliver(&mut monitor, Round(0), false);
        let mut payload = [0; 64];
        Pattern::new(&Noise::new(1, "64".parse().unwrap()), 2, fastest()).fill(Round(1), &mut payload);
        monitor.deliver(Frame::holding(&payload).verified(), false, AT_ONCE);
        assert_eq!(failure(&monitor), Some((FailureKind::Corrupt, Round(1))));
    }

    #[test]
    fn the_live_counts_show_a_corrupt_frame_as_lost() {
        let mut monitor = monitor();
        deliver(&mut monitor, Round(7), false);
        monitor.publish_counts(1, 0);
        let live = monitor.live.unwrap();
        assert_eq!((live.delivered.load(), live.lost.load()), (0, 1));
    }
}
