//! One input by itself: what it refuses, and what it counts.

use oxcard_kernels::fastest;

use super::{D1, two_connections};
use crate::base::arena::Arena;
use crate::base::units::{Round, Time};
use crate::frame::{Address, Blank, FlowKey, LineNumber, Marks, NARROW, Part, Symbol};
use crate::port::InputCounts;
use crate::port::arrival::buffers::Buffers;
use crate::port::arrival::input::Input;
use crate::port::arrival::{Refusal, Rounds};

const RUN: Rounds = Rounds { claimed: Round(10), end: Round(1_000) };

/// The primary into D1.
struct Primary {
    input: Input<NARROW>,
    buffers: Buffers,
    frame_len: usize,
    window: u64,
}

impl Primary {
    fn new() -> Self {
        let experiment = two_connections().1;
        let (tree, settings) = (&experiment.tree, experiment.settings());
        let line = &tree.lines[tree.ends[D1].primary.input];
        let size = settings.frame_memory(tree, line.to);
        Self {
            input: Input::new(tree, line, &settings),
            buffers: Buffers::new::<NARROW>(Arena::new(size).unwrap().take(size), settings.payload),
            frame_len: settings.frame_len(tree),
            window: settings.window(tree, line.to) as u64,
        }
    }

    fn frame(&self, round: u64) -> Vec<u8> {
        let mut bytes = vec![7; self.frame_len];
        let Blank { mut header, payload } = Blank::<NARROW>::new(&mut bytes);
        let symbol = Symbol::native(FlowKey::new(0), Round(round), payload.len() as u32, fastest().crc(payload));
        header.seal(Address { line: LineNumber(0), round: Round(round) }, symbol, Marks::NONE);
        bytes
    }

    /// Returns whether the frame is on its way to the port.
    fn offer_bytes(&mut self, part: Part, bytes: &[u8], rounds: Rounds) -> Result<bool, Refusal> {
        self.input.offer(part, bytes, Time::ZERO, rounds, &mut self.buffers).map(|lands| lands < Time::NEVER)
    }

    fn offer(&mut self, round: u64, rounds: Rounds) -> Result<bool, Refusal> {
        self.offer_bytes(Part::FRAME, &self.frame(round), rounds)
    }
}

#[test]
fn a_frame_that_is_too_long_or_a_correction_to_a_primary_is_malformed() {
    let mut primary = Primary::new();
    let frame = primary.frame(0);
    assert_eq!(primary.offer_bytes(Part::FRAME, &[&frame[..], &[0]].concat(), RUN), Err(Refusal::Malformed));
    assert_eq!(primary.offer_bytes(Part(1), &frame, RUN), Err(Refusal::Malformed));
    assert_eq!([primary.offer(0, RUN), primary.offer(0, RUN)], [Ok(true), Err(Refusal::Duplicate)]);
}

#[test]
fn a_round_is_early_once_it_is_unclaimed_or_past_the_window() {
    let mut primary = Primary::new();
    assert_eq!([9, 10].map(|round| primary.offer(round, RUN)), [Ok(true), Err(Refusal::Early)]);
    let all_claimed = Rounds { claimed: RUN.end, ..RUN };
    let window = primary.window;
    assert_eq!([window - 1, window].map(|round| primary.offer(round, all_claimed)), [Ok(true), Err(Refusal::Early)]);
    assert_eq!(primary.input.counts(), InputCounts { strays: 2, ..InputCounts::default() });
}

#[test]
fn a_neighbour_may_run_on_for_a_window_after_the_last_round() {
    let mut primary = Primary::new();
    let after = [0, primary.window - 1, primary.window].map(|rounds| primary.offer(RUN.end.0 + rounds, RUN));
    assert_eq!(after, [Ok(false), Ok(false), Err(Refusal::Early)]);
}

#[test]
fn rounds_that_never_came_or_came_out_of_turn_are_counted_and_only_wanted_ones_are_kept() {
    let mut primary = Primary::new();
    for round in [0, 2, 1, 3] {
        primary.offer(round, RUN).unwrap();
    }
    let later = Time::from_millis(1_000);
    while let Some(term) = primary.input.land(later) {
        primary.input.keep(term, term.round != Round(2), &mut primary.buffers);
    }
    let kept = [1, 2, 3].map(|round| primary.input.sum(Round(round), &primary.buffers).is_some());
    assert_eq!(kept, [true, false, true]);

    primary.input.watch(later, RUN);
    assert_eq!(primary.offer(9, RUN), Err(Refusal::Stale));
    assert_eq!(primary.input.counts(), InputCounts { missing: 6, reordered: 1, late: 1, ..InputCounts::default() });
}
