//! One case: its size, where its buffers lie, and what they hold.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use crate::base::units::counted;

pub const CACHE_LINE: usize = 64;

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
    /// `xor` on every core at once, with each result read on another.
    Concurrent,
    /// A library's sum, with junk in the upper halves of its `int` arguments.
    JunkInInts,
}

impl Operation {
    pub const ALL: [Self; 11] = [
        Self::Xor,
        Self::XorInPlace,
        Self::XorOthers,
        Self::XorCrc,
        Self::XorOthersCrc,
        Self::Crc,
        Self::Cancels,
        Self::Mask,
        Self::IsMasked,
        Self::Concurrent,
        Self::JunkInInts,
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
            Self::Concurrent => "concurrent",
            Self::JunkInInts => "junk_in_ints",
        }
    }

    pub fn takes_one_source(self) -> bool {
        matches!(self, Self::Crc | Self::Mask | Self::IsMasked)
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Case {
    pub bytes: usize,
    pub sources: usize,
    #[serde(flatten)]
    pub layout: Layout,
    pub data: Data,
    /// The one source that holds `data`, beside random ones. `None` if all hold it.
    pub data_in: Option<usize>,
    /// What the destination holds before the call.
    pub dirt: Data,
    /// In place, the source that the destination is.
    pub alias: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Data {
    Random,
    Zeros,
    Ones,
    /// Zeros, with one bit set here and there.
    SingleBits,
    /// Runs of all the other kinds, and of one repeated byte.
    Runs,
    /// The same random bytes as another source.
    Equal,
}

impl fmt::Display for Data {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Random => "random bytes",
            Self::Zeros => "zeros",
            Self::Ones => "ones",
            Self::SingleBits => "single bits",
            Self::Runs => "runs of zeros, ones, bits and equal bytes",
            Self::Equal => "the bytes of another source",
        })
    }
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
    /// With random bytes in every buffer.
    pub fn new(bytes: usize, sources: usize, layout: Layout) -> Self {
        Self { bytes, sources, layout, data: Data::Random, data_in: None, dirt: Data::Random, alias: 0 }
    }

    pub fn is_all_random(&self) -> bool {
        self.data == Data::Random && self.dirt == Data::Random
    }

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
        match (self.data, self.data_in) {
            (Data::Random, _) => {}
            (data, Some(source)) => write!(f, "with {data} in source {source}, ")?,
            (data, None) => write!(f, "with {data} in each, ")?,
        }
        if self.dirt != Data::Random {
            write!(f, "onto {}, ", self.dirt)?;
        }
        match self.layout {
            Layout::AtGuard { gap: 0 } => write!(f, "ending at a guard page"),
            Layout::AtGuard { gap } => write!(f, "ending {} before a guard page", counted(gap, "byte")),
            Layout::Offset { source, destination, step } => {
                write!(f, "the first source at offset {source} of a cache line and the destination at {destination}")?;
                if step > 0 { write!(f, ", each next buffer {step} further") } else { Ok(()) }
            }
        }
    }
}

/// The cases of one operation and size, as `--case` names them: `xor:3x96`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CaseName {
    pub operation: Operation,
    pub sources: usize,
    pub bytes: usize,
}

impl fmt::Display for CaseName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}x{}", self.operation.name(), self.sources, self.bytes)
    }
}

impl FromStr for CaseName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (name, size) = text.split_once(':')?;
            let (sources, bytes) = size.split_once('x')?;
            let operation = Operation::ALL.into_iter().find(|operation| operation.name() == name)?;
            Some(Self { operation, sources: sources.parse().ok()?, bytes: bytes.parse().ok()? })
        };
        parse().ok_or("write OPERATION:SOURCESxBYTES as a failure prints it, like xor:3x96")
    }
}
