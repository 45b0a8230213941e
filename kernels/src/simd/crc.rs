//! The operations that return a CRC, and their form for processors that cannot fuse it.

use std::mem::MaybeUninit;
use std::slice;

use crc_fast::{CrcAlgorithm, Digest};

use super::isa::Isa;
use super::pass::{Others, Pass, Store, Sum, Window};
use super::walk::Walk;

/// A way to compute the `Kernel` methods of the same names.
pub(super) trait Crc<I> {
    fn crc(isa: I, bytes: &[u8]) -> u32;
    fn xor_crc(isa: I, dst: &mut [u8], sources: &[&[u8]]) -> u32;
    fn xor_others_crc(isa: I, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32;
}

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
}

/// The CRC of a message that starts with bytes whose CRC is `crc` and ends with `bytes`.
#[inline(never)]
pub(super) fn extend(crc: u32, bytes: &[u8]) -> u32 {
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32Iscsi, crc.into());
    digest.update(bytes);
    // The state is the CRC before iSCSI's final XOR.
    digest.get_state() as u32
}
