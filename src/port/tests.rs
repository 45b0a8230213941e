//! The ports of `two-connections`, stepped by hand through one round.

use oxcard_kernels::fastest;

use super::stepper::{Frame, ROUND};
use super::*;
use crate::plan::{LineIndex, Plan, PortIndex};

const ENDS: [&str; 4] = ["c1@S1", "c1@D1", "c2@S2", "c2@D2"];
const S1: usize = 0;
const D1: usize = 1;

fn payload(end: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(end as u64);
    (0..100).map(|_| random.u8(..)).collect()
}

/// Runs a round up to decoding, with the primaries into `deaf` ends dark.
fn coded(deaf: &[usize]) -> Stepper {
    let mut round = Stepper::new(&Plan::load("two-connections").unwrap(), "c1", 100).unwrap();
    for (end, name) in ENDS.iter().enumerate() {
        round.send(name, &payload(end)).unwrap();
    }
    for &end in deaf {
        round.cut_primary_to(ENDS[end]).unwrap();
    }
    for end in ENDS {
        round.step(end).unwrap();
    }
    cross_junctions(&mut round);
    round
}

fn cross_junctions(round: &mut Stepper) {
    ["g1@A", "g1@B", "g1@A"].iter().for_each(|junction| round.step(junction).unwrap());
}

fn damage(round: &mut Stepper, line: LineIndex) {
    *round.lines[line].last_mut().unwrap() ^= 1;
}

/// What `end` delivers, whether it recovered that, and what it makes of the protection.
fn settled(round: &Stepper, end: usize) -> (Option<(Vec<u8>, bool)>, Protection) {
    let (delivered, protection) = round.settle(PortIndex(end as u32)).unwrap();
    (delivered.map(|delivered| (delivered.payload, delivered.recovered)), protection.unwrap())
}

#[test]
fn the_parity_on_a_b_is_the_xor_of_the_four_payloads() {
    let round = coded(&[]);
    let expected: Vec<u8> = (0..100).map(|byte| (0..4).fold(0, |sum, end| sum ^ payload(end)[byte])).collect();
    assert_eq!([round.parity("g1@A", "g1@B"), round.parity("g1@B", "g1@A")], [Some(&expected[..]); 2]);
    let frame = Frame::parse(&round.lines[round.tree.junctions[0].arms[2].output]).unwrap();
    assert_eq!(frame.marks().0[0], 0xff);
    assert!(frame.is_intact(fastest()));
}

#[test]
fn healthy_ends_deliver_from_the_primary_and_confirm_the_parity() {
    let round = coded(&[]);
    (0..4).for_each(|end| assert_eq!(settled(&round, end), (Some((payload(end ^ 1), false)), Protection::Sound)));
}

#[test]
fn a_primary_dark_one_way_or_both_is_decoded_and_poisons_the_other_connection() {
    for deaf in [&[D1][..], &[S1, D1]] {
        let round = coded(deaf);
        assert_eq!(settled(&round, D1), (Some((payload(S1), true)), Protection::Sound));
        assert_eq!(settled(&round, 2), (Some((payload(3), false)), Protection::Poisoned));
    }
}

#[test]
fn a_decode_with_the_wrong_rounds_symbol_is_lost_though_its_crc_holds() {
    let mut round = coded(&[D1]);
    round.sent[D1] = round.frames_sent(PortIndex(1), ROUND + 1, &payload(D1));
    assert_eq!(settled(&round, D1), (None, Protection::Broken));
}

#[test]
fn a_junction_drops_a_damaged_input_and_passes_no_damage_on() {
    let mut round = coded(&[]);
    let [from_s1, to_d1] = [S1, D1].map(|end| round.tree.ends[end].protection.unwrap());
    damage(&mut round, from_s1.output);
    cross_junctions(&mut round);
    assert!(Frame::parse(&round.lines[to_d1.input]).unwrap().is_intact(fastest()));
    assert_eq!(settled(&round, D1).1, Protection::Broken);
}

#[test]
fn a_primary_damaged_while_it_waits_is_replaced_from_the_parity() {
    let mut round = coded(&[]);
    let line = round.tree.ends[D1].primary.input;
    damage(&mut round, line);
    assert_eq!(settled(&round, D1), (Some((payload(S1), true)), Protection::Sound));
}

#[test]
fn a_wrong_name_or_order_is_an_error() {
    let mut round = Stepper::new(&Plan::load("two-connections").unwrap(), "c1", 64).unwrap();
    let errors = [round.step("c1@S1"), round.step("g1@Z"), round.send("g1@A", b""), round.send("c1@S1", &[0; 65])];
    let phrases = ["has not sent", "no port", "is a junction", "do not fit"];
    errors
        .into_iter()
        .zip(phrases)
        .for_each(|(error, phrase)| assert!(error.unwrap_err().to_string().contains(phrase)));
}
