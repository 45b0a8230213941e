//! The operations that return a CRC, on an instruction set that can [`fold`](super::fold) one from its registers.

use super::crc::Crc;
use super::fold::{Clmul, crc_of};
use super::pass::{Others, Store, Sum};
use super::shared_crc::{crc_of_stored, crc_of_unstored};
use crate::lengths;

/// Takes the CRC of each sum while it is still in registers.
pub(super) struct Fused;

impl<I: Clmul> Crc<I> for Fused {
    const CAN_SHARE: bool = true;

    #[inline(always)]
    fn crc(isa: I, bytes: &[u8]) -> u32 {
        crc_of(isa, Sum::new(bytes.len(), &[bytes]))
    }

    #[inline(always)]
    fn xor_crc(isa: I, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        let sum = Sum::new(dst.len(), sources);
        crc_of(isa, Store::new(dst, sum))
    }

    #[inline(always)]
    fn xor_crc_shared<const BYTES: usize>(isa: I, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        let sum = Sum::new(dst.len(), sources);
        let store = Store::new(dst, sum);
        let stored = store.destination();
        // SAFETY: each step stores its bytes there.
        unsafe { crc_of_stored::<I, BYTES>(isa, store, stored) }
    }

    #[inline(always)]
    fn xor_others_crc(isa: I, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32 {
        crc_of(isa, Others::new(outputs, inputs))
    }

    #[inline(always)]
    fn crc_of_xor(isa: I, sources: &[&[u8]]) -> u32 {
        crc_of(isa, Sum::new(lengths::common(sources), sources))
    }

    #[inline(always)]
    fn crc_of_xor_shared<const BYTES: usize>(isa: I, sources: &[&[u8]]) -> u32 {
        match sources {
            // SAFETY: the bytes of the pass are those of its one source.
            [only] => unsafe { crc_of_stored::<I, BYTES>(isa, Sum::new(only.len(), sources), only.as_ptr()) },
            _ => crc_of_unstored::<I, BYTES>(isa, Sum::new(lengths::common(sources), sources)),
        }
    }
}
