//! One case: lays out its buffers, calls the kernel, and compares every byte in and around its outputs.

use std::io;

use oxcard_kernels::{Kernel, scalar};

use super::Library;
use super::cases::{Case, HUGE, LONG, MOST_SOURCES, Operation};
use super::guarded::Fenced;
use crate::base::error::{Error, Result};
use crate::base::hash::{mix, mix_all};
use crate::base::units::counted;

/// What fills the outputs' rooms, and how much of it is checked on either side of an output.
const CANARY: u8 = 0xa5;
const MARGIN: usize = 1_024;

pub enum Subject {
    Kernel(&'static dyn Kernel),
    Library(Library),
}

impl Subject {
    fn reference(&self) -> &'static dyn Kernel {
        if matches!(self, Self::Kernel(kernel) if is_reference(*kernel)) { &ByteByByte } else { scalar() }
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
        dst.iter_mut()
            .enumerate()
            .for_each(|(at, byte)| *byte = sources.iter().fold(0, |sum, source| sum ^ source[at]));
    }

    fn crc(&self, bytes: &[u8]) -> u32 {
        let shift = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0x82f6_3b78);
        bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift))
    }
}

pub struct Rig {
    /// Read-only noise.
    sources: Vec<Fenced>,
    outputs: Vec<Fenced>,
    expected: Vec<Vec<u8>>,
}

impl Rig {
    pub fn new() -> Result<Self> {
        let room = |index: usize| MARGIN + if index < 2 { HUGE } else { LONG };
        let source = |index: usize| {
            let noise = |(word, at): (&mut [u8; 8], u64)| *word = mix(mix(0, index as u64), at).to_le_bytes();
            Fenced::new(room(index), false, |bytes| bytes.as_chunks_mut().0.iter_mut().zip(0..).for_each(noise))
        };
        let output = |index: usize| Fenced::new(room(index + 1), true, |bytes| bytes.fill(CANARY));
        let rig = || {
            let sources = (0..MOST_SOURCES).map(source).collect::<io::Result<_>>()?;
            Ok(Self {
                sources,
                outputs: (0..MOST_SOURCES).map(output).collect::<io::Result<_>>()?,
                expected: vec![Vec::new(); MOST_SOURCES],
            })
        };
        rig().map_err(|cause: io::Error| Error::new(format!("cannot map the test's 300 MiB of buffers: {cause}")))
    }

    /// Tries `case`, and says what was wrong.
    pub fn attempt(&mut self, subject: &Subject, operation: Operation, case: &Case) -> Result<(), String> {
        let dice = mix_all([case.bytes as u64, case.sources as u64, 1]);
        let count = match operation {
            // A junction serves all its arms, or all but the last.
            Operation::XorOthers | Operation::XorOthersCrc => case.sources - usize::from(case.bytes % 2 == 1),
            _ => 1,
        };
        let span = |is_source, index, room: &Fenced| {
            let start = case.start(is_source, index, room.bytes().len());
            start..start + case.bytes
        };
        let sources: Vec<_> = self.sources[..case.sources]
            .iter()
            .zip(0..)
            .map(|(room, index)| &room.bytes()[span(true, index, room)])
            .collect();
        let spans: Vec<_> =
            self.outputs[..count].iter().zip(0..).map(|(room, index)| span(false, index, room)).collect();

        let blank = |bytes: &'_ mut Vec<u8>| {
            bytes.clear();
            bytes.resize(case.bytes, CANARY);
        };
        self.expected[..count].iter_mut().for_each(blank);
        let mut expected: Vec<_> = self.expected[..count].iter_mut().map(Vec::as_mut_slice).collect();
        let mut outputs: Vec<_> =
            self.outputs.iter_mut().zip(&spans).map(|(room, span)| &mut room.bytes_mut()[span.clone()]).collect();
        let right = call(&Subject::Kernel(subject.reference()), operation, &mut expected, &sources, dice);
        let answer = call(subject, operation, &mut outputs, &sources, dice);

        for (index, ((room, span), expected)) in self.outputs.iter_mut().zip(spans).zip(expected).enumerate() {
            let (room, name) =
                (
                    room.bytes_mut(),
                    || if count == 1 { "the destination".to_owned() } else { format!("output {index}") },
                );
            if answer == right && room[span.clone()] != *expected {
                let (at, (got, want)) = room[span.clone()]
                    .iter()
                    .zip(&*expected)
                    .enumerate()
                    .find(|(_, (got, want))| got != want)
                    .expect("they differ");
                return Err(format!("wrong byte {at} of {}: {got:#04x} for {want:#04x}", name()));
            }
            room[span.clone()].fill(CANARY);
            for margin in [span.start.saturating_sub(MARGIN)..span.start, span.end..room.len().min(span.end + MARGIN)] {
                if room[margin.clone()] != [CANARY; MARGIN][..margin.len()] {
                    let at = margin.into_iter().find(|&at| room[at] != CANARY).expect("one differs");
                    return Err(format!(
                        "wrote outside {}, {}",
                        name(),
                        beside(at as isize - span.start as isize, case.bytes)
                    ));
                }
            }
        }
        if answer == right { Ok(()) } else { Err(format!("returned {answer:#x} for {right:#x}")) }
    }

    /// What the kernel was doing when it faulted at `address`.
    pub fn explain_fault(&self, address: usize, case: &Case) -> String {
        let find = |rooms: &[Fenced], is_source| {
            let within = |(index, room): (usize, &Fenced)| {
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

/// Where `offset` lies, outside a buffer of `len`.
fn beside(offset: isize, len: usize) -> String {
    match usize::try_from(offset) {
        Ok(offset) => format!("{} past its end", counted(offset + 1 - len, "byte")),
        Err(_) => format!("{} before its start", counted(offset.unsigned_abs(), "byte")),
    }
}

/// Runs `operation`, and returns its answer as a number: zero if it has none.
fn call(subject: &Subject, operation: Operation, outputs: &mut [&mut [u8]], sources: &[&[u8]], dice: u64) -> u32 {
    let in_place = operation == Operation::XorInPlace;
    if in_place {
        outputs[0].copy_from_slice(sources[0]);
    }
    let sources = &sources[usize::from(in_place)..];
    let kernel = match subject {
        Subject::Kernel(kernel) => *kernel,
        Subject::Library(library) => return library.bind(outputs[0], sources, in_place)() as u32,
    };
    match operation {
        Operation::Xor => kernel.xor(outputs[0], sources),
        Operation::XorInPlace => kernel.xor_in_place(outputs[0], sources),
        Operation::XorOthers => kernel.xor_others(outputs, sources),
        Operation::Mask => kernel.mask(outputs[0], sources[0], dice),
        Operation::XorCrc => return kernel.xor_crc(outputs[0], sources),
        Operation::XorOthersCrc => return kernel.xor_others_crc(outputs, sources),
        Operation::Crc => return kernel.crc(sources[0]),
        Operation::Cancels => {
            scalar().xor(outputs[0], &sources[1..]);
            return probe(outputs[0], dice, |sum| kernel.cancels(&[&[sum], &sources[1..]].concat()));
        }
        Operation::IsMasked => {
            scalar().mask(outputs[0], sources[0], dice);
            return probe(outputs[0], dice, |masked| kernel.is_masked(masked, sources[0], dice));
        }
    }
    0
}

/// Asks a question of `bytes` as they are, with their last bit flipped, and with a random one flipped. A bit each.
fn probe(bytes: &mut [u8], dice: u64, question: impl Fn(&[u8]) -> bool) -> u32 {
    let bits = bytes.len() * 8;
    let flips = bits.checked_sub(1).map(|last| [last, dice as usize % bits]);
    flips.into_iter().flatten().fold(question(bytes).into(), |answers, bit| {
        bytes[bit / 8] ^= 1 << (bit % 8);
        let answer = question(bytes);
        bytes[bit / 8] ^= 1 << (bit % 8);
        answers << 1 | u32::from(answer)
    })
}
