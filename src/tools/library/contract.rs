//! How a function is called, and what it asks of its callers.

use std::fmt;

use serde::Serialize;

pub const MOST_SOURCES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Signature {
    /// int f(int vects, int len, void **array), where the last pointer is the destination
    XorGen,
    /// f(dst, src, size_t len), in place
    DstSrc,
    /// f(src, dst, int len), in place
    SrcDst,
    /// f(dst, a, b, size_t len)
    #[value(name = "dst-a-b")]
    #[serde(rename = "dst-a-b")]
    DstAB,
    /// f(int count, char **sources, dst, int len)
    SourcesDst,
    /// As xor-gen, and it returns the CRC-32C of the result
    XorGenCrc,
    /// As dst-a-b, and it returns the CRC-32C of the result
    #[value(name = "dst-a-b-crc")]
    #[serde(rename = "dst-a-b-crc")]
    DstABCrc,
}

impl Signature {
    /// Whether the destination is always the first of its two sources.
    pub fn is_in_place(self) -> bool {
        matches!(self, Self::DstSrc | Self::SrcDst)
    }

    pub fn takes_a_list(self) -> bool {
        matches!(self, Self::XorGen | Self::XorGenCrc | Self::SourcesDst)
    }

    pub fn returns_a_crc(self) -> bool {
        matches!(self, Self::XorGenCrc | Self::DstABCrc)
    }

    /// The places of its arguments that are an `int`.
    pub fn ints(self) -> &'static [usize] {
        match self {
            Self::XorGen | Self::XorGenCrc => &[0, 1],
            Self::SrcDst => &[2],
            Self::SourcesDst => &[0, 3],
            Self::DstSrc | Self::DstAB | Self::DstABCrc => &[],
        }
    }

    /// The most bytes that its length can say.
    pub fn longest(self) -> usize {
        if self.ints().is_empty() { usize::MAX } else { i32::MAX as usize }
    }

    /// What a function of this signature is taken to ask, unless the user says otherwise.
    pub fn usual_contract(self) -> Contract {
        match self {
            // ISA-L's.
            Self::XorGen | Self::XorGenCrc => Contract { align: 32, min_sources: 2, ..Contract::NONE },
            Self::SourcesDst => Contract::NONE,
            Self::DstSrc | Self::SrcDst | Self::DstAB | Self::DstABCrc => {
                Contract { min_sources: 2, max_sources: 2, ..Contract::NONE }
            }
        }
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(clap::ValueEnum::to_possible_value(self).expect("none is hidden").get_name())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Contract {
    /// Every buffer starts at a multiple of this, which is a power of two up to 64.
    pub align: usize,
    /// Every length is a multiple of this.
    pub multiple: usize,
    pub min_length: usize,
    pub min_sources: usize,
    pub max_sources: usize,
}

impl Contract {
    pub const NONE: Self = Self { align: 1, multiple: 1, min_length: 0, min_sources: 1, max_sources: MOST_SOURCES };

    pub fn allows_length(self, bytes: usize) -> bool {
        bytes >= self.min_length && bytes.is_multiple_of(self.multiple)
    }

    pub fn allows_sources(self, sources: usize) -> bool {
        (self.min_sources..=self.max_sources).contains(&sources)
    }

    /// Whether a function may be given these buffers, which are of one length.
    pub fn allows(self, dst: &[u8], sources: &[&[u8]]) -> bool {
        self.allows_length(dst.len()) && self.allows_sources(sources.len()) && self.allows_starts(dst, sources)
    }

    pub fn allows_starts(self, dst: &[u8], sources: &[&[u8]]) -> bool {
        let starts = sources.iter().fold(dst.as_ptr().addr(), |bits, source| bits | source.as_ptr().addr());
        starts.is_multiple_of(self.align)
    }

    /// The flags that turn `base` into this.
    pub fn flags_beyond(self, base: Self) -> Vec<String> {
        let changed = self.terms().into_iter().zip(base.terms()).filter(|(own, base)| own != base);
        changed.flat_map(|((flag, value), _)| [flag.to_owned(), value.to_string()]).collect()
    }

    fn terms(self) -> [(&'static str, usize); 5] {
        [
            ("--align", self.align),
            ("--multiple", self.multiple),
            ("--min-length", self.min_length),
            ("--min-sources", self.min_sources),
            ("--max-sources", self.max_sources),
        ]
    }
}
