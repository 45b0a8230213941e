//! The end D1, fed by hand with bursts of five rounds. What is amiss is in the middle one.

use super::*;
use crate::frame::EndMarks;
use crate::plan::MutePolicy;
use crate::port::{Delivered, DeliveryMode};

const ROUNDS: u64 = 5;
const ODD: usize = 2;
const LATE: Time = Time::from_micros(100);
const TOTALS: &str = "tests/fixtures/v2/g-one-plus-n.json";

/// The frames that D1 is to be fed.
#[derive(Clone)]
struct Case {
    tree: Tree,
    own: Vec<Vec<u8>>,
    primary: Vec<Vec<u8>>,
    parity: Vec<Vec<u8>>,
}

/// What D1 made of them. Each round is `.` if delivered from the primary, `r` if recovered and `x` if lost.
#[derive(Debug, PartialEq)]
struct Seen {
    rounds: String,
    alarms: Vec<u64>,
    /// On the primary, and on the protection.
    damaged: [u64; 2],
}

fn seen(rounds: &str, alarms: &[u64], damaged: [u64; 2]) -> Seen {
    Seen { rounds: rounds.to_owned(), alarms: alarms.to_vec(), damaged }
}

impl Case {
    fn healthy(plan: &str) -> Self {
        let tree = tree_of(plan);
        let [primary, own] = [S1, D1].map(|end| natives(&tree, end, ROUNDS));
        let mut case = Self { tree, own, primary, parity: Vec::new() };
        let (gets_total, is_copy) = (case.tree.ends[D1].gets == crate::plan::Gets::Total, case.tree.sums.is_empty());
        let parity = |round: usize| match (gets_total, is_copy) {
            (true, _) => case.parity_of(round, &[]),
            (_, true) => case.parity_of(round, &[&case.primary[round]]),
            _ => case.parity_of(round, &[&case.primary[round], &case.own[round]]),
        };
        case.parity = (0..ROUNDS as usize).map(parity).collect();
        case
    }

    /// A parity for `round` in which the peer says that it is here.
    fn parity_of(&self, round: usize, terms: &[&[u8]]) -> Vec<u8> {
        let end = &self.tree.ends[D1];
        let marks = if end.gets == crate::plan::Gets::Total { EndMarks::for_totals(D1) } else { EndMarks::new(D1) };
        sum_of(&self.tree, end.protection.unwrap().input, round as u64, terms, marks.peer_here ^ marks.hears)
    }

    fn run(&self) -> Seen {
        self.run_with(Time::ZERO, |_| {})
    }

    /// The primary comes at this `age`, and D1 is polled before `meanwhile` happens and the parity comes.
    fn run_with(&self, age: Time, meanwhile: impl FnOnce(&mut Rig)) -> Seen {
        let mut rig = sending(&self.tree, D1, &settings(&self.tree, ROUNDS));
        rig.feed(0, &self.primary, age);
        rig.poll();
        meanwhile(&mut rig);
        rig.feed(1, &self.parity, Time::ZERO);
        rig.poll();
        let letter = |(delivery, round): (&Option<Delivered>, u64)| match delivery {
            Some(delivered) => {
                assert_eq!(delivered.payload, payload(S1, round));
                if delivered.recovered { 'r' } else { '.' }
            }
            None => 'x',
        };
        let counts = rig.port.input_counts();
        Seen {
            rounds: rig.client().deliveries.iter().zip(0..).map(letter).collect(),
            alarms: rig.client().unprotected.iter().map(|round| round.0).collect(),
            damaged: [0, 1].map(|input| counts[input].damaged),
        }
    }

    /// The primary's odd frame, with its header made to say that it is of that round and line.
    fn with_primary(mut self, frame: &[u8]) -> Self {
        self.primary[ODD] = sum_of(&self.tree, self.tree.ends[D1].primary.input, ODD as u64, &[frame], Marks::NONE);
        self
    }
}

#[test]
fn an_end_accepts_only_its_peers_intact_symbol_of_the_round() {
    for plan in ["two-connections", "one-plus-one"] {
        let healthy = Case::healthy(plan);
        assert_eq!(healthy.run(), seen(".....", &[], [0, 0]), "{plan}");
        let mut wrong =
            Vec::from_iter([&healthy.primary[3], &healthy.own[ODD]].map(|it| healthy.clone().with_primary(it)));
        for place in PLACES {
            wrong.push(healthy.clone());
            wrong.last_mut().unwrap().primary[ODD] = damaged(&healthy.primary[ODD], place);
        }
        for (number, case) in wrong.iter().enumerate() {
            assert_eq!(case.run(), seen("..r..", &[], [1, 0]), "{plan}, case {number}");
        }
    }
}

#[test]
fn the_parity_leaves_out_a_primary_that_is_damaged_or_late() {
    let mut case = Case::healthy("two-connections");
    case.primary[ODD] = damaged(&case.primary[ODD], 60);
    let marks = EndMarks::new(D1);
    for (age, coded) in [(case.tree.ends[D1].receives.age, "++-++"), (LATE, "-----")] {
        let seen = case.run_with(age, |rig| {
            for (round, coded) in coded.chars().enumerate() {
                let terms = [&case.own[round][..], &case.primary[round]];
                let terms = &terms[..if coded == '+' { 2 } else { 1 }];
                let line = case.tree.ends[D1].protection.unwrap().output;
                assert_eq!(rig.take(1), sum_of(&case.tree, line, round as u64, terms, marks.here ^ marks.hears));
            }
        });
        assert_eq!(seen, self::seen("..r..", &[], [1, 0]));
    }
}

#[test]
fn a_bit_flipped_in_a_held_primary_is_caught_whatever_the_parity_holds() {
    let poison = &natives(&tree_of("two-connections"), S2, ROUNDS)[ODD];
    for place in PLACES {
        let flipped =
            |case: &Case| case.run_with(Time::ZERO, |rig| rig.port.ring(0).damage(Round(ODD as u64))[place] ^= 1);
        let mut case = Case::healthy("two-connections");
        assert_eq!(flipped(&case), seen("..r..", &[], [1, 0]), "byte {place}");
        case.parity[ODD] = case.parity_of(ODD, &[&case.primary[ODD], poison]);
        assert_eq!(flipped(&case), seen("..x..", &[], [1, 0]), "byte {place}");
        case.parity[ODD].clear();
        assert_eq!(flipped(&case), seen("..x..", &[2], [1, 0]), "byte {place}");
        assert_eq!(flipped(&Case::healthy(TOTALS)), seen("..x..", &[2], [1, 0]), "byte {place}");
    }
}

#[test]
fn a_damaged_parity_breaks_the_protection_and_is_never_decoded() {
    for (plan, place) in
        ["two-connections", "one-plus-one", TOTALS].into_iter().flat_map(|plan| PLACES.map(|it| (plan, it)))
    {
        let mut case = Case::healthy(plan);
        case.parity[ODD] = damaged(&case.parity[ODD], place);
        assert_eq!(case.run(), seen(".....", &[2], [0, 1]), "{plan}, byte {place}");

        // With the primary dark, the parity holds D1's own symbol only if S1 has heard it.
        for holds_own in [false, true] {
            let mut cut = case.clone();
            for round in 0..ROUNDS as usize {
                let terms = [&case.primary[round][..], &case.own[round]];
                cut.parity[round] = case.parity_of(round, &terms[..1 + usize::from(holds_own)]);
                cut.primary[round].clear();
            }
            cut.parity[ODD] = damaged(&cut.parity[ODD], place);
            assert_eq!(cut.run(), seen("rrxrr", &[2], [0, 1]), "{plan}, byte {place}");
        }
    }
}

#[test]
fn a_parity_with_the_wrong_rounds_symbol_is_not_sound_though_its_crc_holds() {
    let mut case = Case::healthy("two-connections");
    case.parity[ODD] = case.parity_of(ODD, &[&case.primary[ODD], &case.own[3]]);
    assert_eq!(case.run(), seen(".....", &[2], [0, 0]));
    case.primary[ODD].clear();
    assert_eq!(case.run(), seen("..x..", &[2], [0, 0]));
}

#[test]
fn only_a_sum_with_the_peers_term_and_no_poison_is_decoded() {
    let healthy = Case::healthy("two-connections");
    let (own, peer, other) =
        (&healthy.own[ODD][..], &healthy.primary[ODD][..], &natives(&healthy.tree, S2, ROUNDS)[ODD][..]);
    for (terms, expected) in [
        (&[peer][..], seen("..r..", &[], [0, 0])),
        (&[peer, own], seen("..r..", &[], [0, 0])),
        (&[own], seen("..x..", &[2], [0, 0])),
        (&[], seen("..x..", &[2], [0, 0])),
        (&[peer, other], seen("..x..", &[], [0, 0])),
    ] {
        let mut case = healthy.clone();
        case.parity[ODD] = case.parity_of(ODD, terms);
        case.primary[ODD].clear();
        assert_eq!(case.run(), expected, "{} terms", terms.len());
    }
}

#[test]
fn a_total_is_sound_only_if_it_holds_just_what_its_marks_say_and_the_peer_is_here() {
    let healthy = Case::healthy(TOTALS);
    assert_eq!(healthy.run(), seen(".....", &[], [0, 0]));
    let line = healthy.tree.ends[D1].protection.unwrap().input;
    let marks = EndMarks::for_totals(D1);
    let unmarked = sum_of(&healthy.tree, line, ODD as u64, &[&healthy.primary[ODD]], marks.peer_term ^ marks.peer_here);
    for total in [sum_of(&healthy.tree, line, ODD as u64, &[], Marks::NONE), unmarked] {
        let mut case = healthy.clone();
        case.parity[ODD] = total;
        assert_eq!(case.run(), seen(".....", &[2], [0, 0]));
    }
}

#[test]
fn an_end_mutes_after_the_hold_off_and_still_checks_its_primary() {
    let tree = tree_of("two-connections");
    let mut settings = settings(&tree, 8);
    settings.timing.mute = MutePolicy::Always;
    let mut rig = sending(&tree, D1, &settings);
    rig.feed(0, &Vec::from_iter(natives(&tree, S1, 8).iter().map(|frame| damaged(frame, 60))), Time::ZERO);
    // No parity comes, so the end misses its peer in every round.
    rig.feed(1, &[[]; 8], Time::ZERO);
    rig.poll();
    assert_eq!(rig.client().muted, [4, 5, 6, 7].map(Round));
    assert_eq!(rig.port.input_counts()[0].damaged, 8);
}

#[test]
fn only_a_symbol_that_has_been_verified_is_delivered_early() {
    let tree = tree_of("two-connections");
    let mut primary = natives(&tree, S1, ROUNDS);
    primary[ODD] = damaged(&primary[ODD], 60);
    for (age, delivered) in [(Time::ZERO, ODD), (LATE, 0)] {
        let mut rig = sending(&tree, D1, &Settings { delivery: DeliveryMode::Immediate, ..settings(&tree, ROUNDS) });
        rig.feed(0, &primary, age);
        rig.poll();
        assert_eq!(rig.client().deliveries.len(), delivered);
    }
}
