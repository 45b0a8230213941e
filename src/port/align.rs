//! Alignment: files the frames of one input by round, in a window of fixed size.

use std::ops::Range;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::{Memory, Period, Round, Time};
use crate::frame::{Address, LineNumber};

/// What one input has seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct InputCounts {
    /// Rounds that passed with no usable frame, for whatever reason.
    pub missing: u64,
    /// Frames that failed a CRC or a check.
    pub damaged: u64,
    /// Frames that came after their deadline.
    pub late: u64,
    /// Second copies of a frame.
    pub duplicates: u64,
    /// Frames that came after one of a later round.
    pub reordered: u64,
    /// Frames of another line, or of a round beyond the window.
    pub strays: u64,
}

/// The window of one input. It holds handles, of type `H`, to frames that stay where the line put them.
///
/// Nearly all frames come in order and on time. A stretch of those is kept as one **run**, and the handle of each
/// follows from its round.
pub struct Aligner<H> {
    line: LineNumber,
    period: Period,
    deadline: Time,
    /// Indexed by the round's low bits.
    window: Box<[Option<Held<H>>]>,
    /// These rounds' frames all arrived at `run_age`. They have no entries in the window.
    run: Range<Round>,
    run_age: Time,
    oldest: Round,
    /// The round and age of the frame that has arrived last so far.
    latest: (Round, Time),
    counts: InputCounts,
}

#[derive(Clone, Copy)]
struct Held<H> {
    handle: H,
    age: Time,
}

impl<H: Copy + From<Round>> Aligner<H> {
    /// A window of at least `depth` rounds from `first`, for frames that arrive within `deadline` of their round's start.
    pub fn new(line: LineNumber, period: Period, deadline: Time, first: Round, depth: usize) -> Self {
        let window = vec![None; depth.next_power_of_two()].into();
        Self {
            line,
            period,
            deadline,
            window,
            run: first..first,
            run_age: Time::ZERO,
            oldest: first,
            latest: Default::default(),
            counts: InputCounts::default(),
        }
    }

    pub fn memory(depth: u64) -> Memory {
        Memory::of(depth.checked_next_power_of_two().unwrap_or(u64::MAX), size_of::<Option<Held<H>>>())
    }

    /// Takes in a frame that arrived at `age` in its round. Its `address` is `None` if its header was damaged.
    #[inline(always)]
    pub fn offer(&mut self, address: Option<Address>, handle: H, age: Time) {
        let Some(Address { line, round }) = address else {
            self.counts.damaged += 1;
            return;
        };
        if line != self.line || round.since(self.oldest) >= self.window.len() as u64 {
            self.counts.strays += 1;
            return;
        }
        if self.is_out_of_order(round, age) {
            self.counts.reordered += 1;
        } else {
            self.latest = (round, age);
        }
        if round < self.oldest || age > self.deadline {
            self.counts.late += 1;
            return;
        }
        if self.get(round).is_some() {
            self.counts.duplicates += 1;
        } else {
            self.window[self.index(round)] = Some(Held { handle, age });
        }
    }

    /// Whether `address` is that of this line's frame for `round`.
    #[inline(always)]
    pub fn expects(&self, round: Round, address: Address) -> bool {
        address == Address { line: self.line, round }
    }

    /// Takes in a frame for each of `rounds`, in order, all of which arrived at `age`. Returns `false`, having done
    /// nothing, if any would be counted as amiss. They must then be offered singly.
    #[inline(always)]
    pub fn offer_run(&mut self, rounds: Range<Round>, age: Time) -> bool {
        let is_in_window = rounds.start >= self.oldest && rounds.end.since(self.oldest) <= self.window.len() as u64;
        if !is_in_window || age > self.deadline || self.is_out_of_order(rounds.start, age) {
            return false;
        }
        if (self.run.end, self.run_age) != (rounds.start, age) {
            self.break_up_run();
            self.run.start = rounds.start;
            self.run_age = age;
        }
        self.run.end = rounds.end;
        self.latest = (Round(rounds.end.0 - 1), age);
        true
    }

    /// How many rounds from `first` on belong to the run, and the age at which they arrived.
    #[inline(always)]
    pub fn run_from(&self, first: Round) -> (u64, Time) {
        (if first >= self.run.start { self.run.end.since(first) } else { 0 }, self.run_age)
    }

    /// Gives each frame of the run an entry of its own.
    #[cold]
    fn break_up_run(&mut self) {
        for round in self.run.start.until(self.run.end) {
            self.window[self.index(round)] = Some(Held { handle: round.into(), age: self.run_age });
        }
        self.run.start = self.run.end;
    }

    /// Whether this frame and the latest arrived in the opposite order to their rounds. A line offers its frames in
    /// the order that they were sent, so the ages tell which came first.
    #[inline(always)]
    fn is_out_of_order(&self, round: Round, age: Time) -> bool {
        let (latest, its_age) = self.latest;
        round < latest || (age < its_age && age + self.period * round.since(latest) < its_age)
    }

    /// The frame of `round`, which must be in the window, and the age at which it arrived.
    #[inline(always)]
    pub fn get(&self, round: Round) -> Option<(H, Time)> {
        debug_assert!(round >= self.oldest && round.since(self.oldest) < self.window.len() as u64);
        if self.run.contains(&round) {
            return Some((round.into(), self.run_age));
        }
        self.window[self.index(round)].map(|held| (held.handle, held.age))
    }

    /// Forgets the frame of `round`, whose payload proved to be damaged.
    pub fn reject(&mut self, round: Round) {
        self.break_up_run();
        self.counts.damaged += u64::from(self.window[self.index(round)].take().is_some());
    }

    /// Moves the window on, so that it starts at `oldest`. Each round that leaves with no frame counts as missing.
    #[inline(always)]
    pub fn release(&mut self, oldest: Round) {
        if self.run.start > self.oldest || self.run.end < oldest {
            for round in self.oldest.until(oldest) {
                let held = self.window[self.index(round)].take();
                self.counts.missing += u64::from(held.is_none() && !self.run.contains(&round));
            }
        }
        self.run.start = self.run.start.max(oldest).min(self.run.end);
        self.oldest = oldest;
    }

    pub fn counts(&self) -> InputCounts {
        self.counts
    }

    #[inline(always)]
    fn index(&self, round: Round) -> usize {
        round.0 as usize & (self.window.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The handle of a frame that came in a run is `=`.
    impl From<Round> for char {
        fn from(_: Round) -> Self {
            '='
        }
    }

    #[test]
    fn a_run_is_held_like_its_frames_and_survives_a_gap_and_a_rejection() {
        let mut aligner = aligner();
        let age = Time::from_micros(5);
        assert!(aligner.offer_run(Round(100)..Round(102), age) && aligner.offer_run(Round(103)..Round(106), age));
        assert!(!aligner.offer_run(Round(106)..Round(109), age) && !aligner.offer_run(Round(106)..Round(107), age * 3));
        assert_eq!([101, 104].map(|round| aligner.run_from(Round(round)).0), [0, 2]);
        aligner.reject(Round(104));
        let held = Round(100).until(Round(107)).map(|round| aligner.get(round).map_or('.', |(handle, _)| handle));
        assert_eq!(String::from_iter(held), "==.=.=.");
        aligner.release(Round(107));
        assert_eq!(aligner.counts(), InputCounts { missing: 3, damaged: 1, ..InputCounts::default() });
    }

    #[test]
    fn a_run_may_fill_the_window_and_come_at_the_deadline() {
        let mut aligner = aligner();
        let address = |line, round| Address { line: LineNumber(line), round: Round(round) };
        let expected = [address(1, 100), address(2, 100), address(1, 101)].map(|it| aligner.expects(Round(100), it));
        assert_eq!(expected, [true, false, false]);
        let deadline = Time::from_micros(10);
        assert!(aligner.offer_run(Round(100)..Round(108), deadline));
        assert_eq!(aligner.run_from(Round(100)), (8, deadline));
        // A second copy of its last frame is not out of order.
        aligner.offer(Some(address(1, 107)), 'x', deadline);
        assert_eq!(aligner.counts(), InputCounts { duplicates: 1, ..InputCounts::default() });
    }

    /// Rounds 100 to 107 of line 1, a microsecond each, due within ten.
    fn aligner() -> Aligner<char> {
        Aligner::new(LineNumber(1), Period::new(Time::from_micros(1)), Time::from_micros(10), Round(100), 8)
    }

    fn offer(aligner: &mut Aligner<char>, handle: char, line: u32, round: u64, micros: u64) {
        aligner.offer(
            Some(Address { line: LineNumber(line), round: Round(round) }),
            handle,
            Time::from_micros(micros.saturating_sub(round)),
        );
    }

    #[test]
    fn frames_come_out_by_round_however_they_went_in() {
        let mut aligner = aligner();
        offer(&mut aligner, 'c', 1, 102, 105);
        offer(&mut aligner, 'a', 1, 100, 106);
        offer(&mut aligner, 'x', 1, 102, 107);
        let handles = [100, 101, 102].map(|round| aligner.get(Round(round)).map(|(handle, _)| handle));
        assert_eq!(handles, [Some('a'), None, Some('c')]);
        aligner.release(Round(103));
        assert_eq!(aligner.counts(), InputCounts { missing: 1, duplicates: 1, reordered: 1, ..InputCounts::default() });
    }

    #[test]
    fn a_frame_is_reordered_only_if_it_overtakes_an_earlier_one() {
        let mut aligner = aligner();
        // Each is quicker than the one before, but the second only draws level with the first.
        offer(&mut aligner, 'a', 1, 100, 105);
        offer(&mut aligner, 'b', 1, 101, 105);
        offer(&mut aligner, 'c', 1, 103, 106);
        assert_eq!(aligner.counts().reordered, 0);
        offer(&mut aligner, 'd', 1, 104, 105);
        assert_eq!(aligner.counts().reordered, 1);
    }

    #[test]
    fn late_stale_far_and_foreign_frames_are_counted_and_take_no_room() {
        let mut aligner = aligner();
        offer(&mut aligner, 'x', 1, 99, 100);
        offer(&mut aligner, 'x', 1, 100, 111);
        offer(&mut aligner, 'x', 1, 108, 111);
        offer(&mut aligner, 'x', 1, u64::MAX, 111);
        offer(&mut aligner, 'x', 2, 101, 111);
        aligner.offer(None, 'x', Time::from_micros(111));
        aligner.release(Round(108));
        assert_eq!(
            aligner.counts(),
            InputCounts { missing: 8, late: 2, strays: 3, damaged: 1, ..InputCounts::default() }
        );
    }
}
