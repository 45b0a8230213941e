//! The faults that exercise a port, for a user who gives none.

use std::ops::Range;

use crate::base::units::Round;
use crate::fault::{Effect, Fault};
use crate::plan::{LineConfig, Plan, PortIndex, Tree};
use crate::scenario::Traffic;

/// The rounds of a stretch in which all is well, in which an input is missing, and in which it is damaged.
const CALM: u64 = 4;
const MISSING: u64 = 3;
const DAMAGED: u64 = 48;

/// Each input of `port` that crosses a span is missing and then damaged, in turn. Last, all are missing at once. Returns
/// those faults and the number of rounds that they take. Frames are `frame_len` bytes long.
pub fn faults(plan: &Plan, tree: &Tree, port: PortIndex, traffic: Traffic, frame_len: usize) -> (Vec<Fault>, u64) {
    let strike = |line: &LineConfig, effect, rounds: Range<Round>| {
        let (hop, reached) = plan.crossings(&line.hops, line.earliest).last().expect("it crosses a span");
        let [start, end] = [rounds.start, rounds.end].map(|round| traffic.timing.period.start_of(round) + reached);
        Fault { effect, span: hop.span, towards: Some(hop.towards), start, end }
    };
    let mut next = traffic.first_round + CALM;
    let mut take = |rounds: u64| {
        let taken = next..next + rounds;
        next = taken.end + CALM;
        taken
    };
    // With one error a frame, many frames have just one, in the header or in the payload.
    let errors = Effect::BitErrors { ber: 1.0 / (8 * frame_len) as f64 };

    let lines = Vec::from_iter(
        tree.inputs(port).into_iter().map(|line| &tree.lines[line]).filter(|line| !line.hops.is_empty()),
    );
    let mut faults = Vec::new();
    for line in &lines {
        faults.extend([strike(line, Effect::Cut, take(MISSING)), strike(line, errors, take(DAMAGED))]);
    }
    let together = take(MISSING);
    faults.extend(lines.iter().map(|line| strike(line, Effect::Cut, together.clone())));
    (faults, next.since(traffic.first_round))
}
