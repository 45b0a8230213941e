//! The cases that a kernel is tried on.

use std::fmt;

use serde::Serialize;

use crate::base::hash::mix_all;
use crate::base::units::counted;

pub const MOST_SOURCES: usize = 32;
/// Every length up to this is tried with every number of sources.
const EVERY_LENGTH: usize = 1_100;
/// The longest case with any number of sources.
pub const LONG: usize = (1 << 20) + 4_133;
/// With two sources this outgrows most caches, and so reaches the code that streams past them.
pub const HUGE: usize = (32 << 20) + 77;
const CACHE_LINE: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Xor,
    XorInPlace,
    XorOthers,
    XorCrc,
    XorOthersCrc,
    Crc,
    Cancels,
    Mask,
    IsMasked,
}

impl Operation {
    pub const ALL: [Self; 9] = [
        Self::Xor,
        Self::XorInPlace,
        Self::XorOthers,
        Self::XorCrc,
        Self::XorOthersCrc,
        Self::Crc,
        Self::Cancels,
        Self::Mask,
        Self::IsMasked,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Xor => "xor",
            Self::XorInPlace => "xor_in_place",
            Self::XorOthers => "xor_others",
            Self::XorCrc => "xor_crc",
            Self::XorOthersCrc => "xor_others_crc",
            Self::Crc => "crc",
            Self::Cancels => "cancels",
            Self::Mask => "mask",
            Self::IsMasked => "is_masked",
        }
    }

    fn most_sources(self) -> usize {
        if matches!(self, Self::Crc | Self::Mask | Self::IsMasked) { 1 } else { MOST_SOURCES }
    }
}

/// What a kernel asks of its callers.
#[derive(Clone, Copy, Debug)]
pub struct Preconditions {
    /// A power of two, up to 64.
    pub alignment: usize,
    pub fewest_sources: usize,
    /// The destination may be the first source too.
    pub in_place: bool,
}

impl Preconditions {
    pub const NONE: Self = Self { alignment: 1, fewest_sources: 1, in_place: true };
    pub const ISA_L: Self = Self { alignment: 32, fewest_sources: 2, in_place: false };
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Case {
    pub bytes: usize,
    pub sources: usize,
    #[serde(flatten)]
    pub layout: Layout,
}

/// Where the buffers lie between their guard pages.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(tag = "layout", rename_all = "snake_case")]
pub enum Layout {
    /// Each ends this many bytes short of a guard page: none, unless the kernel's alignment forces some.
    AtGuard { gap: usize },
    /// Each starts so far after a guard page, which is also its misalignment. Each next buffer lies `step` further on.
    Offset { source: usize, destination: usize, step: usize },
}

impl Case {
    /// Where buffer `index` of the sources, or of the destinations, starts in `room` bytes between guard pages.
    pub fn start(&self, is_source: bool, index: usize, room: usize) -> usize {
        match self.layout {
            Layout::AtGuard { gap } => room - gap - self.bytes,
            Layout::Offset { source, destination, step } => {
                let first = if is_source { source } else { destination };
                (first + index * step) % CACHE_LINE
            }
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} of {}, ", counted(self.sources, "source"), counted(self.bytes, "byte"))?;
        match self.layout {
            Layout::AtGuard { gap: 0 } => write!(f, "each ending at a guard page"),
            Layout::AtGuard { gap } => write!(f, "each ending {} before a guard page", counted(gap, "byte")),
            Layout::Offset { source, destination, step } => {
                write!(f, "the first source at offset {source} of a page and the destination at {destination}")?;
                if step > 0 { write!(f, ", each next buffer {step} further round a cache line") } else { Ok(()) }
            }
        }
    }
}

/// The cases for `operation`, by length and then by number of sources.
pub fn all(operation: Operation, preconditions: Preconditions) -> Vec<Case> {
    let counts = preconditions.fewest_sources..=operation.most_sources();
    let offsets = || (0..CACHE_LINE).step_by(preconditions.alignment);
    let mut cases = Vec::new();
    let mut add = |bytes: usize, sources: usize| {
        let random = mix_all([bytes as u64, sources as u64]).to_le_bytes();
        let aligned_offset =
            |byte: u8| usize::from(byte) % CACHE_LINE / preconditions.alignment * preconditions.alignment;
        let [source, destination, step] = [random[0], random[1], random[2]].map(aligned_offset);
        let gap = bytes.next_multiple_of(preconditions.alignment) - bytes;
        let layouts = [Layout::AtGuard { gap }, Layout::Offset { source, destination, step }];
        // Short cases with many sources are most of the work, so they take the two layouts by turns.
        let turn = (bytes + sources) % 2;
        let layouts = if sources > 4 && bytes <= EVERY_LENGTH { &layouts[turn..=turn] } else { &layouts };
        cases.extend(layouts.iter().map(|&layout| Case { bytes, sources, layout }));
    };

    for bytes in 0..=EVERY_LENGTH {
        for sources in counts.clone() {
            add(bytes, sources);
        }
    }
    // Lengths around each power of two, and those of common frames.
    let powers = (11..=20).flat_map(|power| [(1 << power) - 1, 1 << power, (1 << power) + 161]);
    for (turn, bytes) in powers.chain([1_536, 9_000, 16_320, LONG]).enumerate() {
        // A length that a frame might have is tried with every number of sources. That is too slow for longer ones, so
        // each is tried with two, and with one other number that changes from length to length.
        let sampled = |sources: &usize| {
            bytes < 20_000
                || [2, 1 + turn * 7 % MOST_SOURCES].contains(sources)
                || (bytes == LONG && sources.is_power_of_two())
        };
        for sources in counts.clone().filter(sampled) {
            add(bytes, sources);
        }
    }
    if operation == Operation::Xor && counts.contains(&2) {
        add(HUGE, 2);
    }
    // Every pair of misalignments of source and destination, at a few lengths.
    for (bytes, sources) in [33, 64, 300, 1_025].into_iter().zip(counts.cycle()) {
        let pairs = offsets()
            .flat_map(|source| offsets().map(move |destination| Layout::Offset { source, destination, step: 0 }));
        cases.extend(pairs.map(|layout| Case { bytes, sources, layout }));
    }
    cases.sort_by_key(|case| (case.bytes, case.sources));
    cases
}
