//! Bytes that failed a check: where they lay, what they were, and whether they stayed that way.

/// Two readings of bytes that are in doubt, taken before anything could overwrite them.
#[derive(Clone, Debug)]
pub struct Sighting {
    address: usize,
    /// As the core that found them saw them, perhaps in its cache.
    pub bytes: Vec<u8>,
    /// As it saw them once they had been flushed from every cache.
    again: Vec<u8>,
}

/// The first byte of a buffer that is not what it should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongByte {
    pub offset: usize,
    /// In the address space of this process.
    pub address: usize,
    pub expected: u8,
    pub actual: u8,
    /// In the whole buffer.
    pub wrong_bits: u32,
    /// The second reading gave the same wrong byte.
    pub persists: bool,
}

impl Sighting {
    #[cold]
    pub fn of(place: &[u8]) -> Self {
        let bytes = read(place);
        flush(place);
        Self { address: place.as_ptr().addr(), bytes, again: read(place) }
    }

    /// `None` if the first reading is as `expected`.
    pub fn first_wrong(&self, expected: &[u8]) -> Option<WrongByte> {
        let differences = || self.bytes.iter().zip(expected).map(|(actual, expected)| actual ^ expected);
        let offset = differences().position(|difference| difference != 0)?;
        Some(WrongByte {
            offset,
            address: self.address + offset,
            expected: expected[offset],
            actual: self.bytes[offset],
            wrong_bits: differences().map(u8::count_ones).sum(),
            persists: self.again[offset] == self.bytes[offset],
        })
    }
}

/// A copy for which every byte is really loaded, though the compiler takes them to be unchanged.
fn read(place: &[u8]) -> Vec<u8> {
    // SAFETY: a reference is valid to read.
    place.iter().map(|byte| unsafe { std::ptr::read_volatile(byte) }).collect()
}

/// Has the next reading of `place` come from memory. On a processor not named here it comes from wherever it lies.
fn flush(place: &[u8]) {
    for _byte in place.iter().step_by(32).chain(place.last()) {
        // SAFETY: the byte is mapped, flushing it changes no value, and every x86-64 processor has both instructions.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_clflush(_byte);
            std::arch::x86_64::_mm_mfence();
        }
        // SAFETY: as above, and Linux lets any process clean and invalidate its own cache lines.
        #[cfg(all(target_arch = "aarch64", target_os = "linux"))]
        unsafe {
            std::arch::asm!("dc civac, {}", "dsb sy", in(reg) _byte, options(nostack, preserves_flags));
        }
    }
}
