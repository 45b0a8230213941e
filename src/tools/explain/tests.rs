use super::trail::{self, Entity};
use crate::base::units::Time;
use crate::plan::{Coding, Plan, Tree};
use crate::port::Stepper;

#[test]
fn the_trails_and_the_running_junctions_give_the_same_equations() {
    let mut branch_points = 0;
    for name in ["two-connections", "tree", "diversity-coding", "one-plus-n", "cost239", "nsfnet"] {
        let plan = Plan::load(name).unwrap();
        for tree in Tree::all(&plan, Time::ZERO).iter().filter(|tree| tree.coding != Coding::Copies) {
            let ids: Vec<_> = tree.ends.iter().map(|end| end.sends.connection).collect();
            let mut round = Stepper::new(&plan, &plan.connections[ids[0]].name, 128).unwrap();
            let ports: Vec<_> = round.ports().map(str::to_owned).collect();
            // Each end sends one byte of its own, so a payload spells out the terms of its sum.
            for (end, name) in ports[..ids.len()].iter().enumerate() {
                round.send(name, &Vec::from_iter((0..128).map(|byte| u8::from(byte == end)))).unwrap();
            }
            // Each pass takes the parities at least one junction further.
            for _ in 0..=tree.sums.len() {
                for port in &ports {
                    round.step(port).unwrap();
                }
            }

            let trails = trail::trails(tree);
            let sums = trail::sums(tree, &trails);
            for (index, line) in tree.lines.iter().filter(|(_, line)| !line.is_primary) {
                let expected: Vec<_> = ids.iter().map(|id| u8::from(sums[index].contains(id))).collect();
                let [from, to] = [line.from, line.to].map(|port| &ports[port.0 as usize]);
                assert_eq!(round.parity(from, to).unwrap()[..ids.len()], expected, "{name}: {from} to {to}");
            }
            let entities = || trails.iter().flat_map(|trail| &trail.stops).flat_map(|stop| &stop.entities);
            assert_eq!(entities().filter(|entity| matches!(entity, Entity::End { .. })).count(), ids.len());
            branch_points += entities().filter(|entity| matches!(entity, Entity::BranchPoint { .. })).count();
        }
    }
    assert!(branch_points > 5);
}
