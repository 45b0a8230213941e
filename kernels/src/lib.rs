//! XOR and CRC kernels for oxcard, chosen at run time.
//!
//! | Back end | Needs | CRC |
//! | --- | --- | --- |
//! | `avx512` | AVX-512F, BW and VL, VPCLMULQDQ | Fused with the XOR |
//! | `avx2` | AVX2 | Fused given VPCLMULQDQ, otherwise a second pass |
//! | `neon` | AArch64 with the CRC32 instructions | Fused given PMULL, otherwise a second pass |
//! | `wide` | Nothing: it uses the compile-time target's vectors | A second pass |
//! | `scalar` | Nothing: it is the reference, in safe Rust | Tables |
//!
//! A fused CRC of 4 KiB or more is shared between the carry-less multiplier and the CRC instruction on Zen 3, and on
//! any other processor where a trial at start-up shows that to be faster.
//!
//! ```
//! let kernel = oxcard_kernels::fastest();
//! let (east, west) = (b"eastbound", b"westbound");
//!
//! let mut parity = [0; 9];
//! let crc = kernel.xor_crc(&mut parity, &[east, west]);
//! assert_eq!(crc, kernel.crc(east) ^ kernel.crc(west));
//!
//! kernel.xor_in_place(&mut parity, &[west]);
//! assert_eq!(&parity, east);
//! ```

#[doc(hidden)]
pub mod inline;
mod kernel;
mod lengths;
mod rows;
mod scalar;
mod simd;
mod table_crc;
#[cfg(test)]
mod tests;
mod words;

pub use kernel::Kernel;
pub use rows::{MOST_ROW_SOURCES, Rows, RowsMut};
pub use words::crc_words;

/// The back ends that this processor can run, fastest first and `"scalar"` last.
pub fn available() -> impl Iterator<Item = &'static dyn Kernel> {
    simd::available().chain([scalar()])
}

/// The fastest back end that this processor can run.
pub fn fastest() -> &'static dyn Kernel {
    available().next().unwrap_or(scalar())
}

/// The back end called `name`, if there is one and this processor can run it.
pub fn by_name(name: &str) -> Option<&'static dyn Kernel> {
    available().find(|kernel| kernel.name() == name)
}

/// The reference back end: plain safe Rust that runs anywhere.
pub fn scalar() -> &'static dyn Kernel {
    &scalar::Scalar
}
