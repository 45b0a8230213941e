//! The ports of `two-connections`, stepped by hand through one round.

use oxcard_kernels::fastest;

use super::*;
use crate::frame::{NARROW, header_len};
use crate::plan::{LineIndex, MutePolicy, Plan, PortIndex, Table, Timing, Tree};
use crate::units::{PayloadSize, Period, Round, Time};

type Frame<'a> = crate::frame::Frame<'a, NARROW>;
type Blank<'a> = crate::frame::Blank<'a, NARROW>;

const PAYLOAD: PayloadSize = PayloadSize::new(100).unwrap();
const FRAME_LEN: usize = header_len(NARROW) + PAYLOAD.bytes();
const ROUND: Round = Round(9);
const S1: usize = 0;
const D1: usize = 1;

/// A tree's ports, and one frame's worth of each line. An empty line is dark.
struct Bench {
    plan: Plan,
    tree: Tree,

    ends: Vec<End<NARROW>>,
    payloads: Vec<Vec<u8>>,
    lines: Table<LineIndex, Vec<u8>>,
}

impl Bench {
    /// Runs a round up to decoding, with the primaries into `deaf` ends dark.
    fn new(deaf: &[usize]) -> Self {
        let plan = Plan::load("two-connections").unwrap();
        let tree = Tree::all(&plan, Time::ZERO).remove(0);

        let timing = Timing {
            period: Period::new(Time::from_micros(1)),
            mute: MutePolicy::Relaxed,
            hold_off: None,
            wait_to_restore: None,
        };
        let ends = (0..4).map(|end| End::new(&tree, PortIndex(end), PAYLOAD, &timing, 1, fastest())).collect();
        let mut random = fastrand::Rng::with_seed(1);
        let payloads = (0..4).map(|_| (0..100).map(|_| random.u8(..)).collect()).collect();
        let lines = tree.lines.values().map(|_| Vec::new()).collect();
        let mut bench = Self { plan, tree, ends, payloads, lines };
        (0..4).for_each(|end| bench.lines[bench.tree.ends[end].primary.output] = bench.native(end, ROUND));
        deaf.iter().for_each(|&end| bench.lines[bench.tree.ends[end].primary.input].clear());
        (0..4).for_each(|end| bench.encode(end));
        bench.junctions();
        bench
    }

    fn native(&self, end: usize, round: Round) -> Vec<u8> {
        let mut bytes = vec![0; FRAME_LEN];
        let blank = Blank::new(&mut bytes);
        blank.payload.copy_from_slice(&self.payloads[end]);
        self.ends[end].send(round, blank, 100, fastest().crc(&self.payloads[end]));
        bytes
    }

    fn encode(&mut self, end: usize) {
        let (config, sent) = (&self.tree.ends[end], self.native(end, ROUND));
        let mut parity = vec![0; FRAME_LEN];
        let mut primary = Frame::parse(&self.lines[config.primary.input]);
        self.ends[end].encode(ROUND, Frame::view(&sent), &mut primary, Blank::new(&mut parity));
        self.lines[config.protection.unwrap().output] = parity;
    }

    fn junctions(&mut self) {
        for gathering in [true, false] {
            for config in &self.tree.junctions {
                let junction = Junction::new(&self.tree, config, PAYLOAD, fastest());
                let mut inputs: Vec<_> = config.arms.iter().map(|arm| Frame::parse(&self.lines[arm.input])).collect();
                let arms = if gathering { &config.arms[2..] } else { &config.arms[..2] };
                let mut outputs = vec![vec![0; FRAME_LEN]; arms.len()];
                match gathering {
                    true => junction.gather::<3>(ROUND, &mut inputs[..2], Blank::new(&mut outputs[0])),
                    false => {
                        junction.scatter::<3>(ROUND, &mut inputs, outputs.iter_mut().map(|bytes| Blank::new(bytes)))
                    }
                };
                arms.iter().zip(outputs).for_each(|(arm, bytes)| self.lines[arm.output] = bytes);
            }
        }
    }

    /// What `end` delivers and whether it recovered it, given its own symbol of `sent_round` to decode with.
    fn decode(&mut self, end: usize, sent_round: Round) -> (Option<(Vec<u8>, bool)>, Protection) {
        let (config, sent) = (&self.tree.ends[end], self.native(end, sent_round));
        let [mut primary, mut parity] =
            [config.primary, config.protection.unwrap()].map(|lines| Frame::parse(&self.lines[lines.input]));
        let (delivery, protection) = self.ends[end].decode(ROUND, Frame::view(&sent), &mut primary, &mut parity);
        (delivery.map(|delivery| (delivery.payload.to_vec(), delivery.recovered)), protection)
    }

    fn damage(&mut self, line: LineIndex) {
        *self.lines[line].last_mut().unwrap() ^= 1;
    }
}

#[test]
fn the_parity_on_a_b_is_the_xor_of_the_four_payloads() {
    let bench = Bench::new(&[]);
    let expected: Vec<u8> =
        (0..100).map(|byte| bench.payloads.iter().fold(0, |sum, payload| sum ^ payload[byte])).collect();
    let span = bench.plan.span_named("A-B").unwrap();
    let on_span = bench.tree.lines.iter().filter(|(_, line)| line.hops.iter().any(|hop| hop.span == span));
    let frames: Vec<_> = on_span.map(|(line, _)| Frame::parse(&bench.lines[line]).unwrap()).collect();
    assert_eq!(frames.len(), 2);
    for frame in frames {
        assert_eq!(frame.payload(), expected);
        assert_eq!(frame.marks().0, [0xff]);
        assert!(frame.is_intact(fastest()));
    }
}

#[test]
fn healthy_ends_deliver_from_the_primary_and_confirm_the_parity() {
    let mut bench = Bench::new(&[]);
    for end in 0..4 {
        assert_eq!(bench.decode(end, ROUND), (Some((bench.payloads[end ^ 1].clone(), false)), Protection::Sound));
    }
}

#[test]
fn a_primary_dark_one_way_or_both_is_decoded_and_poisons_the_other_connection() {
    for deaf in [&[D1][..], &[S1, D1]] {
        let mut bench = Bench::new(deaf);
        assert_eq!(bench.decode(D1, ROUND), (Some((bench.payloads[S1].clone(), true)), Protection::Sound));
        assert_eq!(bench.decode(2, ROUND), (Some((bench.payloads[3].clone(), false)), Protection::Poisoned));
    }
}

#[test]
fn a_decode_with_the_wrong_rounds_symbol_is_lost_though_its_crc_holds() {
    assert_eq!(Bench::new(&[D1]).decode(D1, ROUND + 1), (None, Protection::Broken));
}

#[test]
fn a_junction_drops_a_damaged_input_and_passes_no_damage_on() {
    let mut bench = Bench::new(&[]);
    bench.damage(bench.tree.ends[S1].protection.unwrap().output);
    bench.junctions();
    let to_d1 = &bench.lines[bench.tree.ends[D1].protection.unwrap().input];
    assert!(Frame::parse(to_d1).unwrap().is_intact(fastest()));
    assert_eq!(bench.decode(D1, ROUND).1, Protection::Broken);
}

#[test]
fn a_primary_damaged_while_it_waits_is_replaced_from_the_parity() {
    let mut bench = Bench::new(&[]);
    bench.damage(bench.tree.ends[D1].primary.input);
    assert_eq!(bench.decode(D1, ROUND), (Some((bench.payloads[S1].clone(), true)), Protection::Sound));
}
