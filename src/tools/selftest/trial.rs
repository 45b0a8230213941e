//! One case: lays out its buffers, calls the kernel, and compares every byte in and around its outputs.

use std::mem::MaybeUninit;
use std::ops::Range;

use oxcard_kernels::{Kernel, scalar};

use super::buffers::{MARGIN, TestBuffers, beside};
use super::case::{Case, Layout, Operation};
use super::operations;
use crate::base::hash::mix_all;
use crate::tools::library::{Function, Ints};

/// The byte that surrounds each output, so that a stray write shows.
const CANARY: u8 = 0xa5;

pub enum KernelUnderTest {
    BuiltIn(&'static dyn Kernel),
    Library(Function),
}

impl KernelUnderTest {
    /// The kernel whose answers are taken as right.
    fn reference(&self) -> &'static dyn Kernel {
        if matches!(self, Self::BuiltIn(kernel) if is_reference(*kernel)) { &ByteByByte } else { scalar() }
    }
}

pub fn is_reference(kernel: &dyn Kernel) -> bool {
    kernel.name() == scalar().name()
}

/// What the scalar reference is itself held to: the definition of XOR, and the trait's default for all else.
struct ByteByByte;

impl Kernel for ByteByByte {
    fn name(&self) -> &str {
        "byte by byte"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        for (at, byte) in dst.iter_mut().enumerate() {
            *byte = sources.iter().fold(0, |sum, source| sum ^ source[at]);
        }
    }

    fn crc(&self, bytes: &[u8]) -> u32 {
        /// CRC-32C's, with its bits reversed.
        const POLYNOMIAL: u32 = 0x82f6_3b78;
        let mut crc = 0;
        for &byte in bytes {
            crc ^= u32::from(byte);
            for _ in 0..8 {
                crc = (crc >> 1) ^ ((crc & 1) * POLYNOMIAL);
            }
        }
        crc
    }
}

/// Tries cases one after another.
pub struct Trial<'a> {
    buffers: &'a mut TestBuffers,
    under_test: &'a KernelUnderTest,
    expected: Vec<Vec<u8>>,
    /// A library has changed its array of pointers in some call.
    pub moved_pointers: bool,
    pub skipped_vzeroupper: bool,
}

impl<'a> Trial<'a> {
    pub fn new(buffers: &'a mut TestBuffers, under_test: &'a KernelUnderTest) -> Self {
        Self { buffers, under_test, expected: Vec::new(), moved_pointers: false, skipped_vzeroupper: false }
    }

    /// Tries `case`, and says what was wrong.
    pub fn attempt(&mut self, operation: Operation, case: &Case) -> Result<(), String> {
        let TestBuffers { sources: inputs, outputs, pointers } = &mut *self.buffers;
        let random = mix_all([case.bytes as u64, case.sources as u64, 1]);
        let most_outputs = match operation {
            // A junction serves all its arms, or all but the last.
            Operation::XorOthers | Operation::XorOthersCrc => case.sources - case.bytes % 2,
            _ => 1,
        };
        let sources = inputs.of(case);
        let is_in_place = matches!(self.under_test, KernelUnderTest::Library(it) if it.spec().signature.is_in_place());
        let alias = (operation == Operation::XorInPlace || is_in_place).then_some(case.alias);
        let before = alias.map_or(inputs.dirt(case), |alias| sources[alias]);
        let mut rooms = outputs.of(case, most_outputs);
        self.expected.resize(self.expected.len().max(rooms.len()), Vec::new());
        for ((room, range), expected) in rooms.iter_mut().zip(&mut self.expected) {
            for margin in margins(room, range) {
                room[margin].fill(CANARY);
            }
            room[range.clone()].copy_from_slice(before);
            before.clone_into(expected);
        }

        let mut expected: Vec<_> = self.expected[..rooms.len()].iter_mut().map(Vec::as_mut_slice).collect();
        let mut outputs: Vec<_> = rooms.iter_mut().map(|(room, range)| &mut room[range.clone()]).collect();
        let plain_operation =
            if alias.is_some() || operation == Operation::JunkInInts { Operation::Xor } else { operation };
        let right = operations::run(self.under_test.reference(), plain_operation, &mut expected, &sources, random);
        let mut crc_checked = Ok(());
        let answer = match self.under_test {
            KernelUnderTest::BuiltIn(kernel) => {
                operations::run_watched(*kernel, operation, &mut outputs, &sources, random)?
            }
            KernelUnderTest::Library(function) => {
                let count = function.pointers_for(case.sources);
                // SAFETY: the call writes only addresses there.
                let array = unsafe { array_at_guard(pointers.bytes_mut(), case.layout, count) };
                let leaves_junk = operation == Operation::JunkInInts && !function.needs_clean_ints;
                let ints = if leaves_junk { Ints::WithJunk } else { Ints::Clean };
                let called = function.call(outputs[0], &sources, alias, array, ints)?;
                self.moved_pointers |= called.moved_pointers;
                self.skipped_vzeroupper |= called.skipped_vzeroupper;
                crc_checked = function.check_crc(&called, expected[0]);
                0
            }
        };

        let count = rooms.len();
        for (index, ((room, range), expected)) in rooms.iter().zip(expected).enumerate() {
            let name = || if count == 1 { "the destination".to_owned() } else { format!("output {index}") };
            if let Some(wrong) = first_wrong_byte(&room[range.clone()], expected) {
                return Err(wrong.describe(&name()));
            }
            if let Some(at) = stray_write(room, range) {
                let place = beside(at as isize - range.start as isize, case.bytes);
                return Err(format!("wrote outside {}, {place}", name()));
            }
        }
        if answer == right { crc_checked } else { Err(operations::describe_wrong_answer(operation, answer, right)) }
    }
}

/// Room for `count` pointers, which ends at one of the guard pages round `room` or starts at the other.
///
/// # Safety
///
/// Only initialised words may be written there, since `room` is read as bytes afterwards.
unsafe fn array_at_guard(room: &mut [u8], layout: Layout, count: usize) -> &mut [MaybeUninit<usize>] {
    // SAFETY: any bytes make valid words, and the caller writes only words that make valid bytes.
    let (_, words, _) = unsafe { room.align_to_mut() };
    let start = if matches!(layout, Layout::AtGuard { .. }) { words.len() - count } else { 0 };
    &mut words[start..start + count]
}

pub struct WrongByte {
    pub at: usize,
    pub actual: u8,
    pub expected: u8,
}

impl WrongByte {
    pub fn describe(&self, buffer: &str) -> String {
        let Self { at, actual, expected } = self;
        format!("wrong byte {at} of {buffer}: it is {actual:#04x} and should be {expected:#04x}")
    }
}

pub fn first_wrong_byte(actual: &[u8], expected: &[u8]) -> Option<WrongByte> {
    // Comparing whole slices first is much faster than looking at each byte.
    if actual == expected {
        return None;
    }
    let at = actual.iter().zip(expected).position(|(actual, expected)| actual != expected)?;
    Some(WrongByte { at, actual: actual[at], expected: expected[at] })
}

fn margins(room: &[u8], output: &Range<usize>) -> [Range<usize>; 2] {
    [output.start.saturating_sub(MARGIN)..output.start, output.end..room.len().min(output.end + MARGIN)]
}

/// The first byte in the margins on either side of `output` that no longer holds the canary.
fn stray_write(room: &[u8], output: &Range<usize>) -> Option<usize> {
    let damage = |margin: Range<usize>| {
        let wrong = first_wrong_byte(&room[margin.clone()], &[CANARY; MARGIN][..margin.len()])?;
        Some(margin.start + wrong.at)
    };
    margins(room, output).into_iter().find_map(damage)
}
