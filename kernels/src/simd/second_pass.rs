//! The operations that return a CRC, for processors that cannot compute it in the same pass as the XOR.

use std::mem::MaybeUninit;
use std::slice;

use super::crc::{Crc, extend};
use super::isa::Isa;
use super::pass::{Others, Pass, Store, Sum, Window};
use super::walk::Walk;

/// XORs first, then has `crc-fast` read the result.
pub(super) struct SecondPass;

impl<I: Isa> Crc<I> for SecondPass {
    #[inline(always)]
    fn crc(_: I, bytes: &[u8]) -> u32 {
        extend(0, bytes)
    }

    #[inline(always)]
    fn xor_crc(isa: I, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        let sum = Sum::new(dst.len(), sources);
        Walk::new(isa, Store::new(dst, sum)).finish();
        extend(0, dst)
    }

    #[inline(always)]
    fn xor_others_crc(isa: I, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32 {
        // No output holds the XOR of all inputs, so it goes through the stack, a page at a time.
        const PAGE: usize = 4096;
        let mut page = [MaybeUninit::uninit(); PAGE];
        let mut others = Others::new(outputs, inputs);
        let mut crc = 0;
        for start in (0..others.len()).step_by(PAGE) {
            let len = PAGE.min(others.len() - start);
            let sum = Window::new(&mut others, start..start + len);
            Walk::new(isa, Store::uninit(&mut page[..len], sum)).finish();
            // SAFETY: the walk has just written these bytes.
            crc = extend(crc, unsafe { slice::from_raw_parts(page.as_ptr().cast(), len) });
        }
        crc
    }

    #[inline(always)]
    fn crc_of_xor(isa: I, sources: &[&[u8]]) -> u32 {
        Self::xor_others_crc(isa, &mut [], sources)
    }
}
