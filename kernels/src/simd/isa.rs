//! What the generic algorithms need to know about an instruction set.

use super::crc::{self, Crc};
use super::vector::Vector;

/// An instruction set. A value is an empty token, proof that the processor has it.
///
/// # Safety
///
/// A value may exist only on a processor that supports `Self::Vector` and the features that `call`
/// enables.
pub(super) unsafe trait Isa: Copy + Send + Sync {
    const NAME: &str;

    /// Whether [`Vector::stream`] really bypasses the cache.
    const STREAMS: bool = false;

    type Vector: Vector;
    type Crc: Crc<Self>;

    /// Calls `f(a, b)` from a function of its own that is compiled for this instruction set.
    ///
    /// Buffers go in `a` and `b`, not in captures, so that they travel in registers and the
    /// optimiser knows that they do not overlap.
    fn call<A, B, R>(self, a: A, b: B, f: impl FnOnce(A, B) -> R) -> R;

    /// The CRC of so few bytes that setting up vectors would cost more than it saves.
    #[inline(always)]
    fn short_crc(self, bytes: &[u8]) -> u32 {
        crc::extend(0, bytes)
    }

    /// Orders all streaming stores before whatever follows.
    #[inline(always)]
    fn fence(self) {}
}

/// Implements [`Isa::call`] for a token that proves these target features.
macro_rules! call_with_features {
    ($($features:literal)?) => {
        #[inline(always)]
        fn call<A, B, R>(self, a: A, b: B, f: impl FnOnce(A, B) -> R) -> R {
            #[inline(never)]
            $(#[target_feature(enable = $features)])?
            unsafe fn enabled<A, B, R>(a: A, b: B, f: impl FnOnce(A, B) -> R) -> R {
                f(a, b)
            }
            // SAFETY: `self` proves that the processor has the features.
            unsafe { enabled(a, b, f) }
        }
    };
}
pub(super) use call_with_features;
