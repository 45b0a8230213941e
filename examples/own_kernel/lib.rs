//! A Rust [`Kernel`] as a shared library, which `selftest`, `bench`, `run` and `soak` take with `--library`.

use std::ffi::c_int;
use std::slice;

use oxcard::kernels::Kernel;

struct Mine;

impl Kernel for Mine {
    fn name(&self) -> &str {
        "mine"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        dst.fill(0);
        for source in sources {
            for (byte, term) in dst.iter_mut().zip(*source) {
                *byte ^= term;
            }
        }
    }
}

/// Gives `Mine` ISA-L's signature.
///
/// # Safety
///
/// `array` must hold `vects` pointers to `len` bytes each. The last is the destination, and overlaps no other.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xor_gen(vects: c_int, len: c_int, array: *const *mut u8) -> c_int {
    // SAFETY: the caller vouches for the array and for each buffer.
    unsafe {
        let Some((&dst, sources)) = slice::from_raw_parts(array, vects as usize).split_last() else { return 1 };
        let sources: Vec<_> = sources.iter().map(|&source| slice::from_raw_parts(source, len as usize)).collect();
        Mine.xor(slice::from_raw_parts_mut(dst, len as usize), &sources);
    }
    0
}
