//! The sixteen bytes before each frame in a datagram, which `docs/frame.md` lays out.
//!
//! They say what its sender is running, so that a node with another plan is told so, and none of its frames is ever
//! taken for a connection of this one. They also say what [`Kind`] of datagram it is.

use bytes::{Buf, BufMut};

use crate::frame::Part;

const VERSION_1: u32 = u32::from_le_bytes(*b"oxu1");
const VERSION_2: u32 = u32::from_le_bytes(*b"oxu2");
/// What a greeting has in place of a part's number.
const GREETING: u16 = u16::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope {
    pub frame_bytes: u32,
    /// Of the plan's content.
    pub plan: u32,
    /// Of the settings that both extremities of a line must share.
    pub settings: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A whole frame in version 1, which every release reads.
    Version1,
    /// A frame or a correction, without the zeros at its end. Only a node that takes corrections sends these.
    Version2(Part),
    /// The number of a line, whose sender hereby says that it takes corrections.
    Greeting,
}

impl Envelope {
    pub const LEN: usize = 16;

    pub fn bytes(self, kind: Kind) -> [u8; Self::LEN] {
        // No datagram has room for 65,536 bytes of payload, so the part fits in the upper half of the size.
        let with_part = |part: u16| self.frame_bytes | u32::from(part) << 16;
        let (magic, size) = match kind {
            Kind::Version1 => (VERSION_1, self.frame_bytes),
            Kind::Version2(part) => (VERSION_2, with_part(part.0)),
            Kind::Greeting => (VERSION_2, with_part(GREETING)),
        };
        let mut bytes = [0; Self::LEN];
        let mut rest = &mut bytes[..];
        for field in [magic, size, self.plan, self.settings] {
            rest.put_u32_le(field);
        }
        bytes
    }

    /// The envelope of `datagram`, its kind, and what it holds.
    pub fn open(datagram: &[u8]) -> Option<(Self, Kind, &[u8])> {
        let (mut fields, contents) = datagram.split_at_checked(Self::LEN)?;
        let [magic, size, plan, settings] = std::array::from_fn(|_| fields.get_u32_le());
        let (frame_bytes, kind) = match (magic, (size >> 16) as u16) {
            (VERSION_1, _) => (size, Kind::Version1),
            (VERSION_2, GREETING) => (size & 0xffff, Kind::Greeting),
            (VERSION_2, part) => (size & 0xffff, Kind::Version2(Part(part))),
            _ => return None,
        };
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
