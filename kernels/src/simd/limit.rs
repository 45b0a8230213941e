//! The loads and stores of an XOR, and nothing else. No kernel can be much faster than these.

use super::cache_line::CACHE_LINE;
use super::isa::Isa;
use super::vector::Vector;
use crate::lengths;

/// Loads every source, and stores the last. Returns `false`, having done nothing, unless all are whole cache lines.
#[inline(always)]
pub(super) fn load_and_store<I: Isa, const STREAM: bool>(isa: I, dst: &mut [u8], sources: &[&[u8]]) -> bool {
    const { assert!(CACHE_LINE.is_multiple_of(I::Vector::BYTES)) };
    lengths::check(dst.len(), sources);
    let odd_bits = sources.iter().fold(dst.as_ptr().addr() | dst.len(), |bits, source| bits | source.as_ptr().addr());
    if !odd_bits.is_multiple_of(CACHE_LINE) {
        return false;
    }
    for vector in 0..dst.len() / I::Vector::BYTES {
        let at = vector * I::Vector::BYTES;
        // SAFETY: `isa` proves support for the vector, which is aligned and lies within every buffer. A fence follows.
        unsafe {
            let mut last = I::Vector::splat(0);
            for source in sources {
                // Volatile, or the compiler would drop the loads that nothing uses.
                last = source.as_ptr().add(at).cast::<I::Vector>().read_volatile();
            }
            if STREAM { last.stream(dst.as_mut_ptr().add(at)) } else { last.store(dst.as_mut_ptr().add(at)) }
        }
    }
    if STREAM {
        isa.fence();
    }
    true
}
