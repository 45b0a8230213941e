//! Cache lines, and a hint to the compiler about addresses within them.

pub(super) const CACHE_LINE: usize = 64;

/// Whether `len` bytes are one or more whole cache lines.
#[inline(always)]
pub(crate) fn is_whole_lines(len: usize) -> bool {
    len > 0 && len.is_multiple_of(CACHE_LINE)
}

/// Hides from the compiler how `value` was worked out. `black_box` would too, but by way of the stack.
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
#[inline(always)]
pub(super) fn in_one_register(mut value: usize) -> usize {
    // SAFETY: the assembly is only a comment, and leaves the register as it was.
    unsafe { std::arch::asm!("/* {} */", inout(reg) value, options(nomem, nostack, preserves_flags)) };
    value
}
