//! The round that `docs/scheme.md` works through by hand is the one that the ports compute.

use oxcard::{Plan, Stepper};

/// What D1 is sent, line by line as the page's table has it, and what it delivers.
fn round_with_cuts_to(cut_ends: &[&str]) -> ([u8; 5], Option<u8>) {
    let mut round = Stepper::new(&Plan::load("two-connections").unwrap(), "c1", 64).unwrap();
    let symbols = [("c1@S1", 0x5a), ("c1@D1", 0x0f), ("c2@S2", 0x33), ("c2@D2", 0xc6)];
    for (end, byte) in symbols {
        round.send(end, &[byte]).unwrap();
    }
    for end in cut_ends {
        round.cut_primary_to(end).unwrap();
    }
    for port in symbols.map(|(end, _)| end).into_iter().chain(["g1@A", "g1@B", "g1@A"]) {
        round.step(port).unwrap();
    }
    let lines = [["c1@S1", "g1@A"], ["c2@S2", "g1@A"], ["g1@A", "g1@B"], ["c2@D2", "g1@B"], ["g1@B", "c1@D1"]];
    let delivered = round.decode("c1@D1").unwrap().map(|delivered| delivered.payload[0]);
    (lines.map(|[from, to]| round.parity(from, to).unwrap()[0]), delivered)
}

#[test]
fn the_worked_round_has_the_bytes_that_the_page_shows() {
    assert_eq!(round_with_cuts_to(&[]), ([0x55, 0xf5, 0xa0, 0xf5, 0x55], Some(0x5a)));
    assert_eq!(round_with_cuts_to(&["c1@S1", "c1@D1"]), ([0x5a, 0xf5, 0xaf, 0xf5, 0x5a], Some(0x5a)));
    let (lines, delivered) = round_with_cuts_to(&["c1@S1", "c1@D1", "c2@S2", "c2@D2"]);
    assert_eq!((lines[4], delivered), (0xaf, None));
}
