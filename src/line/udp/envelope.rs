//! The sixteen bytes before each frame in a datagram. They say what its sender is running, so that a node with another
//! plan is told so, and none of its frames is ever taken for a connection of this one.

use bytes::{Buf, BufMut};

const MAGIC: u32 = u32::from_le_bytes(*b"oxu1");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope {
    pub frame_bytes: u32,
    /// Of the plan's content.
    pub plan: u32,
    /// Of the settings that both extremities of a line must share.
    pub settings: u32,
}

impl Envelope {
    pub const LEN: usize = 16;

    pub fn bytes(self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        let mut rest = &mut bytes[..];
        [MAGIC, self.frame_bytes, self.plan, self.settings].into_iter().for_each(|field| rest.put_u32_le(field));
        bytes
    }

    /// The envelope of `datagram`, and its frame.
    pub fn open(mut datagram: &[u8]) -> Option<(Self, &[u8])> {
        let [magic, frame_bytes, plan, settings] = [(); 4].map(|()| datagram.try_get_u32_le().ok());
        let envelope = Self { frame_bytes: frame_bytes?, plan: plan?, settings: settings? };
        (magic? == MAGIC).then_some((envelope, datagram))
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
