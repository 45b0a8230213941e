//! The primary into D1 by itself: what it refuses, and what it counts.

use super::network::Experiment;
use super::*;
use crate::base::arena::Arena;
use crate::frame::ring::{Writer, ring};
use crate::frame::{Part, Run, Slots};
use crate::port::input::Input;
use crate::port::{Arrival, InputCounts, Now, Refusal, RingInput};

const RUN: Now = Now { time: Time::ZERO, started: Round(0), claimed: Round(10), end: Round(1_000) };

struct Primary {
    input: Input<NARROW>,
    tree: Tree,
    settings: Settings,
    /// The near side of its ring, or else the slot that datagrams come from.
    ring: Option<Writer>,
    datagram: Slots,
}

impl Primary {
    fn new(tree: Tree, settings: Settings) -> Self {
        let port = PortIndex(D1 as u32);
        let layout = settings.layout(&tree);
        let arena = &mut Arena::new(settings.frame_memory(&tree, port) + layout.memory(99)).unwrap();
        let origin = Address { line: LineNumber(0), round: Round(0) };
        let (mut writers, rings): (Vec<_>, _) = [(); 2]
            .map(|()| ring(arena, layout, 8, origin))
            .map(|(writer, reader)| (writer, RingInput::new(reader, None)))
            .into_iter()
            .unzip();
        let input = Input::all_of(&tree, port, &settings, rings, arena, None).into_vec().remove(0);
        let ring = settings.sockets.is_none().then(|| writers.remove(0));
        Self { input, tree, settings, ring, datagram: Slots::new(arena, layout, 1) }
    }

    fn on_a_socket() -> Self {
        let experiment = Experiment::on(&Plan::load("two-connections").unwrap(), 100);
        let settings = Settings { payload: PayloadSize::new(PAYLOAD as u32).unwrap(), ..experiment.settings() };
        Self::new(experiment.tree, settings)
    }

    /// Its rounds are a microsecond long, and its ring holds eight of them.
    fn on_a_ring() -> Self {
        let tree = tree_of("two-connections");
        let mut settings = settings(&tree, 8);
        settings.timing.period = crate::base::units::Period::new(Time::from_micros(1));
        Self::new(tree, settings)
    }

    fn frame(&self, round: u64) -> Vec<u8> {
        sum_of(&self.tree, self.tree.ends[D1].primary.input, round, &[], Marks::NONE)
    }

    fn offer_part(&mut self, round: u64, part: Part, frame: &[u8], now: &Now) -> Result<(), Refusal> {
        self.datagram.frame_mut(0).copy_from_slice(frame);
        let burst = self.datagram.burst(0, Address { line: LineNumber(0), round: Round(round) }, 1);
        self.input.offer(Arrival::Datagrams { run: &Run::Frames(burst), part }, now).result
    }

    fn offer(&mut self, round: u64, now: &Now) -> Result<(), Refusal> {
        self.offer_part(round, Part::FRAME, &self.frame(round), now)
    }

    /// Puts `frame` in the ring's next slot, and offers it at each of these ages in microseconds.
    fn send(&mut self, frame: &[u8], ages: &[u64]) {
        let writer = self.ring.as_mut().unwrap();
        let round = writer.next();
        writer.blank(1).frames().row(0).copy_from_slice(frame);
        writer.publish(1);
        self.input.ring().horizon();
        self.input.ring().close_before(round + 1);
        for &age in ages {
            let _ = self.input.offer(Arrival::InRing { rounds: round..round + 1, age: Time::from_micros(age) }, &RUN);
        }
    }

    fn window(&self) -> u64 {
        self.settings.window(&self.tree, PortIndex(D1 as u32)) as u64
    }
}

#[test]
fn a_frame_is_reordered_only_if_it_overtakes_an_earlier_one() {
    let mut primary = Primary::on_a_ring();
    // Each is quicker than the one before, but the second only draws level with the first.
    for (round, ages) in (0..).zip([&[5][..], &[4], &[], &[3]]) {
        primary.send(&primary.frame(round), ages);
    }
    assert_eq!(primary.input.counts().reordered, 0);
    primary.send(&primary.frame(4), &[1]);
    assert_eq!(primary.input.counts().reordered, 1);
}

#[test]
fn late_foreign_damaged_and_repeated_frames_in_a_ring_are_counted() {
    let mut primary = Primary::on_a_ring();
    let deadline = primary.tree.ends[D1].decodes.age.picos() / 1_000_000;
    primary.send(&primary.frame(0), &[deadline, deadline]);
    primary.send(&primary.frame(1), &[deadline + 1]);
    primary.send(&primary.frame(3), &[0]);
    primary.send(&sum_of(&primary.tree, primary.tree.ends[S1].primary.input, 3, &[], Marks::NONE), &[0]);
    primary.send(&damaged(&primary.frame(4), 9), &[0]);
    primary.input.release(Round(5));
    let expected = InputCounts { missing: 4, damaged: 1, late: 1, duplicates: 1, reordered: 0, strays: 2 };
    assert_eq!(primary.input.counts(), expected);
}

#[test]
fn a_datagram_is_refused_if_it_is_damaged_a_second_copy_or_a_correction_to_a_primary() {
    let mut primary = Primary::on_a_socket();
    let frame = primary.frame(0);
    assert_eq!(primary.offer_part(0, Part(1), &frame, &RUN), Err(Refusal::Malformed));
    for place in PLACES {
        assert_eq!(primary.offer_part(0, Part::FRAME, &damaged(&frame, place), &RUN), Err(Refusal::Damaged));
    }
    assert_eq!([primary.offer(0, &RUN), primary.offer(0, &RUN)], [Ok(()), Err(Refusal::Duplicate)]);
}

#[test]
fn a_round_is_early_once_it_is_unclaimed_or_past_the_window() {
    let mut primary = Primary::on_a_socket();
    assert_eq!([9, 10].map(|round| primary.offer(round, &RUN)), [Ok(()), Err(Refusal::Stray)]);
    let all_claimed = Now { claimed: RUN.end, ..RUN };
    let window = primary.window();
    assert_eq!([window - 1, window].map(|round| primary.offer(round, &all_claimed)), [Ok(()), Err(Refusal::Stray)]);
    assert_eq!(primary.input.counts(), InputCounts { strays: 2, ..InputCounts::default() });
}

#[test]
fn a_neighbour_may_run_on_for_a_window_after_the_last_round() {
    let mut primary = Primary::on_a_socket();
    let after = [0, primary.window() - 1, primary.window()].map(|rounds| primary.offer(RUN.end.0 + rounds, &RUN));
    assert_eq!(after, [Err(Refusal::AfterTheEnd), Err(Refusal::AfterTheEnd), Err(Refusal::Stray)]);
}

#[test]
fn rounds_that_never_came_or_came_out_of_turn_on_a_socket_are_counted() {
    let mut primary = Primary::on_a_socket();
    for round in [0, 2, 1, 3] {
        primary.offer(round, &RUN).unwrap();
    }
    assert_eq!([0, 4].map(|round| primary.input.held(Round(round), 9).1), [4, 9]);
    primary.input.watch(&Now { time: Time::from_secs(1), ..RUN });
    assert_eq!(primary.offer(9, &RUN), Err(Refusal::Stale));
    primary.input.release(Round(10));
    assert_eq!(primary.input.counts(), InputCounts { missing: 6, reordered: 1, late: 1, ..InputCounts::default() });
}
