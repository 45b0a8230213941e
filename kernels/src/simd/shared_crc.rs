//! CRC-32C on two execution units at once.
//!
//! On many processors the carry-less multiplier and the CRC instruction each take 8 bytes a cycle, and neither is in the
//! other's way. So each 4 KiB page is shared out:
//!
//! ```text
//! |  2,048 B, folded from registers  |  512 B  |  512 B  |  512 B  |  512 B  |
//!                                       four streams of the CRC instruction
//! ```
//!
//! There are four streams because each instruction waits three cycles for the one before. They read words back from
//! the sum that the pass has stored, which is cheaper than taking them out of a vector. The five CRCs are then moved
//! to the end of the page and added.

use std::hint::black_box;

use super::crc::PAGE;
use super::fold::{Clmul, crc_of, fold, fold_block, power_of_x, reduce};
use super::pass::{Pass, Window};
use super::vector::{Block, Vector};
use super::walk::Walk;
use super::{CACHE_LINE, in_one_register};

const FOLDED: usize = PAGE / 2;
const STREAMS: usize = 4;
const STREAM: usize = (PAGE - FOLDED) / STREAMS;

/// The CRC of `pass`.
///
/// # Safety
///
/// Once a step of the pass has been taken, its bytes must be readable at the same offset from `stored`.
#[inline(always)]
pub(super) unsafe fn crc_of_stored<I: Clmul>(isa: I, mut pass: impl Pass, stored: *const u8) -> u32 {
    // Whatever does not fill a page goes first, in whole cache lines so that the pages stay aligned.
    let len = pass.len();
    let head = len % PAGE / CACHE_LINE * CACHE_LINE;
    let mut crc = if head > 0 { crc_of(isa, Window::new(&mut pass, 0..head)) } else { 0 };
    let mut at = head;
    // If the compiler knew that these are the bytes just stored, it would take them out of the vectors after all.
    let stored = black_box(stored);
    while len - at >= PAGE {
        // SAFETY: the page is within the pass, and the caller vouches for `stored`.
        crc = unsafe { extend_by_page(isa, crc, &mut pass, stored, at) };
        at += PAGE;
    }
    isa.crc_rest(crc, Walk::new(isa, Window::new(&mut pass, at..len)))
}

/// Extends `crc` by the page of `pass` at `start`.
///
/// # Safety
///
/// As for [`crc_of_stored`], and the page must lie within the pass.
#[inline(always)]
unsafe fn extend_by_page<I: Clmul>(isa: I, crc: u32, pass: &mut impl Pass, stored: *const u8, start: usize) -> u32 {
    let width = I::Vector::BYTES;
    let mut streams = [0; STREAMS];
    // SAFETY: `isa` proves support for the vector. Every offset is within the page, and each turn reads back only what
    // the turn before has stored.
    let folded = unsafe {
        let mut folded: Block<I::Vector> = pass.step(start);
        step_streams::<I>(pass, start + FOLDED);
        for turn in 1..STREAM / width {
            step_streams::<I>(pass, start + FOLDED + turn * width);
            // Or the compiler would address it by base and index, which slows the whole pass by a tenth on Zen 3.
            let behind = stored.add(start + FOLDED + (turn - 1) * width).map_addr(in_one_register);
            // A quarter of each unit's work at a time, so that neither's queue of instructions starves the other.
            for (quarter, accumulator) in folded.iter_mut().enumerate() {
                *accumulator = fold::<I, 4>(isa, *accumulator, pass.step(start + (4 * turn + quarter) * width));
                for word in quarter * width / 32..(quarter + 1) * width / 32 {
                    extend_streams(isa, &mut streams, behind.add(8 * word));
                }
                // Without this barrier the compiler moves all the multiplications to the end of the turn.
                black_box(());
            }
        }
        for word in 0..width / 8 {
            extend_streams(isa, &mut streams, stored.add(start + FOLDED + STREAM - width + 8 * word));
        }
        reduce(isa, fold_block(isa, folded))
    };
    let moved = move_on::<I, PAGE>(isa, crc)
        ^ move_on::<I, { 4 * STREAM }>(isa, folded)
        ^ move_on::<I, { 3 * STREAM }>(isa, streams[0])
        ^ move_on::<I, { 2 * STREAM }>(isa, streams[1])
        ^ move_on::<I, STREAM>(isa, streams[2]);
    isa.crc_word(0, moved) ^ streams[3]
}

/// Has the pass store one vector of each stream, starting with the first stream's at `at`.
///
/// # Safety
///
/// The processor must support the vector, and each must lie within the pass.
#[inline(always)]
unsafe fn step_streams<I: Clmul>(pass: &mut impl Pass, at: usize) {
    for stream in 0..STREAMS {
        // SAFETY: the caller vouches for both.
        unsafe { pass.step::<I::Vector>(at + stream * STREAM) };
    }
}

/// Extends each stream by a word, starting with the first stream's at `word`.
///
/// # Safety
///
/// Each word must be readable.
#[inline(always)]
unsafe fn extend_streams<I: Clmul>(isa: I, streams: &mut [u32; STREAMS], word: *const u8) {
    for (stream, crc) in streams.iter_mut().enumerate() {
        // SAFETY: the caller vouches for the word.
        *crc = isa.crc_word(*crc, unsafe { u64::load(word.add(stream * STREAM)) });
    }
}

/// A word whose CRC is what `crc` becomes when `BYTES` of zeros follow its message.
#[inline(always)]
fn move_on<I: Clmul, const BYTES: usize>(isa: I, crc: u32) -> u64 {
    // The product is one bit short, and taking its CRC multiplies it by x^32.
    isa.multiply_words(crc, const { power_of_x(8 * BYTES as i32 - 33) })
}
