//! The fields of a frame as `docs/frame.md` lays them out, for frames that may be wrong in any way.

use std::ops::Range;

use oxcard_kernels::fastest;

use crate::frame::{self, Address};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Magic,
    Version,
    MarkWords,
    Line,
    Round,
    Check,
    Length,
    PayloadCrc,
    Marks,
    HeaderCrc,
    Payload,
}

impl Field {
    pub const ALL: [Self; 11] = [
        Self::Magic,
        Self::Version,
        Self::MarkWords,
        Self::Line,
        Self::Round,
        Self::Check,
        Self::Length,
        Self::PayloadCrc,
        Self::Marks,
        Self::HeaderCrc,
        Self::Payload,
    ];
    /// Those that a sum XORs.
    pub const CODED: [Self; 5] = [Self::Check, Self::Length, Self::PayloadCrc, Self::Marks, Self::Payload];

    pub fn name(self) -> &'static str {
        match self {
            Self::Magic => "magic",
            Self::Version => "version",
            Self::MarkWords => "W",
            Self::Line => "line",
            Self::Round => "round",
            Self::Check => "check",
            Self::Length => "length",
            Self::PayloadCrc => "payload CRC",
            Self::Marks => "marks",
            Self::HeaderCrc => "header CRC",
            Self::Payload => "payload",
        }
    }
}

/// How the frame of one round came to an input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    Intact,
    Missing,
    /// Only there.
    DamagedHeader,
    /// There, and perhaps in its header too.
    DamagedPayload,
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub header_bytes: usize,
    pub payload_bytes: usize,
}

impl Shape {
    pub fn frame_len(self) -> usize {
        self.header_bytes + self.payload_bytes
    }

    pub fn range(self, field: Field) -> Range<usize> {
        match field {
            Field::Magic => 0..2,
            Field::Version => 2..3,
            Field::MarkWords => 3..4,
            Field::Line => 4..8,
            Field::Round => 8..16,
            Field::Check => 16..24,
            Field::Length => 24..28,
            Field::PayloadCrc => 28..32,
            Field::Marks => 32..self.header_bytes - 8,
            Field::HeaderCrc => self.header_bytes - 8..self.header_bytes,
            Field::Payload => self.header_bytes..self.frame_len(),
        }
    }

    /// The bytes of these `fields` of `frame`, one after another.
    pub fn bytes(self, frame: &[u8], fields: &[Field]) -> Vec<u8> {
        fields.iter().flat_map(|&field| &frame[self.range(field)]).copied().collect()
    }

    /// A `field` of up to eight bytes.
    pub fn number(self, frame: &[u8], field: Field) -> u64 {
        frame[self.range(field)].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    pub fn arrival(self, frame: &[u8], expected: Address) -> Arrival {
        if is_zero(frame) {
            Arrival::Missing
        } else if u64::from(fastest().crc(&frame[self.range(Field::Payload)])) != self.number(frame, Field::PayloadCrc)
        {
            Arrival::DamagedPayload
        } else if frame::address_of(frame) != Some(expected) {
            Arrival::DamagedHeader
        } else {
            Arrival::Intact
        }
    }
}

pub fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

pub fn xor(a: &[u8], b: &[u8]) -> Vec<u8> {
    a.iter().zip(b).map(|(a, b)| a ^ b).collect()
}
