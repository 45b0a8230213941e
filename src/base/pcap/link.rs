//! The kind of link that a packet was captured on.

use std::fmt;

use pcap_file::DataLink;

/// A link type, and the length of the frame check sequence (FCS) that ends each of its packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Link {
    /// Its number in tcpdump's registry.
    pub kind: u16,
    pub fcs_bytes: u8,
}

impl Link {
    pub const ETHERNET: Self = Self { kind: 1, fcs_bytes: 0 };
    pub const USER0: Self = Self { kind: 147, fcs_bytes: 0 };

    /// In a pcap header's word, this bit says that the top four hold the FCS's length in units of two bytes.
    const HAS_FCS: u32 = 1 << 26;
    const FCS_SHIFT: u32 = 28;

    /// From the word that a pcap header has for it.
    pub fn from_word(word: u32) -> Self {
        let fcs_bytes = if word & Self::HAS_FCS == 0 { 0 } else { 2 * (word >> Self::FCS_SHIFT) as u8 };
        Self { kind: word as u16, fcs_bytes }
    }

    pub fn word(self) -> u32 {
        match u32::from(self.fcs_bytes / 2) {
            0 => self.kind.into(),
            units => units << Self::FCS_SHIFT | Self::HAS_FCS | u32::from(self.kind),
        }
    }

    pub fn is_ethernet(self) -> bool {
        self.kind == Self::ETHERNET.kind
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match DataLink::from(u32::from(self.kind)) {
            DataLink::Unknown(number) => write!(f, "{number}")?,
            known => write!(f, "{known:?}")?,
        }
        if self.fcs_bytes > 0 {
            f.write_str(" with FCS")?;
        }
        Ok(())
    }
}
