//! The `Kernel` for any instruction set.

use super::crc::Crc;
use super::isa::Isa;
use super::pass::{InPlace, Keyed, Others, Store, Sum};
use super::stream;
use super::walk::Walk;
use crate::{Kernel, lengths};

/// Below this many bytes, a chain of CRC instructions beats setting up vectors.
const SHORT_CRC_BYTES: usize = 128;

pub(super) struct Backend<I> {
    pub(super) isa: I,
    /// `xor` streams when its buffers total more than this.
    pub(super) cache_bytes: usize,
}

/// Evaluates `$body` in a function of its own, compiled for `$isa`, which takes `$a` and `$b`.
macro_rules! compiled_for {
    ($isa:ident, |$a:ident, $b:ident| $body:expr) => {
        $isa.call(
            $a,
            $b,
            #[inline(always)]
            move |$a, $b| $body,
        )
    };
}

/// As `compiled_for`, with one more copy of `$body` for each listed number of sources.
///
/// In those copies `$sources` is an array, so loops over it unroll and its pointers stay in
/// registers. Each copy being a function, a call with two sources does not pay for the stack frame
/// that sixteen need.
macro_rules! by_arity {
    ($isa:ident, [$($arity:literal),+], |$dst:ident, $sources:ident| $body:expr) => {
        match $sources.len() {
            $($arity => {
                let $sources: &[&[u8]; $arity] = $sources.try_into().unwrap();
                compiled_for!($isa, |$dst, $sources| $body)
            })+
            _ => compiled_for!($isa, |$dst, $sources| $body),
        }
    };
}

impl<I: Isa> Kernel for Backend<I> {
    fn name(&self) -> &str {
        I::NAME
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        let isa = self.isa;
        if I::STREAMS && dst.len().wrapping_mul(sources.len() + 1) > self.cache_bytes {
            return by_arity!(isa, [2, 4, 8, 16], |dst, sources| stream::xor(isa, dst, sources));
        }
        by_arity!(isa, [1, 2, 3, 4, 8, 16], |dst, sources| {
            let sum = Sum::new(dst.len(), sources);
            Walk::new(isa, Store::new(dst, sum)).finish();
        });
    }

    fn xor_in_place(&self, dst: &mut [u8], sources: &[&[u8]]) {
        let isa = self.isa;
        by_arity!(isa, [1, 2, 3, 4], |dst, sources| {
            Walk::new(isa, InPlace::new(dst, sources)).finish();
        });
    }

    fn xor_others(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) {
        let isa = self.isa;
        by_arity!(isa, [1, 2, 3, 4], |outputs, inputs| {
            Walk::new(isa, Others::new(outputs, inputs)).finish();
        });
    }

    fn crc(&self, bytes: &[u8]) -> u32 {
        let isa = self.isa;
        compiled_for!(isa, |isa, bytes| {
            if bytes.len() < SHORT_CRC_BYTES { isa.short_crc(bytes) } else { I::Crc::crc(isa, bytes) }
        })
    }

    fn xor_crc(&self, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        let isa = self.isa;
        by_arity!(isa, [1, 2, 3, 4], |dst, sources| I::Crc::xor_crc(isa, dst, sources))
    }

    fn xor_others_crc(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32 {
        let isa = self.isa;
        by_arity!(isa, [1, 2, 3, 4], |outputs, inputs| I::Crc::xor_others_crc(isa, outputs, inputs))
    }

    fn cancels(&self, sources: &[&[u8]]) -> bool {
        let isa = self.isa;
        by_arity!(isa, [1, 2, 3, 4], |isa, sources| {
            Walk::new(isa, Sum::new(lengths::common(sources), sources)).all_zero()
        })
    }

    fn mask(&self, dst: &mut [u8], source: &[u8], key: u64) {
        let isa = self.isa;
        compiled_for!(isa, |dst, source| {
            let sources = [source];
            let masked = Keyed { pass: Sum::new(dst.len(), &sources), key };
            Walk::new(isa, Store::new(dst, masked)).finish();
        });
    }

    fn is_masked(&self, bytes: &[u8], source: &[u8], key: u64) -> bool {
        let isa = self.isa;
        compiled_for!(isa, |bytes, source| {
            Walk::new(isa, Keyed { pass: Sum::new(bytes.len(), &[bytes, source]), key }).all_zero()
        })
    }
}
