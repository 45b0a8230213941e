//! One round through a whole tree, stepped by hand.

use super::*;
use crate::port::Stepper;

const ENDS: [&str; 4] = ["c1@S1", "c1@D1", "c2@S2", "c2@D2"];

/// Runs a round up to decoding, with the primaries into `deaf` ends dark.
fn coded(deaf: &[usize]) -> Stepper {
    let mut round = Stepper::new(&Plan::load("two-connections").unwrap(), "c1", PAYLOAD).unwrap();
    for (end, name) in ENDS.iter().enumerate() {
        round.send(name, &payload(end, 0)).unwrap();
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

/// What `end` delivers, whether it recovered that, and whether it raises the alarm.
fn settled(round: &Stepper, end: usize) -> (Vec<u8>, bool, bool) {
    let mut rig = round.run(PortIndex(end as u32)).unwrap();
    let delivered = rig.client().deliveries.pop().unwrap().unwrap();
    (delivered.payload, delivered.recovered, !rig.client().unprotected.is_empty())
}

#[test]
fn the_parity_on_a_b_is_the_xor_of_the_four_payloads() {
    let round = coded(&[]);
    let expected: Vec<u8> = (0..PAYLOAD).map(|byte| (0..4).fold(0, |sum, end| sum ^ payload(end, 0)[byte])).collect();
    assert_eq!([round.parity("g1@A", "g1@B"), round.parity("g1@B", "g1@A")], [Some(&expected[..]); 2]);
    let frame = Frame::parse(&round.now.lines[round.tree.sums[0].outputs[2].line]).unwrap();
    assert_eq!((frame.marks().0[0], frame.symbol().crc()), (0xff, oxcard_kernels::scalar().crc(&expected)));
}

#[test]
fn healthy_ends_deliver_from_the_primary_and_confirm_the_parity() {
    let round = coded(&[]);
    (0..4).for_each(|end| assert_eq!(settled(&round, end), (payload(end ^ 1, 0), false, false)));
}

#[test]
fn a_primary_dark_one_way_or_both_is_decoded_and_its_poison_raises_no_alarm_at_the_other_connection() {
    for deaf in [&[D1][..], &[S1, D1]] {
        let round = coded(deaf);
        assert_eq!(settled(&round, D1), (payload(S1, 0), true, false));
        assert_eq!(settled(&round, S2), (payload(3, 0), false, false));
    }
}

#[test]
fn a_junction_drops_a_damaged_input_and_passes_no_damage_on() {
    let mut round = coded(&[]);
    let [from_s1, to_d1] = [S1, D1].map(|end| round.tree.ends[end].protection.unwrap());
    *round.now.lines[from_s1.output].last_mut().unwrap() ^= 1;
    cross_junctions(&mut round);
    let parity = Frame::parse(&round.now.lines[to_d1.input]).unwrap();
    assert_eq!(oxcard_kernels::scalar().crc(parity.payload()), parity.symbol().crc());
    assert_eq!(settled(&round, D1), (payload(S1, 0), false, true));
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
