//! The reference back end: safe Rust, with no arithmetic in common with the SIMD back ends.

#![forbid(unsafe_code)]

use crate::{Kernel, lengths};

pub(crate) struct Scalar;

impl Kernel for Scalar {
    fn name(&self) -> &str {
        "scalar"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        lengths::check(dst.len(), sources);
        match sources {
            [] => dst.fill(0),
            [only] => dst.copy_from_slice(only),
            [first, second, rest @ ..] => {
                for ((byte, a), b) in dst.iter_mut().zip(*first).zip(*second) {
                    *byte = a ^ b;
                }
                self.xor_in_place(dst, rest);
            }
        }
    }

    fn xor_in_place(&self, dst: &mut [u8], sources: &[&[u8]]) {
        lengths::check(dst.len(), sources);
        for source in sources {
            for (byte, term) in dst.iter_mut().zip(*source) {
                *byte ^= term;
            }
        }
    }
}
