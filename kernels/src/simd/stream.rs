//! `xor` with stores that bypass the cache.
//!
//! An ordinary store first reads its line from memory. When the result cannot stay in the cache
//! anyway, that read is wasted bandwidth.

use super::cache_line::CACHE_LINE;
use super::isa::Isa;
use super::pass::{Pass, Store, Sum, Window};
use super::vector::Vector;
use super::walk::Walk;

#[inline(always)]
pub(super) fn xor<I: Isa>(isa: I, dst: &mut [u8], sources: &[&[u8]]) {
    const { assert!(align_of::<I::Vector>() <= CACHE_LINE) };
    let len = dst.len();
    let mut sum = Sum::new(len, sources);
    let aligned = dst.as_ptr().align_offset(CACHE_LINE).min(len);
    let (head, body) = dst.split_at_mut(aligned);
    Walk::new(isa, Store::new(head, Window::new(&mut sum, 0..aligned))).finish();
    Walk::new(isa, Stream { dst: body, pass: Window::new(&mut sum, aligned..len) }).finish();
    isa.fence();
}

/// A pass, streamed to a buffer of the same length that starts on a cache line.
struct Stream<'a, P> {
    dst: &'a mut [u8],
    pass: P,
}

// SAFETY: `xor` gives it a `dst` as long as the inner pass.
unsafe impl<P: Pass> Pass for Stream<'_, P> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.pass.len()
    }

    #[inline(always)]
    unsafe fn step<V: Vector>(&mut self, at: usize) -> V {
        // SAFETY: the inner pass and `dst` are both as long as this pass. `dst` is aligned and
        // `finish` steps in falling powers of two, so every step is aligned. `xor` then fences.
        unsafe {
            let bytes: V = self.pass.step(at);
            bytes.stream(self.dst.as_mut_ptr().add(at));
            bytes
        }
    }
}
