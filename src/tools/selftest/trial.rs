//! One case: lays out its buffers, calls the kernel, and compares every byte in and around its outputs.

use std::io;
use std::ops::Range;

use oxcard_kernels::{Kernel, scalar};

use super::Library;
use super::cases::{Case, HUGE, LONG, MOST_SOURCES, Operation};
use super::guarded::GuardedBuffer;
use crate::base::error::{Error, Result};
use crate::base::hash::{mix, mix_all};
use crate::base::units::counted;

/// The byte that surrounds each output, so that a stray write shows.
const CANARY: u8 = 0xa5;
/// How many bytes are checked for it on either side of an output.
const MARGIN: usize = 1_024;

pub enum KernelUnderTest {
    BuiltIn(&'static dyn Kernel),
    Library(Library),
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

/// The memory that every case is laid out in.
pub struct TestBuffers {
    /// Read-only noise.
    sources: Vec<GuardedBuffer>,
    outputs: Vec<GuardedBuffer>,
    expected: Vec<Vec<u8>>,
}

impl TestBuffers {
    pub fn new() -> Result<Self> {
        // The one huge case has two sources and one output, so only those need room for it.
        let room = |huge: bool| MARGIN + if huge { HUGE } else { LONG };
        let source = |index: usize| {
            GuardedBuffer::new(room(index < 2), false, |bytes| {
                let (words, _) = bytes.as_chunks_mut();
                for (word, at) in words.iter_mut().zip(0..) {
                    *word = mix(mix(0, index as u64), at).to_le_bytes();
                }
            })
        };
        let output = |index: usize| GuardedBuffer::new(room(index == 0), true, |bytes| bytes.fill(CANARY));
        let allocate = || {
            Ok(Self {
                sources: (0..MOST_SOURCES).map(source).collect::<io::Result<_>>()?,
                outputs: (0..MOST_SOURCES).map(output).collect::<io::Result<_>>()?,
                expected: vec![Vec::new(); MOST_SOURCES],
            })
        };
        allocate().map_err(|cause: io::Error| Error::new(format!("cannot map the test's 300 MiB of buffers: {cause}")))
    }

    /// Tries `case`, and says what was wrong.
    pub fn attempt(&mut self, under_test: &KernelUnderTest, operation: Operation, case: &Case) -> Result<(), String> {
        let random = mix_all([case.bytes as u64, case.sources as u64, 1]);
        let count = match operation {
            // A junction serves all its arms, or all but the last.
            Operation::XorOthers | Operation::XorOthersCrc => case.sources - usize::from(case.bytes % 2 == 1),
            _ => 1,
        };
        let range = |is_source, index, room: &GuardedBuffer| {
            let start = case.start(is_source, index, room.bytes().len());
            start..start + case.bytes
        };
        let sources: Vec<_> = self.sources[..case.sources]
            .iter()
            .zip(0..)
            .map(|(room, index)| &room.bytes()[range(true, index, room)])
            .collect();
        let ranges: Vec<_> =
            self.outputs[..count].iter().zip(0..).map(|(room, index)| range(false, index, room)).collect();

        for bytes in &mut self.expected[..count] {
            bytes.clear();
            bytes.resize(case.bytes, CANARY);
        }
        let mut expected: Vec<_> = self.expected[..count].iter_mut().map(Vec::as_mut_slice).collect();
        let mut outputs: Vec<_> =
            self.outputs.iter_mut().zip(&ranges).map(|(room, range)| &mut room.bytes_mut()[range.clone()]).collect();
        let right = call(&KernelUnderTest::BuiltIn(under_test.reference()), operation, &mut expected, &sources, random);
        let answer = call(under_test, operation, &mut outputs, &sources, random);

        for (index, ((room, range), expected)) in self.outputs.iter_mut().zip(ranges).zip(expected).enumerate() {
            let room = room.bytes_mut();
            let name = || if count == 1 { "the destination".to_owned() } else { format!("output {index}") };
            let output = &mut room[range.clone()];
            // If the returned value is wrong too, that is what is reported, below.
            if answer == right && output != expected {
                let at = (0..output.len()).find(|&at| output[at] != expected[at]).expect("they differ");
                return Err(format!("wrong byte {at} of {}: {:#04x} for {:#04x}", name(), output[at], expected[at]));
            }
            output.fill(CANARY);
            if let Some(at) = stray_write(room, &range) {
                let place = beside(at as isize - range.start as isize, case.bytes);
                return Err(format!("wrote outside {}, {place}", name()));
            }
        }
        if answer == right { Ok(()) } else { Err(format!("returned {answer:#x} for {right:#x}")) }
    }

    /// What the kernel was doing when it faulted at `address`.
    pub fn explain_fault(&self, address: usize, case: &Case) -> String {
        let find = |rooms: &[GuardedBuffer], is_source| {
            let within = |(index, room): (usize, &GuardedBuffer)| {
                Some((index, room.offset_of(address)? - case.start(is_source, index, room.bytes().len()) as isize))
            };
            rooms.iter().enumerate().find_map(within)
        };
        match (find(&self.sources, true), find(&self.outputs, false)) {
            (Some((index, offset)), _) if (0..case.bytes as isize).contains(&offset) => {
                format!("wrote to source {index}, at byte {offset}")
            }
            (Some((index, offset)), _) => {
                format!("read or wrote outside source {index}, {}", beside(offset, case.bytes))
            }
            (_, Some((_, offset))) => format!("wrote or read outside the destination, {}", beside(offset, case.bytes)),
            _ => format!("crashed on a bad access at {address:#x}"),
        }
    }
}

/// The first byte in the margins on either side of `output` that no longer holds the canary.
fn stray_write(room: &[u8], output: &Range<usize>) -> Option<usize> {
    let before = output.start.saturating_sub(MARGIN)..output.start;
    let after = output.end..room.len().min(output.end + MARGIN);
    // Comparing whole slices first is much faster than looking at each byte.
    let is_damaged = |margin: &Range<usize>| room[margin.clone()] != [CANARY; MARGIN][..margin.len()];
    let mut damaged = [before, after].into_iter().find(is_damaged)?;
    damaged.find(|&at| room[at] != CANARY)
}

/// Where `offset` lies, outside a buffer of `len`.
fn beside(offset: isize, len: usize) -> String {
    match usize::try_from(offset) {
        Ok(offset) => format!("{} past its end", counted(offset + 1 - len, "byte")),
        Err(_) => format!("{} before its start", counted(offset.unsigned_abs(), "byte")),
    }
}

/// Runs `operation`, and returns its answer as a number: zero if it has none.
fn call(
    under_test: &KernelUnderTest,
    operation: Operation,
    outputs: &mut [&mut [u8]],
    sources: &[&[u8]],
    random: u64,
) -> u32 {
    let in_place = operation == Operation::XorInPlace;
    if in_place {
        outputs[0].copy_from_slice(sources[0]);
    }
    let sources = &sources[usize::from(in_place)..];
    let kernel = match under_test {
        KernelUnderTest::BuiltIn(kernel) => *kernel,
        KernelUnderTest::Library(library) => return library.bind(outputs[0], sources, in_place)() as u32,
    };
    match operation {
        Operation::Xor => kernel.xor(outputs[0], sources),
        Operation::XorInPlace => kernel.xor_in_place(outputs[0], sources),
        Operation::XorOthers => kernel.xor_others(outputs, sources),
        Operation::Mask => kernel.mask(outputs[0], sources[0], random),
        Operation::XorCrc => return kernel.xor_crc(outputs[0], sources),
        Operation::XorOthersCrc => return kernel.xor_others_crc(outputs, sources),
        Operation::Crc => return kernel.crc(sources[0]),
        Operation::Cancels => {
            scalar().xor(outputs[0], &sources[1..]);
            return probe(outputs[0], random, |sum| kernel.cancels(&[&[sum], &sources[1..]].concat()));
        }
        Operation::IsMasked => {
            scalar().mask(outputs[0], sources[0], random);
            return probe(outputs[0], random, |masked| kernel.is_masked(masked, sources[0], random));
        }
    }
    0
}

/// Asks `question` of `bytes` as they are, with their last bit flipped, and with a random bit flipped.
///
/// Returns the answers as the bits of a number, the first highest.
fn probe(bytes: &mut [u8], random: u64, question: impl Fn(&[u8]) -> bool) -> u32 {
    let mut answers = u32::from(question(bytes));
    let bits = bytes.len() * 8;
    if bits == 0 {
        return answers;
    }
    for bit in [bits - 1, random as usize % bits] {
        bytes[bit / 8] ^= 1 << (bit % 8);
        answers = answers << 1 | u32::from(question(bytes));
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
    answers
}
