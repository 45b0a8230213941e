//! The memory that every case is laid out in, and the naming of an address in it.

use std::io;
use std::ops::Range;

use super::case::{CACHE_LINE, Case, Data, Layout};
use super::cases::LONGEST_WITH_DATA;
use super::guarded::GuardedBuffer;
use crate::base::error::{Error, Result};
use crate::base::hash::{SeededRng, mix};
use crate::base::units::{Memory, counted};
use crate::tools::library::{MOST_SOURCES, POINTERS};

/// How many bytes are checked for stray writes on either side of an output.
pub const MARGIN: usize = 1_024;
/// Up to this length, each buffer of a case has guard pages of its own.
const SHORT: usize = (64 << 10) - MARGIN - CACHE_LINE;
/// The sources of a longer case are windows on one buffer, this far apart.
const WINDOW_STEP: usize = 4_096 + CACHE_LINE;
/// A longer case has at most this many outputs.
const LONG_OUTPUTS: usize = 3;

/// Read-only, so that a write to a source faults.
pub struct Sources {
    short: Vec<GuardedBuffer>,
    long: GuardedBuffer,
    /// The sources whose data is not random are windows on these.
    special: [(Data, GuardedBuffer); 4],
}

pub struct Outputs {
    short: Vec<GuardedBuffer>,
    long: Vec<GuardedBuffer>,
}

pub struct TestBuffers {
    pub sources: Sources,
    pub outputs: Outputs,
    /// For a library's array of pointers.
    pub pointers: GuardedBuffer,
}

impl TestBuffers {
    /// Room for cases of up to `longest` bytes.
    pub fn new(longest: usize) -> Result<Self> {
        let windows = MOST_SOURCES * WINDOW_STEP + CACHE_LINE;
        let noise = |len, seed| GuardedBuffer::new(len, false, |bytes| fill_with_noise(bytes, seed));
        let special = |data| {
            GuardedBuffer::new(LONGEST_WITH_DATA + windows, false, |bytes| fill(bytes, data)).map(|it| (data, it))
        };
        let output = |len| GuardedBuffer::new(len + MARGIN + CACHE_LINE, true, |_| ());
        let allocate = || {
            let sources = Sources {
                short: (0..MOST_SOURCES as u64)
                    .map(|seed| noise(SHORT + CACHE_LINE, seed))
                    .collect::<io::Result<_>>()?,
                long: noise(longest.max(LONGEST_WITH_DATA) + windows, u64::MAX)?,
                special: [
                    special(Data::Zeros)?,
                    special(Data::Ones)?,
                    special(Data::SingleBits)?,
                    special(Data::Runs)?,
                ],
            };
            let long: [_; LONG_OUTPUTS] = [longest.max(LONGEST_WITH_DATA), LONGEST_WITH_DATA, LONGEST_WITH_DATA];
            let outputs = Outputs {
                short: (0..MOST_SOURCES).map(|_| output(SHORT)).collect::<io::Result<_>>()?,
                long: long.into_iter().map(output).collect::<io::Result<_>>()?,
            };
            Ok(Self { sources, outputs, pointers: output(POINTERS * size_of::<usize>())? })
        };
        allocate().map_err(|cause: io::Error| {
            Error::new(format!("cannot map the buffers for cases of {}: {cause}", Memory(longest as u64)))
        })
    }

    /// What the kernel was doing when it faulted at `address`.
    pub fn explain_fault(&self, address: usize, case: &Case) -> String {
        let offset_in = |room: &GuardedBuffer, start: usize| Some(room.offset_of(address)? - start as isize);
        // Windows share a buffer, so the source that is nearest is named.
        let offsets = (0..case.sources).filter_map(|index| {
            let (room, range) = self.sources.place(case, index);
            Some((index, offset_in(room, range.start)?))
        });
        let distance = |&(_, offset): &(usize, isize)| offset.abs_diff(offset.clamp(0, case.bytes as isize));
        if let Some((index, offset)) = offsets.min_by_key(distance) {
            return if (0..case.bytes as isize).contains(&offset) {
                format!("wrote to source {index}, at byte {offset}")
            } else {
                format!("read or wrote outside source {index}, {}", beside(offset, case.bytes))
            };
        }
        let outputs = if case.bytes <= SHORT { &self.outputs.short } else { &self.outputs.long };
        for (index, room) in outputs.iter().enumerate().filter(|(_, room)| room.bytes().len() > case.bytes) {
            if let Some(offset) = offset_in(room, case.start(false, index, room.bytes().len())) {
                return format!("wrote or read outside the destination, {}", beside(offset, case.bytes));
            }
        }
        match self.pointers.offset_of(address) {
            Some(..0) => "wrote or read before its array of pointers".to_owned(),
            Some(_) => "wrote or read past its array of pointers".to_owned(),
            None => format!("crashed on a bad access at {address:#x}"),
        }
    }
}

impl Sources {
    pub fn of(&self, case: &Case) -> Vec<&[u8]> {
        (0..case.sources).map(|index| self.place(case, index)).map(|(room, range)| &room.bytes()[range]).collect()
    }

    /// What the destination of `case` holds before the call.
    pub fn dirt(&self, case: &Case) -> &[u8] {
        let (room, range) = match case.dirt {
            Data::Equal => self.place(case, 0),
            // Further in than any misalignment, so that it is like no source.
            Data::Random => (&self.long, 99..99 + case.bytes),
            data => (self.special(data), 0..case.bytes),
        };
        &room.bytes()[range]
    }

    fn special(&self, data: Data) -> &GuardedBuffer {
        &self.special.iter().find(|(kind, _)| *kind == data).expect("each kind has a buffer").1
    }

    fn place(&self, case: &Case, index: usize) -> (&GuardedBuffer, Range<usize>) {
        let data = if case.data_in.is_none_or(|source| source == index) { case.data } else { Data::Random };
        let (room, window) = match data {
            Data::Equal => {
                let twin = if case.data_in.is_some() { (index + 1) % case.sources } else { 0 };
                return self.place(&Case { data: Data::Random, ..*case }, twin);
            }
            Data::Random if case.bytes <= SHORT => (&self.short[index], 0),
            // One window touches the guard page, and which one changes from case to case.
            Data::Random => (&self.long, (index + case.bytes) % case.sources),
            data => (self.special(data), index),
        };
        let edge = case.start(true, index, room.bytes().len());
        let start = match case.layout {
            Layout::AtGuard { .. } => edge - window * WINDOW_STEP,
            Layout::Offset { .. } => edge + window * WINDOW_STEP,
        };
        (room, start..start + case.bytes)
    }
}

impl Outputs {
    /// Up to `most` rooms for the outputs of `case`, each with its output's place in it.
    pub fn of(&mut self, case: &Case, most: usize) -> Vec<(&mut [u8], Range<usize>)> {
        let rooms = if case.bytes <= SHORT { &mut self.short } else { &mut self.long };
        let mut outputs = Vec::new();
        for (index, room) in rooms.iter_mut().take(most).map(GuardedBuffer::bytes_mut).enumerate() {
            let start = case.start(false, index, room.len());
            outputs.push((room, start..start + case.bytes));
        }
        outputs
    }
}

/// Where `offset` lies, outside a buffer of `len`.
pub fn beside(offset: isize, len: usize) -> String {
    match usize::try_from(offset) {
        Ok(offset) => format!("{} past its end", counted(offset + 1 - len, "byte")),
        Err(_) => format!("{} before its start", counted(offset.unsigned_abs(), "byte")),
    }
}

pub fn fill_with_noise(bytes: &mut [u8], seed: u64) {
    let key = mix(0, seed);
    let (words, tail) = bytes.as_chunks_mut();
    for (word, place) in words.iter_mut().zip(1..) {
        *word = mix(key, place).to_le_bytes();
    }
    tail.copy_from_slice(&mix(key, 0).to_le_bytes()[..tail.len()]);
}

/// Fills `bytes`, which are zeros, with `data`.
fn fill(bytes: &mut [u8], data: Data) {
    let mut rng = SeededRng::new(1);
    match data {
        Data::Zeros => {}
        Data::Ones => bytes.fill(0xff),
        Data::Random | Data::Equal => fill_with_noise(bytes, rng.next_u64()),
        Data::SingleBits => {
            // Blocks of all sizes up to 512 bytes then hold one bit or none, at every place.
            let mut bit = rng.index(8);
            while bit / 8 < bytes.len() {
                bytes[bit / 8] |= 1 << (bit % 8);
                bit += 1 + rng.index(8 * 700);
            }
        }
        Data::Runs => {
            let mut at = 0;
            while at < bytes.len() {
                // A run is a power of two long, and aligned to that. Short ones are the commonest.
                let len = 8 << rng.index(11).min(rng.index(11)).min((at / 8).trailing_zeros() as usize);
                let run = at..bytes.len().min(at + len);
                match rng.index(7) {
                    0 | 1 => {}
                    2 => bytes[run].fill(0xff),
                    3 => bytes[run].fill(rng.pick(&[0x01, 0x55, 0x7f, 0x80, 0xaa, 0xfe])),
                    4 => bytes[at + rng.index(run.len())] = 1 << rng.index(8),
                    // The same bytes as the window before has here.
                    5 if at >= WINDOW_STEP => bytes.copy_within(at - WINDOW_STEP..run.end - WINDOW_STEP, at),
                    _ => fill_with_noise(&mut bytes[run], rng.next_u64()),
                }
                at += len;
            }
        }
    }
}
