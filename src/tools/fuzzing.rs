//! The bodies of the fuzz targets. Each takes any bytes, panics if an invariant breaks, and returns whether the bytes
//! were accepted.
//!
//! `cargo test` runs them too, so they keep working on stable Rust. A refusal of a file must say something, with no
//! control character that could steer a terminal. These folders seed the targets:
//!
//! - `plan`: `configs/plans`
//! - `scenario`: `configs/scenarios`
//! - `network` and `planner`: `tests/fixtures/networks`
//! - `workbook`: `tests/fixtures/workbooks`
//! - `frame` needs no seeds. Give it `-len_control=0`.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

use oxcard_kernels::fastest;

use crate::base::error::Error;
use crate::base::units::{Km, PayloadSize, Round, Time};
use crate::frame::{Address, Blank, Frame, LineNumber, NARROW, WIDE, header_len};
use crate::network::{self, Demands, Options, samples};
use crate::plan::{MOST_PER_GROUP, Plan, PortIndex, Scheme, Tree};
use crate::planner::{self, Request};
use crate::port::{Delivered, Rig};
use crate::report::backups::Backups;
use crate::runtime::{Needs, Placement};
use crate::scenario::{Scenario, Settings};

/// A strict plan and a relaxed one. The built-in scenarios name spans of the first.
static PLANS: LazyLock<[Plan; 2]> =
    LazyLock::new(|| ["two-connections", "relaxed"].map(|name| Plan::load(name).expect("it is built in")));

/// Reads `bytes` as a frame off a line, and then as an [`Exchange`]. Returns whether that delivered.
pub fn frame(bytes: &[u8]) -> bool {
    reseals_alike::<NARROW>(bytes);
    reseals_alike::<WIDE>(bytes);
    Exchange::read(bytes).is_some_and(|exchange| exchange.delivers::<NARROW>() & exchange.delivers::<WIDE>())
}

/// A header that parses holds nothing but its fields.
fn reseals_alike<const W: usize>(bytes: &[u8]) {
    if let Some(frame) = Frame::<W>::parse(bytes) {
        let mut header = vec![0; header_len(W)];
        Blank::<W>::new(&mut header).header.seal(frame.address(), frame.symbol(), frame.marks());
        assert_eq!([&header, frame.payload()].concat(), bytes);
    }
}

/// One symbol sent from end to end, on its primary and in its parity, with bits flipped on the way.
struct Exchange<'a> {
    round: Round,
    /// How much of the payload the header claims for the client. It may claim too much.
    length: u16,
    /// The sender hears its peer, so the parity holds the symbols of both.
    two_way: bool,
    /// The bits to flip in the primary and in the parity, from 1. The CRC is sure to catch three in a frame.
    flips: [[u16; 3]; 2],
    payload: &'a [u8],
    size: PayloadSize,
}

impl<'a> Exchange<'a> {
    fn read(bytes: &'a [u8]) -> Option<Self> {
        let (round, rest) = bytes.split_first_chunk()?;
        let (fields, payload) = rest.split_first_chunk::<16>()?;
        let field = |index: usize| u16::from_le_bytes(fields.as_chunks().0[index]);
        Some(Self {
            // A run never gets so far that the rounds after it could not be counted.
            round: Round(u64::from_le_bytes(*round) >> 1),
            length: field(0),
            two_way: field(1) % 2 == 1,
            flips: [[2, 3, 4].map(field), [5, 6, 7].map(field)],
            payload,
            size: PayloadSize::new(payload.len().try_into().ok()?)?,
        })
    }

    /// The receiver must deliver the very bytes that were sent if either frame is whole, and otherwise nothing.
    fn delivers<const W: usize>(&self) -> bool {
        static TREE: LazyLock<Tree> = LazyLock::new(|| Tree::all(&PLANS[0], Time::ZERO).remove(0));
        let Self { round, length, payload, size, .. } = *self;
        // The number of ends sets the width of the headers. Only the first two take part.
        let mut tree = TREE.clone();
        tree.ends.resize(if W == WIDE { 2 * MOST_PER_GROUP } else { 2 }, TREE.ends[0].clone());
        let [mut sender, mut receiver] =
            [0, 1].map(|end| Rig::new(&tree, PortIndex(end), &Rig::settings(&tree, round, size)));

        receiver.start_round(&Vec::from_iter(payload.iter().rev().map(|byte| !byte)), payload.len() as u32);
        receiver.poll();
        sender.start_round(payload, length.into());
        sender.feed(0, &[if self.two_way { receiver.take(0) } else { Vec::new() }], Time::ZERO);
        sender.poll();
        let [mut primary, mut parity] = [0, 1].map(|output| sender.take(output));
        // With no junction between them, the parity goes straight onto the receiver's line.
        let sent = Frame::<W>::parse(&parity).expect("the sender wrote a parity");
        let (symbol, marks) = (sent.symbol(), sent.marks());
        let line = LineNumber(tree.lines[tree.inputs(PortIndex(1))[1]].number);
        Blank::<W>::new(&mut parity).header.seal(Address { line, round }, symbol, marks);

        let primary_whole = damage::<W>(&mut primary, self.flips[0]);
        let parity_whole = damage::<W>(&mut parity, self.flips[1]);
        receiver.feed(0, &[primary], Time::ZERO);
        receiver.feed(1, &[parity], Time::ZERO);
        receiver.poll();
        let due = payload.get(..length.into()).filter(|_| primary_whole || parity_whole);
        let due = due.map(|payload| Delivered { payload: payload.to_vec(), recovered: !primary_whole });
        assert_eq!(receiver.client().deliveries, std::slice::from_ref(&due));
        due.is_some()
    }
}

/// Flips those of `bits` that lie in a sealed frame, and returns whether it is still whole.
fn damage<const W: usize>(frame: &mut [u8], bits: [u16; 3]) -> bool {
    let sealed = frame.to_vec();
    reseals_alike::<W>(&sealed);
    for bit in bits.into_iter().filter_map(|bit| usize::from(bit).checked_sub(1)) {
        if let Some(byte) = frame.get_mut(bit / 8) {
            *byte ^= 1 << (bit % 8);
        }
    }
    let whole = *frame == sealed;
    assert_eq!(
        Frame::<W>::parse(frame).is_some_and(|frame| fastest().crc(frame.payload()) == frame.symbol().crc()),
        whole
    );
    whole
}

/// Reads `bytes` as a plan. One that loads must survive saving, wire into sound trees, and take the default scenario.
pub fn plan(bytes: &[u8]) -> bool {
    let Some(plan) = accepted(Plan::from_json(&String::from_utf8_lossy(bytes))) else { return false };
    let saved = plan.to_json();
    let again = Plan::from_json(&saved).expect("a saved plan loads");
    assert_eq!((again.to_json(), again.digest()), (saved, plan.digest()));

    resolves(&Scenario::default(), &plan);
    if plan.scheme.reroutes() {
        assert_spare_suffices(&plan);
        return true;
    }

    let trees = Tree::all(&plan, Time::ZERO);
    let mut flows: Vec<_> = trees.iter().flat_map(|tree| &tree.ends).map(|end| end.sends.number() as usize).collect();
    flows.sort_unstable();
    assert!(flows.into_iter().eq(0..2 * plan.connections.len()), "each flow has one sender");
    for tree in &trees {
        assert_wired(&plan, tree);
    }
    true
}

/// No one cut sends more connections over a span than it has spare wavelengths, and none over the cut span.
fn assert_spare_suffices(plan: &Plan) {
    let backups = Backups::of(plan);
    for (cut, hit) in plan.primaries_by_span().iter() {
        let mut left = plan.spare_wavelengths();
        for hop in hit.iter().filter_map(|&id| backups.round(id, cut)).flat_map(|backup| backup.route) {
            assert_ne!(hop.span, cut);
            left[hop.span] = left[hop.span].checked_sub(1).expect("a wavelength is left");
        }
    }
}

fn assert_wired(plan: &Plan, tree: &Tree) {
    let mut inputs = BTreeSet::new();
    for (port, line) in tree.ports().flat_map(|port| tree.inputs(port).into_iter().map(move |line| (port, line))) {
        let input = &tree.lines[line];
        assert!(input.to == port && tree.outputs(input.from).contains(&line));
        assert!(input.sent < input.due && input.due.age <= tree.released(input), "cause comes before effect");
        assert!(inputs.insert(input.number), "a line has one reader");
    }
    assert_eq!(inputs.len(), tree.lines.len());
    let is_duplex = tree.is_duplex();
    for port in tree.ports().filter(|_| is_duplex) {
        for arm in tree.arms(port) {
            let input = &tree.lines[arm.input];
            let output = &tree.lines[arm.output];
            assert_eq!((input.to, output.from, input.from), (port, port, output.to));
        }
    }
    if is_duplex && tree.group.is_some() {
        let protection = tree.lines.values().filter(|line| !line.is_primary).count();
        assert_eq!(protection, 2 * (tree.ports().count() - 1), "a tree has one edge fewer than it has ports");
    }
    for end in &tree.ends {
        assert!(end.receives <= end.decodes);
        assert_eq!(end.protection.is_none(), plan.connections[end.sends.connection].protection.is_empty());
    }
}

/// Reads `bytes` as a network in any format.
pub fn network(bytes: &[u8]) -> bool {
    accepted(network::parse(bytes, "fuzz", &Options::default(), 1)).is_some()
}

/// Reads `bytes` as the content of a workbook: the XML of a sheet, or else the records of an .xls file.
pub fn workbook(bytes: &[u8]) -> bool {
    network(&if bytes.starts_with(b"<") { samples::xlsx(&[("Links", bytes)]) } else { samples::xls(bytes) })
}

/// Plans a few demands on the network in `bytes`. That must give a plan, which the planner checks, or a refusal.
pub fn planner(bytes: &[u8]) -> bool {
    const FEW: NonZeroUsize = NonZeroUsize::new(12).unwrap();

    let sample = Options { demands: Some(Demands::Random(FEW)), default_km: Some(Km(1.0)), ..Options::default() };
    let request = Request { effort: 0.0, ..Request::DEFAULT };
    let Some(loaded) = accepted(network::parse(bytes, "fuzz", &sample, 1)) else { return false };
    let planned = planner::design(loaded.source, Scheme::EVERY, &request, &mut |_| ());
    assert!(!planned.as_ref().is_err_and(Error::is_failure), "{planned:?}");
    accepted(planned).is_some()
}

/// Reads `bytes` as a scenario. Returns whether it resolves against either of two plans.
pub fn scenario(bytes: &[u8]) -> bool {
    let Some(scenario) = accepted(Scenario::from_toml(&String::from_utf8_lossy(bytes))) else { return false };
    // Both are tried, since each checks its own invariants.
    PLANS.each_ref().map(|plan| resolves(&scenario, plan)).contains(&true)
}

/// A setup must have rounds to send, faults that can strike them, and a size that can be worked out.
fn resolves(scenario: &Scenario, plan: &Plan) -> bool {
    let Some(setup) = accepted(scenario.setup(plan, &Settings::default())) else { return false };
    assert!(setup.round_count() > 0 && !setup.cores.is_empty());
    for fault in setup.faults.all() {
        assert!(setup.origin() <= fault.start && fault.start < fault.end, "{fault:?}");
    }
    let needs = Needs::of(plan, &setup, &Placement::new(&setup.trees, setup.workers, setup.cores.len()));
    assert!(needs.arena <= needs.total);
    true
}

/// A refusal must say something, and hold nothing that could steer a terminal.
fn accepted<T>(result: Result<T, Error>) -> Option<T> {
    let check = |error: &Error| {
        let text = error.to_string();
        assert!(!text.trim().is_empty() && !text.chars().any(|c| c.is_control() && c != '\n'), "{text:?}");
    };
    result.inspect_err(check).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seeds(folder: &str) -> Vec<Vec<u8>> {
        let files = std::fs::read_dir(format!("{}/{folder}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let seeds: Vec<_> = files.map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect();
        assert!(!seeds.is_empty());
        seeds
    }

    #[test]
    fn a_symbol_is_delivered_unless_both_its_frames_are_damaged_or_it_claims_too_much() {
        let exchange = |length: u16, two_way: u16, primary: u16, parity: u16| {
            let fields = [length, two_way, primary, 0, 0, parity, 0, 0].map(u16::to_le_bytes);
            frame(&[&[7; 8], fields.as_flattened(), &Vec::from_iter(0..100)].concat())
        };
        // Bit 9 is in either header, and bit 1,000 in either payload.
        for (two_way, bit) in [(0, 9), (0, 1_000), (1, 9), (1, 1_000)] {
            let delivered = [(0, 0), (bit, 0), (0, bit), (bit, bit)]
                .map(|(primary, parity)| exchange(90, two_way, primary, parity));
            assert_eq!(delivered, [true, true, true, false]);
        }
        assert!(!exchange(101, 0, 0, 0) && !frame(&[0; 87]));
    }

    #[test]
    fn each_shipped_plan_keeps_the_invariants_and_half_of_one_is_refused() {
        for folder in ["configs/plans", "tests/fixtures/v2"] {
            assert!(seeds(folder).iter().all(|seed| plan(seed) && !plan(&seed[..seed.len() / 2])));
        }
    }

    #[test]
    fn a_plan_with_a_few_names_swapped_is_refused_or_keeps_the_invariants() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut loaded = 0;
        let mut seeds = seeds("tests/fixtures/v2");
        seeds.sort();
        for seed in seeds {
            let text = String::from_utf8(seed).unwrap();
            for _ in 0..300 {
                let mut pieces: Vec<_> = text.split('"').collect();
                // Names of nodes, spans and connections are the quoted pieces that have a capital or a digit.
                let is_name = |&place: &usize| pieces[place].contains(|c: char| c.is_uppercase() || c.is_numeric());
                let names: Vec<_> = (1..pieces.len()).step_by(2).filter(is_name).collect();
                for _ in 0..random.usize(1..=2) {
                    pieces[names[random.usize(..names.len())]] = pieces[names[random.usize(..names.len())]];
                }
                loaded += usize::from(plan(pieces.join("\"").as_bytes()));
            }
        }
        assert!((50..2_000).contains(&loaded), "{loaded}");
    }

    #[test]
    fn each_shipped_network_is_read_and_planned() {
        assert!(seeds("configs/networks").iter().all(|seed| network(seed) && planner(seed)) && !network(b"<graphml>"));
    }

    #[test]
    fn each_workbook_seed_is_read_and_half_of_one_is_refused() {
        assert!(
            seeds("tests/fixtures/workbooks").iter().all(|seed| workbook(seed) && !workbook(&seed[..seed.len() / 2]))
        );
    }

    #[test]
    fn each_shipped_scenario_resolves_and_one_for_another_plan_does_not() {
        assert!(seeds("configs/scenarios").iter().all(|seed| scenario(seed)));
        assert!(!scenario(b"cut = 'Paris/Milan@1ms'") && !scenario(b"\"\\u001b[2J\" = 1"));
    }
}
