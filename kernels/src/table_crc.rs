//! Linear CRC-32C from tables, sixteen bytes to a step. The reference back end and the provided methods use it.

#![forbid(unsafe_code)]

/// Castagnoli's polynomial, reflected.
const POLYNOMIAL: u32 = 0x82F6_3B78;
const STEP: usize = 16;

/// `TABLES[zeros][byte]` is the CRC of `byte` followed by that many zero bytes.
static TABLES: [[u32; 256]; STEP] = {
    let mut tables = [[0; 256]; STEP];
    let mut byte = 0;
    while byte < 256 {
        let mut crc = byte as u32;
        let mut bit = 0;
        while bit < 8 * STEP {
            crc = (crc >> 1) ^ ((crc & 1) * POLYNOMIAL);
            if bit % 8 == 7 {
                tables[bit / 8][byte] = crc;
            }
            bit += 1;
        }
        byte += 1;
    }
    tables
};

/// The CRC of a message that starts with bytes whose CRC is `crc` and ends with `bytes`.
pub(crate) fn extend(mut crc: u32, bytes: &[u8]) -> u32 {
    let (steps, tail) = bytes.as_chunks::<STEP>();
    for step in steps {
        let step = u128::from_le_bytes(*step) ^ u128::from(crc);
        let terms = TABLES.iter().zip(step.to_be_bytes());
        crc = terms.fold(0, |sum, (table, byte)| sum ^ table[usize::from(byte)]);
    }
    for byte in tail {
        crc = (crc >> 8) ^ TABLES[0][usize::from(crc as u8 ^ byte)];
    }
    crc
}
