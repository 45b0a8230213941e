//! Damage in an episode that no injected fault explains, even where protection repaired it.
//!
//! An injected bit error strikes a copy of a frame. So a frame that a port finds damaged in the ring itself was either
//! written wrong or has changed since. Its marks say whose symbols it holds, from which its right bytes follow.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::sighting::WrongByte;
use crate::base::units::Round;
use crate::client::{Noise, Pattern};
use crate::fault::Effect;
use crate::frame::{self, DamagedFrame, EndMarks, Frame, NARROW, WIDE};
use crate::plan::{FlowId, Plan, Tree};
use crate::report::{FailureReport, Report, Verdict};
use crate::runtime::{FailureKind, InlineOutcome, WorkerId};
use crate::scenario::Setup;

/// A wrong byte, and the workers that handled it.
#[derive(Clone, Copy)]
pub struct Damage {
    pub wrong: WrongByte,
    pub part: Part,
    pub writer: WorkerId,
    pub reader: WorkerId,
}

/// What a wrong byte's offset counts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Part {
    Header,
    Payload,
    /// The destination of one call to a user's library.
    LibraryResult,
}

/// The report of an episode, which fails for any such damage, and the first wrong byte if that is known.
pub fn judge(plan: &Plan, setup: &Setup, ran: &InlineOutcome) -> (Report, Option<Damage>) {
    let mut report = Report::new(plan, setup, &ran.outcome);
    let mut damage = None;
    // An end whose own frame is damaged rejects its peer's as well, so one with a wrong byte comes first.
    let examined = ran.damaged.iter().filter_map(|frame| examine(plan, setup, ran, frame));
    if let Some((failure, in_frame)) = examined.min_by_key(|(_, in_frame)| in_frame.is_none()) {
        report.verdict = Verdict::Fail;
        report.failures.insert(0, failure);
        damage = in_frame;
    }
    // A library's wrong result is the cause of any damage that follows it.
    let by_library = ran.kernel_fault.as_ref().and_then(|&(worker, ref fault)| {
        Some(Damage { wrong: fault.wrong?, part: Part::LibraryResult, writer: worker, reader: worker })
    });
    (report, by_library.or(damage))
}

/// `None` if injected faults can explain the `frame`.
fn examine(
    plan: &Plan,
    setup: &Setup,
    ran: &InlineOutcome,
    frame: &DamagedFrame,
) -> Option<(FailureReport, Option<Damage>)> {
    let (tree, ports, line) =
        setup.trees.iter().zip(&ran.outcome.trees).find_map(|(tree, ports)| {
            Some((tree, ports, tree.lines.values().find(|line| line.number == frame.line.0)?))
        })?;
    if bit_errors_overlap(setup, tree, frame.round) {
        return None;
    }
    let Contents { flows, wrong } = if frame::is_narrow(tree.connections()) {
        contents::<NARROW>(setup, tree, frame)
    } else {
        contents::<WIDE>(setup, tree, frame)
    };
    let [writer, reader] = [line.from, line.to].map(|port| ports[port].worker);
    let [connection, from, to] = plan.flow_names(flows.first().copied().unwrap_or(tree.ends[0].sends));
    let failure = FailureReport {
        kind: FailureKind::UnexplainedDamage,
        connection,
        from,
        to,
        round: frame.round.0,
        worker: reader.0,
        core: Some(setup.cores[reader.0].0),
        kernel: setup.kernel.name().to_owned(),
    };
    Some((failure, wrong.map(|(part, wrong)| Damage { wrong, part, writer, reader })))
}

/// Whether two faults could flip bits in `round`. A junction checks only the sum of its inputs, so the same flip in two
/// of them passes into its outputs.
fn bit_errors_overlap(setup: &Setup, tree: &Tree, round: Round) -> bool {
    let start = setup.timing.period.start_of(round);
    let end = start + tree.latency();
    let faults = setup.faults.all().iter().filter(|fault| matches!(fault.effect, Effect::BitErrors { .. }));
    faults.filter(|fault| fault.start <= end && start < fault.end).count() > 1
}

/// What can be told of a damaged frame.
#[derive(Default)]
struct Contents {
    /// Those whose symbols it holds.
    flows: Vec<FlowId>,
    wrong: Option<(Part, WrongByte)>,
}

fn contents<const W: usize>(setup: &Setup, tree: &Tree, damaged: &DamagedFrame) -> Contents {
    let Some(mut expected) = with_header_mended::<W>(&damaged.sighting.bytes) else { return Contents::default() };
    let marks = Frame::<W>::view(&expected).marks();
    let ends = tree.ends.iter().enumerate().filter(|&(end, _)| marks.has(EndMarks::new(end).own_term));
    let (flows, numbers): (Vec<_>, Vec<_>) = ends.map(|(_, end)| (end.sends, end.flow_numbers[0])).unzip();

    let header_len = frame::header_len(W);
    let payload = &mut expected[header_len..];
    payload.fill(0);
    let noise = Noise::new(setup.seed, setup.payload);
    let scalar = oxcard_kernels::scalar();
    let mut symbol = vec![0; payload.len()];
    for number in numbers {
        Pattern::new(&noise, number, scalar).fill(damaged.round, &mut symbol);
        scalar.xor_in_place(payload, &[&symbol]);
    }
    let wrong = damaged.sighting.first_wrong(&expected).map(|wrong| match wrong.offset.checked_sub(header_len) {
        Some(offset) => (Part::Payload, WrongByte { offset, ..wrong }),
        None => (Part::Header, wrong),
    });
    Contents { flows, wrong }
}

/// A copy of `frame` with an intact header, if that takes no more than one bit.
fn with_header_mended<const W: usize>(frame: &[u8]) -> Option<Vec<u8>> {
    let flipped = |bit: usize| {
        let mut copy = frame.to_vec();
        copy[bit / 8] ^= 1 << (bit % 8);
        copy
    };
    let mut candidates = [frame.to_vec()].into_iter().chain((0..8 * frame::header_len(W)).map(flipped));
    candidates.find(|candidate| Frame::<W>::parse(candidate).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::sighting::Sighting;
    use crate::frame::{Address, Blank, LineNumber, Symbol};

    #[test]
    fn a_flipped_bit_is_located_in_the_header_or_the_payload_of_a_sum() {
        let soak = crate::cli::soak_of("oxcard soak two-connections --frame-bytes 100");
        let (setup, tree) = (&soak.generator.base, &soak.generator.base.trees[0]);
        let (line, round) = (LineNumber(0), Round(9));
        let mut frame = vec![0; frame::header_len(NARROW) + 100];
        let mut blank = Blank::<NARROW>::new(&mut frame);
        let marks = EndMarks::new(1).own_term ^ EndMarks::new(2).own_term;
        blank.header.seal(Address { line, round }, Symbol::default(), marks);
        let [first, second] = [1, 2].map(|end| {
            let (noise, mut symbol) = (Noise::new(setup.seed, setup.payload), vec![0; 100]);
            Pattern::new(&noise, tree.ends[end].sends.number(), setup.kernel).fill(round, &mut symbol);
            symbol
        });
        setup.kernel.xor(blank.payload, &[&first, &second]);

        for (at, place) in [(33, (Part::Header, 33)), (frame.len() - 1, (Part::Payload, 99))] {
            frame[at] ^= 4;
            let found = contents::<NARROW>(setup, tree, &DamagedFrame { line, round, sighting: Sighting::of(&frame) });
            let (part, wrong) = found.wrong.unwrap();
            assert_eq!(((part, wrong.offset), wrong.address), (place, frame.as_ptr().addr() + at));
            assert_eq!((wrong.expected ^ wrong.actual, wrong.wrong_bits, found.flows.len()), (4, 1, 2));
            frame[at] ^= 4;
        }
    }
}
