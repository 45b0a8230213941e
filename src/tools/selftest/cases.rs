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
        ["xor", "xor_in_place", "xor_others", "xor_crc", "xor_others_crc", "crc", "cancels", "mask", "is_masked"]
            [self as usize]
    }

    fn most_sources(self) -> usize {
        if matches!(self, Self::Crc | Self::Mask | Self::IsMasked) { 1 } else { MOST_SOURCES }
    }
}

/// What a kernel asks of its callers.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    /// A power of two, up to 64.
    pub alignment: usize,
    pub fewest_sources: usize,
    /// The destination may be the first source too.
    pub in_place: bool,
}

impl Terms {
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
                (if is_source { source } else { destination } + index * step) % CACHE_LINE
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
pub fn all(operation: Operation, terms: Terms) -> Vec<Case> {
    let counts = terms.fewest_sources..=operation.most_sources();
    let offsets = || (0..CACHE_LINE).step_by(terms.alignment);
    let mut cases = Vec::new();
    let mut add = |bytes: usize, sources: usize| {
        let dice = mix_all([bytes as u64, sources as u64]).to_le_bytes();
        let [source, destination, step] =
            [0, 1, 2].map(|die| usize::from(dice[die]) % CACHE_LINE / terms.alignment * terms.alignment);
        let gap = bytes.next_multiple_of(terms.alignment) - bytes;
        let layouts = [Layout::AtGuard { gap }, Layout::Offset { source, destination, step }];
        // Short cases with many sources are most of the work, so they take the two layouts by turns.
        let turn = (bytes + sources) % 2;
        let layouts = if sources > 4 && bytes <= EVERY_LENGTH { &layouts[turn..=turn] } else { &layouts };
        cases.extend(layouts.iter().map(|&layout| Case { bytes, sources, layout }));
    };

    (0..=EVERY_LENGTH).for_each(|bytes| counts.clone().for_each(|sources| add(bytes, sources)));
    let powers = (11..=20).flat_map(|power| [(1 << power) - 1, 1 << power, (1 << power) + 161]);
    for (turn, bytes) in powers.chain([1_536, 9_000, 16_320, LONG]).enumerate() {
        // Frames take every number of sources. Longer buffers take a few each, and between them all.
        let sampled = |sources: &usize| {
            bytes < 20_000
                || [2, 1 + turn * 7 % MOST_SOURCES].contains(sources)
                || (bytes == LONG && sources.is_power_of_two())
        };
        counts.clone().filter(sampled).for_each(|sources| add(bytes, sources));
    }
    if operation == Operation::Xor && counts.contains(&2) {
        add(HUGE, 2);
    }
    for (bytes, sources) in [33, 64, 300, 1_025].into_iter().zip(counts.cycle()) {
        let pairs = offsets()
            .flat_map(|source| offsets().map(move |destination| Layout::Offset { source, destination, step: 0 }));
        cases.extend(pairs.map(|layout| Case { bytes, sources, layout }));
    }
    cases.sort_by_key(|case| (case.bytes, case.sources));
    cases
}
