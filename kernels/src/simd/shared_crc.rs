//! CRC-32C on two execution units at once.
//!
//! On many processors the carry-less multiplier and the CRC instruction each take 8 bytes a cycle, and neither is in the
//! other's way. So each stretch of a buffer is shared out, such as this one of 4 KiB:
//!
//! ```text
//! |  2,048 B, folded from registers  |  512 B  |  512 B  |  512 B  |  512 B  |
//!                                       four streams of the CRC instruction
//! ```
//!
//! There are four streams because each instruction waits three cycles for the one before. They read words back from
//! the sum that the pass has stored, which is cheaper than taking them out of a vector. The five CRCs are then moved
//! to the end of the stretch and added.

use std::hint::black_box;
use std::mem::MaybeUninit;

use super::cache_line::{CACHE_LINE, in_one_register};
use super::fold::{Clmul, crc_of, fold, fold_block, power_of_x, reduce};
use super::pass::{Pass, Store, Window};
use super::vector::{Block, Vector};
use super::walk::Walk;

const STREAMS: usize = 4;

/// The CRC of `pass`, in stretches of `BYTES`.
///
/// # Safety
///
/// Once a step of the pass has been taken, its bytes must be readable at the same offset from `stored`.
#[inline(always)]
pub(super) unsafe fn crc_of_stored<I: Clmul, const BYTES: usize>(isa: I, pass: impl Pass, stored: *const u8) -> u32 {
    // If the compiler knew that these are the bytes just stored, it would take them out of the vectors after all.
    let stored = black_box(stored);
    in_stretches::<I, _, BYTES>(
        isa,
        pass,
        // SAFETY: the stretch is within the pass, and the caller vouches for `stored`.
        #[inline(always)]
        |crc, pass, at| unsafe { extend_by_stretch::<I, BYTES>(isa, crc, pass, stored, at) },
    )
}

/// The same for a `pass` that does not store its bytes. Each stretch of them is stored on the stack.
#[inline(always)]
pub(super) fn crc_of_unstored<I: Clmul, const BYTES: usize>(isa: I, pass: impl Pass) -> u32 {
    #[repr(align(64))]
    struct Scratch<const BYTES: usize>([MaybeUninit<u8>; BYTES]);

    let mut scratch = Scratch([MaybeUninit::uninit(); BYTES]);
    in_stretches::<I, _, BYTES>(
        isa,
        pass,
        #[inline(always)]
        |crc, pass, at| {
            let mut store = Store::uninit(&mut scratch.0, Window::new(pass, at..at + BYTES));
            let stored = black_box(store.destination());
            // SAFETY: `store` is one stretch long, and each of its steps stores its bytes there.
            unsafe { extend_by_stretch::<I, BYTES>(isa, crc, &mut store, stored, 0) }
        },
    )
}

/// The CRC of `pass`. It has `extend` add each whole stretch, by its offset, to the CRC of what comes before.
#[inline(always)]
fn in_stretches<I: Clmul, P: Pass, const BYTES: usize>(
    isa: I,
    mut pass: P,
    mut extend: impl FnMut(u32, &mut P, usize) -> u32,
) -> u32 {
    // Whatever does not fill a stretch goes first, in whole cache lines so that the stretches stay aligned.
    let len = pass.len();
    let mut at = len % BYTES / CACHE_LINE * CACHE_LINE;
    let mut crc = if at > 0 { crc_of(isa, Window::new(&mut pass, 0..at)) } else { 0 };
    while len - at >= BYTES {
        crc = extend(crc, &mut pass, at);
        at += BYTES;
    }
    isa.crc_rest(crc, Walk::new(isa, Window::new(&mut pass, at..len)))
}

/// Extends `crc` by the stretch of `pass` at `start`.
///
/// # Safety
///
/// As for [`crc_of_stored`], and the stretch must lie within the pass.
#[inline(always)]
unsafe fn extend_by_stretch<I: Clmul, const BYTES: usize>(
    isa: I,
    crc: u32,
    pass: &mut impl Pass,
    stored: *const u8,
    start: usize,
) -> u32 {
    let (width, half, stream) = (I::Vector::BYTES, BYTES / 2, stream_len(BYTES));
    let mut streams = [0; STREAMS];
    // SAFETY: `isa` proves support for the vector. Every offset is within the stretch, and each turn reads back only what
    // the turn before has stored.
    let folded = unsafe {
        let mut folded: Block<I::Vector> = pass.step(start);
        step_streams::<I, BYTES>(pass, start + half);
        for turn in 1..stream / width {
            step_streams::<I, BYTES>(pass, start + half + turn * width);
            // Or the compiler would address it by base and index, which slows the whole pass by a tenth on Zen 3.
            let behind = stored.add(start + half + (turn - 1) * width).map_addr(in_one_register);
            // A quarter of each unit's work at a time, so that neither's queue of instructions starves the other.
            for (quarter, accumulator) in folded.iter_mut().enumerate() {
                *accumulator = fold::<I, 4>(isa, *accumulator, pass.step(start + (4 * turn + quarter) * width));
                for word in quarter * width / 32..(quarter + 1) * width / 32 {
                    extend_streams::<I, BYTES>(isa, &mut streams, behind.add(8 * word));
                }
                // Without this barrier the compiler moves all the multiplications to the end of the turn.
                black_box(());
            }
        }
        for word in 0..width / 8 {
            extend_streams::<I, BYTES>(isa, &mut streams, stored.add(start + half + stream - width + 8 * word));
        }
        reduce(isa, fold_block(isa, folded))
    };
    let moved = isa.multiply_words(crc, const { moving_on(BYTES) })
        ^ isa.multiply_words(folded, const { moving_on(4 * stream_len(BYTES)) })
        ^ isa.multiply_words(streams[0], const { moving_on(3 * stream_len(BYTES)) })
        ^ isa.multiply_words(streams[1], const { moving_on(2 * stream_len(BYTES)) })
        ^ isa.multiply_words(streams[2], const { moving_on(stream_len(BYTES)) });
    isa.crc_word(0, moved) ^ streams[3]
}

/// Has the pass store one vector of each stream, starting with the first stream's at `at`.
///
/// # Safety
///
/// The processor must support the vector, and each must lie within the pass.
#[inline(always)]
unsafe fn step_streams<I: Clmul, const BYTES: usize>(pass: &mut impl Pass, at: usize) {
    for stream in 0..STREAMS {
        // SAFETY: the caller vouches for both.
        unsafe { pass.step::<I::Vector>(at + stream * stream_len(BYTES)) };
    }
}

/// Extends each stream by a word, starting with the first stream's at `word`.
///
/// # Safety
///
/// Each word must be readable.
#[inline(always)]
unsafe fn extend_streams<I: Clmul, const BYTES: usize>(isa: I, streams: &mut [u32; STREAMS], word: *const u8) {
    for (stream, crc) in streams.iter_mut().enumerate() {
        // SAFETY: the caller vouches for the word.
        *crc = isa.crc_word(*crc, unsafe { u64::load(word.add(stream * stream_len(BYTES))) });
    }
}

/// The length of each stream in a `stretch`.
const fn stream_len(stretch: usize) -> usize {
    assert!(stretch.is_multiple_of(2 * STREAMS * CACHE_LINE), "a stream must be whole vectors");
    stretch / 2 / STREAMS
}

/// Multiplied by this, a CRC gives a word whose CRC is what the first becomes when `bytes` of zeros follow its message.
const fn moving_on(bytes: usize) -> u32 {
    // The product is one bit short, and taking its CRC multiplies it by x^32.
    power_of_x(8 * bytes as i32 - 33)
}
