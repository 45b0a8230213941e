//! One rerouted flow: its two clients, and the judge's word on each frame that is lost or takes a backup.

use std::ops::Range;

use crate::base::queue::Queue;
use crate::base::units::{Period, Round, Time};
use crate::client::{Sink, Source};
use crate::frame::{Batch, NARROW};
use crate::judge::{Allowances, Excuse};
use crate::line::{Burst, FrameStore};
use crate::plan::{FlowId, SectionId};
use crate::port::Delivery;
use crate::port::switch::terminal::Terminal;
use crate::runtime::monitor::Failure;
use crate::runtime::outcome::FlowOutcome;
use crate::runtime::schedule::clock::Clock;
use crate::runtime::{EndOutcome, FailureKind};

pub struct Flow {
    pub id: FlowId,
    /// The section that its frames enter first.
    pub first_section: SectionId,
    pub source: Source,
    /// The rows of its last block that are still to be written.
    pub unwritten: Option<Burst>,
    /// The bursts that are on their last fibre to its receiving end, by the instants at which they arrive.
    pub arriving: Queue<Burst>,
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
    /// Receives the frames that arrive before `until`, in their order of arrival. `together` is scratch space.
    pub fn receive_until(&mut self, until: Time, clock: Clock, store: &mut FrameStore, together: &mut Vec<Burst>) {
        let period = self.monitor.period;
        while self.arriving.next_due() < until {
            let now = self.arriving.next_due();
            together.extend(std::iter::from_fn(|| self.arriving.pop_due(now)).map(|(_, burst)| burst));
            together.sort_by(|a, b| store.arrival_order(a, b));
            // A burst ends where a frame of another one arrives.
            let ends = if together.len() > 1 { now + Time::from_picos(1) } else { self.arriving.next_due().min(until) };
            for (burst, rest) in together.drain(..).map(|burst| burst.split_before(ends, period)) {
                (0..=burst.duplicates).for_each(|_| self.receive(burst, clock, store));
                store.give_back(burst);
                rest.into_iter().for_each(|rest| self.arriving.push(rest.instant, rest));
            }
        }
    }

    fn receive(&mut self, burst: Burst, clock: Clock, store: &FrameStore) {
        let period = self.monitor.period;
        let mut rest = Some(burst);
        while let Some(burst) = rest {
            let accepted = self.terminal.accept(store.frames(burst));
            if accepted.count() > 0 {
                self.monitor.hand_over(
                    accepted,
                    burst.spare_hops > 0,
                    clock.stamp(burst.instant),
                    clock.spacing(period),
                );
            }
            // The terminal has dropped the frame after those that it accepted.
            (_, rest) = burst.split_at(accepted.count() + 1, period);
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

    /// Gives the client the frames of consecutive rounds: the first at `instant`, and each other a `spacing` later.
    fn hand_over(&mut self, frames: Batch<NARROW>, recovered: bool, instant: Time, spacing: Time) {
        let first = frames.frame(0).address().round;
        while self.sink.next() < first {
            self.lose(instant);
        }
        let is_all_pattern = self.sink.deliver_batch(frames, instant, spacing);
        for index in (0..frames.count()).take_while(|_| recovered || !is_all_pattern) {
            let (round, frame) = (first + index as u64, frames.frame(index));
            let (payload, crc) = (&frame.payload()[..frame.symbol().length()], frame.symbol().crc());
            if is_all_pattern {
                self.sink.count_recovered(round);
            } else if !self.sink.deliver(Delivery { payload, crc, recovered }, instant + spacing * index as u64) {
                self.fail(FailureKind::Corrupt, round);
            }
            let sent = self.period.start_of(round);
            if recovered && sent >= self.detours_explained {
                self.detours_explained = self.allowances.detour_until(sent);
                if self.detours_explained <= sent {
                    self.fail(FailureKind::UnexplainedDetour, round);
                }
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
    use oxcard_kernels::{Rows, RowsMut, fastest};

    use super::*;
    use crate::client::{Noise, Pattern};
    use crate::plan::{ConnectionId, Side};
    use crate::port::switch::terminal::{HEADER_LEN, seal};

    #[test]
    fn a_sound_frame_of_another_flow_fails_the_run_if_it_reaches_the_client() {
        let pattern = |flow| Pattern::new(&Noise::new(1, "64".parse().unwrap()), flow, fastest());
        let period = Period::new(Time::from_micros(1));
        let sink = Sink::new(pattern(0), period, &(Round(0)..Round(2)), Time::ZERO, 2, Time::ZERO);
        let mut monitor = FlowMonitor::new(sink, Allowances::default(), period, Time::ZERO);
        const LEN: usize = HEADER_LEN + 64;
        let mut bytes = [0; 2 * LEN];
        let id = FlowId { connection: ConnectionId(0), from: Side::A };
        for ((round, flow), frame) in [(Round(0), 0), (Round(1), 2)].into_iter().zip(bytes.chunks_mut(LEN)) {
            let frame = RowsMut::new(frame, 1, LEN, LEN);
            seal(id, round, frame, |payloads, filled| pattern(flow).fill_batch(round, payloads, filled));
        }
        monitor.hand_over(Batch::view(Rows::new(&bytes, 2, LEN, LEN)), false, Time::ZERO, period.length());
        let failure = monitor.seen.failure.unwrap();
        assert_eq!((failure.kind, failure.round), (FailureKind::Corrupt, Round(1)));
    }
}
