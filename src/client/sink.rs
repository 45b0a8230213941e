//! The receiving client: judges each delivery against what must have been sent, and times it.

use std::iter::Sum;
use std::ops::Range;
use std::sync::Arc;

use hdrhistogram::Histogram;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Fate, Pattern, Received, Stretches, Unpacker};
use crate::base::device::Device;
use crate::base::hash::mix;
use crate::base::units::{Period, Round, Time};
use crate::port::Verified;

/// What became of some frames. `sent = delivered + lost + corrupt`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Counts {
    /// Frames that clients sent.
    pub sent: u64,
    /// Frames delivered in order with every byte right.
    pub delivered: u64,
    /// Those of `delivered` that were decoded, because the primary's copy never came intact.
    pub recovered: u64,
    /// Frames never delivered.
    pub lost: u64,
    /// Frames delivered with wrong bytes.
    pub corrupt: u64,
}

impl Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), |a, b| Self {
            sent: a.sent.saturating_add(b.sent),
            delivered: a.delivered.saturating_add(b.delivered),
            recovered: a.recovered.saturating_add(b.recovered),
            lost: a.lost.saturating_add(b.lost),
            corrupt: a.corrupt.saturating_add(b.corrupt),
        })
    }
}

/// What a sink saw. Only the sender knows `counts.sent`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub counts: Counts,
    /// Rounds that a sender of the test pattern left idle, since it was overloaded. They are in none of the `counts`.
    pub shed: u64,
    /// The longest time from when a symbol was due to be sent to its delivery.
    pub latency: Time,
    /// The longest gap between good deliveries, less one period.
    pub disruption: Time,
    pub digest: u64,
    pub disruptions: Disruptions,
    /// Its last frame was lost or corrupt, so its last gap has no end.
    pub is_down: bool,
}

impl Tally {
    /// The rounds that it has seen, whatever became of them.
    pub fn rounds(&self) -> u64 {
        self.counts.delivered + self.counts.lost + self.counts.corrupt + self.shed
    }
}

/// The gaps between good deliveries that held a loss, or were longer than is unremarkable. Each is less one period.
#[derive(Clone, Copy, Debug, Default)]
pub struct Disruptions {
    pub count: u64,
    pub longest: Time,
    pub shortest: Time,
    pub last: Time,
    pub total: Time,
}

impl Disruptions {
    #[cold]
    pub fn add(&mut self, gap: Time) {
        let shortest = if self.count == 0 { gap } else { self.shortest.min(gap) };
        *self = Self {
            count: self.count + 1,
            longest: self.longest.max(gap),
            shortest,
            last: gap,
            total: self.total + gap,
        };
    }
}

/// What a sink saw of a stretch of rounds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Window {
    /// The most that a good delivery came after it was owed: by the schedule, or a period after the one before.
    ///
    /// That is the longest gap less one period, unless a stall was still being made up for, which a gap would hide.
    pub worst: Time,
    /// Frames lost or corrupt.
    pub errored: u64,
    /// The longest latency, if anything was delivered, and the longest gap that ended here.
    pub latency: Option<Time>,
    pub gap: Time,
}

/// When the frames of a burst come: the `first` at that instant, and each other one a `spacing` later.
#[derive(Clone, Copy, Debug)]
pub struct Times {
    pub first: Time,
    pub spacing: Time,
}

impl Times {
    #[inline(always)]
    pub fn skip(self, frames: u64) -> Self {
        Self { first: self.first + self.spacing * frames, ..self }
    }
}

/// What the far client sends, by its last symbol that was not idle. Another process does not say.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Traffic {
    NotKnown,
    Pattern,
    Packets,
}

pub struct Sink {
    pattern: Pattern,
    traffic: Traffic,
    /// The idle symbols that count as delivered.
    idle: u64,
    /// Takes each symbol that is not the pattern, if the sender may have a real client.
    unpacker: Option<Box<Unpacker>>,
    period: Period,
    next: Round,
    /// When the last round was delivered or given up.
    settled: Time,
    /// When the next good delivery is owed: a period after the last.
    owed: Time,
    /// When the schedule has the next round delivered.
    scheduled: Time,
    /// How long after it is sent the schedule has each symbol delivered.
    usual_latency: Time,
    /// A gap no longer than this is not counted as a disruption, unless it holds a loss.
    unremarkable: Time,
    /// A frame has been lost or corrupt since the last good one.
    in_outage: bool,
    tally: Tally,
    /// Every latency in nanoseconds, if they vary enough to be worth keeping.
    latencies: Option<Box<Histogram<u64>>>,
    pub stretches: Stretches,
    window_rounds: u64,
    /// The window under way, and the round after its last.
    window: Window,
    window_end: Round,
    /// Those before it, with room for all.
    windows: Vec<Window>,
}

impl Sink {
    /// A sink that expects each of `rounds` a `latency` after it starts.
    pub fn new(
        pattern: Pattern,
        period: Period,
        rounds: &Range<Round>,
        latency: Time,
        window_rounds: u64,
        unremarkable: Time,
    ) -> Self {
        let owed = period.start_of(rounds.start) + latency;
        Self {
            pattern,
            traffic: Traffic::NotKnown,
            idle: 0,
            unpacker: None,
            period,
            next: rounds.start,
            settled: Time::ZERO,
            owed,
            scheduled: owed,
            usual_latency: latency,
            unremarkable,
            in_outage: false,
            tally: Tally::default(),
            latencies: None,
            stretches: Stretches::new(),
            window_rounds,
            window: Window::default(),
            window_end: rounds.start + window_rounds,
            windows: Vec::with_capacity(rounds.end.since(rounds.start).div_ceil(window_rounds) as usize),
        }
    }

    /// The same for a flow that is sent at this `age` of each round, which is no part of its latency.
    pub fn sent_at(self, age: Time) -> Self {
        Self { usual_latency: self.usual_latency - age, ..self }
    }

    pub fn unpacking(self, unpacker: Option<Unpacker>) -> Self {
        Self { unpacker: unpacker.map(Box::new), ..self }
    }

    pub fn keeping_latencies(self) -> Self {
        const MINUTE_NS: u64 = 60_000_000_000;
        let histogram = Histogram::new_with_max(MINUTE_NS, 2).expect("these bounds are allowed");
        Self { latencies: Some(Box::new(histogram)), ..self }
    }

    /// The median latency and the 99th percentile, to 1 %, if it keeps them and anything was delivered.
    pub fn latencies(&self) -> Option<[Time; 2]> {
        let histogram = self.latencies.as_ref().filter(|histogram| !histogram.is_empty())?;
        // The histogram rounds up to its bucket's bound, which must not pass the true maximum.
        let at = |quantile| Time::from_picos(histogram.value_at_quantile(quantile) * 1_000).min(self.tally.latency);
        Some([0.5, 0.99].map(at))
    }

    /// Counts `rounds`, which were delivered, among those that never came on the primary.
    #[inline]
    pub fn count_recovered(&mut self, rounds: Range<Round>) {
        self.tally.counts.recovered += rounds.end.since(rounds.start);
        self.stretches.note(Fate::Recovered, rounds);
    }

    pub fn received(&self) -> Option<Received> {
        let received = self.unpacker.as_ref()?.counts();
        Some(Received { symbols: received.symbols + self.idle, ..received })
    }

    pub fn device(&self) -> Option<Arc<Device>> {
        self.unpacker.as_ref()?.device()
    }

    pub fn shed(&self) -> u64 {
        self.tally.shed
    }

    pub fn counts(&self) -> Counts {
        self.tally.counts
    }

    /// The round that it expects next.
    #[inline(always)]
    pub fn next(&self) -> Round {
        self.next
    }

    /// Takes its next `symbols` at these `times`, or as soon after as keeps the order. Returns the first round whose
    /// bytes were wrong, if any were.
    #[inline(always)]
    pub fn deliver(&mut self, symbols: Verified, is_recovered: bool, times: Times) -> Option<Round> {
        let mut first_corrupt = None;
        let mut taken = 0;
        while taken < symbols.count() {
            let round = self.next;
            let times = times.skip(taken as u64);
            let mut right = self.pattern.count_matching(round, symbols.burst().skip(taken), &mut self.tally.digest);
            if right > 0 && self.traffic != Traffic::Pattern {
                self.note_pattern();
            } else if right == 0 && symbols.client_bytes(taken).is_empty() && self.unpacker.is_some() {
                self.deliver_idle(round + 1, is_recovered, times.first);
                taken += 1;
                continue;
            } else if right == 0 {
                right = usize::from(self.unpack(symbols, taken, times.first));
            }
            if right == 0 {
                first_corrupt.get_or_insert(round);
                self.tally.counts.corrupt += 1;
                self.note_errors(round + 1, times);
            } else {
                self.count_good(right as u64, times);
                if is_recovered {
                    self.count_recovered(round..self.next);
                }
            }
            taken += right.max(1);
        }
        first_corrupt
    }

    /// Takes note that the far client sends the pattern. Any idle symbols before its first were therefore shed.
    #[cold]
    fn note_pattern(&mut self) {
        if std::mem::replace(&mut self.traffic, Traffic::Pattern) == Traffic::NotKnown {
            let idle = std::mem::take(&mut self.idle);
            let Tally { counts, shed, .. } = &mut self.tally;
            (counts.delivered, counts.recovered, *shed) = (counts.delivered - idle, 0, idle);
            self.stretches.kept.retain(|(fate, _)| *fate != Fate::Recovered);
        }
    }

    /// Takes its next rounds up to `end`, which are idle, at this `instant`. A client that gets only the pattern of its
    /// own process finds them corrupt, since nothing is shed there.
    #[inline(never)]
    pub fn deliver_idle(&mut self, end: Round, is_recovered: bool, instant: Time) {
        let (first, rounds) = (self.next, end.since(self.next));
        let times = Times { first: instant, spacing: Time::ZERO };
        if self.unpacker.is_none() {
            self.tally.counts.corrupt += rounds;
            return self.note_errors(end, times);
        }
        // The first closes any gap. The others come with it, and so set no record.
        self.count_good(1, times);
        self.skip_to(end, times, false);
        if self.traffic == Traffic::Pattern {
            self.tally.counts.delivered -= 1;
            self.tally.shed += rounds;
            return;
        }
        self.tally.counts.delivered += rounds - 1;
        self.idle += rounds;
        // The CRC of an idle symbol is zero.
        self.tally.digest = (0..rounds).fold(self.tally.digest, |digest, _| mix(digest, 0));
        if is_recovered {
            self.count_recovered(first..end);
        }
    }

    /// Takes the symbol at `index`, which is not the pattern. Returns whether it holds a real client's packets.
    #[inline(never)]
    fn unpack(&mut self, symbols: Verified, index: usize, instant: Time) -> bool {
        let burst = symbols.burst();
        let (symbol, _) = burst.layout.open(burst.frames().row(index));
        self.tally.digest = mix(self.tally.digest, symbol.crc().into());
        let instant = instant.max(self.settled);
        let has_packets = self.unpacker.as_mut().is_some_and(|it| it.take(symbols.client_bytes(index), instant));
        if has_packets {
            self.traffic = Traffic::Packets;
        }
        has_packets
    }

    /// Counts and times the next so many `deliveries`, which were right.
    #[inline(always)]
    fn count_good(&mut self, deliveries: u64, mut times: Times) {
        for left in (0..deliveries).rev() {
            let scheduled = self.scheduled;
            self.settle(times.first);
            self.time_delivery(scheduled);
            let is_steady = times.spacing == self.period.length() && self.settled == times.first;
            if is_steady && self.latencies.is_none() && self.next + left <= self.window_end {
                return self.repeat_delivery(left);
            }
            times = times.skip(1);
        }
    }

    /// Counts `more` good deliveries, each a period after the last. They set no record, as each is timed like it.
    #[inline(always)]
    fn repeat_delivery(&mut self, more: u64) {
        let time = self.period * more;
        self.tally.counts.delivered += more;
        self.next = self.next + more;
        self.settled = self.settled + time;
        self.scheduled = self.scheduled + time;
        self.owed = self.owed + time;
    }

    /// Counts and times the good delivery that has just been settled, which the schedule had at `scheduled`.
    #[inline(always)]
    fn time_delivery(&mut self, scheduled: Time) {
        let latency = self.settled - (scheduled - self.usual_latency);
        if let Some(latencies) = &mut self.latencies {
            latencies.saturating_record(latency.picos() / 1_000);
        }
        let tally = &mut self.tally;
        tally.counts.delivered += 1;
        tally.latency = tally.latency.max(latency);
        self.window.worst = self.window.worst.max(self.settled - scheduled.min(self.owed));
        let gap = self.settled - self.owed;
        tally.disruption = tally.disruption.max(gap);
        (self.window.latency, self.window.gap) = (self.window.latency.max(Some(latency)), self.window.gap.max(gap));
        if std::mem::take(&mut self.in_outage) || gap > self.unremarkable {
            tally.disruptions.add(gap);
        }
        self.owed = self.settled + self.period.length();
    }

    /// Gives up its next rounds, up to `end`, at these `times`.
    pub fn lose_until(&mut self, end: Round, times: Times) {
        if self.next < end {
            self.tally.counts.lost += end.since(self.next);
            self.note_errors(end, times);
        }
    }

    /// Settles its next rounds, up to `end`, as lost or corrupt.
    fn note_errors(&mut self, end: Round, times: Times) {
        self.stretches.note(Fate::Lost, self.next..end);
        if let Some(unpacker) = &mut self.unpacker {
            unpacker.lose();
        }
        self.skip_to(end, times, true);
        self.in_outage = true;
    }

    /// Settles its next rounds, up to `end`, a window at a time and with no timing.
    fn skip_to(&mut self, end: Round, times: Times, are_errors: bool) {
        let first = self.next;
        while self.next < end {
            let round = self.settle(times.skip(end.since(first) - 1).first);
            let others = end.min(self.window_end).since(self.next);
            self.next = self.next + others;
            self.scheduled = self.scheduled + self.period * others;
            self.window.errored += if are_errors { self.next.since(round) } else { 0 };
        }
    }

    #[inline(always)]
    fn settle(&mut self, instant: Time) -> Round {
        self.settled = self.settled.max(instant);
        let round = self.next;
        if round == self.window_end {
            self.windows.push(std::mem::take(&mut self.window));
            self.window_end = round + self.window_rounds;
        }
        self.next = round + 1;
        self.scheduled = self.scheduled + self.period.length();
        round
    }

    pub fn windows(&self) -> Vec<Window> {
        self.windows.iter().copied().chain([self.window]).collect()
    }

    /// The tally so far, counting an outage that is still open.
    pub fn tally(&self) -> Tally {
        let mut tally = self.tally;
        // Rounds can be noted as recovered after they have proved to be shed.
        tally.counts.recovered = tally.counts.recovered.min(tally.counts.delivered);
        tally.is_down = self.in_outage;
        if self.in_outage {
            let open = self.settled + self.period.length() - self.owed;
            tally.disruption = tally.disruption.max(open);
            tally.disruptions.add(open);
        }
        tally
    }
}

#[cfg(test)]
mod tests {
    use oxcard_kernels::fastest;

    use super::*;
    use crate::base::units::PayloadSize;
    use crate::client::Noise;
    use crate::client::tests::Frame;

    /// Returns whether the sink found `payload` right.
    fn deliver(sink: &mut Sink, payload: &[u8], is_recovered: bool, instant: Time) -> bool {
        let times = Times { first: instant, spacing: Time::ZERO };
        sink.deliver(Frame::holding(payload).verified(), is_recovered, times).is_none()
    }

    /// Feeds a sink a round each 10 µs, 50 µs late: `.` delivers it, `x` loses it, `!` flips a bit, `<` repeats the last.
    fn tally(script: &str) -> Tally {
        let pattern = || Pattern::new(&Noise::new(1, PayloadSize::new(64).unwrap()), 0, fastest());
        let mut sink = Sink::new(
            pattern(),
            Period::new(Time::from_micros(10)),
            &(Round(0)..Round(9)),
            Time::from_micros(50),
            9,
            Time::ZERO,
        );
        for (round, step) in (0..).zip(script.chars()) {
            let (mut payload, instant) = ([0; 64], Time::from_micros(50 + 10 * round));
            pattern().fill(Round(round - u64::from(step == '<')), &mut payload);
            payload[63] ^= u8::from(step == '!');
            match step {
                'x' => sink.lose_until(Round(round + 1), Times { first: instant, spacing: Time::ZERO }),
                _ => assert_eq!(deliver(&mut sink, &payload, false, instant), step == '.'),
            }
        }
        sink.tally()
    }

    #[test]
    fn a_wrong_bit_or_a_wrong_round_is_corrupt() {
        let counts = tally(".!.<x").counts;
        assert_eq!((counts.delivered, counts.corrupt, counts.lost), (2, 2, 1));
    }

    #[test]
    fn a_stall_shows_in_every_window_that_it_delays() {
        let pattern = || Pattern::new(&Noise::new(1, PayloadSize::new(64).unwrap()), 0, fastest());
        let mut sink =
            Sink::new(pattern(), Period::new(Time::from_micros(10)), &(Round(0)..Round(8)), Time::ZERO, 2, Time::ZERO);
        for (round, micros) in (0..).zip([0, 10, 55, 55, 55, 55, 60, 70]) {
            let mut payload = [0; 64];
            pattern().fill(Round(round), &mut payload);
            deliver(&mut sink, &payload, false, Time::from_micros(micros));
        }
        assert_eq!(Vec::from_iter(sink.windows().iter().map(|window| window.worst.micros())), [0.0, 35.0, 15.0, 0.0]);
    }

    #[test]
    fn each_outage_is_one_disruption() {
        let Disruptions { count, longest, shortest, last, total } = tally(".xxx.!..xx").disruptions;
        assert_eq!((count, [longest, shortest, last, total].map(Time::micros)), (3, [30.0, 10.0, 20.0, 60.0]));
    }

    #[test]
    fn counts_pass_2_to_the_32() {
        let pattern = || Pattern::new(&Noise::new(1, PayloadSize::new(64).unwrap()), 0, fastest());
        let mut sink =
            Sink::new(pattern(), Period::new(Time::from_micros(1)), &(Round(0)..Round(2)), Time::ZERO, 9, Time::ZERO);
        let (near, past) = (u64::from(u32::MAX), 1 << 32);
        sink.traffic = Traffic::Pattern;
        sink.tally.counts = Counts { sent: 0, delivered: near, recovered: near, lost: near, corrupt: 0 };
        let mut payload = [0; 64];
        pattern().fill(Round(0), &mut payload);
        deliver(&mut sink, &payload, true, Time::ZERO);
        sink.lose_until(Round(2), Times { first: Time::ZERO, spacing: Time::ZERO });
        let text = serde_json::to_string(&sink.tally().counts).unwrap();
        assert_eq!(
            serde_json::from_str(&text).ok(),
            Some(Counts { sent: 0, delivered: past, recovered: past, lost: past, corrupt: 0 })
        );
    }

    #[test]
    fn an_outage_counts_at_the_start_the_middle_and_the_end() {
        for (script, micros) in [("....", 0), ("xx..", 20), (".xxx.x.", 30), ("..xx", 20), ("xxxx", 40)] {
            assert_eq!(tally(script).disruption, Time::from_micros(micros), "{script}");
        }
    }
}
