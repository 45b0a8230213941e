//! What switches tell each other, and its bytes on the fibre.

use oxcard_kernels::crc_words;

use crate::plan::{SectionId, Side, Wavelength};

/// What is asked of a backup's nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Claim its wavelengths and switch.
    Request,
    /// Give them back.
    Release,
    /// A node further on had none free. This travels back to the end that asked.
    Refusal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    /// It only confirms that a message of that kind, side and serial was read.
    pub confirms: bool,
    pub section: SectionId,
    /// The end whose request it is about.
    pub asker: Side,
    /// Counts that end's requests and releases, so that one which has been overtaken is ignored.
    pub serial: u64,
    /// The place on the backup of the stop that it is for.
    pub to: usize,
    /// The wavelength on which its sender will send the section's frames along the same fibre.
    pub wavelength: Option<Wavelength>,
}

/// Three little-endian words and their CRC.
pub type MessageBytes = [u8; 32];

const KINDS: [Kind; 3] = [Kind::Request, Kind::Release, Kind::Refusal];

impl Message {
    /// The side of the section that it travels towards.
    pub fn heading(&self) -> Side {
        let goes_back = (self.kind == Kind::Refusal) != self.confirms;
        if goes_back { self.asker } else { self.asker.other() }
    }

    pub fn to_bytes(self) -> MessageBytes {
        let wavelength = self.wavelength.map_or(0, |wavelength| u64::from(wavelength.0) + 1);
        let flags = self.kind as u64 | u64::from(self.confirms) << 8 | (self.asker as u64) << 16;
        let words = [u64::from(self.section.0) << 32 | flags, self.serial, wavelength << 32 | self.to as u64];
        let crc = u64::from(crc_words(words));
        let mut bytes = MessageBytes::default();
        for (place, word) in bytes.as_chunks_mut().0.iter_mut().zip(words.into_iter().chain([crc])) {
            *place = word.to_le_bytes();
        }
        bytes
    }

    /// `None` if the bytes are damaged.
    pub fn parse(bytes: &MessageBytes) -> Option<Self> {
        let [first, serial, third, crc] = [0, 1, 2, 3].map(|word| u64::from_le_bytes(bytes.as_chunks().0[word]));
        if crc != u64::from(crc_words([first, serial, third])) {
            return None;
        }
        let [kind, confirms, asker, ..] = first.to_le_bytes();
        Some(Self {
            kind: *KINDS.get(usize::from(kind))?,
            confirms: confirms != 0,
            section: SectionId((first >> 32) as u32),
            asker: *Side::BOTH.get(usize::from(asker))?,
            serial,
            to: third as u32 as usize,
            wavelength: ((third >> 32) as u32).checked_sub(1).map(Wavelength),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_read_back_unless_any_bit_is_flipped() {
        let message = Message {
            kind: Kind::Refusal,
            confirms: true,
            section: SectionId(70_000),
            asker: Side::B,
            serial: 1 << 40,
            to: 3,
            wavelength: Some(Wavelength(0)),
        };
        assert_eq!(Message::parse(&message.to_bytes()), Some(message));
        for bit in 0..256 {
            let mut bytes = message.to_bytes();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Message::parse(&bytes), None, "bit {bit}");
        }
    }
}
