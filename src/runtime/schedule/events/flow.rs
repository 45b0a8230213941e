//! One rerouted flow: its two clients, and the judge's word on each frame that is lost or takes a backup.

use std::ops::Range;

use crate::base::units::{Period, Round, Time};
use crate::client::{Sink, Source};
use crate::judge::{Allowances, Excuse};
use crate::plan::{FlowId, SectionId};
use crate::port::Delivery;
use crate::port::switch::terminal::Terminal;
use crate::runtime::monitor::Failure;
use crate::runtime::outcome::FlowOutcome;
use crate::runtime::{EndOutcome, FailureKind};

pub struct Flow {
    pub id: FlowId,
    /// The section that its frames enter first.
    pub first_section: SectionId,
    pub source: Source,
    pub terminal: Terminal,
    pub monitor: FlowMonitor,
}

/// Every delivery passes through this on its way to the client's sink.
pub struct FlowMonitor {
    sink: Sink,
    allowances: Allowances,
    period: Period,
    /// The primary's delay.
    latency: Time,
    /// The judge allows a backup to every frame sent before this, so it need not be asked about each.
    detours_explained: Time,
    seen: EndOutcome,
}

impl Flow {
    /// Takes a frame that has come to the receiving end at `instant`.
    #[inline]
    pub fn receive(&mut self, bytes: &[u8], rerouted: bool, instant: Time) {
        if let Some((round, delivery)) = self.terminal.receive(bytes, rerouted) {
            self.monitor.hand_over(round, delivery, instant);
        }
    }

    /// Gives up whatever of `rounds` has not come.
    pub fn finish(mut self, rounds: &Range<Round>) -> FlowOutcome {
        let monitor = &mut self.monitor;
        for round in monitor.sink.next().until(rounds.end) {
            monitor.lose(monitor.period.start_of(round) + monitor.latency);
        }
        let FlowMonitor { sink, seen, .. } = self.monitor;
        let seen = EndOutcome {
            sent: rounds.end.since(rounds.start),
            offered: self.source.offered(),
            tally: sink.tally(),
            windows: sink.windows(),
            received: sink.received(),
            stretches: sink.stretches,
            ..seen
        };
        self.terminal.counts.missing = seen.tally.counts.lost;
        FlowOutcome { id: self.id, seen, input: self.terminal.counts }
    }
}

impl FlowMonitor {
    pub fn new(sink: Sink, allowances: Allowances, period: Period, latency: Time) -> Self {
        Self { sink, allowances, period, latency, detours_explained: Time::ZERO, seen: EndOutcome::default() }
    }

    #[inline]
    fn hand_over(&mut self, round: Round, delivery: Delivery, instant: Time) {
        while self.sink.next() < round {
            self.lose(instant);
        }
        if !self.sink.deliver(delivery, instant) {
            self.fail(FailureKind::Corrupt, round);
        }
        let sent = self.period.start_of(round);
        if delivery.recovered && sent >= self.detours_explained {
            self.detours_explained = self.allowances.detour_until(sent);
            if self.detours_explained <= sent {
                self.fail(FailureKind::UnexplainedDetour, round);
            }
        }
    }

    fn lose(&mut self, instant: Time) {
        let round = self.sink.next();
        self.sink.lose(instant);
        let losses = &mut self.seen.losses;
        match self.allowances.excuse(self.period.start_of(round)) {
            Some(Excuse::NoProtection) => losses.no_protection += 1,
            Some(Excuse::Switching) => losses.switching += 1,
            Some(Excuse::Degraded) => losses.degraded += 1,
            Some(Excuse::MultipleFaults) => losses.multiple_faults += 1,
            None => {
                losses.unexplained += 1;
                self.fail(FailureKind::UnexplainedLoss, round);
            }
        }
    }

    #[cold]
    fn fail(&mut self, kind: FailureKind, round: Round) {
        self.seen.failure.get_or_insert(Failure { kind, round });
    }
}

#[cfg(test)]
mod tests {
    use oxcard_kernels::fastest;

    use super::*;
    use crate::client::{Noise, Pattern};

    #[test]
    fn a_sound_frame_of_another_flow_fails_the_run_if_it_reaches_the_client() {
        let pattern = |flow| Pattern::new(&Noise::new(1, "64".parse().unwrap()), flow, fastest());
        let period = Period::new(Time::from_micros(1));
        let sink = Sink::new(pattern(0), period, &(Round(0)..Round(2)), Time::ZERO, 2, Time::ZERO);
        let mut monitor = FlowMonitor::new(sink, Allowances::default(), period, Time::ZERO);
        for (round, flow) in [(Round(0), 0), (Round(1), 2)] {
            let mut payload = [0; 64];
            let crc = pattern(flow).fill(round, &mut payload);
            monitor.hand_over(round, Delivery { payload: &payload, crc, recovered: false }, Time::ZERO);
        }
        let failure = monitor.seen.failure.unwrap();
        assert_eq!((failure.kind, failure.round), (FailureKind::Corrupt, Round(1)));
    }
}
