//! The unit of work: a SIMD register, several side by side, or an integer for the tail.

/// Bytes that are loaded, combined and stored as one.
///
/// Making a value is unsafe, as the processor may lack the instructions. Having one proves that it
/// does not, so the arithmetic is safe.
///
/// # Safety
///
/// The type must have no padding, and every bit pattern must be valid for it.
pub(super) unsafe trait Vector: Copy {
    const BYTES: usize = size_of::<Self>();

    /// The little-endian bytes of `word`, repeated or cut to fit.
    ///
    /// # Safety
    ///
    /// The processor must support `Self`.
    unsafe fn splat(word: u64) -> Self;

    fn xor(self, other: Self) -> Self;

    fn or(self, other: Self) -> Self;

    fn and(self, other: Self) -> Self;

    fn is_zero(self) -> bool;

    /// # Safety
    ///
    /// The processor must support `Self`, and `BYTES` bytes at `from` must be readable.
    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the bytes are readable, and any bytes make a valid `Self`.
        unsafe { from.cast::<Self>().read_unaligned() }
    }

    /// # Safety
    ///
    /// `BYTES` bytes at `to` must be writable.
    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the bytes are writable, and `Self` has no padding to leave in them.
        unsafe { to.cast::<Self>().write_unaligned(self) }
    }

    /// Stores past the cache, if the type can.
    ///
    /// # Safety
    ///
    /// As for `store`. Also, `to` must be aligned for `Self`, and the bytes must be left alone
    /// until after an `Isa::fence`.
    #[inline(always)]
    unsafe fn stream(self, to: *mut u8) {
        // SAFETY: this method's contract includes that of `store`.
        unsafe { self.store(to) }
    }
}

macro_rules! integer_vectors {
    ($($integer:ty),+) => {$(
        // SAFETY: an integer is plain bytes.
        unsafe impl Vector for $integer {
            #[inline(always)]
            unsafe fn splat(word: u64) -> Self {
                (word as Self).to_le()
            }

            #[inline(always)]
            fn xor(self, other: Self) -> Self {
                self ^ other
            }

            #[inline(always)]
            fn or(self, other: Self) -> Self {
                self | other
            }

            #[inline(always)]
            fn and(self, other: Self) -> Self {
                self & other
            }

            #[inline(always)]
            fn is_zero(self) -> bool {
                self == 0
            }
        }
    )+};
}

integer_vectors!(u8, u64);

/// Four registers side by side. Working in these is what unrolls the loops.
pub(super) type Block<V> = [V; 4];

// SAFETY: an array of plain bytes is plain bytes.
unsafe impl<V: Vector> Vector for Block<V> {
    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        // SAFETY: to support a block is to support its vectors.
        [unsafe { V::splat(word) }; 4]
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        let [a, b, c, d] = self;
        [a.xor(other[0]), b.xor(other[1]), c.xor(other[2]), d.xor(other[3])]
    }

    #[inline(always)]
    fn or(self, other: Self) -> Self {
        let [a, b, c, d] = self;
        [a.or(other[0]), b.or(other[1]), c.or(other[2]), d.or(other[3])]
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        let [a, b, c, d] = self;
        [a.and(other[0]), b.and(other[1]), c.and(other[2]), d.and(other[3])]
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        let [a, b, c, d] = self;
        a.or(b).or(c.or(d)).is_zero()
    }

    #[inline(always)]
    unsafe fn stream(self, to: *mut u8) {
        for (i, vector) in self.into_iter().enumerate() {
            // SAFETY: each vector lies within the block, and is aligned if the block is.
            unsafe { vector.stream(to.add(i * V::BYTES)) }
        }
    }
}
