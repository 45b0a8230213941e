//! The `Kernel` for any instruction set.

use std::array;
use std::hint::black_box;
use std::time::{Duration, Instant};

use super::crc::{Crc, PAGE, SHORT_STRETCH};
use super::isa::Isa;
use super::pass::{InPlace, Keyed, Others, Store, Sum};
use super::walk::Walk;
use super::{limit, stream};
use crate::inline::InstructionSet;
use crate::{Kernel, lengths};

/// Below this many bytes, a chain of CRC instructions beats setting up vectors.
const SHORT_CRC_BYTES: usize = 128;

pub(super) struct Backend<I> {
    pub(super) isa: I,
    /// `xor` streams when its buffers total more than this.
    pub(super) cache_bytes: usize,
    /// `xor_crc` shares the CRC of each whole page between two execution units.
    pub(super) shares_crc: bool,
    /// The same as `isa`, if that can take a CRC from the registers of a pass.
    pub(super) fusing: Option<InstructionSet>,
}

impl<I: Isa> Backend<I> {
    /// A back end that shares the CRC if a trial shows that to save at least an eighth of the time. Where the multiplier
    /// is much quicker than the CRC instruction, as with AVX-512 on Zen 5, it does not. The trial takes about 0.1 ms.
    ///
    /// A tie is not enough, because the trial's buffers are in the nearest cache and a run's often are not. Sharing reads
    /// each page in five places at once, which the processor prefetches less well than one.
    pub(super) fn tuned(isa: I, fusing: Option<InstructionSet>, cache_bytes: usize) -> Self {
        let [alone, sharing] = [false, true].map(|shares_crc| Self { isa, cache_bytes, shares_crc, fusing });
        if !I::Crc::CAN_SHARE {
            return alone;
        }
        let (mut best_alone, mut best_sharing) = (Duration::MAX, Duration::MAX);
        for _ in 0..16 {
            best_alone = best_alone.min(alone.time_xor_crc());
            best_sharing = best_sharing.min(sharing.time_xor_crc());
        }
        if best_sharing < best_alone - best_alone / 8 { sharing } else { alone }
    }

    fn time_xor_crc(&self) -> Duration {
        /// The extra cache lines keep the three buffers out of one another's cache sets.
        #[repr(align(64))]
        struct Buffer([u8; PAGE + 192]);
        let [Buffer(dst), Buffer(a), Buffer(b)] = &mut array::from_fn(|_| Buffer([1; _]));
        let start = Instant::now();
        for _ in 0..16 {
            black_box(self.xor_crc(&mut dst[..PAGE], black_box(&[&a[..PAGE], &b[..PAGE]])));
        }
        start.elapsed()
    }

    #[cfg(test)]
    pub(super) fn leak(
        isa: Option<I>,
        fusing: Option<InstructionSet>,
        cache_bytes: usize,
        shares_crc: bool,
    ) -> Option<&'static dyn Kernel>
    where
        I: 'static,
    {
        Some(Box::leak(Box::new(Self { isa: isa?, cache_bytes, shares_crc, fusing })))
    }

    #[inline(always)]
    fn streams(&self, dst: &[u8], sources: &[&[u8]]) -> bool {
        I::STREAMS && dst.len().wrapping_mul(sources.len() + 1) > self.cache_bytes
    }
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

/// As `by_arity`, for a junction's pass. A junction serves all its arms but one, and nearly always has three or four.
macro_rules! by_fan_out {
    ($isa:ident, |$outputs:ident, $inputs:ident| $body:expr) => {
        match ($outputs.len(), $inputs.len()) {
            (2, 3) => by_fan_out!($isa, 2, 3, |$outputs, $inputs| $body),
            (3, 4) => by_fan_out!($isa, 3, 4, |$outputs, $inputs| $body),
            _ => by_arity!($isa, [2, 3, 4], |$outputs, $inputs| $body),
        }
    };
    ($isa:ident, $output_count:literal, $input_count:literal, |$outputs:ident, $inputs:ident| $body:expr) => {{
        let $outputs: &mut [&mut [u8]; $output_count] = $outputs.try_into().unwrap();
        let $inputs: &[&[u8]; $input_count] = $inputs.try_into().unwrap();
        compiled_for!($isa, |$outputs, $inputs| $body)
    }};
}

/// Returns `$shared` if the back end shares the CRC of such `$sources`, with `$bytes` as the stretch that suits them.
macro_rules! return_if_shared {
    ($backend:ident, $sources:ident, |$bytes:ident| $shared:expr) => {
        if I::Crc::CAN_SHARE && $backend.shares_crc && (1..=3).contains(&$sources.len()) {
            if $sources[0].len() >= PAGE {
                const $bytes: usize = PAGE;
                return $shared;
            } else if $sources[0].len() >= SHORT_STRETCH {
                const $bytes: usize = SHORT_STRETCH;
                return $shared;
            }
        }
    };
}

impl<I: Isa> Kernel for Backend<I> {
    fn name(&self) -> &str {
        I::NAME
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        // The commonest call skips the table of jumps, and passes its buffers in registers.
        let &[a, b] = sources else { return xor_any(self, dst, sources) };
        if self.streams(dst, sources) {
            return xor_any(self, dst, sources);
        }
        lengths::check(dst.len(), sources);
        let (isa, starts) = (self.isa, (a.as_ptr(), b.as_ptr()));
        compiled_for!(isa, |dst, starts| {
            // SAFETY: these are `a` and `b`, which are as long as `dst`.
            let sources = [starts.0, starts.1].map(|start| unsafe { std::slice::from_raw_parts(start, dst.len()) });
            let sum = Sum::new(dst.len(), &sources);
            Walk::new(isa, Store::new(dst, sum)).finish_by_vectors();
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
            Walk::new(isa, Others::new(outputs, inputs)).finish_by_vectors();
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
        return_if_shared!(self, sources, |BYTES| {
            by_arity!(isa, [1, 2, 3], |dst, sources| I::Crc::xor_crc_shared::<BYTES>(isa, dst, sources))
        });
        by_arity!(isa, [1, 2, 3, 4], |dst, sources| I::Crc::xor_crc(isa, dst, sources))
    }

    fn xor_others_crc(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32 {
        let isa = self.isa;
        // Sharing this CRC is slower, since the pass has enough to store already.
        by_fan_out!(isa, |outputs, inputs| I::Crc::xor_others_crc(isa, outputs, inputs))
    }

    fn xor_others_cancel(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> bool {
        let isa = self.isa;
        by_fan_out!(isa, |outputs, inputs| Walk::new(isa, Others::new(outputs, inputs)).all_zero())
    }

    fn crc_of_xor(&self, sources: &[&[u8]]) -> u32 {
        let isa = self.isa;
        return_if_shared!(self, sources, |BYTES| {
            by_arity!(isa, [1, 2, 3], |isa, sources| I::Crc::crc_of_xor_shared::<BYTES>(isa, sources))
        });
        by_arity!(isa, [1, 2, 3], |isa, sources| I::Crc::crc_of_xor(isa, sources))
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

    fn instruction_set(&self) -> Option<InstructionSet> {
        self.fusing
    }

    fn load_and_store(&self, dst: &mut [u8], sources: &[&[u8]]) -> bool {
        let isa = self.isa;
        if self.streams(dst, sources) {
            by_arity!(isa, [1, 2, 4, 8, 16], |dst, sources| limit::load_and_store::<I, true>(isa, dst, sources))
        } else {
            by_arity!(isa, [1, 2, 4, 8, 16], |dst, sources| limit::load_and_store::<I, false>(isa, dst, sources))
        }
    }
}

/// [`Kernel::xor`] for any number of sources and any length.
///
/// Out of line, or the compiler folds the test for two sources into this function's table of jumps.
#[inline(never)]
fn xor_any<I: Isa>(backend: &Backend<I>, dst: &mut [u8], sources: &[&[u8]]) {
    let isa = backend.isa;
    if backend.streams(dst, sources) {
        return by_arity!(isa, [2, 4, 8, 16], |dst, sources| stream::xor(isa, dst, sources));
    }
    by_arity!(isa, [1, 3, 4, 8, 16], |dst, sources| {
        let sum = Sum::new(dst.len(), sources);
        Walk::new(isa, Store::new(dst, sum)).finish();
    });
}
