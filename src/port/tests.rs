//! Ports stepped by hand. Unless a test names another plan, they are those of `two-connections`.

use oxcard_kernels::{Rows, RowsMut, fastest};

use super::coder::Coder;
use super::stepper::{Frame, ROUND};
use super::*;
use crate::base::units::{Period, Round, Time};
use crate::frame::{Batch, Blank, BlankBatch, Marks, Seat, Symbol, WIDE, header_len};
use crate::plan::{LineIndex, MutePolicy, Plan, PortIndex, Timing, Tree};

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

fn tree_of(plan: &str) -> Tree {
    Stepper::new(&Plan::load(plan).unwrap(), "c1", 100).unwrap().tree
}

/// An end that may mute, and that delivers early. Its rounds are so long that its lag is one.
fn end_of(tree: &Tree, end: usize) -> End<WIDE> {
    let period = Period::new(tree.latency());
    let timing = Timing { period, mute: MutePolicy::Always, hold_off: None, wait_to_restore: None, damps_flaps: true };
    let settings =
        EndSettings { timing, delivery: DeliveryMode::Immediate, first_round: ROUND, rounds: 10, kernel: fastest() };
    End::new(tree, PortIndex(end as u32), &settings)
}

fn blank() -> Vec<u8> {
    vec![0; header_len(WIDE) + 100]
}

/// The frame that `end` sends on its primary in `round`.
fn native(tree: &Tree, end: usize, round: Round) -> Vec<u8> {
    let (mut frame, mut copy) = (blank(), blank());
    Blank::<WIDE>::new(&mut frame).payload.copy_from_slice(&payload(end));
    let filled = Filled { length: 100, crc: fastest().crc(&payload(end)) };
    end_of(tree, end).send(round, &mut frame, filled, || Blank::new(&mut copy));
    frame
}

fn damaged(mut frame: Vec<u8>) -> Vec<u8> {
    *frame.last_mut().unwrap() ^= 1;
    frame
}

fn on_time(frame: &[u8]) -> Option<Arrived<'_, WIDE>> {
    Some(Arrived { frame: Frame::view(frame), age: Time::ZERO })
}

fn late(frame: &[u8]) -> Option<Arrived<'_, WIDE>> {
    Some(Arrived { frame: Frame::view(frame), age: Time::NEVER })
}

#[test]
fn an_end_accepts_only_its_peers_intact_symbol_of_the_round() {
    for plan in ["two-connections", "one-plus-one"] {
        let tree = tree_of(plan);
        let (own, peers) = (native(&tree, D1, ROUND), native(&tree, S1, ROUND));
        let is_refused = |primary: &[u8]| {
            let mut parity = blank();
            let mut end = end_of(&tree, D1);
            end.receive(ROUND, Frame::view(&own), on_time(primary), || Blank::new(&mut parity)).primary_damaged
        };
        assert!(!is_refused(&peers), "{plan}");
        assert!(is_refused(&damaged(peers)), "{plan}");
        assert!(is_refused(&native(&tree, S1, ROUND + 1)), "{plan}");
        assert!(is_refused(&own), "{plan}");
    }
}

#[test]
fn an_end_begins_to_mute_once_and_still_checks_its_primary() {
    let tree = tree_of("two-connections");
    let mut end = end_of(&tree, D1);
    let mut began = Vec::new();
    for round in ROUND.until(ROUND + 8) {
        let (own, primary) = (native(&tree, D1, round), damaged(native(&tree, S1, round)));
        let mut parity = blank();
        let received = end.receive(round, Frame::view(&own), on_time(&primary), || Blank::new(&mut parity));
        assert!(received.primary_damaged, "{round:?}");
        if received.began_muting {
            began.push(round);
        }
        // No parity comes, so the end misses its peer in every round.
        let _ = end.settle(round, Frame::view(&own), None, None, &mut [0; 100]);
    }
    assert_eq!((began, end.muted_rounds()), (vec![ROUND + 4], 4));
}

#[test]
fn only_a_symbol_that_has_been_verified_is_delivered_early() {
    let tree = tree_of("two-connections");
    let (own, peers) = (native(&tree, D1, ROUND), native(&tree, S1, ROUND));
    for (primary, is_verified) in [(on_time(&peers), true), (late(&peers), false)] {
        let mut end = end_of(&tree, D1);
        assert!(end.deliver_early(|_| primary).is_none());
        let mut parity = blank();
        let _ = end.receive(ROUND, Frame::view(&own), primary, || Blank::new(&mut parity));
        assert_eq!(end.deliver_early(|_| primary).is_some(), is_verified);
    }
}

#[test]
fn a_late_primary_that_is_damaged_is_reported() {
    let tree = tree_of("two-connections");
    let (own, primary) = (native(&tree, D1, ROUND), damaged(native(&tree, S1, ROUND)));
    let mut scratch = [0; 100];
    let found = end_of(&tree, D1).settle(ROUND, Frame::view(&own), late(&primary), None, &mut scratch);
    assert!(found.primary_damaged && matches!(found.handover, Handover::Lost));
}

#[test]
fn a_damaged_parity_breaks_the_protection_though_the_primary_is_whole() {
    // The parity holds D1's own symbol only if S1 has heard it.
    for deaf in [&[][..], &[S1]] {
        let round = coded(deaf);
        let tree = &round.tree;
        let (own, peers) = (native(tree, D1, ROUND), native(tree, S1, ROUND));
        let check = |parity: &[u8]| {
            let mut scratch = [0; 100];
            let parity = Some(Frame::view(parity));
            let found = end_of(tree, D1).settle(ROUND, Frame::view(&own), on_time(&peers), parity, &mut scratch);
            (found.protection, found.parity_damaged)
        };
        let parity = round.lines[tree.ends[D1].protection.unwrap().input].clone();
        assert_eq!(check(&parity), (Some(Protection::Sound), false));
        assert_eq!(check(&damaged(parity)), (Some(Protection::Broken), true));
    }
}

#[test]
fn a_parity_with_the_right_bytes_but_the_wrong_rounds_symbol_is_not_sound() {
    let mut round = coded(&[]);
    round.sent[D1] = round.frames_sent(PortIndex(1), ROUND + 1, &payload(D1));
    assert_eq!(settled(&round, D1), (Some((payload(S1), false)), Protection::Broken));
}

#[test]
fn a_junction_gathers_without_a_damaged_input_and_says_which_it_was() {
    let tree = tree_of("two-connections");
    let junction = Junction::<WIDE>::new(&tree, &tree.junctions[0], "100".parse().unwrap(), fastest());
    let (whole, broken) = (native(&tree, S1, ROUND), damaged(native(&tree, D1, ROUND)));
    for position in [1, 69] {
        let mut inputs = [None; 70];
        inputs[0] = Some(Frame::view(&whole));
        inputs[position] = Some(Frame::view(&broken));
        let mut output = blank();
        let left_out = junction.gather::<MOST_ARMS>(ROUND, &inputs, 0, Blank::new(&mut output));
        assert!(!left_out.is_empty());
        assert_eq!(Vec::from_iter((0..70).filter(|&input| left_out.contains(input))), [position]);
        assert_eq!(Frame::view(&output).payload(), payload(S1));
    }
}

#[test]
fn only_a_sum_with_the_peers_term_and_no_poison_can_be_decoded() {
    let tree = tree_of("two-connections");
    let coder = Coder::<WIDE>::new(PortIndex(0), &tree.ends[S1], tree.coding, fastest());
    let [own, peer, other] = [S1, D1, 2].map(|end| Seat::new(end).own_term);
    assert_eq!([peer, peer ^ own, own, peer ^ other].map(|marks| coder.can_decode(marks)), [true, true, false, false]);
}

fn batch_of(frame: &[u8]) -> Batch<'_, WIDE> {
    Batch::view(Rows::new(frame, 1, frame.len(), frame.len()))
}

fn room_in(frame: &mut [u8]) -> BlankBatch<'_, WIDE> {
    let len = frame.len();
    BlankBatch::new(RowsMut::new(frame, 1, len, len))
}

#[test]
fn the_short_way_codes_only_the_peers_intact_symbol_that_came_in_time() {
    let tree = tree_of("two-connections");
    let own = native(&tree, D1, ROUND);
    let due = tree.ends[D1].receives.age;
    let rounds_done = |primary: &[u8], age| {
        let mut parity = blank();
        let room = room_in(&mut parity);
        end_of(&tree, D1).receive_batch(ROUND, batch_of(&own), ArrivedBatch { frames: batch_of(primary), age }, room)
    };
    let peers = native(&tree, S1, ROUND);
    assert_eq!(rounds_done(&peers, due), 1);
    assert_eq!(rounds_done(&peers, Time::NEVER), 0);
    assert_eq!(rounds_done(&damaged(peers), due), 0);
    assert_eq!(rounds_done(&native(&tree, S1, ROUND + 1), due), 0);
}

/// `frame` with the same payload, and these added to its header's coded parts.
fn with_added(frame: &[u8], symbol: Symbol, marks: Marks<WIDE>) -> Vec<u8> {
    let old = Frame::view(frame);
    let mut new = frame.to_vec();
    Blank::new(&mut new).header.seal(old.address(), old.symbol() ^ symbol, old.marks() ^ marks);
    new
}

/// Whether D1 takes the short way through a round with this `parity`, and with its `primary` just in time.
fn settles_the_short_way(tree: &Tree, primary: &[u8], parity: &[u8]) -> bool {
    let own = native(tree, D1, ROUND);
    let arrived = ArrivedBatch { frames: batch_of(primary), age: tree.ends[D1].receives.age };
    let found = end_of(tree, D1).settle_batch(ROUND, batch_of(&own), arrived, batch_of(parity));
    assert_eq!(found.deliveries.map(Batch::count), (found.count > 0).then_some(found.count));
    found.count == 1
}

#[test]
fn the_short_way_settles_only_where_the_parity_agrees_in_its_marks_symbol_and_bytes() {
    let round = coded(&[]);
    let tree = &round.tree;
    let peers = native(tree, S1, ROUND);
    let parity = &round.lines[tree.ends[D1].protection.unwrap().input];
    assert!(settles_the_short_way(tree, &peers, parity));
    assert!(!settles_the_short_way(tree, &damaged(peers.clone()), parity));
    for wrong in [
        damaged(parity.to_vec()),
        with_added(parity, Symbol::default(), Seat::new(2).own_term),
        with_added(parity, Frame::view(&peers).symbol(), Marks::NONE),
    ] {
        assert!(!settles_the_short_way(tree, &peers, &wrong));
    }
}

#[test]
fn a_total_is_sound_only_if_it_is_empty_and_has_the_peers_parity_in_it() {
    let tree = Tree::all(&Plan::load("tests/fixtures/v2/g-one-plus-n.json").unwrap(), Time::ZERO).remove(0);
    let (own, peers) = (native(&tree, D1, ROUND), native(&tree, S1, ROUND));
    let peer_here = Seat::for_totals(D1).peer_here;
    let empty = with_added(&blank(), Symbol::default(), peer_here);
    // By the short way, and by the way for one round.
    let is_sound = |total: &[u8]| {
        let scratch = &mut [0; 100];
        let found =
            end_of(&tree, D1).settle(ROUND, Frame::view(&own), on_time(&peers), Some(Frame::view(total)), scratch);
        [settles_the_short_way(&tree, &peers, total), found.protection == Some(Protection::Sound)]
    };
    assert_eq!(is_sound(&empty), [true; 2]);
    assert!(!settles_the_short_way(&tree, &damaged(peers.clone()), &empty));
    for wrong in [
        blank(),
        damaged(empty.clone()),
        with_added(&empty, Symbol::default(), Seat::for_totals(2).own_term),
        with_added(&empty, Frame::view(&peers).symbol(), Marks::NONE),
    ] {
        assert_eq!(is_sound(&wrong), [false; 2]);
    }
}

#[test]
fn a_junction_takes_the_short_way_only_with_every_input_intact() {
    let tree = tree_of("two-connections");
    let junction = Junction::<WIDE>::new(&tree, &tree.junctions[0], "100".parse().unwrap(), fastest());
    let whole = native(&tree, S1, ROUND);
    let rounds_done = |last: &[u8]| {
        let inputs = [&whole, &whole, last].map(batch_of);
        let mut frames = [blank(), blank(), blank()];
        let [gathered, rest @ ..] = &mut frames;
        let by_gather = junction.gather_batch(ROUND, &inputs[1..], 0, room_in(gathered));
        [by_gather, junction.scatter_batch(ROUND, &inputs, &mut rest.each_mut().map(|frame| room_in(frame)))]
    };
    assert_eq!(rounds_done(&native(&tree, D1, ROUND)), [1, 1]);
    assert_eq!(rounds_done(&damaged(native(&tree, D1, ROUND))), [0, 0]);
}
