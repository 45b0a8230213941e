//! Sums of every shape, against XORs made a byte at a time.

use fastrand::Rng;

use super::*;
use crate::plan::SumOutput;

const ROUNDS: u64 = 12;

/// A tree whose first sum has so many lines each way. The lines are copies of one, since only their numbers matter.
fn tree_with_sum(inputs: usize, outputs: usize, is_junction: bool) -> Tree {
    let mut tree = tree_of("two-connections");
    let model = tree.lines[tree.sums[0].inputs[0]].clone();
    let mut add_line = || tree.lines.push(crate::plan::LineConfig { number: tree.lines.len() as u32, ..model.clone() });
    let inputs = (0..inputs).map(|_| add_line()).collect();
    let outputs =
        (0..outputs).map(|place| SumOutput { line: add_line(), omits: is_junction.then_some(place) }).collect();
    (tree.sums[0].inputs, tree.sums[0].outputs) = (inputs, outputs);
    tree
}

#[test]
fn each_output_is_the_xor_of_its_intact_inputs_in_whatever_order_they_come() {
    let natives = Vec::from_iter((0..4).map(|end| natives(&tree_of("two-connections"), end, ROUNDS)));
    let shapes =
        [(3, 3, true), (4, 4, true), (5, 5, true), (70, 70, true), (1, 3, false), (3, 1, false), (5, 4, false)];
    for (seed, (inputs, outputs, is_junction)) in (0..140).zip(shapes.into_iter().cycle()) {
        let mut rng = Rng::with_seed(seed);
        let tree = tree_with_sum(inputs, outputs, is_junction);
        let config = &tree.sums[0];
        let mut rig = Rig::new(&tree, PortIndex(4), &settings(&tree, ROUNDS));

        // In half the cases the last input cancels the others, as on a healthy tree.
        let frame = |input: usize, round: usize| {
            let sent_by = |input: usize| &natives[input % 4][round][..];
            let terms = if seed % 2 == 0 && input + 1 == inputs { 0..input } else { input..input + 1 };
            sum_of(&tree, config.inputs[input], round as u64, &Vec::from_iter(terms.map(sent_by)), Marks::NONE)
        };
        let mut intact: Vec<Vec<_>> =
            (0..inputs).map(|input| (0..ROUNDS as usize).map(|round| frame(input, round)).collect()).collect();
        let mut fed = intact.clone();
        let mut damage = vec![0; inputs];
        for round in 0..ROUNDS as usize {
            let input = rng.usize(..inputs);
            match rng.u8(..6) {
                0 => fed[input][round].clear(),
                1 => {
                    fed[input][round] = damaged(&intact[input][round], PLACES[rng.usize(..PLACES.len())]);
                    damage[input] += 1;
                }
                _ => continue,
            }
            intact[input][round].clear();
        }

        let mut order = Vec::from_iter(0..inputs);
        rng.shuffle(&mut order);
        for input in order {
            rig.feed(input, &fed[input], Time::ZERO);
            if rng.bool() {
                rig.poll();
            }
        }
        rig.poll();
        for (place, output) in config.outputs.iter().enumerate() {
            for round in 0..ROUNDS as usize {
                let terms = intact.iter().enumerate().filter(|&(input, _)| Some(input) != output.omits);
                let terms: Vec<_> = terms.map(|(_, frames)| &frames[round][..]).filter(|it| !it.is_empty()).collect();
                assert_eq!(
                    rig.take(place),
                    sum_of(&tree, output.line, round as u64, &terms, Marks::NONE),
                    "seed {seed}"
                );
            }
        }
        assert_eq!(Vec::from_iter(rig.port.input_counts().iter().map(|counts| counts.damaged)), damage, "seed {seed}");
    }
}

#[test]
fn an_output_does_not_wait_for_the_input_that_it_omits() {
    let tree = tree_with_sum(3, 3, true);
    let mut rig = Rig::new(&tree, PortIndex(4), &settings(&tree, 1));
    for input in [0, 2] {
        rig.feed(input, &[[]], Time::ZERO);
    }
    rig.poll();
    assert_eq!([0, 1, 2].map(|output| rig.take(output).is_empty()), [true, false, true]);
}
