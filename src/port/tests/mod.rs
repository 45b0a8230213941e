//! Ports by themselves. Unless a test names another plan, they are those of `two-connections`.

mod arrival;
mod end;
mod input;
mod network;
mod sum;
mod tree;

use super::{Rig, Settings};
use crate::base::units::{PayloadSize, Round, Time};
use crate::frame::{Address, Blank, LineNumber, Marks, NARROW, Symbol};
use crate::plan::{LineIndex, Plan, PortIndex, Tree};

type Frame<'a> = crate::frame::Frame<'a, NARROW>;

const S1: usize = 0;
const D1: usize = 1;
const S2: usize = 2;
/// Whole cache lines, so that the passes are inlined where the processor allows.
const PAYLOAD: usize = 128;

fn tree_of(plan: &str) -> Tree {
    Tree::all(&Plan::load(plan).unwrap(), Time::ZERO).remove(0)
}

fn settings(tree: &Tree, rounds: u64) -> Settings {
    Settings { rounds, ..Rig::settings(tree, Round(0), PayloadSize::new(PAYLOAD as u32).unwrap()) }
}

fn payload(end: usize, round: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(round << 8 | end as u64);
    (0..PAYLOAD).map(|_| random.u8(..)).collect()
}

/// An `end` whose client has sent all the rounds of `settings`.
fn sending(tree: &Tree, end: usize, settings: &Settings) -> Rig {
    let mut rig = Rig::new(tree, PortIndex(end as u32), settings);
    for round in 0..settings.rounds {
        rig.start_round(&payload(end, round), PAYLOAD as u32);
    }
    rig.poll();
    rig
}

/// The frames that `end` sends on its primary in so many `rounds`.
fn natives(tree: &Tree, end: usize, rounds: u64) -> Vec<Vec<u8>> {
    let mut rig = sending(tree, end, &settings(tree, rounds));
    (0..rounds).map(|_| rig.take(0)).collect()
}

/// The frame for `round` on `line` that is the XOR of `terms`, with `status` added to its marks.
fn sum_of(tree: &Tree, line: LineIndex, round: u64, terms: &[&[u8]], status: Marks<NARROW>) -> Vec<u8> {
    let mut bytes = vec![0; crate::frame::header_len(NARROW) + PAYLOAD];
    let Blank { mut header, payload } = Blank::new(&mut bytes);
    let (mut symbol, mut marks) = (Symbol::NONE, status);
    for term in terms.iter().map(|term| Frame::view(term)) {
        payload.iter_mut().zip(term.payload()).for_each(|(sum, byte)| *sum ^= byte);
        (symbol, marks) = (symbol ^ term.symbol(), marks ^ term.marks());
    }
    header.seal(Address { line: LineNumber(tree.lines[line].number), round: Round(round) }, symbol, marks);
    bytes
}

/// A byte in each word of the header, and the first and last of the payload.
const PLACES: [usize; 8] = [5, 8, 16, 28, 32, 40, 48, 47 + PAYLOAD];

fn damaged(frame: &[u8], place: usize) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[place] ^= 1;
    frame
}
