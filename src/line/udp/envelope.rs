//! The sixteen bytes at the start of each datagram, which `docs/frame.md` lays out.
//!
//! They say what its sender is running, so that a node with another plan is told so, and none of its frames is ever
//! taken for a connection of this one. They also say what [`Kind`] of datagram it is.

use bytes::{Buf, BufMut};

use crate::frame::Part;

const VERSION_1: u32 = u32::from_le_bytes(*b"oxu1");
const VERSION_2: u32 = u32::from_le_bytes(*b"oxu2");
const VERSION_3: u32 = u32::from_le_bytes(*b"oxu3");
/// What stands in place of a part's number in a greeting or a welcome, in a signal, and in a timing message.
const GREETING: u16 = u16::MAX;
const SIGNAL: u16 = u16::MAX - 1;
const TIMING: u16 = u16::MAX - 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope {
    pub frame_bytes: u32,
    /// Of the plan's content.
    pub plan: u32,
    /// Of the settings that both extremities of a line must share.
    pub settings: u32,
}

/// The versions of the datagrams. Each adds kinds to those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    WholeFrames = 1,
    Corrections = 2,
    IdleRuns = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// A whole frame, which every release reads.
    WholeFrame,
    /// A frame or a correction, which may lack the zeros at its end.
    Frame(Part),
    /// The sender of a line says that it takes corrections.
    Greeting,
    /// An idle run, which may be a correction too.
    Idle(Part),
    /// The receiver of a line says that it takes idle runs, and may ask for a pause.
    Welcome,
    /// What one switch tells another.
    Signal,
    /// What one node's clock tells another's.
    Timing,
}

impl Kind {
    /// The first version that has it.
    pub fn version(self) -> Version {
        match self {
            Self::WholeFrame => Version::WholeFrames,
            Self::Frame(_) | Self::Greeting => Version::Corrections,
            Self::Idle(_) | Self::Welcome | Self::Signal | Self::Timing => Version::IdleRuns,
        }
    }
}

impl Envelope {
    pub const LEN: usize = 16;

    #[inline]
    pub fn bytes(self, kind: Kind) -> [u8; Self::LEN] {
        let magic = match kind.version() {
            Version::WholeFrames => VERSION_1,
            Version::Corrections => VERSION_2,
            Version::IdleRuns => VERSION_3,
        };
        let part = match kind {
            Kind::WholeFrame => 0,
            Kind::Frame(part) | Kind::Idle(part) => part.0,
            Kind::Greeting | Kind::Welcome => GREETING,
            Kind::Signal => SIGNAL,
            Kind::Timing => TIMING,
        };
        let mut bytes = [0; Self::LEN];
        let mut rest = &mut bytes[..];
        // No datagram has room for 65,536 bytes of payload, so the part fits in the upper half of the size.
        for field in [magic, self.frame_bytes | u32::from(part) << 16, self.plan, self.settings] {
            rest.put_u32_le(field);
        }
        bytes
    }

    /// The envelope of `datagram`, its kind, and what it holds.
    #[inline]
    pub fn open(datagram: &[u8]) -> Option<(Self, Kind, &[u8])> {
        let (mut fields, contents) = datagram.split_at_checked(Self::LEN)?;
        let [magic, size, plan, settings] = std::array::from_fn(|_| fields.get_u32_le());
        let kind = match (magic, (size >> 16) as u16) {
            (VERSION_1, _) => Kind::WholeFrame,
            (VERSION_2, GREETING) => Kind::Greeting,
            (VERSION_2, part) => Kind::Frame(Part(part)),
            (VERSION_3, GREETING) => Kind::Welcome,
            (VERSION_3, SIGNAL) => Kind::Signal,
            (VERSION_3, TIMING) => Kind::Timing,
            (VERSION_3, part) => Kind::Idle(Part(part)),
            _ => return None,
        };
        let frame_bytes = if kind == Kind::WholeFrame { size } else { size & 0xffff };
        Some((Self { frame_bytes, plan, settings }, kind, contents))
    }

    /// How the sender of `other` differs from this node.
    pub fn difference(self, other: Self) -> String {
        if other.plan != self.plan {
            "runs a different plan".to_owned()
        } else if other.frame_bytes != self.frame_bytes {
            format!("has a frame size of {} bytes, and this node has {}", other.frame_bytes, self.frame_bytes)
        } else {
            "has a different --rate, --allowance, --clock-offset, --seed or muting".to_owned()
        }
    }
}
